"""Lists of participants who have withdrawn."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from simfex.schemas.errors import InputError
from simfex.tasks.ingest import cells
from simfex.tasks.ingest.sources import find_files, reading
from simfex.tasks.ingest.streams import utf8_stream


def read_withdrawals(patterns: Sequence[str], folder: Path) -> pl.Series:
    """Every line is an id. UK Biobank's lists have no header, and a header taken for an id matches nobody."""
    lists = [pl.Series(dtype=pl.String)]
    for file in (file for pattern in patterns for file in find_files(pattern, folder)):
        with reading(file.name), utf8_stream(file.path, None) as stream:
            lines = pl.Series(stream.read().decode(errors="replace").splitlines(), dtype=pl.String)
        ids = cells.tidy(lines.str.strip_chars(" \t,;\"'\x1a\ufeff")).drop_nulls()
        ids = ids.filter(~ids.str.starts_with("sep="))
        if bad := (ids.str.contains("[,;\t\0\ufffd]") & ~ids.str.contains(r"^\d+,0$")).sum():
            raise InputError(
                f"{file.name}: a withdrawal list must be plain text with one id on each line; {bad:,} line(s) hold"
                " something else. Save the ids alone, as UTF-8."
            )
        try:
            lists.append(cells.ids(ids))
        except cells.AmbiguousError as error:
            raise InputError(f"{file.name}: {error}.") from None
    return pl.concat(lists).unique()
