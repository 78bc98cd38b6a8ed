"""Each subject's hazard of each cause if they were in each category, which is what a method supplies for risks.

Axes: C causes, J categories, s statistics, n subjects.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.categories import Comparison
from simfex_kernel.influence import Influence
from simfex_kernel.methods.calibration import CalibratedFit
from simfex_kernel.methods.risk_projection import RiskProjection
from simfex_kernel.outcomes.fitted import Fitted
from simfex_kernel.status import OK, refuse


@dataclass(frozen=True)
class CategoryHazards:
    """A subject placed in category j has the log hazard η + `departures` (C, n) + `effects`[j] (C, J).

    fitted: the fit whose baseline hazard is used, and whose linear predictor is η
    influence: from some statistics' slopes in the `departures` (C, s, n) and the `effects` (C, s, J), to the influence
        on each cause's part of them
    """

    status: Array
    fitted: Fitted
    departures: Array
    effects: Array
    influence: Callable[[Array, Array], Influence]


def observed_hazards(fitted: Fitted, category: Array, comparison: Comparison) -> CategoryHazards:
    """For a fit whose first columns are the indicators of `category` (n,). Each subject leaves their own."""
    count = comparison.size - 1
    effects = np.insert(np.nan_to_num(fitted.effects(count)), comparison.reference, 0, axis=1)

    def influence(in_departures: Array, in_effects: Array) -> Influence:
        leaving = in_departures @ comparison.indicators(category).T
        return fitted.influence(count).chain(in_effects[..., comparison.compared] - leaving)

    return CategoryHazards(fitted.status, fitted, -effects[:, category], effects, influence)


def projected_hazards(fit: CalibratedFit, without_exposure: Fitted) -> CategoryHazards:
    """Nobody's true category is known. But the covariates alone give a person's hazard averaged over what they might
    eat, and the projection gives each category's ratio to that average.
    """
    projection = fit.projection
    assert isinstance(projection, RiskProjection)
    levels = projection.positions["levels"]
    departures = np.stack([projection.level_departures(cause) for cause in range(len(fit.status))])

    def influence(in_departures: Array, in_effects: Array) -> Influence:
        """The departures average zero among the cases, so their errors hardly move a mean risk."""
        slopes = projection.slopes()
        return fit.influence().chain(slopes.in_effects[:, levels], slopes.in_nuisance[:, levels]).chain(in_effects)

    status = refuse(fit.status, without_exposure.status != OK, without_exposure.status)
    return CategoryHazards(status, without_exposure, departures, projection.values[:, levels], influence)
