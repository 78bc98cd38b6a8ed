"""Where in a sample an outcome's information lies. An ordinary fit weights people by it, and least squares does not."""

from dataclasses import dataclass, replace

import numpy as np

from simfex_kernel.arrays import Array, weighted
from simfex_kernel.links import Link
from simfex_kernel.outcomes.model import OutcomeModel
from simfex_kernel.outcomes.solver import Solution
from simfex_kernel.status import OK

_GROUP_EDGES = np.array([-1.3, -0.45, 0.45, 1.3])  # of the risk score, in its standard deviations
_EXTREME_RISK = 1e-7


@dataclass(frozen=True)
class RiskProfile:
    """Some `subjects`, in groups of like risk given their covariates.

    weights: each one's information, over that of one subject at their group's `levels` (G,) on the link scale
    covariate_mean: (q,) weighted by information
    shares: (G,) of the information
    case_weight: a case's mean weight, times their outcome
    """

    subjects: Array | slice
    weights: Array
    group: Array | int
    levels: Array
    covariate_mean: Array
    shares: Array
    case_weight: float

    @classmethod
    def of_counts(cls, counts: Array, covariates: Array) -> "RiskProfile":
        """For a log link or a hazard, from each subject's weight times their events (n,).

        There a subject's information is their expected number of events. The fit makes that equal to the observed
        number along every covariate, so the cases themselves stand for it, with no need of a baseline hazard.
        """
        cases = np.flatnonzero(counts > 0)
        weights = counts[cases].astype(float)
        total = max(weights.sum(), 1e-300)
        covariate_mean = covariates[:, cases] @ weights / total
        return cls(cases, weights, 0, np.zeros(1), covariate_mean, np.ones(1), total / max(len(cases), 1))

    @classmethod
    def of_chances(cls, link: Link, risk_score: Array, weights: Array | None, covariates: Array) -> "RiskProfile":
        """For a binary outcome, from the linear predictor (n,) of the covariates alone."""
        risk_score = np.clip(risk_score, *link.apply(np.array([_EXTREME_RISK, 1 - _EXTREME_RISK])))
        information = link.information(risk_score) * (1 if weights is None else weights)
        total = max(information.sum(), 1e-300)
        centre = information @ risk_score / total
        sd = max(np.sqrt(information @ (risk_score - centre) ** 2 / total), 1e-6)
        group = np.searchsorted(centre + sd * _GROUP_EDGES, risk_score)
        sums, moments = (
            np.bincount(group, values, len(_GROUP_EDGES) + 1) for values in (information, information * risk_score)
        )
        levels = np.divide(moments, sums, out=np.full(len(sums), centre), where=sums > 0)
        relative = information / link.information(levels)[group]
        covariate_mean, case_weight = covariates @ information / total, 1 if weights is None else weights.mean()
        return cls(slice(None), relative, group.astype(np.int8), levels, covariate_mean, sums / total, case_weight)


def risk_profiles(model: OutcomeModel, covariate_fit: Solution) -> list[RiskProfile]:
    """One for each of the model's outcomes, under its weights."""
    basis, profiles = model.covariates.basis, []
    for fit, outcome in enumerate(model.y):
        weights = None if model.weights is None else model.weights[fit]
        if model.link.binary:
            beta = covariate_fit.beta[fit] if covariate_fit.status[fit] == OK else np.zeros(len(basis.columns))
            profile = RiskProfile.of_chances(model.link, beta @ basis.columns, weights, basis.columns)
            profiles.append(replace(profile, weights=profile.weights.astype(basis.dtype)))
        else:
            profiles.append(RiskProfile.of_counts(weighted(outcome, weights), basis.columns))
    return profiles
