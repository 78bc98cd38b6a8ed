"""The study that suits a UK Biobank extract."""

from collections.abc import Sequence

from simfex.tasks.ingest.drafting import records
from simfex.tasks.ingest.drafting.given import Given
from simfex.tasks.ingest.drafting.outline import Outline
from simfex.tasks.ingest.headers import ukb_field, ukb_key
from simfex.tasks.ingest.layouts.ukb import Ukb
from simfex.tasks.ingest.layouts.ukb_titles import intake_keys

# Each register's fields of codes, and the field that dates each.
_REGISTERS = {
    "hospital": {41270: 41280, 41271: 41281},
    "death": {40001: 40000, 40002: 40000},
    "cancer": {40006: 40005, 40013: 40005},
}
_DEATH, _HOSPITAL_ICD9, _BIRTH_YEAR, _BIRTH_MONTH = 40000, 41271, 34, 52


def _keys(file: Given) -> set[str]:
    return {ukb_key(title) for title in file.raw.header}


def find(files: Sequence[Given]) -> Outline | None:
    """The evidence is a diet field with its instance. Every table with one row per person is then one more basket."""
    if not any(intake_keys(_keys(file)) for file in files):
        return None
    outline = Outline("ukb", [])
    for file in files:
        has_fields = any(map(ukb_field, _keys(file))) or intake_keys(_keys(file))
        has_records = records.is_ukb_record_table(file) or (not has_fields and records.find([file], outline.naming))
        if not has_records and (has_fields or not file.ids_repeat(outline.naming)):
            outline.recalls.append(file)
    reader = outline.reader()
    if isinstance(reader, Ukb) and reader.has_shared_titles and not reader.sets_found:
        outline.settings["nutrient_set"] = "current"
        outline.gaps["nutrient_set"] = "current (fields 26002 onwards) or older (100001-100025); their titles are alike"
    return outline


def complete(outline: Outline, registers: Sequence[records.Register]) -> None:
    fields = {ukb_field(key) for file in outline.recalls for key in _keys(file)}
    if 22189 in fields:
        outline.covariates.append("deprivation: p22189")
    if outline.subject_column("p20116_i0"):
        outline.covariates.append("smoking: {value: p20116_i0, categorical: true, missing: level}")

    exported = [name for name, dated_by in _REGISTERS.items() if fields & dated_by.keys()]
    usable = [
        name for name in exported if all(date in fields for code, date in _REGISTERS[name].items() if code in fields)
    ]
    tables = records.names(registers)
    outcomes = []
    if tables or {"hospital", "death"} & set(usable):
        has_icd9 = ("hospital" in usable and _HOSPITAL_ICD9 in fields) or any(table.has_icd9 for table in registers)
        searched = list(dict.fromkeys(usable + tables))
        outcomes.append(records.example_outcome(has_icd9, () if set(exported) <= set(searched) else searched))
    if outline.subject_column("p40000_i0"):
        outcomes.append(f"death: {{date: p{_DEATH}_i0}}")
    if outcomes:
        outline.outcomes = outcomes + [line for line in outline.outcomes if not line.startswith("#")]
        outline.sections += _follow_up(outline, fields)


def _follow_up(outline: Outline, fields: set[int | None]) -> list[str]:
    lines = ["follow_up:"]
    if outline.reader().has_dates:
        lines.append("  start: last_recall_date")
    else:
        lines.append("  start: DATE '2012-07-01'  # after everyone's last recall; with field 105010, last_recall_date")
    lines.append(f"{records.END}; it differs by release and by country")
    if _BIRTH_YEAR in fields:
        birth = "p34, p52, 15" if _BIRTH_MONTH in fields else "p34, 7, 1"
        lines.append(f"  birth: make_date({birth})  # age is the time scale")
    return lines
