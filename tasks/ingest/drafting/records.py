"""Tables with one row per diagnosis, and the follow-up that they need."""

from collections.abc import Sequence
from dataclasses import dataclass

from simfex.schemas.study_values import GAP
from simfex.tasks.ingest.drafting.given import AGE, SEX, Given
from simfex.tasks.ingest.drafting.outline import choices, items, text
from simfex.tasks.ingest.headers import Naming, plain_key

END = f"  end: {GAP}  # the day on which your records end, as in DATE '2022-10-31'"

_ICD10, _ICD9 = (rf"((diag(nosis)?|cause)_)?icd[_-]?{version}(_code)?" for version in (10, 9))
_EITHER_ICD = r"(diag(nosis)?_)?icd(_code)?|diagnosis(_code)?"
_ANY_CODE = "code"  # may as well be of drugs or operations
_EVENT_DATES = r"(event|diagnosis|diag)_(date|dt)|date_of_(event|diagnosis)|date"
_OTHER_DATES = r"(?!.*birth).*(date|_dt$).*"
_EPISODE = "ins_index"
_FIRST_REAL_YEAR = 1910  # placeholders for unknown dates are earlier


@dataclass(frozen=True)
class UkbPair:
    """Two of UK Biobank's tables, one with codes and one with their dates. `dates` go from best to worst."""

    name: str
    code: str
    dates: tuple[str, ...]
    table_of_dates: str


_PAIRS = (
    UkbPair("hospital", "diag_icd10", ("epistart", "admidate"), "hesin"),
    UkbPair("death", "cause_icd10", ("date_of_death",), "death"),
)


@dataclass(frozen=True)
class Register:
    """`dated_by` is the file with the dates of `pair`: the same one, its partner, or None if that was not given."""

    file: Given
    pair: UkbPair | None = None
    dated_by: Given | None = None

    @property
    def has_icd9(self) -> bool:
        return bool(self.file.matching(_ICD9))


def find(files: Sequence[Given], naming: Naming) -> list[Register]:
    registers = []
    for file in files:
        pair = next((pair for pair in _PAIRS if file.has(pair.code)), None)
        if pair and (file.has(*pair.dates) or file.has(_EPISODE)):
            partners = [other for other in files if other.has(*pair.dates) and other.has(_EPISODE)]
            dated_by = file if file.has(*pair.dates) else partners[0] if len(partners) == 1 else None
            registers.append(Register(file, pair, dated_by))
        elif _has_dated_codes(file) and (not file.has(*map(plain_key, AGE + SEX)) or file.ids_repeat(naming)):
            registers.append(Register(file))
    return registers


def _has_dated_codes(file: Given) -> bool:
    return bool(file.matching(_ICD10, _ICD9, _EITHER_ICD, _ANY_CODE) and file.matching(_EVENT_DATES, _OTHER_DATES))


def is_ukb_record_table(file: Given) -> bool:
    """Even one that has about one row per person, as `death` has, is no table of subjects."""
    return file.has(_EPISODE)


def example_outcome(has_icd9: bool, searched: Sequence[str] = ()) -> str:
    icd9 = ", icd9: [410-414]" if has_icd9 else ""
    only = f", records: {items(searched)}" if searched else ""
    return f"ihd: {{icd10: [I20-I25]{icd9}{only}, label: Ischaemic heart disease}}"


def names(registers: Sequence[Register]) -> list[str]:
    pairs = [register.pair for register in registers]
    return [pair.name if pair and pairs.count(pair) == 1 else f"diagnoses_{i}" for i, pair in enumerate(pairs, 1)]


def section(registers: Sequence[Register], naming: Naming) -> list[str]:
    lines = ["records:  # one row per diagnosis. Give its own `end` to any that stops before the others"]
    for name, register in zip(names(registers), registers, strict=True):
        file, pair = register.file, register.pair
        code, *second_code = _codes(file)
        dates = _ukb_dates(register, pair, naming) if pair else [_date(file)]
        entries = [f"sources: {items([file.path])}", *_id(file, naming), code, *dates, *second_code]
        if any("  # " in entry for entry in entries) or register.dated_by not in (file, None):
            lines += [f"  {name}:", *(f"    {entry}" for entry in entries)]
        else:
            lines.append(f"  {name}: {{{', '.join(entries)}}}")
    return lines if registers else []


def _id(file: Given, naming: Naming) -> list[str]:
    if (name := file.id_for(naming)) is None:
        return []
    return [f"id: {text(name)}" if file.id_is_sure else f"id: {GAP}  # the subject's column{choices(file.id_choices)}"]


def _codes(file: Given) -> list[str]:
    icd10, icd9 = file.matching(_ICD10), file.matching(_ICD9)
    if len(icd10) == len(icd9) == 1:
        return [f"code: {text(icd10[0])}", f"icd9_code: {text(icd9[0])}"]
    if len(icd9) == 1 and not icd10:
        return [f"code: {text(icd9[0])}", "coding: icd9"]  # its V and E codes look like ICD-10
    named = icd10 + icd9 or file.matching(_EITHER_ICD)
    if len(named) == 1:
        return [f"code: {text(named[0])}"]
    return [f"code: {GAP}  # the column of ICD codes{choices(named or file.matching(_ANY_CODE))}"]


def _date(file: Given) -> str:
    named, every = file.matching(_EVENT_DATES), file.matching(_EVENT_DATES, _OTHER_DATES)
    # A bare `date` beside another date may be either.
    if len(named) == 1 and (plain_key(named[0]) != "date" or len(every) == 1):
        return f"date: {text(named[0])}"
    return f"date: {GAP}  # the column with the day of each diagnosis{choices(every)}"


def _ukb_dates(register: Register, pair: UkbPair, naming: Naming) -> list[str]:
    partner = register.dated_by
    sources = items([partner.path]) if partner else f"[{GAP}]"
    key = items([register.file.id, register.file.titles.get(_EPISODE, _EPISODE)])
    join = f"join: {{sources: {sources}, key: {key}}}"
    if partner is None:
        return [
            f"{join}  # UK Biobank's table `{pair.table_of_dates}`, which has the dates",
            f"date: {items(pair.dates)}",
        ]
    dates = partner.matching(*pair.dates)
    fallbacks = f"date: {items(dates)}  # the first that is filled"
    if partner is not register.file:
        return [join, fallbacks]
    return [f"date: {text(dates[0])}" if _always_dated(partner, dates[0], naming) else fallbacks]


def _always_dated(file: Given, title: str, naming: Naming) -> bool:
    """Whether every row has a real date in that column, so that no other is needed."""
    key = naming.key(title)
    days = file.table(naming, key).try_dates(key)
    return days.null_count() == 0 and bool((days.dt.year() >= _FIRST_REAL_YEAR).all())
