"""Variables with several values for a subject: list columns, cells such as `1|4`, and UK Biobank's array columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from simfex.data_contracts import ukb_fields
from simfex.schemas.errors import InputError, StudyError
from simfex.tasks.cohort.expressions.sql import Expression
from simfex.tasks.cohort.expressions.uses import Role, Use, roles, sought_numbers, sought_strings
from simfex.tasks.ingest import cells, ukb_codes
from simfex.tasks.ingest.headers import plain_key, ukb_field
from simfex.tasks.ingest.lists import as_lists, holds_lists, side_by_side
from simfex.tasks.ingest.merging import Merged
from simfex.tasks.ingest.spelling import look_up
from simfex.tasks.ingest.table import Table

_ARRAY_INDEX = re.compile(r"(_a|array_|\d[-._]\d+[._])\d+$")


def array_keys(name: str, merged: Merged) -> list[str]:
    """The columns behind a name: all of a UK Biobank field's array, unless the name gives an array index."""
    naming = merged.tables[0].naming
    key = naming.key(name)
    if naming.layout != "ukb" or _ARRAY_INDEX.search(plain_key(name)):
        return [key]
    later = [other for other in merged.keys if other.startswith(f"{key}_a") and other[len(key) + 2 :].isdecimal()]
    return [key, *sorted(later, key=_array_index)]


def _array_index(key: str) -> int:
    found = re.search(r"_a(\d+)$", key)
    return int(found[1]) if found else 0


