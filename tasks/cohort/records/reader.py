"""The health records that a study's outcomes use: its own tables of diagnoses, and UK Biobank's registers."""

from dataclasses import dataclass, field

import polars as pl

from simfex.schemas.errors import StudyError
from simfex.schemas.study import Study
from simfex.tasks.cohort.records.diagnoses import Cells, Diagnoses, column_of, lost_zeros_warning, persons, stacked
from simfex.tasks.cohort.records.ukb import CONTRIBUTORY_CAUSES, REGISTERS, UkbRecords
from simfex.tasks.ingest.merging import Merged, no_overlap
from simfex.tasks.ingest.table import Table, missing_column, names_of

_USUAL_REGISTERS = ("hospital", "death", "cancer")
_ALSO_ICD9 = ("E8", "E9", "V")  # external causes and other contacts with health services, in ICD-9


def own_records_in_use(study: Study) -> list[str]:
    """The names under `records` that some outcome searches."""
    choices = study.record_choices.values()
    return [name for name in study.records if any(names is None or name in names for names in choices)]


@dataclass
class RecordReader:
    """`tables` holds the study's own records by name. One named like a register of UK Biobank replaces it."""

    study: Study
    tables: dict[str, list[Table]]
    ukb: UkbRecords | None
    subjects: Merged
    warnings: list[str]
    _registers: list[str] = field(default_factory=list)

    @property
    def usual(self) -> list[str]:
        """The records that an outcome searches unless it names some."""
        return [*self.study.records, *_USUAL_REGISTERS]

    def want(self) -> None:
        for name, tables in self.tables.items():
            for table in tables:
                for role in ("code", "date"):
                    column = getattr(self.study.records[name], role)
                    if table.naming.key(column) not in table.keys:
                        raise missing_column(column, [table], f"Set `records.{name}.{role}` to the column of {role}s")
                    table.want(table.naming.key(column))
        if self.ukb is not None:
            chosen = [self._choose(self.ukb, where, names) for where, names in self.study.record_choices.items()]
            self._registers = [name for name in REGISTERS if any(name in names for names in chosen)]
            for name in self._registers:
                self.ukb.want_register(name)

    def _choose(self, ukb: UkbRecords, where: str, names: list[str] | None) -> list[str]:
        """The registers that one outcome searches."""
        wanted = [name for name in names or _USUAL_REGISTERS if name not in self.study.records]
        absent = [name for name in wanted if not ukb.code_fields(name)]
        fields = ", ".join(
            f"`{name}` (fields {REGISTERS[name][0].codes}, {REGISTERS[name][0].dates})" for name in absent
        )
        if absent and (names is not None or (absent == wanted and not self.tables)):
            raise StudyError(
                f"{where}: {names_of(ukb.tables)} has no records {fields}. Add the fields to the export, or give a"
                " table of diagnoses under `records`."
            )
        if absent and not self.tables:
            self.warnings.append(
                f"The extract lacks the records named {fields}, so cases known only there are missed. Add the fields,"
                " or list the `records` that each outcome should use."
            )
        if names == ["death"] == wanted and ukb.has(CONTRIBUTORY_CAUSES):
            self.warnings.append(
                f"`{where}` counts contributory causes of death as well as the underlying one. For cause-specific"
                " mortality, write `records: [underlying_cause]`."
            )
        return [name for name in wanted if name not in absent]

    def read(self) -> list[Diagnoses]:
        found = [self._own(name, tables) for name, tables in self.tables.items()]
        if self.ukb is not None:
            found += [diagnoses for name in self._registers for diagnoses in self.ukb.diagnoses(name)]
        return found

    def _own(self, name: str, tables: list[Table]) -> Diagnoses:
        settings, parts = self.study.records[name], []
        for table in tables:
            code_key, date_key = table.naming.key(settings.code), table.naming.key(settings.date)
            codes, dates = _single_values(table, code_key), _single_values(table, date_key)
            columns = {"code": codes.codes(settings.coding), "date": dates.dates()}
            parts.append(pl.DataFrame({"person": persons(table, self.subjects.ids)} | columns))
            self.warnings += lost_zeros_warning(table, code_key)
            if (codes.values.is_null() & dates.values.is_not_null()).any():
                self.warnings.append(f"Some rows of `records.{name}` have a date but no code, and are ignored.")
        rows = stacked(parts)
        if len(rows) and not rows["person"].count():
            raise no_overlap(tables, self.subjects.tables[:1])
        diagnoses = Diagnoses.of(name, settings.coding, rows)
        has_icd9 = any(code[0].isdigit() for code in diagnoses.codes)
        if settings.coding is None and has_icd9 and any(code.startswith(_ALSO_ICD9) for code in diagnoses.codes):
            self.warnings.append(
                f"`records.{name}` holds ICD-9 codes, but all its codes that start with E or V were taken for ICD-10."
                " Give each revision a table of its own, with `coding: icd9` or `coding: icd10`."
            )
        return diagnoses


def _single_values(table: Table, key: str) -> Cells:
    if table.frame[key].dtype.is_nested():
        raise StudyError(
            f"{table.name}, column `{table.place(key).column}`: records must have one row per diagnosis, but this"
            " column holds lists. Give each element a row."
        )
    return Cells(table, key, column_of(table, key))
