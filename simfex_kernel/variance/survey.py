"""Stratified samples of primary sampling units (PSUs), drawn with replacement.

With z_hj the summed influence of PSU j in stratum h, which has n_h of them (Binder, 1983):

    variance = Σ_h n_h / (n_h − 1) Σ_j (z_hj − z̄_h)²

PSUs are counted before any filter, so a subgroup is a domain and an emptied PSU is a zero. But an emptied PSU tells
nothing about the variance, so a domain's degrees of freedom are its own PSUs less their strata, as in R's `degf`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from simfex_kernel.arrays import Array
from simfex_kernel.variance.sampling import Sampling


@dataclass(frozen=True, eq=False)
class SurveyDesign(Sampling):
    """unit: (n,) each subject's PSU, numbered stratum after stratum. sizes: n_h."""

    unit: Array
    sizes: Array

    @staticmethod
    def build(stratum: Array, psu: Array | None, sizes: Array) -> "SurveyDesign":
        """`psu` counts from 0 within each stratum. Without it, each subject is one."""
        kind = WeightedSample if psu is None and len(sizes) == 1 else SurveyDesign
        if psu is None:
            order = np.argsort(stratum, kind="stable")
            psu = np.empty(len(stratum), int)
            psu[order] = np.arange(len(stratum)) - np.searchsorted(stratum[order], stratum[order])
        return kind((sizes.cumsum() - sizes)[stratum] + psu, sizes)

    @property
    def df(self) -> float:
        occupied = np.flatnonzero(np.bincount(self.unit))
        strata = np.searchsorted(self.sizes.cumsum(), occupied, side="right")
        return float(len(occupied) - np.count_nonzero(np.bincount(strata)))

    @property
    def is_survey(self) -> bool:
        return True

    @property
    def shares_units(self) -> bool:
        return True

    @property
    def flags(self) -> tuple[str, ...]:
        return ("single_psu_stratum",) if (self.sizes == 1).any() else ()

    def subset(self, subjects: Array) -> "SurveyDesign":
        return replace(self, unit=self.unit[subjects])

    @cached_property
    def _stratum(self) -> Array:
        """Of each PSU."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def _inflation(self) -> Array:
        """n_h / (n_h − 1) of each PSU; 1 for one that is alone."""
        return (self.sizes / np.maximum(self.sizes - 1, 1))[self._stratum]

    @cached_property
    def _membership(self) -> sparse.csr_array:
        n = len(self.unit)
        return sparse.csr_array((np.ones(n), (self.unit, np.arange(n))), (len(self._stratum), n))

    def deviations(self, influence: Array) -> Array:
        """A stratum with one PSU has no mean of its own, so it is centred on that of all PSUs."""
        totals = np.empty((*influence.shape[:-1], len(self._stratum)))
        for row in np.ndindex(influence.shape[:-1]):
            totals[row] = self._membership @ influence[row]
        means = np.add.reduceat(totals, self.sizes.cumsum() - self.sizes, axis=-1) / self.sizes
        means = np.where(self.sizes > 1, means, totals.mean(axis=-1, keepdims=True))
        return (totals - means[..., self._stratum]) * np.sqrt(self._inflation)

    def resample(self, rng: np.random.Generator) -> Array:
        """Draw n_h − 1 PSUs in each stratum, and rescale by n_h / (n_h − 1) (Rao and Wu, 1988).

        A PSU that is alone counts twice or not at all, which adds the square of its total to the variance.
        """
        starts, alone = self.sizes.cumsum() - self.sizes, self.sizes == 1
        drawn = np.repeat(starts, self.sizes - 1) + rng.integers(np.repeat(self.sizes, self.sizes - 1))
        multipliers = np.bincount(drawn, minlength=len(self._stratum)) * self._inflation
        multipliers[starts[alone]] = 2 * rng.integers(2, size=alone.sum())
        return multipliers[self.unit]


@dataclass(frozen=True, eq=False)
class WeightedSample(SurveyDesign):
    """One stratum, in which each subject is a PSU. An estimate's influence sums to zero, so it needs no centring."""

    @property
    def shares_units(self) -> bool:
        return False

    def deviations(self, influence: Array) -> Array:
        return influence * float(np.sqrt(1 + 1 / (self.sizes[0] - 1)))
