"""The codes and dates in the cells of health records, each held to its contract."""

from dataclasses import dataclass

import polars as pl

from simfex.schemas.codes import Coding
from simfex.schemas.errors import InputError
from simfex.tasks.cohort.records.diagnoses import as_enum, numbered
from simfex.tasks.cohort.records.recorded_codes import read_codes
from simfex.tasks.ingest import bad_cells, cells, ukb_codes
from simfex.tasks.ingest.table import Table
from simfex.tasks.ingest.violations import Place


def column_of(table: Table, key: str) -> pl.Series:
    """Stata's `encode` and R's factors store the code I21 as a number that is labelled I21."""
    return table.labelled(key) if table.labels(key) else table.frame[key]


@dataclass(frozen=True, repr=False)
class Cells:
    """Values from the column `key` of a table, or from the array that it starts.

    `rows` gives each value's row in the table, if they do not simply match one for one.
    """

    table: Table
    key: str
    values: pl.Series
    rows: pl.Series | None = None

    def codes(self, coding: Coding | None, official_titles: bool = False) -> pl.Series:
        """In capitals, without dots, fillers or titles. Anything but one ICD code is a contract violation."""
        distinct, number = numbered(cells.as_text(self.values))
        found = read_codes(distinct, coding, official_titles)
        for fault in found.faults:
            self._report(fault.texts.gather(number), fault.rule, fault.remedy, fault.fatal)
        return as_enum(found.codes).gather(number)

    def dates(self) -> pl.Series:
        """Null for a blank or a placeholder. Anything else but a date is a contract violation."""
        if self.values.dtype in (pl.Date, pl.Datetime):
            dates = self.values.dt.date()
            return dates.set(ukb_codes.is_placeholder(self.values, dates), None)
        texts = cells.as_text(self.values)
        distinct, number = numbered(texts)
        try:
            parsed = cells.dates(distinct, self.table.source.date_order)
        except cells.AmbiguousError as error:
            raise InputError(f"{self.table.name}, column `{self.table.place(self.key).column}`: {error}.") from None
        placeholder = ukb_codes.is_placeholder(distinct, parsed)
        unreadable = distinct.filter(cells.is_filled(distinct) & parsed.is_null() & ~placeholder)
        if len(unreadable):
            remedy = "Correct them, or write them as 2022-10-31"
            self._report(texts.is_in(unreadable.implode()), "must be a date", remedy, fatal=not parsed.count())
        return parsed.dt.date().set(placeholder, None).gather(number)

    def _report(self, bad: pl.Series, rule: str, remedy: str, fatal: bool) -> None:
        place = self.table.place(self.key)
        if self.rows is not None and place.rows is not None:
            place = Place(place.source, place.column, place.ids[self.rows], place.rows[self.rows])
        self.table.violations.add(place, self.values, bad, rule, remedy, fatal, judge=bad_cells.unreadable)


def lost_zeros_warning(table: Table, key: str) -> list[str]:
    """ICD-9's 038.9 stored as the number 389 is another disease."""
    column = column_of(table, key)
    inner = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
    if not (inner.is_numeric() and column.count()):
        return []
    return [
        f"{table.name} stores ICD-9 codes as numbers, so those below 100 have lost their leading zeros and may pass"
        " for other diseases. Export the codes again from their origin, as text."
    ]
