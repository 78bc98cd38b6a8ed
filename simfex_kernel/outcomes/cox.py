"""Cox models (Cox, 1972), with the score residuals of Lin and Wei (1989).

With risk r_i = w_i exp(η_i), a term c of the partial likelihood has mass m_c, total risk S_c and mean columns x̄_c:

    expected_i  = r_i Σ m_c / S_c, over the terms that have i at risk
    score       = Σ_i (w_i event_i − expected_i) x_i
    information = Σ_i expected_i x_i x_iᵀ − Σ_c m_c x̄_c x̄_cᵀ
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simfex_kernel.arrays import Array, weighted_mean
from simfex_kernel.declared import OutcomeUse
from simfex_kernel.design import Design
from simfex_kernel.links import Link
from simfex_kernel.outcomes.hazard import Hazard
from simfex_kernel.outcomes.likelihood import LikelihoodModel
from simfex_kernel.outcomes.model import Baseline, Contribution, Response
from simfex_kernel.outcomes.proportional_hazards import ProportionalHazards
from simfex_kernel.outcomes.risk_sets import RiskSets, Steps
from simfex_kernel.outcomes.solver import Fits, Solution
from simfex_kernel.replaceable import replaceable
from simfex_kernel.samples import PairSamples
from simfex_kernel.status import OK

# When a case's tied events are this share of its risk set, Breslow's rule shrinks a log hazard ratio by 1% to 2%.
_HEAVY_TIES = 0.02


@dataclass(frozen=True, eq=False)
class Cox(LikelihoodModel):
    risk_sets: tuple[RiskSets, ...]
    baseline: Baseline
    stratum: Array | None = None  # (n,) each subject's baseline, if there are several
    offset_weights: Array | None = None  # (F, n) w_i exp(offset_i), which then takes the place of w_i in the risk

    compares_with_non_cases = False
    has_checks = True
    is_time_to_event = True

    @classmethod
    def describe(cls, use: OutcomeUse) -> Iterator[str]:
        yield f"Tied times were handled by {use.ties.capitalize()}'s method."
        if use.baseline_strata:
            yield f"The baseline hazard was stratified by {use.baseline_strata}."
        yield "Proportional hazards were checked with scaled Schoenfeld residuals (Grambsch and Therneau, 1994)."

    @classmethod
    def build(
        cls, link: Link, samples: PairSamples, y: Array, outcomes: Sequence[Response], baseline: Baseline
    ) -> "Cox":
        stratum = None
        for name, codes in samples.covariates.levels.items():
            if name in baseline.strata:
                crossed = codes if stratum is None else stratum * (codes.max(initial=0) + 1) + codes
                stratum = np.unique(crossed, return_inverse=True)[1]
        risk_sets = tuple(RiskSets.build(outcome, stratum) for outcome in outcomes)
        return cls(link, samples.covariates, y, samples.weights, risk_sets, baseline, stratum)

    def _take(self, fits: Array) -> Self:
        return replace(super()._take(fits), risk_sets=tuple(self.risk_sets[fit] for fit in fits))

    def is_constant(self, fit: int, values: Array) -> bool:
        return not len(self.risk_sets[fit].cases)

    def one_sided(self, cases: Array, others: Array) -> Array:
        return cases == 0

    @property
    def baseline_strata(self) -> Array | None:
        return self.stratum

    @property
    def grouping_covariates(self) -> list[str]:
        return [name for name in self.covariates.levels if name not in self.baseline.strata]

    @cached_property
    def steps(self) -> list[Steps]:
        weights = [None] * len(self.y) if self.weights is None else self.weights
        return [Steps.build(sets, row, self.baseline.ties) for sets, row in zip(self.risk_sets, weights, strict=True)]

    def with_offset(self, offset: Array) -> Self:
        factors = np.exp(offset)
        if self.weights is not None:
            factors *= self.weights
        return replace(self, offset_weights=factors)

    @property
    def risk_weights(self) -> Array | None:
        return self.weights if self.offset_weights is None else self.offset_weights

    @replaceable
    def risks(self, design: Design, beta: Array, fits: Fits) -> Array:
        """(F, n) w_i exp(η_i)"""
        risks = np.exp(design.predict(beta))
        if self.risk_weights is not None:
            risks *= self.risk_weights[fits]
        return risks

    def hazards(self, design: Design, beta: Array, fits: Fits) -> Iterator[Hazard]:
        for fit, risk in zip(np.arange(len(self.y))[fits], self.risks(design, beta, fits), strict=True):
            yield Hazard.of(self.steps[fit], risk)

    @replaceable
    def residuals(self, design: Design, beta: Array, fits: Fits) -> Array:
        return np.stack([hazard.residuals(hazard.expected()) for hazard in self.hazards(design, beta, fits)])

    def derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        expected, residuals = np.empty((2, len(beta), design.subjects), design.dtype)
        between = np.empty((len(beta), design.size, design.size))
        for place, hazard in enumerate(self.hazards(design, beta, fits)):
            expected[place] = hazard.expected()
            residuals[place] = hazard.residuals(expected[place])
            means = np.vstack([hazard.means(design.covariates), hazard.means(design.exposure)])
            between[place] = (means * hazard.steps.mass) @ means.T
        information = design.gram(expected) - between
        # The model has no intercept. Giving its column the total curvature holds its coefficient at zero.
        information[:, 0], information[:, :, 0] = 0, 0
        information[:, 0, 0] = between[:, 0, 0]
        return design.sums(residuals), information

    @replaceable
    def exposure_derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        """A column's row of the information is Σ_i sensitivity_i x_i."""
        terms = np.empty((len(beta), 1 + len(design.exposure), design.subjects), design.dtype)
        for place, hazard in enumerate(self.hazards(design, beta, fits)):
            expected = hazard.expected()
            terms[place, 0] = hazard.residuals(expected)
            terms[place, 1:] = hazard.sensitivity(design.exposure, hazard.means(design.exposure), expected)
        sums = design.sums(terms.reshape(-1, design.subjects)).reshape(*terms.shape[:2], -1)
        return sums[:, 0], sums[:, 1:]

    def contributions(self, design: Design, beta: Array, fits: Fits, directions: Array) -> Contribution:
        """With v = direction · x, a subject's score is w_i event_i (v_i − v̄) less their sensitivity."""
        along = design.predict(directions)
        scores, residuals, sensitivity = np.empty_like(along), np.empty_like(along[:, 0]), np.empty_like(along)
        for place, hazard in enumerate(self.hazards(design, beta, fits)):
            steps, expected, means = hazard.steps, hazard.expected(), hazard.means(along[place])
            residuals[place] = hazard.residuals(expected)
            sensitivity[place] = hazard.sensitivity(along[place], means, expected)
            scores[place] = -sensitivity[place]
            scores[place][:, steps.sets.cases] += steps.case_weights * hazard.schoenfeld(along[place], means)
        return Contribution(scores, residuals, sensitivity)

    @cached_property
    def flags(self) -> dict[str, Array]:
        heavy = np.zeros(len(self.y), bool)
        for fit, steps in enumerate(self.steps if self.baseline.ties == "breslow" else ()):
            if steps.mass.any():
                weights = np.ones(self.y.shape[1]) if self.weights is None else self.weights[fit]
                tied = steps.sets.over_ties(steps.mass) - steps.mass
                share = tied * Hazard.of(steps, weights.astype(float)).inverse_total
                heavy[fit] = weighted_mean(share, steps.mass) > _HEAVY_TIES
        return {"heavy_ties": heavy}

    def checks(self, covariate_fit: Solution) -> ProportionalHazards:
        design, fits = self.covariates.basis.design().rounded, np.flatnonzero(covariate_fit.status == OK)
        hazards = dict(zip(fits.tolist(), self.hazards(design, covariate_fit.beta[fits], fits), strict=True))
        return ProportionalHazards(hazards, len(self.y), design.dtype)
