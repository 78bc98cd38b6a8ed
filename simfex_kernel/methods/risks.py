"""Each category's absolute risk of an outcome, beside any competing event, and its difference from the reference's.

Axes: H horizons, J categories, C causes with the outcome first, n subjects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, weighted
from simfex_kernel.influence import Influence
from simfex_kernel.methods.category_hazards import CategoryHazards
from simfex_kernel.outcomes.baseline_hazard import BaselineHazard, Timeline
from simfex_kernel.outcomes.incidence import STEPS, Incidence
from simfex_kernel.status import OK
from simfex_kernel.variance.variance import Covariance

_FEWEST_FOLLOWED = 10  # subjects, for as long as the horizon
_MOST_UNSEEN = 0.01  # of the subjects' time within the horizon, at ages or times that nobody was followed to


@dataclass(frozen=True)
class CategoryRisks:
    """status: (H,). The numbers (H, J) are NaN unless it is ok. curve: (H, STEPS, J) at equal steps to each horizon."""

    status: Array
    risk: Array
    se: Array
    difference: Array
    difference_se: Array
    curve: Array
    df: float

    @classmethod
    def refused(cls, status: Array, categories: int, df: float) -> "CategoryRisks":
        blank = np.full((len(status), categories), np.nan)
        return cls(status, blank, blank, blank, blank, np.full((len(status), STEPS, categories), np.nan), df)

    @classmethod
    def of(cls, status: Array, curve: Array, covariance: Covariance, reference: int, df: float) -> "CategoryRisks":
        """`covariance` is that of the H × J risks, in that order."""
        horizons, _, categories = curve.shape
        blocks = np.einsum("hahb->hab", covariance.matrix.reshape(horizons, categories, horizons, categories))
        variances = np.diagonal(blocks, axis1=1, axis2=2)
        of_differences = variances + variances[:, [reference]] - 2 * blocks[:, reference]
        shown, risk = np.where(status == OK, 1, np.nan)[:, None], curve[:, -1]
        return cls(
            status=status,
            risk=shown * risk,
            se=shown * np.sqrt(np.maximum(variances, 0)),
            difference=shown * (risk - risk[:, [reference]]),
            difference_se=shown * np.sqrt(np.maximum(of_differences, 0)),
            curve=shown[..., None] * curve,
            df=df,
        )


def supports(timeline: Timeline, weights: Array, horizon: float) -> bool:
    """Whether the follow-up of those with `weights` (n,) shows the hazard over the whole horizon."""
    followed = (weights > 0) & (timeline.end - timeline.start >= horizon - timeline.tolerance)
    unseen = np.clip(timeline.start + horizon - timeline.last_seen, 0, horizon) / horizon
    return bool(np.count_nonzero(followed) >= _FEWEST_FOLLOWED and unseen @ weights <= _MOST_UNSEEN * weights.sum())


@dataclass(frozen=True, eq=False)
class StandardisedRisks:
    """weights: (n,) of the pair's subjects, over whom each category's risk is a mean; zero for any others."""

    hazards: CategoryHazards
    timeline: Timeline
    weights: Array
    horizons: Sequence[float]

    @cached_property
    def _incidences(self) -> list[Incidence]:
        hazards, model = self.hazards, self.hazards.fitted.model
        predictors = hazards.fitted.design.predict(hazards.fitted.solution.beta)
        # A covariate level without cases is left out of the fit, which stands for its having no hazard.
        in_fit = np.ones(predictors.shape) if model.weights is None else np.asarray(model.weights, float)
        ratios = np.exp(np.where(in_fit > 0, predictors, -np.inf))
        baselines = [
            BaselineHazard(self.timeline, weighted(events, weights), ratio * weights)
            for events, ratio, weights in zip(model.y, ratios, in_fit, strict=True)
        ]
        placed = (ratios * np.exp(hazards.departures))[:, None] * np.exp(hazards.effects)[..., None]
        return [Incidence(baselines, placed, self.weights / self.weights.sum(), horizon) for horizon in self.horizons]

    @property
    def curves(self) -> Array:
        """(H, STEPS, J)"""
        return np.stack([incidence.curve for incidence in self._incidences])

    def influence(self) -> Influence:
        """On the H × J risks: through the mean and the baselines, the coefficients, and the categories' effects."""
        hazards, slopes = self.hazards, [incidence.slopes() for incidence in self._incidences]
        direct = np.concatenate([found.in_weights for found in slopes])
        in_placed = np.concatenate([found.in_placed for found in slopes], axis=1)
        in_predictors = in_placed + np.concatenate([found.in_observed for found in slopes], axis=1)
        in_beta = np.stack([hazards.fitted.design.sums(of_cause) for of_cause in in_predictors])
        placed_in = np.tile(np.eye(hazards.effects.shape[1]), (len(self.horizons), 1))
        through_fit = hazards.fitted.influence_along(in_beta)
        through_effects = hazards.influence(in_placed, in_placed.sum(axis=-1, keepdims=True) * placed_in)

        values, in_nuisance = direct, np.zeros((len(direct), through_effects.nuisance.size))
        for part in (through_fit, through_effects):
            scores = part.scores.evaluate()
            values = values + (part.in_scores @ scores.values).sum(axis=0)
            if part.nuisance.size:
                in_nuisance += part.total_in_nuisance(scores.in_nuisance).sum(axis=0)
        return Influence.direct(values[None].astype(hazards.fitted.design.basis.dtype), through_effects.nuisance).chain(
            np.eye(len(values)), in_nuisance
        )
