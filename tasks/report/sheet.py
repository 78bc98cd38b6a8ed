"""A table as a journal prints it: text cells under one header, with notes. It becomes HTML, Word or CSV."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

HIDDEN = "–"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@dataclass(frozen=True)
class Line:
    """A `heading` has only its label. The lines that follow it are `indented`. Its `keys` overrule the sheet's."""

    label: str
    cells: Sequence[str] = ()
    style: Literal["plain", "heading", "indented"] = "plain"
    keys: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Sheet:
    """`header` starts with the labels' column. `keys` say what the table is about, and lead its rows in a CSV."""

    title: str
    header: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str]
    keys: dict[str, str]

    def without_empty_columns(self) -> "Sheet":
        filled = [line.cells for line in self.lines if line.cells]
        kept = [i for i in range(len(self.header) - 1) if any(cells[i] for cells in filled)]
        lines = [replace(line, cells=[line.cells[i] for i in kept]) if line.cells else line for line in self.lines]
        return replace(self, header=[self.header[0], *(self.header[i + 1] for i in kept)], lines=lines)


def numbered(number: int, sheets: Sequence[Sheet]) -> list[Sheet]:
    """Table 2, or if there are several, Table 2.1 and so on."""
    return [
        replace(sheet, title=f"Table {number}{f'.{i}' if len(sheets) > 1 else ''}. {sheet.title}")
        for i, sheet in enumerate(sheets, 1)
    ]


def hidden_note(lines: Sequence[Line], min_count: int) -> list[str]:
    if not any(HIDDEN in line.cells for line in lines):
        return []
    return [f"A dash stands for a number that would reveal a count under {min_count}."]


def as_csv(sheets: Sequence[Sheet]) -> bytes:
    """All the sheets in one table, each heading repeated beside its lines. The byte-order mark is for Excel."""
    records = []
    for sheet in sheets:
        section = ""
        for line in sheet.lines:
            if line.style == "heading":
                section = line.label
                continue
            where = {"section": section if line.style == "indented" else "", "row": line.label}
            records.append(sheet.keys | line.keys | where | dict(zip(sheet.header[1:], line.cells, strict=True)))
    columns = list(dict.fromkeys(name for record in records for name in record)) or ["exposure"]
    text = io.StringIO()
    for cells in (columns, *([record.get(name, "") for name in columns] for record in records)):
        # A leading apostrophe keeps a spreadsheet from running a user's name for something as a formula.
        csv.writer(text).writerow(f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells)
    return text.getvalue().encode("utf-8-sig")
