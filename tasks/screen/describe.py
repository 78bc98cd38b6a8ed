"""Table 1, and the percentiles of reported intake. Small counts are hidden at assembly."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dataframely as dy
import numpy as np
import polars as pl

from simfex.schemas.results import Characteristics, ObservedIntake
from simfex.schemas.subjects import MISSING_LEVEL
from simfex.tasks.screen.cache import Tables
from simfex.tasks.screen.error_models import reported_unit
from simfex.tasks.screen.rows import from_records
from simfex.tasks.screen.samples import CohortData, LoadedExposure
from simfex_kernel.arithmetic.groups import group_sums
from simfex_kernel.arrays import Array
from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.methods.recall_mean import mean_categories, mean_cutpoints
from simfex_kernel.status import MIN_SUBJECTS

RARE_LEVELS = "(rare)"
_PERCENTILES = np.arange(5, 100, 5)
_FEWEST_BEYOND = 10  # subjects on either side of a published percentile

Row = dict[str, Any]


class _CachedCharacteristics(Characteristics):
    unusual = dy.Int64(nullable=True)  # subjects who differ from the value that most share, for disclosure control


@dataclass(frozen=True)
class _Variable:
    """A number for each subject, or with `levels` each subject's place among them."""

    values: Array
    levels: list[str] | None = None
    commonest: float | None = None  # a number that most subjects share, if there is one

    @classmethod
    def of_numbers(cls, values: Array) -> "_Variable":
        candidates = (values.min(), values.max(), *values[:: max(len(values) // 5, 1)])
        shared = (value for value in candidates if 2 * np.count_nonzero(values == value) > len(values))
        return cls(values, commonest=next(shared, None))

    @classmethod
    def of_covariate(cls, column: pl.Series, min_count: int) -> "_Variable":
        """A condition is counted like a categorical covariate. A level that only a few hold is not named."""
        if column.dtype != pl.String:
            if not column.is_in([0.0, 1.0]).all():
                return cls.of_numbers(column.to_numpy())
            column = column.cast(pl.Int8).cast(pl.String)
        rare = [level for level, n in column.value_counts().rows() if n < min_count and level != MISSING_LEVEL]
        column = column.replace(rare, RARE_LEVELS) if rare else column
        levels = column.unique().sort()
        return cls(column.cast(pl.Enum(levels)).to_physical().to_numpy(), levels.to_list())

    def among(self, subjects: Array) -> "_Variable":
        return self if subjects.all() else _Variable(self.values[subjects], self.levels, self.commonest)


@dataclass(frozen=True, eq=False)
class _Groups:
    """One exposure's categories of mean recall. Every total has the whole sample first, then each category."""

    category: Array
    size: int
    weights: Array | None

    def _totals(self, values: Array | None) -> Array:
        by_category = group_sums(self.category, values, self.size)
        return np.r_[by_category.sum(), by_category]

    @cached_property
    def n(self) -> Array:
        return self._totals(None)

    @cached_property
    def weight(self) -> Array:
        return self.n if self.weights is None else self._totals(self.weights)

    def rows(self, variable: _Variable) -> Iterator[Row]:
        return self._moments(variable) if variable.levels is None else self._counts(variable.values, variable.levels)

    def _moments(self, variable: _Variable) -> Iterator[Row]:
        centre = variable.values.mean()  # so that the squares lose no digits
        deviations = variable.values - centre
        weighted = deviations if self.weights is None else self.weights * deviations
        shift = self._totals(weighted) / self.weight
        variance = (self._totals(weighted * deviations) / self.weight - shift**2) * self.n / (self.n - 1)
        unusual = self.n if variable.commonest is None else self._totals(variable.values != variable.commonest)
        for j, (n, mean, sd) in enumerate(zip(self.n, centre + shift, np.sqrt(np.maximum(variance, 0)), strict=True)):
            yield {"category": j, "level": "", "n": n, "mean": mean, "sd": sd, "unusual": int(unusual[j])}

    def _counts(self, codes: Array, levels: list[str]) -> Iterator[Row]:
        cells = self.category * len(levels) + codes

        def crossed(weights: Array | None) -> Array:
            by_category = np.bincount(cells, weights, self.size * len(levels)).reshape(self.size, -1)
            return np.vstack([by_category.sum(axis=0), by_category])

        counts = crossed(None)
        totals = counts if self.weights is None else crossed(self.weights)
        shares = totals / totals.sum(axis=1, keepdims=True)
        for (j, k), n in np.ndenumerate(counts):
            yield {"category": j, "level": levels[k], "n": n, "share": shares[j, k]}


def described_covariates(data: CohortData) -> dict[str, _Variable]:
    min_count = data.study.disclosure.min_count
    return {name: _Variable.of_covariate(column, min_count) for name, column in data.covariate_columns.items()}


def describe_sample(loaded: LoadedExposure, covariates: dict[str, _Variable]) -> Tables:
    characteristics: list[Row] = []
    percentiles: list[Row] = []
    if len(loaded.spec.components) == 1 and loaded.sample.n >= MIN_SUBJECTS:
        means = loaded.sample.recalls.plain_means
        with np.errstate(invalid="ignore", divide="ignore"):  # tied cutpoints leave a category empty
            characteristics = list(_characteristics(loaded, means, covariates))
        percentiles = list(_percentiles(loaded, means[0], loaded.data.study.disclosure.min_count))
    return {
        "characteristics": from_records(characteristics, _CachedCharacteristics),
        "observed_intake": from_records(percentiles, ObservedIntake),
    }


def _characteristics(loaded: LoadedExposure, means: Array, covariates: dict[str, _Variable]) -> Iterator[Row]:
    spec, sample = loaded.spec, loaded.sample
    cutpoints = mean_cutpoints(sample, loaded.whole.exposure.specification)
    groups = _Groups(mean_categories(means[0], cutpoints).astype(np.intp), len(cutpoints) + 1, sample.weights)
    lows, highs = [None, None, *cutpoints.tolist()], [None, *cutpoints.tolist(), None]

    def rows(kind: str, name: str, own: Iterator[Row], unit: str | None = None) -> Iterator[Row]:
        for row in own:
            limits = {"low": lows[row["category"]], "high": highs[row["category"]]}
            yield {"exposure": spec.name, "kind": kind, "covariate": name, "unit": unit} | limits | row

    shares = np.minimum(groups.weight / groups.weight[0], 1)
    sizes = ({"category": j, "level": "", "n": n, "share": shares[j]} for j, n in enumerate(groups.n))
    yield from rows("subjects", "", sizes)
    yield from rows("recalls", "", groups.rows(_Variable.of_numbers(sample.recalls.counts)))
    for (name, intake), values in zip((spec.components | spec.adjusters).items(), means, strict=True):
        mostly_zero = 2 * np.count_nonzero(values) < len(values)
        own = groups.rows(_Variable(values, commonest=0 if mostly_zero else None))
        yield from rows("intake", name, own, reported_unit(intake))
    for name, variable in covariates.items():
        yield from rows("covariate", name, groups.rows(variable.among(loaded.subjects)))


def _percentiles(loaded: LoadedExposure, means: Array, min_count: int) -> Iterator[Row]:
    sample = loaded.sample
    beyond = sample.n * np.minimum(_PERCENTILES, 100 - _PERCENTILES) / 100
    shown = beyond >= max(_FEWEST_BEYOND, min_count)
    firsts = sample.recalls.values[0].take(sample.recalls.starts)
    for series, values in (("first_recall", firsts), ("mean_recall", means)):
        intakes = quantile_cutpoints(values, len(_PERCENTILES) + 1, sample.weights)
        for percentile, intake in zip(_PERCENTILES[shown], intakes[shown], strict=True):
            rounded = float(f"{intake:.3g}")
            yield {"exposure": loaded.spec.name, "series": series, "percentile": float(percentile), "intake": rounded}
