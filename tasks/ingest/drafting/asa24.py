"""Which of an ASA24 export's files to read."""

import re
from collections.abc import Sequence

from simfex.tasks.ingest.drafting.given import Given, layout_of
from simfex.tasks.ingest.drafting.outline import Outline
from simfex.tasks.ingest.layouts.asa24 import FOOD_CODE, RECALL_NUMBER, RECORD_DAY, START

# These repeat the nutrients' columns for supplements, or for foods and supplements together.
_WITH_SUPPLEMENTS = re.compile(r"(?i)(^|[\W_])(TS|TNS|INS)\.[\w.]+$")


def is_from_asa24(file: Given) -> bool:
    return file.has("username") and file.has(START, RECALL_NUMBER, RECORD_DAY)


def find(files: Sequence[Given]) -> Outline | None:
    """The evidence is UserName, a column that orders the recalls, and a nutrient's code. Totals are preferred."""
    exported = [file for file in files if is_from_asa24(file) and layout_of([file], layout="asa24").available()]
    of_foods = [file for file in exported if not _WITH_SUPPLEMENTS.search(file.path)] or exported
    totals = [file for file in of_foods if not file.has(FOOD_CODE)]
    if totals:
        return Outline("asa24", [file for file in totals if file.has("numfoods")] or totals)
    return Outline("asa24", of_foods, settings={"items": "true"}) if of_foods else None
