"""UK Biobank's hospital, death and cancer records, from the fields of an extract in any of its shapes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import polars as pl

from simfex.schemas.codes import Coding
from simfex.schemas.errors import StudyError
from simfex.tasks.cohort.records.cells import Cells, column_of, lost_zeros_warning
from simfex.tasks.cohort.records.diagnoses import Diagnoses, persons, stacked
from simfex.tasks.ingest.headers import ukb_field
from simfex.tasks.ingest.lists import as_lists
from simfex.tasks.ingest.merging import Merged
from simfex.tasks.ingest.table import Table, names_of
from simfex.tasks.ingest.violations import Place

DEATH_DATE, LOST_DATE, CONTRIBUTORY_CAUSES = 40000, 191, 40002
_FEW_MISALIGNED, _SHARE_MISALIGNED = 10, 0.01
_KEY = re.compile(r"p\d+_i(?P<instance>\d+)(?:_a(?P<element>\d+))?")


@dataclass(frozen=True)
class CodeField:
    """A field of codes, and the field that dates them: by array element, by instance, or once for the person."""

    codes: int
    coding: Coding
    dates: int
    paired_by: Literal["element", "instance", "person"]


_UNDERLYING_CAUSE = CodeField(40001, "icd10", DEATH_DATE, "person")
REGISTERS = {
    "hospital": [CodeField(41270, "icd10", 41280, "element"), CodeField(41271, "icd9", 41281, "element")],
    "death": [_UNDERLYING_CAUSE, CodeField(CONTRIBUTORY_CAUSES, "icd10", DEATH_DATE, "person")],
    "cancer": [CodeField(40006, "icd10", 40005, "instance"), CodeField(40013, "icd9", 40005, "instance")],
    "underlying_cause": [_UNDERLYING_CAUSE],
}


@dataclass
class UkbRecords:
    """The fields may be spread over several `tables`. A `person` is a place in `subjects.ids`."""

    tables: Sequence[Table]
    subjects: Merged
    warnings: list[str]
    _dates: dict[int, pl.DataFrame] = field(default_factory=dict)
    _diagnoses: dict[CodeField, pl.DataFrame] = field(default_factory=dict)

    @cached_property
    def _keys(self) -> dict[int | None, dict[Table, list[str]]]:
        """Each field's columns, by table."""
        keys: dict[int | None, dict[Table, list[str]]] = {}
        for table in self.tables:
            for key in table.keys:
                keys.setdefault(ukb_field(key), {}).setdefault(table, []).append(key)
        return keys

    @cached_property
    def _persons(self) -> dict[Table, pl.Series]:
        return {table: persons(table, self.subjects.ids) for table in self.tables}

    def has(self, field_id: int) -> bool:
        return field_id in self._keys

    def code_fields(self, register: str) -> list[CodeField]:
        """Those of the register that the extract has."""
        return [code_field for code_field in REGISTERS[register] if self.has(code_field.codes)]

    def want(self, *field_ids: int) -> None:
        for field_id in filter(self.has, field_ids):
            for table, keys in self._keys[field_id].items():
                table.want(*keys)

    def want_register(self, register: str) -> None:
        for code_field in self.code_fields(register):
            if not self.has(code_field.dates):
                raise StudyError(
                    f"{names_of(self._keys[code_field.codes])} has the codes of field {code_field.codes}, but not their"
                    f" dates. Add field {code_field.dates} to the export. To do without those cases, leave"
                    f" `{register}` out of each outcome's `records`."
                )
            self.want(code_field.codes, code_field.dates)

    def diagnoses(self, register: str) -> list[Diagnoses]:
        by_coding: dict[Coding, list[pl.DataFrame]] = {}
        for code_field in self.code_fields(register):
            by_coding.setdefault(code_field.coding, []).append(self._dated(code_field))
        return [Diagnoses.of(register, coding, stacked(parts)) for coding, parts in by_coding.items()]

    def earliest(self, field_id: int) -> pl.DataFrame:
        """`person` and `date` for each who has the field filled; the date is null if none of theirs is real."""
        if not self.has(field_id):
            return pl.DataFrame(schema={"person": pl.UInt32, "date": pl.Date})
        return self._dates_in(field_id).group_by("person").agg(pl.col("date").min())

    def _dates_in(self, field_id: int) -> pl.DataFrame:
        if field_id not in self._dates:
            self._dates[field_id] = self._entries(field_id, "date", Cells.dates)
        return self._dates[field_id]

    def _dated(self, code_field: CodeField) -> pl.DataFrame:
        """Each code with its date. A person whose codes and dates do not line up has no date that can be trusted."""
        if code_field in self._diagnoses:
            return self._diagnoses[code_field]
        codes = self._entries(
            code_field.codes, "code", lambda found: found.codes(code_field.coding, official_titles=True)
        )
        if code_field.coding == "icd9":
            for table, keys in self._keys[code_field.codes].items():
                self.warnings += [warning for key in keys for warning in lost_zeros_warning(table, key)]
        pair = list(dict.fromkeys(["person", code_field.paired_by]))
        dates = (
            self.earliest(code_field.dates) if code_field.paired_by == "person" else self._dates_in(code_field.dates)
        )
        # The registers of deaths and cancers have dates that still lack a code; hospital records never do.
        how: Literal["full", "left"] = "full" if code_field.paired_by == "element" else "left"
        rows = codes.select(*pair, "code", has_code=True).join(
            dates.select(*pair, "date", has_date=True), on=pair, how=how, coalesce=True
        )
        unpaired = pl.col("has_code").is_null() | pl.col("has_date").is_null()
        if code_field.paired_by != "person" and self._is_in_several_tables(code_field):
            unpaired |= pl.struct(pair).is_duplicated()
        misaligned = rows.filter(unpaired)["person"].unique().sort()
        if len(misaligned):
            self._report(code_field, misaligned)
            rows = rows.with_columns(date=pl.when(~pl.col("person").is_in(misaligned.implode())).then("date"))
        self._diagnoses[code_field] = rows.select("person", "code", "date")
        return self._diagnoses[code_field]

    def _is_in_several_tables(self, code_field: CodeField) -> bool:
        return len(self._keys[code_field.codes]) > 1 or len(self._keys[code_field.dates]) > 1

    def _report(self, code_field: CodeField, misaligned: pl.Series) -> None:
        table, keys = next(iter(self._keys[code_field.codes].items()))
        sources = names_of([*self._keys[code_field.codes], *self._keys[code_field.dates]])
        place = Place(sources, table.titles(keys[:1])[0], self.subjects.ids[misaligned])
        table.violations.add(
            place,
            place.ids.clear(len(misaligned)),
            misaligned.is_not_null(),
            f"codes must line up with their dates in field {code_field.dates}",
            "Export both fields whole, with every instance and array element, from one release",
            # An export that is cut short loses the dates of those with most diagnoses, who are the sickest.
            fatal=len(misaligned) > max(_FEW_MISALIGNED, _SHARE_MISALIGNED * len(self.subjects.ids)),
            among=len(self.subjects.ids),
        )

    def _entries(self, field_id: int, name: str, read: Callable[[Cells], pl.Series]) -> pl.DataFrame:
        """One row for each filled entry of a field: its `person`, `instance`, array `element`, and value as `name`."""
        parts = []
        for table, keys in self._keys[field_id].items():
            entries = pl.concat([_filled_entries(table, key) for key in keys])
            values = read(Cells(table, keys[0], entries["value"], entries["row"]))
            person = self._persons[table][entries["row"]]
            parts.append(entries.select(person.alias("person"), "instance", "element", values.alias(name)))
        entries = stacked(parts).drop_nulls("person")
        return entries.unique() if len(parts) > 1 else entries


def _filled_entries(table: Table, key: str) -> pl.DataFrame:
    """A column holds one element of an array, or all of them in each cell."""
    numbers = _KEY.fullmatch(key)
    instance, first_element = (int(numbers["instance"]), int(numbers["element"] or 0)) if numbers else (0, 0)
    filled = column_of(table, key).to_frame("value").with_row_index("row").drop_nulls()
    lists = filled.with_columns(value=as_lists(filled["value"])).filter(pl.col("value").list.len() > 0)
    numbered = lists.with_columns(
        instance=pl.lit(instance, pl.Int16),
        element=pl.int_ranges(first_element, first_element + pl.col("value").list.len(), dtype=pl.Int32),
    )
    return numbered.explode("value", "element", empty_as_null=False).drop_nulls()
