"""Recognising long and wide tables of one's own, and guessing their settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from simfex.data_contracts import foods, nutrients
from simfex.schemas.analysis import ENERGY
from simfex.schemas.errors import InputError
from simfex.tasks.ingest.drafting.given import Given, layout_of
from simfex.tasks.ingest.drafting.outline import Outline
from simfex.tasks.ingest.headers import Naming, plain_key
from simfex.tasks.ingest.layouts.columns import holds_dates, occasions
from simfex.tasks.ingest.layouts.layout import RowLayout

# From the surest name to the least.
_OCCASIONS = (
    r"(occasion|visit|day|instance|recall|wave)(_?(no|number))?",
    r"((recall|intake|visit)_?)?date|start_time",
    r"(.*_)?(occasion|visit|day|date|instance|recall|wave|time)(_?(no|number))?",
)
_DATES = r"((recall|intake|visit)_?)?date|start_time"
_FOODS = r"(.*_)?(food|item)(_?(code|id|name|description))?|description.*"
_ENERGIES = (r"(total_)?energy.*kcal.*", r"(total_)?(energy|kcal|calories)([\W_].*)?")
_PATTERNS = ("{nutrient}_{occasion}", "{nutrient}{occasion}", "{occasion}_{nutrient}", "{nutrient}.{occasion}")
_MOST_USUAL_KCAL = 4500  # a median day above this is in kJ


@dataclass(frozen=True)
class Candidate:
    """One way to take a file for recalls. `known` counts the names of intakes that it then has."""

    file: Given
    layout: str
    settings: dict[str, str]
    known: int
    has_replicates: bool


def _count_known(names: Sequence[str]) -> int:
    known = {*nutrients(), *foods(), "kcal", "kj", "calories", "fiber"}
    return sum(name in known or re.split(r"[\W_]", name)[0] in known for name in names)


def _as_long(file: Given) -> Candidate | None:
    titles = [title for title in file.matching(*_OCCASIONS) if title != file.id]
    if not titles:
        return None
    table = file.table(Naming.of("long", file.id), *map(plain_key, titles))
    repeats = {}
    for title in titles:
        try:
            order = occasions(table, plain_key(title))
        except InputError:
            continue
        if order.count():
            repeats[title] = pl.DataFrame({"id": table.ids, "occasion": order}).is_duplicated().sum() / len(order)
    if not repeats:
        return None
    settings = {"id": file.id, "occasion": next(iter(repeats))}
    if file.matching(_FOODS) and repeats[settings["occasion"]] > 0.5:
        settings["items"] = "true"
    else:
        settings["occasion"] = min(repeats, key=repeats.__getitem__)
    dates = [title for title in file.matching(_DATES) if title in repeats and holds_dates(table, plain_key(title))]
    if dates and settings["occasion"] not in dates:
        settings["date"] = dates[0]
    return Candidate(file, "long", settings, _count_known(list(file.titles)), table.ids.n_unique() < len(table.ids))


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
            settings = {"id": file.id} | ({} if pattern == _PATTERNS[0] else {"pattern": pattern})
            if "date" in repeated:
                settings["date"] = "date"
            readings.append(Candidate(file, "wide", settings, _count_known(repeated), has_replicates=True))
    return max(readings, key=lambda reading: reading.known, default=None)


def find(files: Sequence[Given]) -> Outline | None:
    """A table of subjects may have a date, or two blood pressures. Intakes' names count first, then replicates."""
    readings = [reading for take in (_as_long, _as_wide) for file in files if (reading := take(file))]
    if not readings:
        return None
    best = max(readings, key=lambda reading: (reading.known > 0, reading.has_replicates))
    recalls = [best.file]
    for reading in readings:
        alike = reading.file.titles.keys() == best.file.titles.keys()
        of_the_same_recalls = reading.known and reading.has_replicates and reading.settings == best.settings
        if reading.layout == best.layout and reading.file is not best.file and (alike or of_the_same_recalls):
            recalls.append(reading.file)
    outline = Outline(best.layout, [file for file in files if file in recalls], settings=dict(best.settings))
    _find_energy(outline)
    return outline


def _find_energy(outline: Outline) -> None:
    reader = outline.reader()
    if not reader.has(ENERGY):
        names = [name for pattern in _ENERGIES for name in reader.available() if re.fullmatch(pattern, name)]
        if not names:
            return
        outline.settings["energy"] = outline.recalls[0].titles.get(names[0], names[0])
        reader = outline.reader()
    reader.want([ENERGY])
    if isinstance(reader, RowLayout):
        rows = pl.concat([part.rows for part in reader.parts([ENERGY])], how="diagonal")
    else:
        rows = reader.rows([ENERGY])
    daily = rows.group_by("id", "occasion").agg(pl.col(f"intake:{ENERGY}").sum())
    if daily.select(pl.col(f"intake:{ENERGY}").median() > _MOST_USUAL_KCAL).item():
        outline.settings["energy_unit"] = "kJ"
