"""Layouts with one row per subject and a column for each intake and occasion.

There, a recall that did not take place is only a run of blanks. A few columns, its witnesses, tell which did. They are
chosen from the header and never from the exposures, so that listing another exposure changes nobody's recalls.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence

import polars as pl

from simfex.tasks.ingest.cells import is_filled
from simfex.tasks.ingest.layouts.columns import any_filled
from simfex.tasks.ingest.layouts.layout import Layout
from simfex.tasks.ingest.merging import Merged
from simfex.tasks.ingest.table import Table

MOST_WITNESSES = 3  # intakes for each occasion: reading all those of a large extract would be slow


class SubjectLayout(Layout):
    """Its rows also have `slot`, the occasion as the header gives it, and `completed`, what the witnesses say.

    A row that is not `completed` is there only for the intakes that are filled in it.
    """

    @abstractmethod
    def slots(self, nutrient: str) -> Mapping[float, str]:
        """The nutrient's column at each occasion that has one."""

    def was_asked(self, nutrient: str, rows: pl.DataFrame) -> pl.Series:
        asked = pl.repeat(False, len(rows), eager=True)
        for slot, key in self.slots(nutrient).items():
            here, holders = rows["slot"] == slot, self.merged.holders(key)
            if len(holders) < len(self.tables):
                here &= rows["id"].is_in(pl.concat([table.ids for table in holders]).implode())
            asked |= here
        return asked & rows["completed"]

    def readable(self, keys: Sequence[str]) -> list[str]:
        """A column whose name occurs twice in a file must not stop a study that does not use it."""
        return [key for key in keys if all(len(table.keys[key]) == 1 for table in self.merged.holders(key))]


def taken_place(rows: pl.DataFrame, slot: float, completed: pl.Series) -> pl.DataFrame:
    """Of `rows`, which are everyone's at one occasion."""
    filled = any_filled(rows.select("^intake:.*$").get_columns())
    return rows.with_columns(slot=pl.lit(slot, pl.Float64), completed=completed).filter(completed | filled)


def witnessed(merged: Merged, witnesses: Sequence[str]) -> pl.Series:
    """Who has any of them filled. What fills it is not judged: a bad cell still shows that the recall took place."""
    found = pl.repeat(False, len(merged.ids), eager=True)
    for key in witnesses:
        found |= merged.in_any(key, lambda table, column: is_filled(table.frame[column]))
    return found


def merged_intake(merged: Merged, key: str, typed: Callable[[Table, str], pl.Series]) -> pl.Series:
    """Like `Merged.column`, but NaN where the subject's value was lost to bad cells or to files that disagree."""
    holders = merged.holders(key)
    if len(holders) == 1:
        return merged.column(key, typed)
    read = {table: typed(table, key) for table in holders}
    values = merged.column(key, lambda table, _: read[table].fill_nan(None))
    return values.set(values.is_null() & merged.in_any(key, lambda table, _: read[table].is_not_null()), math.nan)
