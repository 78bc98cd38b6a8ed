"""The health records that a study's outcomes use: its own tables of diagnoses, and UK Biobank's registers."""

from dataclasses import dataclass, field

from simfex.schemas.errors import StudyError
from simfex.schemas.study import Study
from simfex.tasks.cohort.records.diagnoses import Diagnoses
from simfex.tasks.cohort.records.tables import RecordTables
from simfex.tasks.cohort.records.ukb import CONTRIBUTORY_CAUSES, REGISTERS, UkbRecords
from simfex.tasks.ingest.table import names_of

_USUAL_REGISTERS = ("hospital", "death", "cancer")
_UKB_CAUSES = "cause_icd10"  # of the table death_cause, which has contributory causes too


@dataclass
class RecordReader:
    """`tables` holds the study's own records by name. One named like a register of UK Biobank replaces it."""

    study: Study
    tables: dict[str, RecordTables]
    ukb: UkbRecords | None
    warnings: list[str]
    _registers: list[str] = field(default_factory=list)

    @property
    def usual(self) -> list[str]:
        """The records that an outcome searches unless it names some."""
        return [*self.tables, *_USUAL_REGISTERS]

    def want(self) -> None:
        for tables in self.tables.values():
            tables.want()
        for where, names in self.study.record_choices.items():
            if names == ["death"] and "death" in self.tables and self.tables["death"].settings.code == _UKB_CAUSES:
                self.warnings.append(
                    f"`{where}` counts every cause of death in its table. For cause-specific mortality, write"
                    " `records: [underlying_cause]`, and give that name to the rows whose `level` is 1."
                )
        if self.ukb is not None:
            chosen = [self._choose(self.ukb, where, names) for where, names in self.study.record_choices.items()]
            self._registers = [name for name in REGISTERS if any(name in names for names in chosen)]
            for name in self._registers:
                self.ukb.want_register(name)

    def _choose(self, ukb: UkbRecords, where: str, names: list[str] | None) -> list[str]:
        """The registers that one outcome searches."""
        wanted = [name for name in names or _USUAL_REGISTERS if name not in self.tables]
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
        code_columns = [column for tables in self.tables.values() for column in tables.settings.code_columns.values()]
        found = [diagnoses for tables in self.tables.values() for diagnoses in tables.read(code_columns)]
        if self.ukb is not None:
            found += [diagnoses for name in self._registers for diagnoses in self.ukb.diagnoses(name)]
        return found
