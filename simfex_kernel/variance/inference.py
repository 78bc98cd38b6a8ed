"""Intervals and tests.

`df` is the degrees of freedom that a survey design leaves a fit. Where it is infinite, t is normal and F chi-squared.
"""

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.checks import wald_tail

FEW_DEGREES_OF_FREEDOM = 8
_NEGLIGIBLE = 1e-9  # of a share; below this, it and its standard error are mostly rounding error


def critical_value(df: Array | float = np.inf) -> Array:
    """How many standard errors a 95% interval reaches."""
    distinct, place = np.unique(df, return_inverse=True)  # a screen has many rows and few values
    return np.where(np.isinf(distinct), special.ndtri(0.975), special.stdtrit(distinct, 0.975))[place]


def p_values(estimate: Array, se: Array, df: Array | float = np.inf) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        below = -np.abs(estimate / se)
    return 2 * np.where(np.isinf(df), special.ndtr(below), special.stdtr(df, below))


def wald_p_values(estimate: Array, covariance: Array, df: Array | float = np.inf) -> Array:
    """The test that all of each row (F, d) is zero."""
    inverse = np.linalg.pinv(np.nan_to_num(covariance), hermitian=True)
    return wald_tail(np.vecdot(estimate, np.matvec(inverse, estimate)), estimate.shape[-1], df)


def log_interval(estimate: Array, se: Array, df: Array) -> tuple[Array, Array]:
    """For an intake, whose interval must not reach below zero. One that is zero has no other limit."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        factor = np.exp(critical_value(df) * np.where(estimate == 0, 0, se / estimate))
    return estimate / factor, estimate * factor


def share_interval(share: Array, se: Array, df: Array, subjects: Array) -> tuple[Array, Array]:
    """On the logit scale, so that it stays between 0 and 1.

    At either end that scale fails. A share of 0 or 1 gets the exact binomial limit for seeing no exception (Clopper and
    Pearson, 1934), rounded up to one digit so as not to reveal the number of subjects.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        reach = critical_value(df) * se / (share * (1 - share))
        low, high = special.expit(special.logit(share) - reach), special.expit(special.logit(share) + reach)
        limit = 1 - 0.025 ** (1 / subjects)
        digit = 10 ** np.floor(np.log10(limit))
        limit = np.ceil(limit / digit) * digit
    is_none, is_all = share < _NEGLIGIBLE, share > 1 - _NEGLIGIBLE
    return np.select([is_none, is_all], [0, 1 - limit], low), np.select([is_none, is_all], [limit, 1], high)
