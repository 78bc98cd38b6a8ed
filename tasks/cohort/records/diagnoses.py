"""Dated diagnoses: reading their codes and dates from cells, and finding those in a range of codes."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import polars as pl

from simfex.schemas.codes import CODE_PATTERNS, CodeRange, Coding
from simfex.schemas.errors import InputError
from simfex.tasks.ingest import cells, ukb_codes
from simfex.tasks.ingest.table import Table
from simfex.tasks.ingest.violations import Place
from simfex_kernel.arrays import Array

_LARGEST_PLAIN_ID = 10_000_000
_CODE_KINDS = {"icd10": "an ICD-10 code", "icd9": "an ICD-9 code", None: "an ICD-10 or ICD-9 code"}


@dataclass(frozen=True, repr=False)
class Diagnoses:
    """One set of records, in order of code. `codes[i]` has the rows from `bounds[i]` up to `bounds[i + 1]`.

    coding: None if codes that start with a letter are ICD-10, and the others ICD-9
    person: the place among everyone in the subjects' tables
    day: since 1970, or NaN without a real date
    """

    name: str
    coding: Coding | None
    codes: list[str]
    bounds: Array
    person: Array
    day: Array

    @classmethod
    def of(cls, name: str, coding: Coding | None, rows: pl.DataFrame) -> Self:
        """From the columns `person`, `code` and `date`. A row without a person or a code is dropped."""
        if rows["person"].has_nulls() or rows["code"].has_nulls():
            rows = rows.drop_nulls(["person", "code"])
        codes, numbers = _numbered(rows["code"])
        number = numbers.to_numpy()
        order = np.argsort(number, kind="stable")
        bounds = np.concatenate([[0], np.bincount(number, minlength=len(codes)).cumsum()])
        person = rows["person"].to_numpy()
        day = rows["date"].cast(pl.Int32).cast(pl.Float32).to_numpy()  # exact for whole days, in half the memory
        return cls(name, coding, codes.to_list(), bounds, person.take(order), day.take(order))

    def matching(self, coding: Coding, wanted: CodeRange) -> slice:
        """The rows whose code lies in the range, or is a subdivision of one that does."""
        own_coding = self.coding or ("icd9" if wanted.first[0].isdigit() else "icd10")
        if coding != own_coding:
            return slice(0, 0)
        first = bisect_left(self.codes, wanted.first)
        end = bisect_right(self.codes, wanted.last, key=lambda code: code[: len(wanted.last)])
        return slice(self.bounds[first], self.bounds[end])


def days(dates: pl.Series) -> Array:
    """Days since 1970; NaN where there is no date."""
    return dates.cast(pl.Int32).cast(pl.Float64).to_numpy()


def column_of(table: Table, key: str) -> pl.Series:
    """Stata's `encode` and R's factors store the code I21 as a number that is labelled I21."""
    return table.labelled(key) if table.labels(key) else table.frame[key]


def persons(table: Table, everyone: pl.Series) -> pl.Series:
    """Each row's place among the ids of `everyone`; null if it has none."""
    stored = table.frame[table.id_key]
    if not (stored.dtype.is_integer() and _are_small(stored)):
        return places_in(table.ids, everyone)
    # Millions of small whole numbers are looked up in an array ten times faster than they are joined as text.
    numbers = everyone.cast(pl.Int64, strict=False)
    is_plain = numbers.cast(pl.String).eq_missing(everyone) & numbers.is_between(0, _LARGEST_PLAIN_ID)
    place_of = np.full(_LARGEST_PLAIN_ID + 1, -1, dtype=np.int32)
    place_of[numbers.filter(is_plain).to_numpy()] = is_plain.arg_true().to_numpy()
    return pl.Series("person", place_of[stored.to_numpy()]).cast(pl.UInt32, strict=False)  # -1 becomes null


def _are_small(ids: pl.Series) -> bool:
    return cast(int, ids.min() or 0) >= 0 and cast(int, ids.max() or 0) <= _LARGEST_PLAIN_ID


def places_in(ids: pl.Series, everyone: pl.Series) -> pl.Series:
    places = everyone.to_frame("id").with_row_index("person")
    return ids.to_frame("id").join(places, on="id", how="left", maintain_order="left")["person"]


@dataclass(frozen=True, repr=False)
class Cells:
    """Values from the column `key` of a table, or from the array that it starts.

    `rows` gives each value's row in the table, if they do not simply match one for one.
    """

    table: Table
    key: str
    values: pl.Series
    rows: pl.Series | None = None

    def codes(self, coding: Coding | None) -> pl.Series:
        """In capitals, without dots or labels. Anything but one code is a contract violation."""
        texts = cells.as_text(self.values)
        distinct, number = _numbered(texts)
        cleaned = _cleaned_codes(distinct, coding)
        codes = _as_enum(cleaned).gather(number)
        if cleaned.has_nulls():
            bad = texts.is_not_null() & codes.is_null()
            remedy = "Correct them, and give each diagnosis a row or an array element of its own"
            self._report(bad, f"must be {_CODE_KINDS[coding]}", remedy, fatal=not cleaned.count())
        return codes

    def dates(self) -> pl.Series:
        """Null for a blank or a placeholder. Anything else but a date is a contract violation."""
        if self.values.dtype in (pl.Date, pl.Datetime):
            dates = self.values.dt.date()
            return dates.set(ukb_codes.is_placeholder(self.values, dates), None)
        texts = cells.as_text(self.values)
        distinct, number = _numbered(texts)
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
        self.table.violations.add(place, self.values, bad, rule, remedy, fatal)


def _numbered(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts in order, and each text's place among them. Millions of records share a few thousand."""
    numbered = texts if isinstance(texts.dtype, pl.Enum) else _as_enum(texts)
    return cast(pl.Enum, numbered.dtype).categories, numbered.to_physical()


def _as_enum(texts: pl.Series) -> pl.Series:
    """The streaming engine shares one column between the cores."""
    column = texts.to_frame().lazy()
    distinct = column.unique().collect(engine="streaming").to_series().drop_nulls().sort()
    return column.cast(pl.Enum(distinct)).collect(engine="streaming").to_series()


def stacked(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Rows from several tables, each of which has numbered its own codes."""
    if len(parts) == 1:
        return parts[0]
    return pl.concat(part.with_columns(pl.selectors.enum().cast(pl.String)) for part in parts)


def _cleaned_codes(texts: pl.Series, coding: Coding | None) -> pl.Series:
    code = "|".join(CODE_PATTERNS.values()) if coding is None else CODE_PATTERNS[coding]
    capitals = texts.str.to_uppercase()
    # A code may end in a filler, or in a dagger or asterisk; then may come its label.
    found = capitals.str.extract(rf"^({code})[-.*+†]*(?:[\s:].*)?$")
    several = capitals.str.contains(rf"\||^(?:{code})(?:[\s,;/-]+(?:{code}))+$")
    return found.set(several, None).str.replace(".", "", literal=True)


def lost_zeros_warning(table: Table, key: str) -> list[str]:
    """ICD-9's 038.9 stored as the number 389 is another disease."""
    column = column_of(table, key)
    inner = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
    if not (inner.is_numeric() and column.count()):
        return []
    return [
        f"{table.name} stores ICD-9 codes as numbers, so those below 100 have lost their leading zeros and may pass"
        " for other diseases. Export the codes as text."
    ]
