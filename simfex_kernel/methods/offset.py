"""The refit with an offset: a person's uncertain intake adds to their risk, as far as the inverse link is convex.

To first order, the offset takes from each coefficient its own regression on that column. That gives the refit's
derivative, and the refit itself where it is slight, as it is for most pairs of a screen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.intake.uncertainty import Cumulants
from simfex_kernel.outcomes.fitted import Fitted
from simfex_kernel.outcomes.risk_profile import RiskProfile
from simfex_kernel.status import OK

# In standard errors: a change in the coefficients, and a mean offset, that need no refit.
_SLIGHT_CHANGE, _SLIGHT_OFFSET = 0.05, 0.12


@dataclass(frozen=True, eq=False)
class OffsetRefit:
    """cumulant_slopes: (k, c) the regression of each cumulant on the expected columns, given the covariates."""

    first: Fitted
    profiles: Sequence[RiskProfile]
    cumulants: Cumulants
    cumulant_slopes: Array

    @cached_property
    def _effects(self) -> Array:
        """(F, k)"""
        return np.nan_to_num(self.first.effects(len(self.cumulant_slopes)))

    def _convexity(self, shift: float = 0.0) -> Array:
        """(F, 1) its mean over those who carry the information, with their predictors moved by `shift`."""
        convexity = self.first.model.link.convexity
        return np.array([[risk.shares @ convexity(risk.levels + shift)] for risk in self.profiles])

    @cached_property
    def _fall(self) -> Array:
        """(F, 1) of the convexity as the predictor rises. It takes the same share from every coefficient."""
        return self._convexity(0.5) - self._convexity(-0.5)

    @cached_property
    def _mean_excess(self) -> Array:
        """(F, 1)"""
        return self.cumulants.multipliers(self._effects) @ self.cumulants.means[:, None]

    @cached_property
    def _taken(self) -> Array:
        """(F, k) from the coefficients, to first order."""
        regressions = self.cumulants.multipliers(self._effects) @ self.cumulant_slopes.T
        return self._convexity() * regressions + self._fall * self._mean_excess * self._effects

    @property
    def slopes(self) -> Array:
        """(F, k, k) of the refit's coefficients in the first fit's."""
        in_effects, identity = self.cumulants.multiplier_slopes(self._effects), np.eye(len(self.cumulant_slopes))
        of_regressions = self._convexity()[..., None] * self.cumulant_slopes @ in_effects
        of_excess = self._effects[..., None] * (self.cumulants.means @ in_effects)[:, None]
        return identity - of_regressions - self._fall[..., None] * (self._mean_excess[..., None] * identity + of_excess)

    @cached_property
    def fitted(self) -> Fitted:
        """Only the exposure's coefficients are of use."""
        first, design, solution = self.first, self.first.design, self.first.solution
        case_weights = np.array([risk.case_weight for risk in self.profiles])
        # The design's columns have variance 1, so this is about each coefficient's standard error.
        with np.errstate(all="ignore"):
            se = np.sqrt(case_weights / solution.information[:, 0, 0])
        change = -np.linalg.solve(design.whitening.T, self._taken.T).T
        is_slight = np.linalg.norm(change, axis=1) < _SLIGHT_CHANGE * se
        is_slight &= self._mean_excess[:, 0] < _SLIGHT_OFFSET * se
        beta = solution.beta.copy()
        beta[is_slight, len(design.covariates) :] += change[is_slight]
        solution = replace(solution, beta=beta)
        if len(fits := np.flatnonzero((solution.status == OK) & ~is_slight)):
            solution = first.model.refit_with_offset(design, solution, fits, self._offset(fits), case_weights[fits])
        return replace(first, solution=solution)

    def _offset(self, fits: Array) -> Array:
        """(F, n), centred, and zero but for these `fits`."""
        first, excess = self.first, self.cumulants.excess_log_risk(self._effects[fits])
        if not first.model.link.is_log:
            excess *= first.model.link.convexity(first.design.rounded.predict(first.solution.beta[fits]))
        offset = np.zeros((len(self._effects), excess.shape[1]), excess.dtype)
        offset[fits] = excess - excess.mean(axis=1, keepdims=True)
        return offset
