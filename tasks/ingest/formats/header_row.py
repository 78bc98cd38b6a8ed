"""Which of a table's first rows is its header, and what separates its fields."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from simfex.tasks.ingest.formats.opened import ROW_NAME, IsId

MAX_TITLE_ROWS = 50


def find_header(rows: Sequence[Sequence[str]], is_id: IsId) -> int | None:
    """The first row that names the id column beside others."""
    for i, row in enumerate(rows):
        names = with_row_name(row, is_id)
        if sum(map(bool, names)) > 1 and any(map(is_id, names)):
            return i
    return None


def with_row_name(header: Sequence[str], is_id: IsId) -> list[str]:
    """An unnamed first column gets a name only if the study asks for it: often it merely numbers the rows."""
    return [ROW_NAME, *header[1:]] if header and not header[0] and is_id(ROW_NAME) else list(header)


def fullest(rows: Sequence[Sequence[str]]) -> int:
    """The likeliest header when no row names the id: the first of the fullest rows."""

    def filled(row: Sequence[str]) -> int:
        return len(row) if len(row) > 1 and all(row[1:]) else sum(map(bool, row))  # the first may be unnamed

    return max(range(len(rows)), key=lambda i: (filled(rows[i]), -i))


def records(lines: Iterator[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def doubled_quotes(line: str) -> str:
    r"""The line with each \" written as CSV's ""."""
    return re.sub(r'\\[\\"]', lambda found: '""' if found[0] == r"\"" else found[0], line) if r"\"" in line else line


@dataclass(frozen=True)
class Header:
    """`end` counts the lines up to the end of the header."""

    delimiter: str
    names: list[str]
    end: int


def header_of(lines: Sequence[str], delimiter: str | None, is_id: IsId) -> Header:
    """From a text file's first lines."""
    candidates = []
    starts = range(min(len(lines), MAX_TITLE_ROWS + 1))
    # Spaces come last, since any title has them.
    for delimiters in [delimiter] if delimiter else [",;\t|", " "]:
        for start in starts:
            for separator in delimiters:
                header = _header_at(lines, start, separator)
                if separator == " " and not delimiter and not _is_spaced(lines, header):
                    continue
                if len(header.names) > 1:
                    header = _with_row_names(lines, header)
                if find_header([header.names], is_id) is not None:
                    return replace(header, names=with_row_name(header.names, is_id))
                candidates.append(header)
    return candidates[fullest([candidate.names for candidate in candidates])]


def _header_at(lines: Sequence[str], start: int, delimiter: str) -> Header:
    rest = iter(lines[start:])
    names = [cell.strip() for cell in next(records(rest, delimiter))]
    if delimiter == " " and names and not names[-1]:
        names.pop()
    return Header(delimiter, names, len(lines) - len(list(rest)))


def _rows_below(lines: Sequence[str], header: Header) -> list[list[str]]:
    below = (doubled_quotes(line.strip(" \r\n")) for line in lines[header.end :])
    return list(islice(filter(any, records(below, header.delimiter)), 20))


def _is_spaced(lines: Sequence[str], header: Header) -> bool:
    """Whether spaces alone separate the names, and the next row too."""
    if re.search(r"[,;\t|]", re.sub(r'"[^"]*"', "", lines[header.end - 1])):
        return False
    rows = _rows_below(lines, header)
    return bool(rows) and len(rows[0]) >= len(header.names)


def _with_row_names(lines: Sequence[str], header: Header) -> Header:
    """R's write.table starts each row with a name for which the header has no place.

    A stray separator in every row would look alike, so the first fields must also look as R writes them.
    """
    rows = _rows_below(lines, header)
    if not rows or any(len(row) != len(header.names) + 1 for row in rows) or not any(row[-1] for row in rows):
        return header
    first = [row[0] for row in rows]
    if lines[header.end - 1].startswith('"'):
        named = lines[header.end].startswith('"') and len(set(first)) == len(first)
    else:
        counted = all(map(str.isdecimal, first)) and all(int(a) < int(b) for a, b in pairwise(first))
        named = counted and header.delimiter != ","
    split_time = header.delimiter == " " and any(re.match(r"\d\d?:\d\d", cell) for cell in rows[0])
    return replace(header, names=["", *header.names]) if named and not split_time else header
