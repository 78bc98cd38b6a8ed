"""Tests of the diagnostic statistics under a survey design, from each subject's influence on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from simfex_kernel.arrays import SINGULAR, Array


@dataclass(frozen=True, eq=False)
class CheckDesign:
    """What the checks need of a design. Throughout them, None in its place means independent subjects.

    weights: (n,) with mean 1
    covariance: from influence (F, s, n) to the design's covariance (F, s, s)
    freedom: the design's degrees of freedom
    """

    weights: Array
    covariance: Callable[[Array], Array]
    df: float

    def subset(self, subjects: Array) -> "CheckDesign":
        """Those in a boolean mask, as a domain: the others stay in the design, with no influence."""

        def covariance(influence: Array) -> Array:
            everyone = np.zeros((*influence.shape[:-1], len(subjects)))
            everyone[..., subjects] = influence
            return self.covariance(everyone)

        weights = self.weights[subjects]
        return CheckDesign(weights / weights.mean(), covariance, self.df)

    def se(self, influence: Array) -> Array:
        """From the influence (..., n) on separate statistics to their standard errors (...)."""
        variances = self.covariance(influence.reshape(-1, 1, influence.shape[-1]))
        return np.sqrt(variances).reshape(influence.shape[:-1])

    def joint_p_value(self, estimates: Array, influence: Array) -> float:
        """The adjusted Wald test that k estimates are all zero (Korn and Graubard, 1990).

        With d degrees of freedom, (d − k + 1) / (d k) times Wald's statistic is F(k, d − k + 1). NaN if the design
        has too few sampling units to estimate the covariance.
        """
        (covariance,) = self.covariance(influence[None])
        tested = len(estimates)
        df = self.df - tested + 1
        if df < 1 or np.linalg.matrix_rank(covariance, rtol=SINGULAR, hermitian=True) < tested:
            return np.nan
        wald = estimates @ np.linalg.solve(covariance, estimates)
        return special.fdtrc(tested, df, wald * df / (self.df * tested))


def weights_of(survey: CheckDesign | None) -> Array | None:
    return None if survey is None else survey.weights
