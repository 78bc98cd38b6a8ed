"""The diseases that a study's `phenome` may add as outcomes, before their cases are counted."""

import re
from collections.abc import Sequence

from simfex.schemas.codes import CODINGS, CodeRange, Coding
from simfex.schemas.errors import StudyError
from simfex.schemas.follow_up import Phenome
from simfex.schemas.subjects import Outcome
from simfex.tasks.cohort.records.diagnoses import Diagnoses
from simfex.tasks.ingest.headers import plain_key
from simfex.tasks.ingest.table import Table

_FIRST_CODE, _LAST_CODE = "A00", "N99"
_MAX_NAME = 200


def three_character_codes(phenome: Phenome, records: Sequence[Diagnoses]) -> dict[str, Outcome]:
    codes = {code[:3] for diagnoses in records if diagnoses.coding != "icd9" for code in diagnoses.codes}
    return {
        code: Outcome(icd10=[code], records=phenome.records)
        for code in sorted(codes)
        if _FIRST_CODE <= code <= _LAST_CODE
    }


def read_groups(phenome: Phenome, tables: Sequence[Table]) -> dict[str, Outcome]:
    """From tables with the columns `name` and `icd10` or `icd9`. A group may take several rows."""
    groups: dict[str, dict[Coding, list[str]]] = {}
    spellings: dict[str, str] = {}  # so that `Diabetes` and `diabetes` are one group
    for table in tables:
        codings = [coding for coding in CODINGS if coding in table.keys]
        if not codings:
            raise StudyError(f"{table.name}: `phenome.groups` needs a column `icd10` or `icd9` beside `name`. Add one.")
        table.want(*codings)
        names = table.text(table.id_key)
        if table.violations.summary():
            raise StudyError(f"{table.name}: every row of `phenome.groups` needs a `name`. Fill in the blank ones.")
        for coding in codings:
            for written, cell in zip(names, table.text(coding), strict=True):
                name = spellings.setdefault(plain_key(written), written)
                if len(name) > _MAX_NAME:
                    raise StudyError(f"{table.name}: a group's name is over {_MAX_NAME} characters. Shorten it.")
                codes = groups.setdefault(name, {"icd10": [], "icd9": []})
                try:
                    codes[coding] += _codes_in(cell or "", coding)
                except ValueError as error:
                    raise StudyError(f"{table.name}, group `{name}`: {error}.") from None
    for name, codes in groups.items():
        if not any(codes.values()):
            raise StudyError(f"phenome.groups: the group `{name}` has no codes. Add some, or remove it.")
    return {
        name: Outcome(icd10=codes["icd10"], icd9=codes["icd9"], records=phenome.records)
        for name, codes in groups.items()
    }


def _codes_in(cell: str, coding: Coding) -> list[str]:
    """A cell lists codes and ranges, or holds one with its label."""
    entries = re.findall(r"[^\s,;|]+", re.sub(r"\s*[-–]\s*", "-", cell))
    if sum(bool(re.search(r"\d\d", entry)) for entry in entries) == 1:
        entries = [cell.strip(" ,;|")]
    return [str(CodeRange.parse(entry, coding)) for entry in entries]
