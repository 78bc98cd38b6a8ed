"""The parts of the study file that turn health records into times to an event."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from simfex.schemas.codes import Coding
from simfex.schemas.section import Name, Section
from simfex.schemas.sources import Source, Sources

# The records that a UK Biobank extract can hold. `underlying_cause` is the part of `death` that field 40001 gives.
UKB_RECORDS = ("hospital", "death", "cancer", "underlying_cause")
_UKB_ICD9_COLUMN = "diag_icd9"  # of its table hesin_diag


def _as_texts(given: Any) -> Any:
    """One entry needs no list, and from Python an ICD-9 code may be a number."""
    entries = given if isinstance(given, list | tuple) else [given]
    return [str(entry) if isinstance(entry, int | float) else entry for entry in entries]


Codes = Annotated[list[str], BeforeValidator(_as_texts)]
ColumnNames = Annotated[list[str], BeforeValidator(_as_texts), Field(min_length=1)]
RecordNames = Annotated[list[Name], BeforeValidator(_as_texts), Field(min_length=1)]


class FollowUp(Section):
    """Expressions of the subjects' columns that give dates. With `birth`, age is the time scale."""

    start: str = "last_recall_date"
    end: str
    birth: str | None = None
    lag_years: float = Field(0, ge=0, le=100)


class Join(Section):
    """Tables with one row per episode, which hold the diagnoses' dates. Rows pair on the subject and on `key`."""

    sources: Sources = Field(min_length=1)
    key: ColumnNames


class Records(Section):
    """Tables with one row per diagnosis. `id`, `code` and `date` name their columns; the first real `date` counts.

    Without `coding`, a code that starts with a letter is ICD-10 and one that starts with a digit is ICD-9. `icd9_code`
    names a second column, beside one of ICD-10. `end` is an expression of the subjects' columns: the last day that
    is covered. Without `sources`, it gives the `end` of a register in a UK Biobank extract.
    """

    sources: Sources = []
    join: Join | None = None
    id: str | None = None
    code: str = "code"
    icd9_code: str | None = None
    date: ColumnNames = ["date"]
    coding: Coding | None = None
    end: str | None = None

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if not self.sources and (self.end is None or self.model_dump(exclude_defaults=True).keys() != {"end"}):
            raise ValueError("add `sources`, the tables with one row per diagnosis")
        if self.coding == "icd9" and self.icd9_code is not None:
            raise ValueError("remove `coding`; beside `icd9_code`, `code` names the column of ICD-10")
        return self

    @property
    def code_columns(self) -> dict[Coding | None, str]:
        """By their coding; None where the codes must show it."""
        if self.icd9_code is not None:
            return {"icd10": self.code, "icd9": self.icd9_code}
        return {self.coding or ("icd9" if self.code == _UKB_ICD9_COLUMN else None): self.code}

    @property
    def all_sources(self) -> list[Source]:
        return [*self.sources, *(self.join.sources if self.join else ())]


class Phenome(Section):
    """One outcome for each three-character ICD-10 code from A00 to N99, or for each group in the table `groups`.

    `exact` is as for an outcome. Unless it is given, groups that seem to need it draw a warning.
    """

    min_cases: int = Field(200, ge=1)
    groups: Source | None = None
    exact: bool | None = None
    records: RecordNames | None = None

    @model_validator(mode="after")
    def _check_exact(self) -> Self:
        if self.exact and self.groups is None:
            raise ValueError("`exact` applies to the codes of `groups`; add those, or remove it")
        return self
