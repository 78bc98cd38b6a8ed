"""The parts of the study file that say who is analysed, and what is known about them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from simfex.schemas.codes import CODINGS, CodeRange, Coding, readings
from simfex.schemas.follow_up import Codes, RecordNames
from simfex.schemas.section import Name, Section, one_of
from simfex.schemas.sources import Sources, Withdrawals
from simfex_kernel.outcomes import REGRESSIONS

Link = Annotated[str, one_of(REGRESSIONS)]
BINARY_LINKS = tuple(name for name, regression in REGRESSIONS.items() if regression.link.binary)
MISSING_LEVEL = "missing"
DAYS_PER_YEAR = 365.25
_YEARS_PER_UNIT = {"day": 1 / DAYS_PER_YEAR, "week": 7 / DAYS_PER_YEAR, "month": 1 / 12, "year": 1.0}


class Subjects(Section):
    """`define` names expressions for use in later ones. `exclude` names conditions, applied in order after `where`."""

    sources: Sources = []
    id: str | None = None
    define: dict[Name, str] = {}
    where: str | None = None
    exclude: dict[Name, str] = {}
    sex: str | None = None
    withdrawals: Withdrawals = []


class Survey(Section):
    """Expressions of the subjects' columns. Without `psu`, each subject is a sampling unit."""

    weight: str
    strata: str | None = None
    psu: str | None = None


class Covariate(Section):
    """`label` and `levels` only name things for the report: `levels` maps a level, as stored, to its name."""

    value: str
    categorical: bool = False
    missing: Literal["exclude", "level"] = "exclude"
    label: Name | None = None
    levels: dict[str, Name] = {}

    @field_validator("levels", mode="before")
    @classmethod
    def _spell_as_stored(cls, given: Any) -> Any:
        """From Python, a level may be given as a number. A condition's levels are 0 and 1."""
        if not isinstance(given, dict):
            return given
        return {str(int(level) if isinstance(level, bool) else level): name for level, name in given.items()}

    @model_validator(mode="after")
    def _check_categorical(self) -> Self:
        if not self.categorical and (self.missing == "level" or self.levels):
            raise ValueError("`missing: level` and `levels` need `categorical: true`")
        if len(set(self.levels.values())) < len(self.levels):
            raise ValueError("give each of `levels` its own name; to merge levels, write a CASE in `value`")
        return self

    @model_validator(mode="before")
    @classmethod
    def _from_expression(cls, given: Any) -> Any:
        return {"value": given} if isinstance(given, str) else given


class Outcome(Section):
    """One of three kinds: a `value` with a link; a `time` and an `event`, with an optional delayed `entry`; or the
    first record that matches `icd10`, `icd9` or `date`, timed by the study's `follow_up`.

    The last two may name a survival model as their `link`.
    Any kind may have `where`, which limits it to the subjects who meet a condition. Records with a code in `except`
    do not match. With `exact`, a single code does not include its subdivisions.
    """

    value: str | None = None
    link: Link | None = None
    time: str | None = None
    event: str | None = None
    entry: str | None = None
    icd10: Codes = []
    icd9: Codes = []
    except_: Codes = Field([], alias="except")
    exact: bool = False
    date: str | None = None
    records: RecordNames | None = None
    where: str | None = None
    unit: str | None = None
    label: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_expression(cls, given: Any) -> Any:
        return {"value": given} if isinstance(given, str) else given

    @field_validator("icd10", "icd9")
    @classmethod
    def _check_codes(cls, codes: list[str], info: ValidationInfo) -> list[str]:
        coding: Coding = "icd10" if info.field_name == "icd10" else "icd9"
        return [str(CodeRange.parse(code, coding)) for code in codes]

    @field_validator("except_")
    @classmethod
    def _check_excepted_codes(cls, codes: list[str]) -> list[str]:
        return [str(next(iter(readings(code).values()))) for code in codes]

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        plain = self.value is not None
        timed = (self.time, self.event, self.entry) != (None, None, None)
        complete = self.value is not None or None not in (self.time, self.event) or self.from_records
        if plain + timed + self.from_records != 1 or not complete:
            raise ValueError(
                "give either `value` (and a `link`), or `time` and `event` (and an `entry`), or `icd10`, `icd9` or"
                " `date`"
            )
        if REGRESSIONS[self.model].model.is_time_to_event != self.is_time_to_event:
            needs = "a `value`" if self.is_time_to_event else "`time` and `event`, or codes or a `date`"
            raise ValueError(f"`link: {self.link}` needs {needs}. Give that instead, or remove `link`")
        if self.records is not None and not self.has_codes:
            raise ValueError("`records` says where to look for `icd10` or `icd9` codes; add some, or remove it")
        if self.from_records and self.unit is not None:
            raise ValueError("remove `unit`; follow-up from dates is counted in days")
        if (self.except_ or self.exact) and not self.has_codes:
            raise ValueError(
                "`except` and `exact` apply to `icd10` or `icd9` codes; add some. To leave out subjects, use `where`"
            )
        for code in self.except_:
            if not (within := self._within_codes(code)):
                raise ValueError(
                    f"`except: {code}` is not among the outcome's codes, so it leaves nothing out. Correct or remove"
                    " it: it leaves out records, never subjects"
                )
            if len(within) > 1:
                raise ValueError(f"`except: {code}` could be ICD-10 or ICD-9. List the codes on either side of it")
        return self

    def _within_codes(self, text: str) -> list[tuple[Coding, CodeRange]]:
        """The readings of an entry of `except` that would leave something out."""
        return [
            (coding, codes)
            for coding, codes in readings(text).items()
            if any(codes.overlaps(CodeRange.parse(listed, coding)) for listed in getattr(self, coding))
        ]

    @property
    def has_codes(self) -> bool:
        return bool(self.icd10 or self.icd9)

    @property
    def from_records(self) -> bool:
        return self.has_codes or self.date is not None

    @property
    def code_ranges(self) -> list[tuple[Coding, CodeRange]]:
        return [(coding, CodeRange.parse(code, coding)) for coding in CODINGS for code in getattr(self, coding)]

    @property
    def excepted_ranges(self) -> list[tuple[Coding, CodeRange]]:
        return [reading for code in self.except_ for reading in self._within_codes(code)]

    @property
    def is_time_to_event(self) -> bool:
        return self.time is not None or self.from_records

    @property
    def has_cases(self) -> bool:
        return self.is_time_to_event or self.model in BINARY_LINKS

    @property
    def model(self) -> str:
        """Its name in the kernel's REGRESSIONS."""
        return self.link or ("cox" if self.is_time_to_event else "identity")

    @property
    def years_per_unit(self) -> float | None:
        """The length of its unit of time; None unless that is days, weeks, months or years."""
        unit = "days" if self.from_records else self.unit
        if not self.is_time_to_event or unit is None:
            return None
        return _YEARS_PER_UNIT.get(unit.strip().lower().removesuffix("s"))
