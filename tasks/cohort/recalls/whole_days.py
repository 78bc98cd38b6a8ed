"""Which foods make one recall. A sum of foods must be one day's, and all of that day's."""

import polars as pl

from simfex.schemas.errors import InputError
from simfex.tasks.ingest.bad_cells import FEW
from simfex.tasks.ingest.layouts.columns import holds_dates, holds_numbers
from simfex.tasks.ingest.layouts.layout import RowLayout
from simfex.tasks.ingest.layouts.stacking import QUARANTINED, RECALL, Part
from simfex.tasks.ingest.table import Table, names_of
from simfex.tasks.ingest.violations import Place

_TIME_OF_DAY = r",?[ Tt]\d{1,2}:\d\d.*$"


def one_day_each(layout: RowLayout, part: Part) -> pl.DataFrame:
    """The part's foods, with those excluded whose recall spans several days."""
    table, foods = part.table, part.rows
    order = table.naming.key(part.place.column)
    if not holds_numbers(table, order) and holds_dates(table, order):
        _refuse_times_of_meals(table, order, foods)
    for key in layout.day_keys(table):
        if key == order:
            continue
        usable = pl.col("excluded").is_null() & pl.col("occasion").is_not_null()
        day = pl.when(usable).then(pl.col("day"))
        dated = foods.select(*RECALL, "excluded", day=_without_times(table.frame[key]))
        bad = dated.select(usable & (day.drop_nulls().n_unique().over(RECALL) > 1)).to_series()
        remedy = (
            "Give each day an `occasion` of its own, such as its date or a column that numbers each subject's days."
            " If these foods are one day's, as when it runs past midnight, give them all that day"
        )
        rule = "the foods of one recall must be of one day"
        table.violations.add(table.place(key), table.frame[key], bad, rule, remedy)
        foods = _excluding(foods, bad)
    return foods


def without_incomplete_days(layout: RowLayout, days: pl.DataFrame) -> pl.DataFrame:
    """A food without an occasion may belong to any of its subject's days, in any file."""
    is_usable = days["excluded"].is_null()
    is_stray = days["occasion"].is_null() & days["excluded"].eq_missing(QUARANTINED)
    if not is_stray.any():
        return days
    layout.warnings.append(
        "Some foods have no occasion, so their days are incomplete and would understate intake. As any day of such a"
        " subject may be one of them, all are left out. Fill in the occasions to keep them."
    )
    incomplete = is_usable & days["id"].is_in(days["id"].filter(is_stray).implode())
    refuse_losing_most(layout, "occasion", days["id"].filter(is_usable), incomplete.filter(is_usable))
    return _excluding(days, incomplete)


def refuse_losing_most(layout: RowLayout, column: str, ids: pl.Series, lost: pl.Series) -> None:
    """A few bad cells among the foods can cost most of the days, and above all the days with many foods."""
    if lost.sum() > max(FEW, len(lost) / 2):
        place, rule = Place(names_of(layout.tables), column, ids), "most days must be left whole"
        layout.tables[0].violations.add(place, lost, lost, rule, "Correct their foods' bad cells", fatal=True)


def _excluding(rows: pl.DataFrame, bad: pl.Series) -> pl.DataFrame:
    return rows.with_columns(excluded=pl.when(bad).then(pl.lit(QUARANTINED)).otherwise("excluded"))


def _without_times(days: pl.Series) -> pl.Series:
    if days.dtype == pl.String:
        return days.str.replace(_TIME_OF_DAY, "").str.to_lowercase()
    return days.dt.date() if days.dtype == pl.Datetime else days


def _refuse_times_of_meals(table: Table, order: str, rows: pl.DataFrame) -> None:
    """A few people enter two recalls on one day. If it is the rule, each meal would be taken for a whole day."""
    times = rows.select("id", "occasion", day=table.try_dates(order).dt.date())
    if times.n_unique(["id", "occasion"]) > 1.5 * times.n_unique(["id", "day"]):
        raise InputError(
            f"{table.name}, column `{table.place(order).column}`: an occasion must be the same for all foods of a"
            " recall, but this one changes within most days. Use the recall's date or number, not the time of a meal."
        )
