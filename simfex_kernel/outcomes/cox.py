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

from simfex_kernel.arithmetic.blocks import aligned, row_blocks
from simfex_kernel.arithmetic.design import Design
from simfex_kernel.arithmetic.products import combine_block
from simfex_kernel.arrays import Array, weighted_mean
from simfex_kernel.declared import OutcomeUse
from simfex_kernel.influence import Influence
from simfex_kernel.links import Link
from simfex_kernel.outcomes.likelihood import LikelihoodModel
from simfex_kernel.outcomes.model import Baseline, Contribution, Response
from simfex_kernel.outcomes.risk_sets import RiskSets, Steps
from simfex_kernel.outcomes.solver import Fits, Solution
from simfex_kernel.samples import PairSamples
from simfex_kernel.status import OK

# When a case's tied events are this share of its risk set, Breslow's rule shrinks a log hazard ratio by 1% to 2%.
_HEAVY_TIES = 0.02


@dataclass(frozen=True, eq=False)
class _Hazard:
    """One fit. risk: (n,). inverse_total: (C,) 1 / S_c, zero for a term without mass."""

    steps: Steps
    risk: Array
    inverse_total: Array

    @classmethod
    def of(cls, steps: Steps, risk: Array) -> "_Hazard":
        total = steps.at_risk(risk)
        return cls(steps, risk, np.divide(1, total, out=np.zeros_like(total), where=steps.mass > 0))

    @property
    def _jumps(self) -> Array:
        """m_c / S_c, the steps of the baseline hazard."""
        return self.steps.mass * self.inverse_total

    def expected(self, out: Array) -> Array:
        self.steps.while_at_risk(self._jumps, self.risk, out)
        return out

    def residuals(self, expected: Array, out: Array) -> None:
        """The martingale residuals, w_i event_i − expected_i."""
        np.negative(expected, out=out)
        out[self.steps.sets.cases] += self.steps.case_weights

    def means(self, columns: Array) -> Array:
        """Of `columns` (c, n) among those at risk: (c, C)."""
        return self.steps.at_risk(self.risk, columns) * self.inverse_total

    def to_sensitivity(self, columns: Array, means: Array, expected: Array) -> None:
        """Replace each of `columns` by r_i Σ (x_i − x̄_c) m_c / S_c: how fast its score falls as η_i rises."""
        self.steps.while_at_risk_plus(-means * self._jumps, self.risk, columns, expected)


