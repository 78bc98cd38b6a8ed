"""The diseases that a study's `phenome` may add as outcomes, before their cases are counted."""

import re
from collections.abc import Sequence

from pydantic import ValidationError

from simfex.schemas.code_labels import ANY_CODE
from simfex.schemas.codes import CODINGS, CodeRange
from simfex.schemas.errors import StudyError
from simfex.schemas.follow_up import Phenome
from simfex.schemas.subjects import Outcome
from simfex.tasks.cohort.records.diagnoses import Diagnoses
from simfex.tasks.ingest.headers import plain_key
from simfex.tasks.ingest.table import Table

_FIRST_CODE, _LAST_CODE = "A00", "N99"
_MAX_NAME = 200
_CODE_COLUMNS = (*CODINGS, "except")
_LIKE_EXCEPT = r"exc[el]|omit|without|minus"


def three_character_codes(phenome: Phenome, records: Sequence[Diagnoses]) -> dict[str, Outcome]:
    codes = {code[:3] for diagnoses in records if diagnoses.coding != "icd9" for code in diagnoses.codes}
    return {
        code: Outcome(icd10=[code], records=phenome.records)
        for code in sorted(codes)
        if _FIRST_CODE <= code <= _LAST_CODE
    }


def read_groups(phenome: Phenome, tables: Sequence[Table], warnings: list[str]) -> dict[str, Outcome]:
    """From tables with the columns `name`, `icd10` or `icd9`, and perhaps `except`. A group may take several rows."""
    groups: dict[str, dict[str, list[str]]] = {}
    spellings: dict[str, str] = {}  # so that `Diabetes` and `diabetes` are one group
    for table in tables:
        if not any(coding in table.keys for coding in CODINGS):
            raise StudyError(f"{table.name}: `phenome.groups` needs a column `icd10` or `icd9` beside `name`. Add one.")
        columns = [column for column in _CODE_COLUMNS if column in table.keys]
        table.want(*columns)
        warnings += [
            f"{table.name}: column `{title}` is not read. If it lists codes to leave out, name it `except`."
            for title in table.titles(key for key in table.keys if re.search(_LIKE_EXCEPT, key) and key != "except")
        ]
        names = table.text(table.id_key)
        if table.violations.summary():
            raise StudyError(f"{table.name}: every row of `phenome.groups` needs a `name`. Fill in the blank ones.")
        if "icd9" in columns and table.frame["icd9"].dtype.is_numeric() and table.frame["icd9"].count():
            warnings.append(
                f"{table.name} stores ICD-9 codes as numbers, which lose their leading and trailing zeros: 250.00"
                " becomes the whole of 250. Export the codes again from their origin, as text."
            )
        for column in columns:
            for written, cell in zip(names, table.text(column), strict=True):
                name = spellings.setdefault(plain_key(written), written)
                if len(name) > _MAX_NAME:
                    raise StudyError(f"{table.name}: a group's name is over {_MAX_NAME} characters. Shorten it.")
                groups.setdefault(name, {}).setdefault(column, []).extend(_entries(cell or ""))
    outcomes = {name: _group(phenome, name, entries) for name, entries in groups.items()}
    if phenome.exact is None and any(map(_lists_parent_and_subdivision, outcomes.values())):
        warnings.append(
            "Some of `phenome.groups` list a code beside its own subdivisions, as a phecode map does. But a code"
            " includes all its subdivisions, even those that the table gives to another group. Set `phenome.exact:"
            " true` to match each code exactly, or `false` if this is meant."
        )
    return outcomes


def _entries(cell: str) -> list[str]:
    """A cell lists codes and ranges, or holds one with its label."""
    words = re.findall(r"[^\s,;|]+", re.sub(r"\s*[-–]\s*(?=[A-Za-z]?\d)", "-", cell))
    return words if all(re.match(ANY_CODE, word.upper()) for word in words) else [cell.strip(" ,;|")]


def _group(phenome: Phenome, name: str, entries: dict[str, list[str]]) -> Outcome:
    if not any(entries.get(coding) for coding in CODINGS):
        raise StudyError(f"phenome.groups: the group `{name}` has no codes. Add some, or remove it.")
    try:
        return Outcome.model_validate(entries | {"records": phenome.records, "exact": bool(phenome.exact)})
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        column = " In this table, `except` is a column." if "under `except`" in problem else ""
        raise StudyError(f"phenome.groups, group `{name}`: {problem}.{column}") from None


def _lists_parent_and_subdivision(group: Outcome) -> bool:
    for coding in CODINGS:
        codes = {code for code in getattr(group, coding) if CodeRange.parse(code, coding).is_one_code}
        if any(code[:length] in codes for code in codes for length in range(3, len(code))):
            return True
    return False
