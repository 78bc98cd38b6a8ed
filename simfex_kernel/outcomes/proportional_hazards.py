"""The check of proportional hazards, by scaled Schoenfeld residuals (Grambsch and Therneau, 1994)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array, weighted_mean
from simfex_kernel.influence import Influence
from simfex_kernel.outcomes.hazard import Hazard


@dataclass(frozen=True, eq=False)
class ProportionalHazards:
    """hazards: under the covariates alone, by the outcome's place among `outcomes`. Refused outcomes have none."""

    hazards: Mapping[int, Hazard]
    outcomes: int
    dtype: np.dtype

    def __call__(self, exposure: Array) -> dict[str, tuple[Array, Influence]]:
        exposure = exposure.astype(self.dtype)
        change = np.full((self.outcomes, 1), np.nan)
        influence = np.zeros((self.outcomes, 1, len(exposure)), self.dtype)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # too few distinct events to test
            for fit, hazard in self.hazards.items():
                change[fit], of_cases = _change_over_time(hazard, exposure)
                finite = np.nan_to_num(of_cases.astype(self.dtype), posinf=0, neginf=0)
                influence[fit, 0, hazard.steps.sets.cases] = finite
        return {"proportional_hazards": (change, Influence.direct(influence))}


def _centred_residuals(hazard: Hazard, exposure: Array) -> tuple[Array, Array, Array]:
    """The Schoenfeld residuals less their mean, that mean, and their variance."""
    weights = hazard.steps.case_weights
    (residuals,) = hazard.schoenfeld(exposure[None], hazard.means(exposure[None]))
    mean = weighted_mean(residuals, weights)
    return residuals - mean, mean, weighted_mean((residuals - mean) ** 2, weights)


def _change_over_time(hazard: Hazard, exposure: Array) -> tuple[Array, Array]:
    """How much the exposure's log hazard ratio changes from the first event to the last, and each case's influence.

    This is the slope of the scaled residuals on the rank of time. The exposure's coefficient is one Newton step's.
    """
    steps, weights = hazard.steps, hazard.steps.case_weights
    _, mean, variance = _centred_residuals(hazard, exposure)
    with_exposure = Hazard.of(steps, hazard.risk * np.exp(float(mean / variance) * exposure))
    residuals, _, variance = _centred_residuals(with_exposure, exposure)
    at_time = np.bincount(steps.sets.case_rank, weights)
    rank = ((at_time.cumsum() - at_time / 2) / at_time.sum() - 0.5)[steps.sets.case_rank]
    squares = weights @ rank**2
    slope = weights @ (rank * residuals) / squares
    return slope / variance, weights * rank * (residuals - slope * rank) / (squares * variance)
