"""Linearisation: the covariance is the sum, over independent units, of the products of their influence.

The outcome fit's scores are stacked with the nuisance estimates' influence, so their covariances are kept
(Stefanski and Boos, 2002).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.declared import VarianceUse
from simfex_kernel.influence import Estimator, Influence, Scores
from simfex_kernel.nuisance import NuisanceInfluence
from simfex_kernel.replaceable import replaceable
from simfex_kernel.sums import cross_products
from simfex_kernel.variance.sampling import Sampling
from simfex_kernel.variance.variance import Covariance, Variance


@dataclass(frozen=True)
class _Units:
    """Influence by independent unit (..., U), and its covariance."""

    deviations: Array
    covariance: Array


@dataclass(frozen=True)
class ScoreSums:
    """What one pass over a fit's scores gives.

    covariance: (F, d, d). with_nuisance: (F, d, m) their covariance with the nuisance estimates.
    in_nuisance: (F, d, m) the fit's slopes in those estimates, if it has any
    by_unit: (F, d, U) kept where subjects share sampling units
    """

    covariance: Array
    with_nuisance: Array
    in_nuisance: Array | None
    by_unit: Array | None


@replaceable
def score_sums(scores: Scores, sampling: Sampling, on_nuisance: Array | None) -> ScoreSums:
    """`on_nuisance` (m, U) is each unit's influence on the nuisance estimates, if there are any."""
    found = scores.evaluate()
    deviations = sampling.deviations(found.values)
    return ScoreSums(
        covariance=deviations @ deviations.mT,
        with_nuisance=deviations[..., :0] if on_nuisance is None else cross_products(deviations, on_nuisance),
        in_nuisance=found.in_nuisance,
        by_unit=deviations if sampling.shares_units else None,
    )


@dataclass(eq=False)
class Sandwich(Variance):
    _nuisances: dict[NuisanceInfluence, _Units] = field(default_factory=dict, init=False)

    title = "a sandwich estimator"

    @classmethod
    def describe(cls, use: VarianceUse) -> str:
        source = "by Taylor linearisation (Binder, 1983)" if use.has_survey else "(Stefanski and Boos, 2002)"
        return f"{cls.title} {source}"

    def _nuisance(self, influence: NuisanceInfluence) -> _Units:
        """Found once for all of an exposure's outcomes."""
        if influence not in self._nuisances:
            values = influence.values
            deviations = self.analysed.deviations(values.subjects)
            covariance = cross_products(values.external, values.external)
            if self.stratum is not None and len(influence.outside):
                outside = self.sampling.subset(~self.stratum).deviations(influence.outside)
                if self.sampling.shares_units:
                    deviations = deviations + values.borrowed @ outside
                else:
                    covariance += values.borrowed @ (outside @ outside.T) @ values.borrowed.T
            self._nuisances[influence] = _Units(deviations, covariance + cross_products(deviations, deviations))
        return self._nuisances[influence]

    def _sums(self, scores: Scores, nuisance: NuisanceInfluence) -> ScoreSums:
        return score_sums(scores, self.analysed, self._nuisance(nuisance).deviations if nuisance.size else None)

    def covariances(self, estimators: Mapping[str, Estimator]) -> dict[str, Covariance]:
        influences = {name: estimator.influence() for name, estimator in estimators.items()}
        # Methods that correct one fit share its scores, and those of them that have nuisance estimates share those.
        in_order = sorted(influences.values(), key=lambda influence: influence.nuisance.size)
        nuisances = {influence.scores: influence.nuisance for influence in in_order}
        sums = {scores: self._sums(scores, nuisance) for scores, nuisance in nuisances.items()}
        return {
            name: self._covariance(influence, sums[influence.scores], estimators[name].combined)
            for name, influence in influences.items()
        }

    def covariance(self, influence: Influence, combined: int = 0) -> Covariance:
        return self._covariance(influence, self._sums(influence.scores, influence.nuisance), combined)

    def _covariance(self, influence: Influence, sums: ScoreSums, combined: int) -> Covariance:
        in_scores = influence.in_scores
        covariance = in_scores @ sums.covariance @ in_scores.mT
        if influence.nuisance.size:
            in_nuisance = influence.total_in_nuisance(sums.in_nuisance)
            between = in_scores @ sums.with_nuisance @ in_nuisance.mT
            covariance += in_nuisance @ self._nuisance(influence.nuisance).covariance @ in_nuisance.mT
            covariance += between + between.mT
        return Covariance(covariance, shared=self._shared(influence, sums, combined) if self.links_strata else None)

    def _shared(self, influence: Influence, sums: ScoreSums, combined: int) -> Array:
        """Influence by the PSUs that all strata draw on, then by the subjects of an external study."""
        in_scores = influence.in_scores[:, :combined]
        by_unit = np.empty((*in_scores.shape[:2], 0)) if sums.by_unit is None else in_scores @ sums.by_unit
        external = np.zeros((*in_scores.shape[:2], self.external))
        if influence.nuisance.size:
            in_nuisance = influence.total_in_nuisance(sums.in_nuisance)[:, :combined]
            external = in_nuisance @ influence.nuisance.values.external
            if sums.by_unit is not None:
                by_unit += in_nuisance @ self._nuisance(influence.nuisance).deviations
        return np.concatenate([by_unit, external], axis=-1)
