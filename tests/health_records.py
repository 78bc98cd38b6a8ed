"""One synthetic cohort with health records: as each export would hold it, and followed up by a plain loop."""

import json
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import numpy as np
import polars as pl

END = date(2022, 10, 31)
PLACEHOLDERS = {
    date(1902, 2, 2): "Code has event date matching participant's date of birth",
    date(2037, 7, 7): "Code has event date in the future and is presumed to be a place-holder or other system default",
}
ICD10 = ["I10", "I199", "I200", "I21", "I214", "I259", "I260", "E119", "C509", "J459", "Z864"]
ICD9 = ["0389", "4099", "410", "4149", "4150", "V458"]


@dataclass(frozen=True)
class Diagnosis:
    register: str  # hospital, cancer, underlying or contributory
    code: str
    day: date

    @property
    def coding(self):
        return "icd9" if self.code in ICD9 else "icd10"


@dataclass
class Person:
    id: int
    sex: int
    born: date
    recalls: dict  # instance: (day, fat, kcal)
    died: date | None = None
    lost: date | None = None
    diagnoses: list = field(default_factory=list)

    @property
    def last_recall(self):
        return max((day for day, _, kcal in self.recalls.values() if kcal <= 5000), default=None)

    def entries(self, register, coding="icd10"):
        return [entry for entry in self.diagnoses if (entry.register, entry.coding) == (register, coding)]


def people(n=400, seed=0):
    """Many dates fall on, just before or just after the start, the end of a four-year lag, and each kind of end."""
    rng, everyone = np.random.default_rng(seed), []

    def pick(options):
        return options[rng.integers(len(options))]

    def some_day(*boundaries):
        if rng.random() < 0.3:
            return pick([day for day in boundaries if day]) + timedelta(pick([-1, 0, 1]))
        return date(2007, 1, 1) + timedelta(int(rng.integers(6200)))

    for number in range(n):
        usual, recalls = rng.normal(4.2, 0.3), {}
        for instance in sorted(rng.choice(5, pick([1, 2, 3]), replace=False).tolist()):
            day = date(2009, 6, 1) + timedelta(200 * instance + int(rng.integers(150)))
            recalls[instance] = (day, round(rng.lognormal(usual, 0.25), 2), 6000 if rng.random() < 0.1 else 2000)
        person = Person(
            4_100_001 + number, pick([0, 1]), date(pick(range(1940, 1970)), pick(range(1, 13)), 15), recalls
        )
        start = person.last_recall or date(2010, 1, 1)
        if rng.random() < 0.2:
            person.died = max(start, some_day(start, END))
            person.diagnoses.append(Diagnosis("underlying", pick(ICD10), person.died))
            person.diagnoses += [Diagnosis("contributory", pick(ICD10), person.died) for _ in range(pick([0, 1, 2]))]
        if rng.random() < 0.15:
            person.lost = some_day(start, END, person.died)
        for register, codes, most in (("hospital", ICD10, 4), ("hospital", ICD9, 1), ("cancer", ["C509", "C61"], 1)):
            for code in rng.choice(codes, rng.integers(most + 1), replace=False).tolist():
                day = some_day(start, start + timedelta(1461), END, person.died, person.lost)
                person.diagnoses.append(
                    Diagnosis(register, code, pick([*PLACEHOLDERS]) if rng.random() < 0.04 else day)
                )
        everyone.append(person)
    return everyone


def follow(person, days_of_records, lag_years=0, by_age=False, last_day=END):
    """What became of one person: their status, and if they are analysed their entry and exit in days."""
    start = person.last_recall.toordinal() + 365.25 * lag_years
    end = min(day for day in (last_day, person.died, person.lost) if day is not None).toordinal()
    real = [day.toordinal() for day in days_of_records if day not in PLACEHOLDERS]
    if real and min(real) <= start:
        return "prevalent", None, None
    if end <= start:
        return "no_follow_up", None, None
    if len(real) < len(days_of_records):
        return "undated", None, None
    origin = person.born.toordinal() if by_age else start
    if real and min(real) <= end:
        return "event", start - origin, min(real) - origin
    return "censored", start - origin, end - origin