@dataclass
class Answers:
    """The variable that an expression calls `name`, whose columns are `keys`."""

    name: str
    keys: list[str]
    merged: Merged
    warnings: list[str]

    @property
    def _tables(self) -> list[Table]:
        return self.merged.holders(self.keys[0])

    @property
    def _is_ukb(self) -> bool:
        return self._tables[0].naming.layout == "ukb"

    @property
    def _is_text(self) -> bool:
        """Whether the file has it as one plain column."""
        return len(self.keys) == 1 and not any(table.frame[self.keys[0]].dtype.is_nested() for table in self._tables)

    @cached_property
    def may_be_several(self) -> bool:
        return len(self.keys) > 1 or any(holds_lists(table.frame[self.keys[0]]) for table in self._tables)

    @property
    def _about(self) -> dict[str, Any]:
        return ukb_fields().get(ukb_field(self.keys[0]) or 0, {}) if self._is_ukb else {}

    @property
    def _codes(self) -> dict[str, int]:
        codes: dict[str, int] = self._about.get("answers") or self._about.get("codes", {})
        return codes

    def _lists(self, uses: Sequence[Use]) -> pl.Series:
        """Each subject's values, as text."""
        seeks_words = any(re.search(r"[^\d%|.-]", text) for text in sought_strings(uses))
        read = Table.labelled if seeks_words or self._codes else Table.text
        if len(self.keys) > 1:
            columns = {_array_index(key): self.merged.column(key, read) for key in self.keys}
            blank = columns[0].clear(len(columns[0]))
            return side_by_side([columns.get(index, blank) for index in range(max(columns) + 1)])
        return self.merged.column(
            self.keys[0],
            lambda table, key: as_lists(table.frame[key] if table.frame[key].dtype.is_nested() else read(table, key)),
        )

    def column(self, uses: Sequence[Use], expression: Expression, categorical: bool) -> pl.Series | None:
        """The form that the expression needs; None where that is the first column, read like any other."""
        used_as = roles(uses)
        # A field that allows several answers is a list even in an extract where nobody gave two.
        is_list = not self._is_text or "answers" in self._about or (self._is_ukb and self.may_be_several)
        as_list = Role.LIST in used_as or (Role.SEQUENCE in used_as and is_list)
        if not (as_list or self.may_be_several):
            return None
        lists = self._lists(uses)
        if as_list:
            return self._typed(lists, uses)
        if Role.SEARCH in used_as or (categorical and expression.bare and len(self.keys) == 1):
            return self.merged.column(self.keys[0], Table.text) if self._is_text else cells.tidy(cells.as_text(lists))
        if self._is_text and not self._is_ukb and not self._are_codes(lists, uses):
            return None  # text that happens to hold a bar or brackets
        if used_as == {Role.PRESENCE}:
            return self._typed(lists, uses).list.drop_nulls().list.first()
        later = lists.list.slice(1).explode(empty_as_null=False).drop_nulls()
        if len(self.keys) == 1:
            if len(later):
                raise self._several(expression)
            return self._typed(lists, uses).list.first()
        if len(later) and not self._names_another_element(expression):
            if Role.PATTERN in used_as or self._holds_sought(later, uses):
                raise self._several(expression)
            self.warnings.append(
                f"`{self.name}` has several array columns, and `{expression.where}` uses only the first. Write"
                f" {self.keys[0]}_a0 if that is meant, or use a list function such as list_avg({self.name})."
            )
        return None

    def _names_another_element(self, expression: Expression) -> bool:
        return any(self._tables[0].naming.key(name) in self.keys[1:] for name in expression.columns)

    def _are_codes(self, lists: pl.Series, uses: Sequence[Use]) -> bool:
        """Whether cells with bars hold numbers, or values that the expression looks for."""
        values = lists.filter(lists.list.len() > 1).explode(empty_as_null=False).drop_nulls()
        are_numbers = len(values) and not values.cast(pl.Float64, strict=False).has_nulls()
        starts = [text.rstrip("%") for use in uses if use.role is Role.PATTERN for text in use.strings]
        is_matched = any(values.str.starts_with(start.lstrip("^")).any() for start in starts)
        return bool(are_numbers or is_matched or self._holds_sought(values, uses))

    def _holds_sought(self, values: pl.Series, uses: Sequence[Use]) -> bool:
        equalities = [use for use in uses if use.role is Role.EQUAL]
        numbers = look_up(values, self._codes).fill_null(values.cast(pl.Float64, strict=False))
        # left(x, 3) = 'I25' looks for I251 too.
        is_text = any(values.str.starts_with(text).any() for text in sought_strings(equalities) if text)
        return bool(is_text or numbers.is_in(sought_numbers(equalities)).any())

    def _several(self, expression: Expression) -> StudyError:
        name = self.name
        return StudyError(
            f"{expression.where}: `{name}` holds several values for some subjects, but is used as one. Write"
            f" list_contains({name}, value) to look for one, len(list_filter({name}, lambda x: x LIKE 'I2%')) > 0 for"
            f" a pattern, or {name}[1] for the first."
        )

    def _typed(self, lists: pl.Series, uses: Sequence[Use]) -> pl.Series:
        """A subject who gave no answer but "do not know" has a blank, not a list in which nothing is found."""
        typed = cells.each_element(lists, lambda values: self._typed_values(values, sought_strings(uses)))
        unanswered = (typed.list.len() > 0) & (typed.list.drop_nulls().list.len() == 0)
        return typed.to_frame().select(pl.when(~unanswered).then(pl.first())).to_series()

    def _typed_values(self, values: pl.Series, sought: Sequence[str]) -> pl.Series:
        if self._is_ukb:
            values = cells.tidy(values, ukb_codes.NO_ANSWER_CODES)
        numbers = look_up(values, self._codes).fill_null(values.cast(pl.Float64, strict=False))
        if self._is_ukb and (self._codes or ukb_codes.has_no_answer_codes(self.keys[0], numbers)):
            no_answer = numbers.is_in(list(ukb_codes.NO_ANSWER_CODES.values())).fill_null(False)
            values, numbers = values.set(no_answer, None), numbers.set(no_answer, None)
        if self._codes:
            return self._coded(values, numbers, sought)
        if numbers.count() == values.count():
            return values if sought else numbers
        if not values.str.contains(r"\d[-/.]\d+[-/.]\d").any():
            return values
        try:
            dates = cells.dates(values, self._tables[0].source.date_order)
        except cells.AmbiguousError as error:
            raise InputError(f"{self._tables[0].name}, column `{self.name}`: {error}.") from None
        undated = ukb_codes.is_placeholder(values, dates) & self._is_ukb
        if (dates.is_not_null() | undated).sum() < values.count():
            return values
        if undated.any():
            self.warnings.append(f"In `{self.name}`, UK Biobank's placeholder dates were taken as missing.")
        return cells.days_if_whole(dates.set(undated, None))

    def _coded(self, values: pl.Series, numbers: pl.Series, sought: Sequence[str]) -> pl.Series:
        labels = {float(code): label for label, code in self._codes.items()}
        if unknown := values.count() - numbers.is_in(list(labels)).sum():
            raise InputError(
                f"{self._tables[0].name}, column `{self.name}`: must hold the field's codes or labels; {unknown:,}"
                " value(s) break this. Restore UK Biobank's coding."
            )
        if any(re.search(r"[^\d.-]", text) for text in sought):
            return numbers.replace_strict(labels, default=None, return_dtype=pl.String)
        return numbers.cast(pl.Int64)