@dataclass(frozen=True, eq=False)
class Cox(LikelihoodModel):
    risk_sets: tuple[RiskSets, ...]
    baseline: Baseline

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
        return cls(link, samples.covariates, y, samples.weights, risk_sets, baseline)

    def _take(self, fits: Array) -> Self:
        return replace(super()._take(fits), risk_sets=tuple(self.risk_sets[fit] for fit in fits))

    def is_constant(self, fit: int, values: Array) -> bool:
        return not len(self.risk_sets[fit].cases)

    def one_sided(self, cases: Array, others: Array) -> Array:
        return cases == 0

    @property
    def grouping_covariates(self) -> list[str]:
        return [name for name in self.covariates.levels if name not in self.baseline.strata]

    @cached_property
    def _steps(self) -> list[Steps]:
        weights = [None] * len(self.y) if self.weights is None else self.weights
        return [Steps.build(sets, own, self.baseline.ties) for sets, own in zip(self.risk_sets, weights, strict=True)]

    def _risks(self, design: Design, beta: Array, fits: Fits) -> Array:
        """(F, n)"""
        space, chosen = design.workspace(), np.arange(len(self.y))[fits]
        beta, risks = beta.astype(design.dtype), aligned((len(beta), design.subjects), design.dtype)
        weights = self.y[:0] if self.weights is None else self.weights
        for rows, columns in design.blocks():
            eta = combine_block(beta, columns, space.array("eta", len(beta), columns.shape[1]), space)
            if space.loops:
                space.loops.risks(eta, weights, chosen, rows.start, risks)
            else:
                risks[:, rows] = np.exp(eta) if self.weights is None else np.exp(eta) * weights[fits, rows]
        return risks

    def _hazards(self, risks: Array, fits: Fits) -> Iterator[_Hazard]:
        for fit, risk in zip(np.arange(len(self.y))[fits], risks, strict=True):
            yield _Hazard.of(self._steps[fit], risk)

    def residuals(self, design: Design, beta: Array, fits: Fits) -> Array:
        risks, expected = self._risks(design, beta, fits), np.empty(design.subjects, design.dtype)
        for hazard in self._hazards(risks, fits):
            hazard.residuals(hazard.expected(out=expected), out=hazard.risk)
        return risks  # each has been replaced by its residual

    def derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        expected, residuals = np.empty((2, len(beta), design.subjects), design.dtype)
        between = np.empty((len(beta), design.size, design.size))
        for place, hazard in enumerate(self._hazards(self._risks(design, beta, fits), fits)):
            hazard.residuals(hazard.expected(out=expected[place]), out=residuals[place])
            means = np.vstack([hazard.means(design.covariates), hazard.means(design.exposure)])
            between[place] = (means * hazard.steps.mass) @ means.T
        information = design.gram(expected) - between
        # The model has no intercept. Giving its column the total curvature holds its coefficient at zero.
        information[:, 0], information[:, :, 0] = 0, 0
        information[:, 0, 0] = between[:, 0, 0]
        return design.sums(residuals), information

    def exposure_derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        weights = aligned((len(beta), 1 + len(design.exposure), design.subjects), design.dtype)
        for place, hazard in enumerate(self._hazards(self._risks(design, beta, fits), fits)):
            residuals, sensitivity = weights[place, 0], weights[place, 1:]
            expected = hazard.expected(out=residuals)
            sensitivity[...] = design.exposure
            hazard.to_sensitivity(sensitivity, hazard.means(design.exposure), expected)
            hazard.residuals(expected, out=residuals)
        sums = design.sums(weights.reshape(-1, design.subjects)).reshape(*weights.shape[:2], -1)
        return sums[:, 0], sums[:, 1:]

    def contributions(
        self, design: Design, beta: Array, fits: Fits, directions: Array, with_sensitivity: bool
    ) -> Iterator[Contribution]:
        """With v = direction · x, a subject's score is w_i event_i (v_i − v̄) less their sensitivity."""
        sensitivity, risks = design.predict(directions), self._risks(design, beta, fits)
        expected, at_events = np.empty(design.subjects, design.dtype), []
        for along, hazard in zip(sensitivity, self._hazards(risks, fits), strict=True):
            steps, means = hazard.steps, hazard.means(along)
            at_events.append(steps.case_weights * (along.take(steps.sets.cases, axis=1) - steps.tied_mean(means)))
            # These arrays are large, so each result takes the place of what it is made from.
            hazard.to_sensitivity(along, means, hazard.expected(out=expected))
            hazard.residuals(expected, out=hazard.risk)

        cases = [self.risk_sets[fit].cases for fit in np.arange(len(self.y))[fits]]
        subject, fit = np.concatenate(cases), np.repeat(np.arange(len(cases)), list(map(len, cases)))
        order, space = np.argsort(subject), design.workspace()
        subject, fit, events = subject[order], fit[order], np.hstack(at_events).T[order]
        for rows in row_blocks(design.subjects):
            block = space.copy("sensitivity", sensitivity[..., rows])
            scores = np.negative(block, out=space.array("scores", *block.shape))
            own = slice(*np.searchsorted(subject, [rows.start, rows.stop]))
            scores[fit[own], :, subject[own] - rows.start] += events[own]
            yield Contribution(rows, scores, space.copy("residuals", risks[:, rows]), block)

    @cached_property
    def flags(self) -> dict[str, Array]:
        heavy = np.zeros(len(self.y), bool)
        for fit, steps in enumerate(self._steps if self.baseline.ties == "breslow" else ()):
            if steps.mass.any():
                weights = np.ones(self.y.shape[1]) if self.weights is None else self.weights[fit]
                tied = steps.sets.over_ties(steps.mass) - steps.mass
                share = tied * _Hazard.of(steps, weights.astype(float)).inverse_total
                heavy[fit] = weighted_mean(share, steps.mass) > _HEAVY_TIES
        return {"heavy_ties": heavy}

    @cached_property
    def _without_exposure(self) -> list[_Hazard]:
        """Filled by the first exposure's checks, for the others."""
        return []

    def checks(self, covariate_fit: Solution, exposure: Array) -> dict[str, tuple[Array, Influence]]:
        design, fits = Design.build(self.covariates.basis).working, np.flatnonzero(covariate_fit.status == OK)
        if not self._without_exposure:
            self._without_exposure.extend(self._hazards(self._risks(design, covariate_fit.beta[fits], fits), fits))
        exposure = exposure.astype(design.dtype)
        change, scores = np.full((len(self.y), 1), np.nan), np.zeros((len(self.y), 1, design.subjects), design.dtype)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # too few distinct events to test
            for fit, hazard in zip(fits, self._without_exposure, strict=True):
                change[fit], on_change = _change_over_time(hazard, exposure)
                scores[fit, 0, hazard.steps.sets.cases] = np.nan_to_num(
                    on_change.astype(scores.dtype), posinf=0, neginf=0
                )
        return {"proportional_hazards": (change, Influence.direct(scores))}


def _change_over_time(hazard: _Hazard, exposure: Array) -> tuple[Array, Array]:
    """How much the exposure's log hazard ratio changes from the first event to the last, and each case's influence.

    This is the slope of the scaled Schoenfeld residuals on the rank of time (Grambsch and Therneau, 1994). The
    exposure's own coefficient is taken from one Newton step.
    """
    steps, weights = hazard.steps, hazard.steps.case_weights

    def schoenfeld(own: _Hazard) -> tuple[Array, Array, Array]:
        residuals = exposure[steps.sets.cases] - steps.tied_mean(own.means(exposure[None])[0])
        mean = weighted_mean(residuals, weights)
        return residuals - mean, mean, weighted_mean((residuals - mean) ** 2, weights)

    _, mean, variance = schoenfeld(hazard)
    residuals, _, variance = schoenfeld(_Hazard.of(steps, hazard.risk * np.exp(float(mean / variance) * exposure)))
    at_time = np.bincount(steps.sets.case_rank, weights)
    rank = ((at_time.cumsum() - at_time / 2) / at_time.sum() - 0.5)[steps.sets.case_rank]
    spread = weights @ rank**2
    slope = weights @ (rank * residuals) / spread
    return slope / variance, weights * rank * (residuals - slope * rank) / (spread * variance)