_TITLES = {
    31: "Sex",
    34: "Year of birth",
    52: "Month of birth",
    191: "Date lost to follow-up",
    26002: "Energy",
    26008: "Fat",
    26012: "Free sugar",
    40000: "Date of death",
    40001: "Underlying (primary) cause of death: ICD10",
    40002: "Contributory (secondary) causes of death: ICD10",
    40005: "Date of cancer diagnosis",
    40006: "Type of cancer: ICD10",
    41270: "Diagnoses - ICD10",
    41271: "Diagnoses - ICD9",
    41280: "Date of first in-patient diagnosis - ICD10",
    41281: "Date of first in-patient diagnosis - ICD9",
    105010: "When diet questionnaire completed",
}
_WITH_INSTANCES = (26002, 26008, 26012, 40000, 40001, 40002, 40005, 40006, 105010)
_WITH_ELEMENTS = (40002, 41280, 41281)


def _platform(field_id, instance, element):
    return (
        f"p{field_id}" + f"_i{instance}" * (field_id in _WITH_INSTANCES) + f"_a{element}" * (field_id in _WITH_ELEMENTS)
    )


def _title(field_id, instance, element):
    name = _TITLES[field_id] + f" | Instance {instance}" * (field_id in _WITH_INSTANCES)
    return name + f" | Array {element}" * (field_id in _WITH_ELEMENTS)


@dataclass(frozen=True)
class Shape:
    """`cell` packs a person's hospital codes into one cell; without it they take array columns."""

    id: str
    name: object
    suffix: str = "csv"
    cell: object = None
    labels: bool = False


SHAPES = {
    "ukbconv csv": Shape("eid", "{}-{}.{}".format),
    "ukbconv r": Shape("f.eid", "f.{}.{}.{}".format, "tab"),
    "ukbconv stata": Shape("n_eid", "s_{}_{}_{}".format, "dta"),
    "ukbtools": Shape("eid", "field_f{}_{}_{}".format, labels=True),
    "phesant": Shape("person", "x{}_{}_{}".format),
    "table exporter": Shape("eid", _platform, cell="|".join),
    "table exporter, labels": Shape("eid", _platform, cell="|".join, labels=True),
    "titles": Shape("Participant ID", _title, cell="|".join, labels=True),
    "dx": Shape("participant.eid", lambda *parts: f"participant.{_platform(*parts)}", cell=json.dumps),
    "dx, labels": Shape("eid", _platform, cell=json.dumps, labels=True),
    "parquet lists": Shape("eid", _platform, "parquet", cell=list),
}


def extract(everyone, shape=SHAPES["table exporter"], with_codes=True):
    def code(entry):
        dotted = entry.code if entry.coding == "icd9" else f"{entry.code[:3]}.{entry.code[3:]}".rstrip(".")
        return f"{dotted} A disease [of B12], unspecified" if shape.labels else entry.code

    def day(entry):
        return PLACEHOLDERS.get(entry.day, str(entry.day)) if shape.labels else entry.day

    rows = []
    for person in everyone:
        month = person.born.strftime("%B") if shape.labels else person.born.month
        cells = {(31, 0, 0): person.sex, (34, 0, 0): person.born.year, (52, 0, 0): month}
        cells |= {(191, 0, 0): person.lost, (40000, 0, 0): person.died}
        for instance, (completed, fat, kcal) in person.recalls.items():
            cells |= {(26008, instance, 0): fat, (26012, instance, 0): fat, (26002, instance, 0): kcal * 4.184}
            cells[105010, instance, 0] = datetime.combine(completed, time(18, 30))
        if with_codes:
            for coding, code_field, date_field in (("icd10", 41270, 41280), ("icd9", 41271, 41281)):
                stays = person.entries("hospital", coding)
                cells |= {(date_field, 0, element): day(entry) for element, entry in enumerate(stays)}
                if shape.cell is None:
                    cells |= {(code_field, 0, element): code(entry) for element, entry in enumerate(stays)}
                elif stays:
                    cells[code_field, 0, 0] = shape.cell([code(entry) for entry in stays])
            for entry in person.entries("cancer"):
                cells |= {(40006, person.id % 3, 0): code(entry), (40005, person.id % 3, 0): day(entry)}
            for entry in person.entries("underlying"):
                cells[40001, 0, 0] = code(entry)
            cells |= {(40002, 0, 1 + place): code(entry) for place, entry in enumerate(person.entries("contributory"))}
        rows.append({shape.id: person.id} | {shape.name(*key): value for key, value in cells.items()})
    return pl.DataFrame(rows, infer_schema_length=None)


