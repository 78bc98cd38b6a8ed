"""Which column of a long table tells a subject's recalls apart."""

import re
from dataclasses import dataclass, field

import polars as pl

from simfex.schemas.errors import InputError
from simfex.tasks.ingest.drafting.given import Given
from simfex.tasks.ingest.drafting.outline import choices
from simfex.tasks.ingest.headers import Naming, plain_key
from simfex.tasks.ingest.layouts.columns import holds_dates, occasions

_NUMBERS = r"(occasion|visit|day|instance|recall|wave|recall_day)(_?(no|number))?"
_DATES = r"((recall|intake|visit)_?)?date|date_of_(recall|intake|visit)|start_time"
_POSSIBLE = r"(?!.*birth)((.*_)?(occasion|visit|day|date|instance|recall|wave|time)(_?(no|number))?|date_.*)"
_FOODS = r"(.*_)?(food|item)(_?(code|id|name|description))?|description.*"
_SLIPS = 0.1  # up to this share of repeated rows are taken for mistakes, which `check` reports


@dataclass(frozen=True)
class Arrangement:
    """`settings` are keys of `recalls`. Those in `gaps` are only provisional, and the text says what is wanted."""

    settings: dict[str, str]
    gaps: dict[str, str] = field(default_factory=dict)


def arrange_long(file: Given) -> Arrangement | None:
    """None if no column could be an occasion."""
    titles = [title for title in file.matching(_NUMBERS, _DATES, _POSSIBLE) if title != file.id]
    if not titles:
        return None
    table = file.table(Naming.of("long", file.id), *map(plain_key, titles))
    ranks = {}  # each row's place among its subject's occasions
    for title in titles:
        try:
            order = occasions(table, plain_key(title))
        except InputError:
            continue
        if order.count():
            rows = pl.DataFrame({"id": table.ids, "order": order})
            ranks[title] = rows.select("id", rank=pl.col("order").rank("dense").over("id"))
    if not ranks:
        return None
    named = [title for title in file.matching(_NUMBERS, _DATES) if title in ranks]
    repeats = {title: ranked.is_duplicated().sum() / len(ranked) for title, ranked in ranks.items()}
    if has_foods := bool(file.matching(_FOODS)) and repeats[(named or list(ranks))[0]] > 0.5:
        chosen = (named or list(ranks))[0]
        # Meals have times of their own. Any other column that divides the foods may be the true day.
        rivals = [title for title in ranks if title in named or not re.search("time", plain_key(title))]
        rivals = [title for title in rivals if len(ranks[title].unique()) > len(ranks[title]["id"].unique())]
    else:
        rivals = [title for title in named if repeats[title] <= _SLIPS]
        chosen = rivals[0] if rivals else min(repeats, key=repeats.__getitem__)

    settings = {"occasion": chosen} | ({"items": "true"} if has_foods else {})
    dates = [title for title in file.matching(_DATES) if title in ranks and holds_dates(table, plain_key(title))]
    gaps = {}
    if dates and chosen not in dates:
        settings["date"] = dates[0]
        if len(dates) > 1:
            gaps["date"] = f"the day that each recall is about{choices(dates)}"
    agree = all((ranks[title]["rank"] != ranks[chosen]["rank"]).sum() <= _SLIPS * len(table.ids) for title in rivals)
    if chosen not in named or not agree or not (has_foods or rivals):
        gaps["occasion"] = (
            f"the column that numbers or dates each of a subject's days, in order{choices(list(ranks))}."
            " If it takes two of them, add one that does it alone"
        )
    return Arrangement(settings, gaps)
