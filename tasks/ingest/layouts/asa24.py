"""ASA24's Totals and Items files, of recalls or of food records."""

from collections.abc import Sequence

import polars as pl

from simfex.schemas.errors import InputError, StudyError
from simfex.tasks.ingest.headers import plain_key
from simfex.tasks.ingest.layouts.catalogue import code_of
from simfex.tasks.ingest.layouts.columns import blank, days, first_filled, occasions
from simfex.tasks.ingest.layouts.layout import RowLayout
from simfex.tasks.ingest.layouts.stacking import QUARANTINED, Part, recall_rows
from simfex.tasks.ingest.table import Table, missing_column

START = "intakestartdatetime"
RECALL_NUMBER, RECORD_NUMBER, RECORD_DAY = "recallno", "recordno", "recorddayno"
FOOD_CODE = "foodcode"
_STATUSES = ("recallstatus", "recorddaystatus")
_FOODS_COMPLETE = [1.0, 2.0, 3.0, 4.0]  # these differ only in what became of the questions on supplements
_FOOD_NUMBERS = ("foodnum", "codenum")
_MOST_RECORD_DAYS = 1000


class Asa24(RowLayout):
    @property
    def _date(self) -> str:
        return plain_key(self.settings.date or START)

    def keys(self, nutrient: str) -> list[str]:
        return [code_of(nutrient, "asa24")]

    def lack_of_dates(self) -> str | None:
        for table in self.tables:
            if not _is_filled(table, self._date):
                return f"{table.name} has no dates in IntakeStartDateTime. Name another column in `recalls.date`."
        return None

    def want_bookkeeping(self) -> None:
        for table in self.tables:
            self._check_kind(table)
            if self.settings.date and self._date not in table.keys:
                raise missing_column(self.settings.date, [table], f"Correct `{self.section}.date`")
            if not {self._date, RECALL_NUMBER, RECORD_DAY} & table.keys.keys():
                raise missing_column("IntakeStartDateTime", [table], "It, or RecallNo, orders the recalls")
            table.want(self._date, RECALL_NUMBER, RECORD_NUMBER, RECORD_DAY, *_STATUSES, *_FOOD_NUMBERS)

    def _check_kind(self, table: Table) -> None:
        if FOOD_CODE in table.keys and not self.settings.items:
            raise InputError(
                f"{table.name} is an ASA24 Items file, with one row per food. Use the Totals file, or set"
                " `items: true` to sum its foods into days."
            )
        if self.settings.items and "numfoods" in table.keys:
            raise StudyError(f"{table.name} is an ASA24 Totals file. Use the Items file, or remove `items`.")

    def parts(self, wanted: Sequence[str]) -> list[Part]:
        order, parts = self._order(), []
        for table in self.tables:
            occasion = occasions(table, order)
            if order == RECORD_DAY and _is_filled(table, RECORD_NUMBER):
                occasion += _MOST_RECORD_DAYS * table.numbers(RECORD_NUMBER)
            table.occasions = occasion
            if _is_filled(table, RECORD_DAY):
                self.warnings.append(
                    f"{table.name} holds food records. Errors on consecutive days are often alike, but are taken as"
                    " independent, so the correction may be too small."
                )
            excluded = {}
            if statuses := [_foods_are_complete(table, key) for key in _STATUSES if key in table.keys]:
                excluded["incomplete recall"] = ~first_filled(statuses)
            dates = None
            if self.with_dates:
                dates = days(table, self._date) if self._date in table.keys else blank(len(table.ids), pl.Date)
            rows = recall_rows(table.ids, occasion, self.amounts(table, wanted), excluded, dates)
            if self.settings.items:
                rows = _without_doubled_days(table, order, _excluded_whole(table, rows))
            parts.append(Part(table, table.place(order), rows))
        return parts

    def _order(self) -> str:
        """The column that orders the recalls. Real exports may leave any of them blank throughout."""
        candidates = (self._date, RECALL_NUMBER, RECORD_DAY)
        in_all = [key for key in candidates if all(key in table.keys for table in self.tables)]
        if not in_all:
            lacking = next(table for table in self.tables if self._date not in table.keys)
            raise missing_column("IntakeStartDateTime", [lacking], "All files must order their recalls the same way")
        return next((key for key in in_all if all(_is_filled(table, key) for table in self.tables)), in_all[0])


def _is_filled(table: Table, key: str) -> bool:
    return key in table.keys and table.frame[key].count() > 0


def _foods_are_complete(table: Table, key: str) -> pl.Series:
    """Null where the status is blank. A value label outranks its code, which R may have renumbered."""
    if table.frame[key].dtype != pl.String and not table.labels(key):
        return table.numbers(key).is_in(_FOODS_COMPLETE)
    labels = table.labelled(key).str.to_lowercase()
    is_label = labels.str.contains("complete|quit").fill_null(False)
    table.checked(key, table.try_numbers(key), "a number", excused=is_label)
    about_foods = labels.str.replace("supplement.*", "")
    by_label = about_foods.str.contains(r"\bcomplete") & ~about_foods.str.contains(r"\b(not|quit)\b")
    codes = labels.cast(pl.Float64, strict=False).fill_null(table.try_numbers(key))
    return by_label.zip_with(is_label, codes.is_in(_FOODS_COMPLETE))


def _excluded_whole(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """A recall is incomplete if any of its foods says so. One that was given up and begun anew has another number."""
    if not rows["excluded"].count():
        return rows
    numbers = [pl.lit(table.frame[key]) for key in (RECALL_NUMBER, RECORD_NUMBER) if _is_filled(table, key)]
    recall = [*numbers, pl.col("id"), pl.col("occasion")]
    return rows.with_columns(pl.col("excluded").drop_nulls().first().over(recall))


def _without_doubled_days(table: Table, order: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Summing would hide two recalls of one day, or an export that was pasted in twice."""
    day = ("id", "occasion", "excluded")
    numbers = [key for key in (RECALL_NUMBER, *_FOOD_NUMBERS) if _is_filled(table, key)]
    foods = rows.select(day).with_columns(table.frame.select(numbers))
    doubled = pl.repeat(False, pl.len())
    if RECALL_NUMBER in numbers:
        doubled |= pl.col(RECALL_NUMBER).n_unique().over(day) > 1
    if set(_FOOD_NUMBERS) <= set(numbers):
        numbered = pl.all_horizontal(pl.col(_FOOD_NUMBERS).is_not_null())
        doubled |= (pl.struct(_FOOD_NUMBERS).is_duplicated() & numbered).any().over(day)
    bad = foods.select(doubled & pl.col("excluded").is_null() & pl.col("occasion").is_not_null()).to_series()
    rule = "each subject's day must be one recall, with each food listed once"
    remedy = "Keep one recall for each day, with one copy of each of its rows"
    table.violations.add(table.place(order), table.frame[order], bad, rule, remedy)
    return rows.with_columns(excluded=pl.when(bad).then(pl.lit(QUARANTINED)).otherwise("excluded"))
