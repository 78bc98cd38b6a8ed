"""The rules that need the subjects' own values: which names, quantiles, means and slopes would describe a few."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from simfex.schemas.subjects import MISSING_LEVEL
from simfex.tasks.disclosure.threshold import Threshold
from simfex_kernel.arrays import Array

RARE_LEVELS = "(rare)"
_FEWEST_BEYOND = 10  # subjects on either side of a published percentile
_ROUNDING = 1e-9
# A number's common values are those that this share of the subjects hold, as judged from so many of them.
_COMMON_SHARE, _JUDGED = 0.05, 2000
_FEWEST_DAYS = 2


def rare_levels(column: pl.Series, threshold: Threshold) -> list[str]:
    """The levels that only a few in the cohort hold, which are never named."""
    counts = column.value_counts(name=f"{column.name} count").rows()
    return sorted(level for level, n in counts if threshold.is_small(n) and level != MISSING_LEVEL)


def with_rare_levels_pooled(column: pl.Series, threshold: Threshold) -> pl.Series:
    rare = rare_levels(column, threshold)
    return column.replace(rare, RARE_LEVELS) if rare else column


def with_rare_levels_numbered(column: pl.Series, threshold: Threshold) -> pl.Series:
    """For strata, which must stay apart."""
    names = {level: f"(rare {number})" for number, level in enumerate(rare_levels(column, threshold), 1)}
    return column.replace(names) if names else column


@dataclass(frozen=True)
class CommonValues:
    """codes: (n,) which of a number's common values each subject holds, from 1; 0 for any other value."""

    codes: Array
    size: int

    @classmethod
    def of(cls, values: Array) -> "CommonValues | None":
        """None for a number without any, such as a measurement."""
        judged = values if len(values) <= _JUDGED else np.random.default_rng(0).choice(values, _JUDGED)
        distinct, counts = np.unique(judged, return_counts=True)
        common = distinct[counts >= max(_COMMON_SHARE * len(judged), 2)]
        if not len(common):
            return None
        codes = np.zeros(len(values), np.int8)
        for code, value in enumerate(common, 1):
            codes[values == value] = code
        return cls(codes, len(common) + 1)


def fewest_unusual(counts: Array) -> Array:
    """(G,) how many in each group are beside the one or two values that most of it share; 0 if there are none such.

    A mean and a standard deviation can be solved for that count. `counts` (G, ·) are by the codes of `CommonValues`.
    """
    n = counts.sum(axis=1)
    commonest_first = -np.sort(-counts[:, 1:], axis=1)
    fewest = np.zeros(len(counts), int)
    for shared in (1, 2):
        beside = n - commonest_first[:, :shared].sum(axis=1)
        fewest = np.where((beside > 0) & (2 * beside <= n), beside, fewest)
    return fewest


def beside_the_majority(values: Array) -> Array | None:
    """(n,) who differs from the value that most share; None if there is no such value. NaN is no value."""
    known = ~np.isnan(values)
    if not known.any():
        return None
    differs = known & (values != np.median(values[known]))
    return differs if 2 * differs.sum() <= known.sum() else None


def singles_out(covariate: Array, threshold: Threshold) -> bool:
    """Whether all but a few subjects share one value, so that a slope on the covariate describes those few."""
    differs = beside_the_majority(covariate)
    return differs is not None and threshold.is_small(differs.sum())


def _fewest_beyond(values: Array, quantile: float) -> int:
    """Those on it count on both sides. Under survey weights, a quantile's level does not tell."""
    margin = _ROUNDING * abs(quantile)
    return int(min(np.count_nonzero(values <= quantile + margin), np.count_nonzero(values >= quantile - margin)))


def cutpoints_reveal(values: Array, cutpoints: Array, threshold: Threshold) -> bool:
    """Whether these quantiles of `values` are the intakes of the few at either end, as when few eat a food."""
    return threshold.any_small(_fewest_beyond(values, cutpoint) for cutpoint in (cutpoints[0], cutpoints[-1]))


def shown_percentiles(values: Array, percentiles: Array, intakes: Array, threshold: Threshold) -> dict[float, float]:
    """Those of `values` that have enough subjects beyond them, each to three digits."""
    needed = max(_FEWEST_BEYOND, threshold.min_count)
    expected = len(values) * np.minimum(percentiles, 100 - percentiles) / 100
    shown = list(np.flatnonzero(expected >= needed))
    for end in (0, -1):
        while shown and _fewest_beyond(values, intakes[shown[end]]) < needed:
            shown.pop(end)
    return {float(percentiles[place]): float(f"{intakes[place]:.3g}") for place in shown}


def food_terms_reveal(values: Array, is_categorical: bool, eaten: Array, days: Array, threshold: Threshold) -> bool:
    """Whether a covariate has a level with only a few people, a few eaters, or a few with a day without intake.

    Each subject has some intake on `eaten` of their `days`.
    """
    for among in (values, values[eaten > 0], values[eaten < days]):
        _, counts = np.unique(among, return_counts=True)
        beside_commonest = len(among) - counts.max(initial=0)
        if threshold.is_small(beside_commonest) or (is_categorical and threshold.any_small(counts)):
            return True
    return False


def most_days_shown(eaten: Array, most: int, threshold: Threshold) -> int | None:
    """The top class of days with intake. One of a few people joins that below; None if a small class is still left."""
    if threshold.any_small(np.bincount(np.minimum(eaten, most))[_FEWEST_DAYS:]):
        most = _FEWEST_DAYS
    return None if threshold.any_small(np.bincount(np.minimum(eaten, most))) else most
