"""Tests of the diagnostic statistics under a survey design, from each subject's influence on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import SINGULAR, Array
from simfex_kernel.checks import wald_tail


@dataclass(frozen=True, eq=False)
class CheckDesign:
    """What the checks need of a design. Throughout them, None in its place means independent subjects.

    weights: (n,) with mean 1
    covariance: from influence (F, s, n) to the design's covariance (F, s, s)
    df_among: from a mask (n,) to the degrees of freedom of those subjects
    """

    weights: Array
    covariance: Callable[[Array], Array]
    df_among: Callable[[Array], float]

    @cached_property
    def df(self) -> float:
        return self.df_among(np.ones(len(self.weights), bool))

    def subset(self, subjects: Array) -> "CheckDesign":
        """Those in a boolean mask, as a domain: the others stay in the design, with no influence."""

        def padded(values: Array) -> Array:
            everyone = np.zeros((*values.shape[:-1], len(subjects)), values.dtype)
            everyone[..., subjects] = values
            return everyone

        weights = self.weights[subjects]
        return CheckDesign(
            weights=weights / weights.mean(),
            covariance=lambda influence: self.covariance(padded(influence.astype(float, copy=False))),
            df_among=lambda mask: self.df_among(padded(mask)),
        )

    def se(self, influence: Array) -> Array:
        """From the influence (..., n) on separate statistics to their standard errors (...)."""
        variances = self.covariance(influence.reshape(-1, 1, influence.shape[-1]))
        return np.sqrt(variances).reshape(influence.shape[:-1])

    def joint_p_value(self, estimates: Array, influence: Array) -> float:
        """The test that all the estimates are zero. NaN if there are too few sampling units for their covariance."""
        (covariance,) = self.covariance(influence[None])
        if np.linalg.matrix_rank(covariance, rtol=SINGULAR, hermitian=True) < len(estimates):
            return np.nan
        return float(wald_tail(estimates @ np.linalg.solve(covariance, estimates), len(estimates), self.df))


def weights_of(survey: CheckDesign | None) -> Array | None:
    return None if survey is None else survey.weights
