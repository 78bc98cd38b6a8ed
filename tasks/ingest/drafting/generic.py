"""Recognising long and wide tables of one's own."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from simfex.data_contracts import foods, nutrients
from simfex.tasks.ingest.drafting.energy import find_energy
from simfex.tasks.ingest.drafting.given import Given, layout_of
from simfex.tasks.ingest.drafting.occasions import Arrangement, arrange_long
from simfex.tasks.ingest.drafting.outline import Outline, choices
from simfex.tasks.ingest.headers import UKB_ASSAY_TITLES, Naming

# Nutrients that are as often measured in blood, and so do not show that a table is about diet.
ALSO_ASSAYS = UKB_ASSAY_TITLES | {"sodium", "potassium", "iron", "zinc", "folate", "vitamin_b12", "magnesium"}

_PATTERNS = ("{nutrient}_{occasion}", "{nutrient}{occasion}", "{occasion}_{nutrient}", "{nutrient}.{occasion}")


@dataclass(frozen=True)
class Candidate:
    """One way to take a file for recalls. `known` counts the names of intakes that it then has."""

    file: Given
    layout: str
    arrangement: Arrangement
    known: int
    has_replicates: bool


def _count_known(names: Iterable[str]) -> int:
    known = {*nutrients(), *foods(), "kcal", "kj", "calories", "fiber"} - ALSO_ASSAYS
    return sum(name in known or re.split(r"[\W_]", name)[0] in known for name in names)


def _as_long(file: Given) -> Candidate | None:
    if (arrangement := arrange_long(file)) is None:
        return None
    ids = file.table(Naming.of("long", file.id)).ids
    return Candidate(file, "long", arrangement, _count_known(file.titles), ids.n_unique() < len(ids))


def _as_wide(file: Given) -> Candidate | None:
    if file.ids_repeat(Naming.of("wide", file.id)):
        return None
    readings = []
    for pattern in _PATTERNS:
        reader = layout_of([file], layout="wide", id=file.id, pattern=pattern)
        repeated = [name for name in reader.available() if len(reader.keys(name)) > 1]
        # `vitamin_b6` and `vitamin_b12`, or `omega_3` and `omega_6`, are not two occasions.
        if repeated := [
            name for name in repeated if not name.startswith(("vitamin_b", "omega")) or name in nutrients()
        ]:
            settings = {} if pattern == _PATTERNS[0] else {"pattern": pattern}
            if "date" in repeated:
                settings["date"] = "date"
            readings.append(Candidate(file, "wide", Arrangement(settings), _count_known(repeated), has_replicates=True))
    return max(readings, key=lambda reading: reading.known, default=None)


def find(files: Sequence[Given]) -> Outline | None:
    """A table of subjects may have a date, or two blood pressures. Intakes' names count first, then replicates."""
    readings = [reading for take in (_as_long, _as_wide) for file in files if (reading := take(file))]
    if not readings:
        return None
    best = max(readings, key=lambda reading: (reading.known > 0, reading.has_replicates, reading.known))
    recalls = [best.file]
    for reading in readings:
        alike = reading.file.titles.keys() == best.file.titles.keys()
        arranged_alike = reading.arrangement == best.arrangement and reading.file.id == best.file.id
        if reading.layout == best.layout and (alike or (reading.known and reading.has_replicates and arranged_alike)):
            recalls.append(reading.file)
    outline = Outline(best.layout, [file for file in files if file in recalls])
    outline.settings = {"id": best.file.id} | best.arrangement.settings
    outline.gaps = dict(best.arrangement.gaps)
    if not best.file.id_is_sure:
        outline.gaps["id"] = f"the subject's column{choices(best.file.id_choices)}"
    find_energy(outline)
    return outline
