"""Dated diagnoses: whose they are, and finding those in a range of codes."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import polars as pl

from simfex.schemas.codes import CodeRange, Coding
from simfex.tasks.ingest.table import Table
from simfex_kernel.arrays import Array

_LARGEST_PLAIN_ID = 10_000_000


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
        codes, numbers = numbered(rows["code"])
        number = numbers.to_numpy()
        order = np.argsort(number, kind="stable")
        bounds = np.concatenate([[0], np.bincount(number, minlength=len(codes)).cumsum()])
        person = rows["person"].to_numpy()
        day = rows["date"].cast(pl.Int32).cast(pl.Float32).to_numpy()  # exact for whole days, in half the memory
        return cls(name, coding, codes.to_list(), bounds, person.take(order), day.take(order))

    def matching(
        self, coding: Coding, wanted: CodeRange, exact: bool = False, unwanted: Sequence[CodeRange] = ()
    ) -> list[slice]:
        """The rows whose code is in `wanted` and in none of `unwanted`. There is always at least one slice."""
        if coding != (self.coding or ("icd9" if wanted.first[0].isdigit() else "icd10")):
            return [slice(0, 0)]
        spans = [self._span(wanted, exact)]
        for gap in (self._span(codes, exact) for codes in unwanted):
            before = [range(span.start, min(span.stop, gap.start)) for span in spans]
            after = [range(max(span.start, gap.stop), span.stop) for span in spans]
            spans = [span for span in before + after if span]
        return [slice(self.bounds[span.start], self.bounds[span.stop]) for span in spans] or [slice(0, 0)]

    def _span(self, wanted: CodeRange, exact: bool) -> range:
        """The places in `codes` of those in the range, with their subdivisions unless it is one exact code."""
        first = bisect_left(self.codes, wanted.lowest)
        if exact and wanted.is_one_code:
            return range(first, bisect_right(self.codes, wanted.last))
        return range(first, bisect_right(self.codes, wanted.last, key=lambda code: code[: len(wanted.last)]))


def days(dates: pl.Series) -> Array:
    """Days since 1970; NaN where there is no date."""
    return dates.cast(pl.Int32).cast(pl.Float64).to_numpy()


def persons(table: Table, everyone: pl.Series) -> pl.Series:
    """Each row's place among the ids of `everyone`; null if it has none, or if the person has withdrawn."""
    stored = table.frame[table.id_key]
    if len(withdrawn := table.violations.withdrawn):
        everyone = everyone.set(everyone.is_in(withdrawn.implode()), None)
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


def numbered(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts in order, and each text's place among them. Millions of records share a few thousand."""
    enum = texts if isinstance(texts.dtype, pl.Enum) else as_enum(texts)
    return cast(pl.Enum, enum.dtype).categories, enum.to_physical()


def as_enum(texts: pl.Series) -> pl.Series:
    """The streaming engine shares one column between the cores."""
    column = texts.to_frame().lazy()
    distinct = column.unique().collect(engine="streaming").to_series().drop_nulls().sort()
    return column.cast(pl.Enum(distinct)).collect(engine="streaming").to_series()


def stacked(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Rows from several tables, each of which has numbered its own codes."""
    if len(parts) == 1:
        return parts[0]
    return pl.concat(part.with_columns(pl.selectors.enum().cast(pl.String)) for part in parts)
