"""The study's expressions as columns of the subjects, each held to its contract."""

import re
from dataclasses import dataclass, field, replace

import dataframely as dy
import polars as pl

from simfex.schemas.errors import InputError
from simfex.schemas.inputs import SubjectRows
from simfex.tasks.cohort.expressions.evaluator import Evaluator
from simfex.tasks.cohort.expressions.sql import Expression, Purpose
from simfex.tasks.ingest.cells import as_text
from simfex.tasks.ingest.layouts import webq
from simfex.tasks.ingest.merging import Merged
from simfex.tasks.ingest.violations import Place, Violations

_ISO_DATE = r"\d{4}-\d\d-\d\d"


@dataclass
class SubjectColumns:
    """Expressions are added by the name of the column that each becomes, all before any is evaluated.

    `kept` is always a mask over `merged.ids`, and a result has one value for each subject in it.
    """

    merged: Merged
    evaluator: Evaluator
    violations: Violations
    expressions: dict[str, Expression] = field(default_factory=dict)

    def __contains__(self, column: str) -> bool:
        return column in self.expressions

    def add(self, column: str, text: str | None, where: str, purpose: Purpose = Purpose.OTHER) -> None:
        """`where` is the expression's key in the study. An optional one that is not given adds nothing."""
        if text is not None:
            self.expressions[column] = self.evaluator.prepare(text, where, purpose)
            if self.merged.tables[0].naming.layout == "ukb":
                webq.want_witnesses(self.merged, self.keys(column))

    def add_date(self, column: str, text: str | None, where: str) -> None:
        if text is not None and re.fullmatch(_ISO_DATE, text.strip()):  # which SQL would take for a subtraction
            text = f"DATE '{text.strip()}'"
        self.add(column, text, where)

    def keys(self, column: str) -> list[str]:
        """The tables' columns that it reads."""
        return self.evaluator.keys(self.expressions[column])

    def computed(self, column: str) -> list[str]:
        """The summaries of the recalls that it reads."""
        return self.evaluator.computed(self.expressions[column])

    def place(self, column: str, kept: pl.Series) -> Place:
        whole = self.merged.place(self.keys(column), self.expressions[column].text)
        return replace(whole, ids=self.merged.ids.filter(kept))

    def levels(self, column: str, kept: pl.Series) -> pl.Series:
        values = self.evaluator.evaluate(self.expressions[column], kept, categorical=True)
        return as_text(values.cast(pl.Int8) if values.dtype == pl.Boolean else values)

    def numbers(self, column: str, kept: pl.Series, contract: dy.Column) -> pl.Series:
        values = self.evaluator.evaluate(self.expressions[column], kept, is_outcome=column.startswith("outcome:"))
        return self._checked_numbers(column, kept, values, contract)

    def is_true(self, column: str, kept: pl.Series, warn_of_blanks: bool) -> pl.Series:
        """A condition, taken as false where it is missing."""
        values = self.evaluator.evaluate(self.expressions[column], kept, blank_is_false=not warn_of_blanks)
        return self._checked_numbers(column, kept, values, SubjectRows.binary).fill_null(0) == 1

    def quarantined(self, column: str) -> pl.Series:
        """A mask over `merged.ids`: those for whom the evaluated column is missing because of a bad cell."""
        return self.evaluator.quarantined(self.expressions[column])

    def _checked_numbers(self, column: str, kept: pl.Series, values: pl.Series, contract: dy.Column) -> pl.Series:
        place = self.place(column, kept)
        if not (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null)):
            raise InputError(
                f"{place.source}, column `{place.column}`: `{self.expressions[column].where}` must be a number or a"
                f" condition; {values.count():,} row(s) hold text or dates. Write a condition such as"
                " `column = 'text'`, a difference of dates in days, or for a covariate set `categorical: true`."
            )
        return self.violations.enforce(place, values.cast(pl.Float64), contract)

    def dates(self, column: str, kept: pl.Series) -> pl.Series:
        """Whole days: a time of day is dropped."""
        expression = self.expressions[column]
        values = self.evaluator.evaluate(expression, kept)
        if values.dtype in (pl.Date, pl.Datetime) or not values.count():
            return values.cast(pl.Date)
        if values.dtype == pl.String:
            dates = values.str.to_date("%Y-%m-%d", strict=False)
            if dates.count() == values.count() and values.str.contains(f"^{_ISO_DATE}$").all():
                return dates
        place = self.place(column, kept)
        raise InputError(
            f"{place.source}, column `{place.column}`: `{expression.where}` must be a date; {values.count():,} row(s)"
            " hold numbers or text. Write a column of dates, DATE '2022-10-31', make_date(year, month, day), or"
            " strptime(CAST(column AS TEXT), '%Y%m%d')."
        )