def long_tables(everyone):
    """One table for each register, with its codes spelled in several ways."""
    spellings = [str, str.lower, lambda code: f"{code[:3]}.{code[3:]}".rstrip("."), "{} Some label".format]
    rows = [
        {"eid": person.id, "register": entry.register, "icd": spellings[person.id % 4](entry.code), "day": entry.day}
        for person in everyone
        for entry in person.diagnoses
    ]
    table = pl.DataFrame(rows).sample(fraction=1, shuffle=True, seed=0)
    return {
        "hospital": table.filter(register="hospital"),
        "cancer": table.filter(register="cancer"),
        "death": table.filter(pl.col("register").is_in(["underlying", "contributory"])),
        "underlying_cause": table.filter(register="underlying"),
    }


def write_record_tables(everyone, folder):
    """As UK Biobank supplies them. Every third episode is dated by its admission alone; the others' came earlier."""
    tables = {name: [] for name in ("hesin", "hesin_diag", "death", "death_cause")}
    for person in everyone:
        stays = [entry for entry in person.diagnoses if entry.register == "hospital"]
        for number, stay in enumerate(stays):
            key = {"eid": person.id, "ins_index": number}
            dates = {"epistart": stay.day, "admidate": stay.day - timedelta(3)}
            if (person.id + number) % 3 == 0 or stay.day in PLACEHOLDERS:
                dates = {"epistart": date(1800, 1, 1) if number else None, "admidate": stay.day}
            tables["hesin"].append(key | dates)
            tables["hesin_diag"].append(key | {"diag_icd9": None, "diag_icd10": None, f"diag_{stay.coding}": stay.code})
        if person.died:
            key = {"eid": person.id, "ins_index": 0}
            tables["death"].append(key | {"date_of_death": person.died})
            for level, register in ((1, "underlying"), (2, "contributory")):
                tables["death_cause"] += [
                    key | {"level": level, "cause_icd10": cause.code} for cause in person.entries(register)
                ]
    for seed, (name, rows) in enumerate(tables.items()):
        shuffled = pl.DataFrame(rows, infer_schema_length=None).sample(fraction=1, shuffle=True, seed=seed)
        shuffled.write_csv(folder / f"{name}.txt", separator="\t", date_format="%d/%m/%Y")


def _with(*prefixes, registers=("hospital", "cancer", "underlying", "contributory")):
    return lambda person: [
        entry.day for entry in person.diagnoses if entry.code.startswith(prefixes) and entry.register in registers
    ]


# Each outcome as a study writes it, and the days of a person's records that match it.
OUTCOMES = {
    "ihd": ({"icd10": ["I20-I25"], "icd9": ["410-414"]}, _with("I20", "I21", "I25", "410", "414")),
    "nstemi_or_sepsis": ({"icd10": "i21.4", "icd9": "038.9"}, _with("I214", "0389")),
    "breast": ({"icd10": ["C50"], "records": ["cancer"]}, _with("C50", registers=["cancer"])),
    "cvd_on_certificate": (
        {"icd10": ["I00-I99"], "records": ["death"]},
        _with("I", registers=["underlying", "contributory"]),
    ),
    "cvd_death": ({"icd10": ["I00-I99"], "records": ["underlying_cause"]}, _with("I", registers=["underlying"])),
    "death": ({"date": "p40000_i0"}, lambda person: [person.died] if person.died else []),
}


def study(source, **changes):
    """`follow_up_` and `subjects_` are merged into those sections."""
    return {
        "recalls": {"layout": "ukb", "sources": [source], "energy_kcal": [500, 5000]},
        "subjects": {"define": {"born": "make_date(p34, p52, 15)"}} | changes.pop("subjects_", {}),
        "exposures": ["fat"],
        "covariates": {"sex": {"value": "p31", "categorical": True}},
        "follow_up": {"end": f"DATE '{END}'"} | changes.pop("follow_up_", {}),
        "outcomes": {name: written for name, (written, _) in OUTCOMES.items()},
    } | changes
