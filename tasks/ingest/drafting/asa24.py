"""Which of an ASA24 export's files to read."""

import re
from collections.abc import Sequence

from simfex.tasks.ingest.drafting.given import Given, layout_of
from simfex.tasks.ingest.drafting.outline import Outline, choices
from simfex.tasks.ingest.layouts.asa24 import FOOD_CODE, RECALL_NUMBER, RECORD_DAY, START

# These repeat the nutrients' columns for supplements, or for foods and supplements together.
_WITH_SUPPLEMENTS = re.compile(r"(?i)(^|[\W_])(TS|TNS|INS)\.[\w.]+$")


def is_from_asa24(file: Given) -> bool:
    return file.has("username") and file.has(START, RECALL_NUMBER, RECORD_DAY)


def find(files: Sequence[Given]) -> Outline | None:
    """The evidence is UserName, a column that orders the recalls, and a nutrient's code. Totals are preferred."""
    exported = [file for file in files if is_from_asa24(file) and layout_of([file], layout="asa24").available()]
    of_foods = [file for file in exported if not _WITH_SUPPLEMENTS.search(file.path)]
    usable = of_foods or exported
    if not usable:
        return None
    if totals := [file for file in usable if not file.has(FOOD_CODE)]:
        outline = Outline("asa24", [file for file in totals if file.has("numfoods")] or totals)
    else:
        outline = Outline("asa24", usable, settings={"items": "true"})
    if not of_foods:
        given = choices([file.path for file in outline.recalls])
        outline.gaps["sources"] = f"Totals for foods, TNS for foods with supplements, or TS for supplements{given}"
    return outline
