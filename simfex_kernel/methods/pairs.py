"""An exposure with a batch of outcomes, and the fit on the first recall's categories that several methods share."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.influence import Draw, Influence
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.outcomes.batch import Counts, OutcomeBatch
from simfex_kernel.outcomes.fitted import Fitted
from simfex_kernel.status import RefusalError


@dataclass(eq=False)
class Pairs:
    """θ (F, J) has one coefficient for each category of the first recall, at the sample's mean covariates.

    Its level matters only to a correction on a link whose mean is bounded on both sides. Elsewhere the reference
    category's θ is set to zero.
    """

    exposure: ModelledExposure
    outcomes: OutcomeBatch
    _refits: dict[Draw, Array] = field(default_factory=dict, init=False)

    @cached_property
    def counts(self) -> Counts | None:
        """By category of the first recall, if it has any."""
        try:
            return self.outcomes.count(self.exposure.category, self.exposure.comparison.size)
        except RefusalError:
            return None

    @cached_property
    def fitted(self) -> Fitted:
        return self.outcomes.fit(self.exposure.first_recall_columns.design, self.counts)

    @property
    def _has_level(self) -> bool:
        return self.outcomes.model.link.binary and not self.exposure.adjusters

    @cached_property
    def _to_theta(self) -> Array:
        """From the indicators' coefficients, then any level."""
        comparison = self.exposure.comparison
        return np.column_stack(
            [np.eye(comparison.size)[:, comparison.compared], np.ones((comparison.size, int(self._has_level)))]
        )

    def _read(self, fitted: Fitted) -> Array:
        count = self.exposure.comparison.size - 1
        return (fitted.effects_and_level(count) if self._has_level else fitted.effects(count)) @ self._to_theta.T

    @cached_property
    def theta(self) -> Array:
        """Zero for refused fits."""
        return np.nan_to_num(self._read(self.fitted))

    @cached_property
    def influence(self) -> Influence:
        """On θ."""
        count = self.exposure.comparison.size - 1
        if self._has_level:
            return self.fitted.influence_with_level(count).chain(self._to_theta)
        return self.fitted.influence(count, self.exposure.first_recall_columns.estimated).chain(self._to_theta)

    def refit(self, draw: Draw) -> Array:
        """θ (F, B, J), found once for all the methods that ask about this draw."""
        if draw not in self._refits:
            self._refits.clear()
            self._refits[draw] = self.exposure.first_recall_columns.refits(self.outcomes, draw, self._read)
        return self._refits[draw]
