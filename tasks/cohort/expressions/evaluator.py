"""Expressions of the subjects' columns, from the study's text to one value per subject."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import duckdb
import polars as pl

from simfex.schemas.errors import StudyError
from simfex.tasks.cohort.expressions.answers import array_keys
from simfex.tasks.cohort.expressions.sql import Expression
from simfex.tasks.cohort.expressions.uses import Use
from simfex.tasks.cohort.expressions.variables import Variables, keeps_placeholders, names_placeholder
from simfex.tasks.ingest.cells import tidy
from simfex.tasks.ingest.headers import plain_key
from simfex.tasks.ingest.merging import Merged
from simfex.tasks.ingest.table import missing_column

_MANY = 0.1  # the share of subjects above which a condition that is missing for them draws a warning


@dataclass
class Evaluator:
    """Every expression is prepared before any is evaluated, so that each file is read once.

    A name in an expression is a column of the tables, a definition, or a column that simfex computes.
    """

    merged: Merged
    connection: duckdb.DuckDBPyConnection
    warnings: list[str]
    _definitions: dict[str, Expression] = field(default_factory=dict)
    _computed: dict[str, pl.Series | None] = field(default_factory=dict)

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self.merged, self.warnings)

    def _key(self, name: str) -> str:
        return plain_key(name) if plain_key(name) in self._definitions else self.merged.tables[0].naming.key(name)

    def declare(self, *names: str) -> None:
        """Name columns that `provide` fills later. A real column of the same name comes first."""
        for key in map(self._key, names):
            if key not in self.merged.keys:
                self._computed.setdefault(key, None)

    def provide(self, name: str, values: pl.Series) -> None:
        """The values of a declared column, one for each of `merged.ids`."""
        if self._key(name) in self._computed:
            self._computed[self._key(name)] = values

    def define(self, name: str, text: str, where: str) -> None:
        """Name an expression for use in later ones. Its columns are read only if it is used."""
        key = plain_key(name)
        # A UK Biobank field also answers to its title, but `sex` is free unless a header is spelled so.
        titles = (title for table in self.merged.holders(self._key(name)) for title in table.titles([self._key(name)]))
        if self._is_known(key) or any(plain_key(title) == key or re.match(r"p\d", key) for title in titles):
            raise StudyError(f"{where}: `{name}` is already the name of a column or a definition. Choose another.")
        expression = self._parse(text, where)
        if key in map(plain_key, expression.columns):
            raise StudyError(f"{where}: `{name}` is defined by itself. Use only columns and earlier definitions.")
        for earlier in self._definitions.values():
            if key in map(plain_key, earlier.columns):
                raise StudyError(
                    f"{earlier.where}: it uses `{name}`, which is defined after it. Put each definition before those"
                    " that use it; two cannot use each other."
                )
        self._definitions[key] = expression

    def prepare(self, text: str, where: str) -> Expression:
        """`where` is the expression's key in the study."""
        expression = self._parse(text, where)
        # Only now is it clear that a definition's unknown name is not a later definition.
        for checked in (*self._definitions.values(), expression):
            self._check_names(checked)
        self.merged.want(*self.keys(expression))
        return expression

    def keys(self, expression: Expression) -> list[str]:
        """The tables' columns that it reads, itself or through definitions."""
        names = [name for name in self._reached(expression) if self._key(name) in self.merged.keys]
        return list(dict.fromkeys(key for name in names for key in array_keys(name, self.merged)))

    def computed(self, expression: Expression) -> list[str]:
        """The declared columns that it reads, itself or through definitions."""
        return list(dict.fromkeys(key for key in map(self._key, self._reached(expression)) if key in self._computed))

    def placeholders(self, expression: Expression) -> pl.Series:
        """Which of `merged.ids` have one of UK Biobank's placeholder dates in a column that it reads."""
        return self._with_placeholder([self._key(name) for name in self._reached(expression)])

    def evaluate(
        self,
        expression: Expression,
        kept: pl.Series,
        categorical: bool = False,
        is_outcome: bool = False,
        blank_is_false: bool = False,
    ) -> pl.Series:
        """One value for each subject in `kept`, a mask over `merged.ids`.

        `blank_is_false` says that the caller takes a missing condition for false, so that nobody is lost to a blank.
        """
        values, used = self._evaluated(expression, kept, categorical)
        if values.dtype.is_nested():
            raise StudyError(
                f"{expression.where}: the expression must give one plain value for each subject, not several. Use a"
                " function such as list_contains or len."
            )
        if not blank_is_false:
            self._check_blanks(expression, values, list(used.values()), is_outcome)
        if is_outcome or expression.where.endswith((".time", ".entry")):
            undated = self._with_placeholder(list(self._needs_dates(expression))).filter(kept)
            if undated.any():
                values = values.to_frame().select(pl.when(~undated).then(pl.first())).to_series()
                self.warnings.append(f"Subjects with a placeholder date are left out of `{expression.where}`.")
        return values

    def _evaluated(
        self, expression: Expression, kept: pl.Series, categorical: bool
    ) -> tuple[pl.Series, dict[str, pl.Series]]:
        """Its values, and those of the names in it."""
        used = {
            name: self._values(name, expression.uses_of(name), expression, kept, categorical)
            for name in expression.columns
        }
        self._check_case(expression, used)
        return tidy(expression.evaluate(used, int(kept.sum()), self.connection)), used

    def _values(
        self, name: str, uses: Sequence[Use], expression: Expression, kept: pl.Series, categorical: bool
    ) -> pl.Series:
        name = self._aliased(name)
        key = self._key(name)
        if key in self._definitions:
            return self._evaluated(self._definitions[key], kept, categorical=False)[0]
        if key in self._computed:
            if (values := self._computed[key]) is None:
                raise StudyError(f"{expression.where}: `{name}` is not known yet at this step. Use it in a later one.")
            return values.filter(kept)
        return self._variables.column(name, uses, expression, categorical).filter(kept)

    def _aliased(self, name: str) -> str:
        """A definition that is just a column is another name for it, typed for the expression that uses it."""
        while (definition := self._definitions.get(self._key(name))) and definition.bare:
            name = definition.columns[0]
        return name

    def _needs_dates(self, expression: Expression, is_event: bool = False) -> Iterator[str]:
        """The columns in which a placeholder makes an outcome unknown. An event is nothing without its date."""
        is_event |= expression.where.endswith(".event")
        for name in expression.columns:
            key, uses = self._key(self._aliased(name)), expression.uses_of(name)
            if key in self._definitions:
                yield from self._needs_dates(self._definitions[key], is_event)
            elif not (names_placeholder(uses) if is_event else keeps_placeholders(uses)):
                yield key

    def _with_placeholder(self, keys: Sequence[str]) -> pl.Series:
        found = pl.repeat(False, len(self.merged.ids), eager=True)
        for key in keys if self.merged.tables[0].naming.layout == "ukb" else ():
            if key in self.merged.keys:
                found |= self._variables.placeholders(key)
        return found

    def _is_known(self, key: str) -> bool:
        return key in self.merged.keys or key in self._definitions or key in self._computed

    def _reached(self, expression: Expression) -> list[str]:
        """Every name that it uses, and those that its definitions use."""
        names = dict.fromkeys(expression.columns)
        for key in reversed(self._definitions):  # a definition uses only earlier ones
            if key in map(plain_key, names):
                names |= dict.fromkeys(self._definitions[key].columns)
        return list(names)

    def _parse(self, text: str, where: str) -> Expression:
        if self._is_known(self._key(text)):  # a column's whole name needs no quotes
            return Expression(text, where, (text,), bare=True)
        return Expression.parse(text, where, self.connection)

    def _check_names(self, expression: Expression) -> None:
        text, where = expression.text, expression.where
        for name in expression.columns:
            if not self._is_known(self._key(name)):
                quotes = "; if it is text, put it in single quotes" if f'"{name}"' in text else ""
                raise missing_column(name, self.merged.tables, f"It is used in `{where}`{quotes}")
            if self._key(name) == f"{name.lower()}_i0" and f"{name.lower()}_i1" in self.merged.keys:
                self.warnings.append(
                    f"`{name}` has several instances, and `{where}` uses only the first. Write {name}_i0 if that is"
                    " meant."
                )
        for number in expression.numbers if self.merged.tables[0].naming.layout == "ukb" else ():
            native = re.search(rf"\b{number}-\d\.\d", text)
            if f"p{number}_i0" in self.merged.keys and (native or len(number) > 4 or not expression.columns):
                raise StudyError(f"{where}: SQL reads {number} as a number. For the field, write p{number}_i0.")

    def _check_case(self, expression: Expression, used: dict[str, pl.Series]) -> None:
        """Text sought in the wrong case would silently match nobody."""
        elements = [
            column.explode(empty_as_null=False) if column.dtype.is_nested() else column for column in used.values()
        ]
        texts = [values.unique() for values in elements if values.dtype == pl.String]
        if expression.bare or not texts or re.search("(?i)lower|upper|ilike", expression.text):
            return
        cells = pl.concat(texts)
        found = {text.lower() for text in expression.strings if text in cells}
        for text in expression.strings:
            if text.lower() not in found and text.lower() in cells.str.to_lowercase():
                raise StudyError(
                    f"{expression.where}: no cell holds '{text}', but some do in another case. Match theirs."
                )

    def _check_blanks(self, expression: Expression, values: pl.Series, used: list[pl.Series], is_outcome: bool) -> None:
        """A condition on a blank cell is missing. Where a blank means no, that silently changes who is analysed."""
        zero_or_one = values.dtype.is_numeric() and values.cast(pl.Float64).is_in([0.0, 1.0]).all()
        if not (values.dtype == pl.Boolean or (expression.compares and zero_or_one)) or not values.has_nulls():
            return
        lost, lost_to_text = pl.repeat(False, len(values), eager=True), False
        for column in used:
            blank = values.is_null() & column.is_null()
            lost |= blank
            lost_to_text |= column.dtype == pl.String and blank.any()
        # In an outcome, blank text nearly always means no, however few have it.
        if lost.sum() <= _MANY * len(values) and not (is_outcome and lost_to_text):
            return
        self.warnings.append(
            f"`{expression.where}` is missing where a cell that it reads is blank, so those subjects are left out. If a"
            " blank means no, write coalesce(condition, false)."
        )
