"""Linearisation: the covariance is the sum, over independent units, of the products of their influence.

The outcome fit's scores are stacked with the nuisance estimates' influence, so their covariances are kept
(Stefanski and Boos, 2002).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from simfex_kernel.arithmetic.blocks import Workspace, working_type
from simfex_kernel.arithmetic.products import add_own_products, add_row_products, cross_products
from simfex_kernel.arrays import Array, plus
from simfex_kernel.declared import VarianceUse
from simfex_kernel.influence import Estimator, Influence, NuisanceInfluence, Scores
from simfex_kernel.variance.variance import Covariance, Variance


@dataclass(frozen=True)
class _Units:
    """Influence by independent unit (..., U), and its covariance."""

    deviations: Array
    covariance: Array


@dataclass(frozen=True)
class _Sums:
    """What one pass over a fit's scores gives.

    covariance: (F, d, d). with_nuisance: (F, d, m) their covariance with the nuisance estimates.
    in_nuisance: (F, d, m) the fit's slopes in those estimates, if it has any
    by_unit: (F, d, U) kept where subjects share sampling units
    """

    covariance: Array
    with_nuisance: Array
    in_nuisance: Array | None
    by_unit: Array | None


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
            deviations = self.analysed.deviations(influence.own)
            covariance = cross_products(influence.external, influence.external)
            if self.stratum is not None and len(influence.borrowed):
                outside = self.sampling.subset(~self.stratum).deviations(influence.borrowed)
                if self.sampling.shares_units:
                    deviations = deviations + influence.in_borrowed @ outside
                else:
                    covariance += influence.in_borrowed @ (outside @ outside.T) @ influence.in_borrowed.T
            covariance += cross_products(deviations, deviations)
            working = deviations.astype(working_type(influence.subjects), copy=False)
            self._nuisances[influence] = _Units(working, covariance)
        return self._nuisances[influence]

    def _sums(self, scores: Scores, nuisance: NuisanceInfluence) -> _Sums:
        on_nuisance = self._nuisance(nuisance).deviations if len(nuisance.values) else None
        count, size, subjects = scores.shape
        space = Workspace(subjects, working_type(subjects))
        covariance, with_nuisance = np.zeros((count, size, size)), np.zeros((count * size, len(nuisance.values)))
        in_nuisance, shares_units = None, self.sampling.shares_units
        # Independent subjects can be summed a block at a time; a sampling unit's may be anywhere.
        for block in [scores.collected()] if shares_units else scores.blocks():
            deviations = self.analysed.deviations(block.values)
            add_own_products(deviations, covariance, space)
            if on_nuisance is not None:
                own = on_nuisance[:, : deviations.shape[-1]] if shares_units else on_nuisance[:, block.rows]
                add_row_products(deviations.reshape(count * size, deviations.shape[-1]), own, with_nuisance, space)
            in_nuisance = plus(in_nuisance, block.in_nuisance)
        by_fit = with_nuisance.reshape(count, size, len(nuisance.values))
        return _Sums(covariance, by_fit, in_nuisance, deviations if shares_units else None)

    def covariances(self, estimators: Mapping[str, Estimator]) -> dict[str, Covariance]:
        influences = {name: estimator.influence() for name, estimator in estimators.items()}
        # Methods that correct one fit share its scores, and those of them that have nuisance estimates share those.
        in_order = sorted(influences.values(), key=lambda own: len(own.nuisance.values))
        nuisances = {own.scores: own.nuisance for own in in_order}
        sums = {scores: self._sums(scores, nuisance) for scores, nuisance in nuisances.items()}
        return {
            name: self._covariance(own, sums[own.scores], estimators[name].combined) for name, own in influences.items()
        }

    def covariance(self, influence: Influence, combined: int = 0) -> Covariance:
        return self._covariance(influence, self._sums(influence.scores, influence.nuisance), combined)

    def _covariance(self, influence: Influence, sums: _Sums, combined: int) -> Covariance:
        in_scores = influence.in_scores
        covariance = in_scores @ sums.covariance @ in_scores.mT
        if len(influence.nuisance.values):
            in_nuisance = influence.total_in_nuisance(sums.in_nuisance)
            between = in_scores @ sums.with_nuisance @ in_nuisance.mT
            covariance += in_nuisance @ self._nuisance(influence.nuisance).covariance @ in_nuisance.mT
            covariance += between + between.mT
        return Covariance(covariance, shared=self._shared(influence, sums, combined) if self.links_strata else None)

    def _shared(self, influence: Influence, sums: _Sums, combined: int) -> Array:
        """Influence by the PSUs that all strata draw on, then by the subjects of an external study."""
        in_scores = influence.in_scores[:, :combined]
        by_unit = np.empty((*in_scores.shape[:2], 0)) if sums.by_unit is None else in_scores @ sums.by_unit
        external = np.zeros((*in_scores.shape[:2], self.external))
        if len(influence.nuisance.values):
            in_nuisance = influence.total_in_nuisance(sums.in_nuisance)[:, :combined]
            external = in_nuisance @ influence.nuisance.external
            if sums.by_unit is not None:
                by_unit += in_nuisance @ self._nuisance(influence.nuisance).deviations
        return np.concatenate([by_unit, external], axis=-1)
