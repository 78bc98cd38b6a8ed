"""Levels that differ only in case, spacing or Unicode form."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import polars as pl

_INVISIBLE = re.compile("[\0\u00ad\u200b-\u200d\u2060\ufeff]")
_SPACE = re.compile(r"(?<!\d) | (?!\d)")  # one between digits counts: `1 2` is not `12`


def folded(text: str) -> str:
    """What all spellings of a level share."""
    text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).casefold()
    return _SPACE.sub("", " ".join(text.split()))


def look_up(cells: pl.Series, codes: Mapping[str, float]) -> pl.Series:
    """The code of each cell's label, however that is spelled; null for other cells."""
    by_fold = {folded(label): float(code) for label, code in codes.items()}
    found = {cell: by_fold.get(folded(cell)) for cell in cells.drop_nulls().unique()}
    return cells.replace_strict(found, default=None, return_dtype=pl.Float64)


def spellings(cells: pl.Series) -> list[list[str]]:
    """Each level's spellings, the commonest first."""
    counts = cells.drop_nulls().rename("cell").value_counts().sort("count", "cell", descending=[True, False])
    levels: dict[str, list[str]] = {}
    for cell in counts["cell"]:
        levels.setdefault(folded(cell), []).append(cell)
    return list(levels.values())


def respelling(levels: Sequence[Sequence[str]], sought: Sequence[str]) -> dict[str, str]:
    """The replacements that leave each level one spelling: that which an expression seeks, or else the commonest.

    `sought` holds the expression's text constants. Spellings that it names one by one stay apart.
    """
    named_as: dict[str, list[str]] = {}
    for text in sought:
        named_as.setdefault(folded(text), []).append(text)
    fragments = [part for text in sought for part in re.split(r"[%_^$|*.]", text) if part]
    replacements: dict[str, str] = {}
    for level in levels:
        named = named_as.get(folded(level[0]), [])
        if len(level) == 1 and named and named[0].lower() == level[0].lower():
            continue  # one spelling, sought in another case: the evaluator reports that
        if len(level) > 1 or named:
            matching = [spelled for spelled in level if any(fragment in spelled for fragment in fragments)]
            chosen = (named or matching or level)[0]
            replacements |= {spelled: chosen for spelled in level if spelled != chosen and spelled not in named}
    return replacements
