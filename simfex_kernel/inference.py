"""Normal-theory intervals and tests, q-values, and the combination of strata."""

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array

Z_95 = float(special.ndtri(0.975))


def p_values(estimate: Array, se: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return 2 * special.ndtr(-np.abs(estimate / se))


def wald_p_values(estimate: Array, covariance: Array) -> Array:
    """The test that all of each row (F, d) is zero."""
    statistic = np.vecdot(estimate, (np.linalg.pinv(covariance, hermitian=True) @ estimate[..., None])[..., 0])
    return special.chdtrc(estimate.shape[-1], statistic)


def q_values(p: Array) -> Array:
    """Benjamini and Hochberg's (1995) adjusted p-values."""
    order = np.argsort(p)[::-1]
    q = np.empty_like(p)
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return q


def combine_strata(estimate: Array, se: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The size-weighted mean over strata (last axis), its standard error, and Cochran's test of heterogeneity.

    Strata of size zero are ignored. The variance includes that of the strata's shares.
    """
    used = sizes > 0
    estimate, variance = np.where(used, estimate, 0), np.where(used, se**2, 1)
    total = sizes.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = sizes / total
        mean = np.vecdot(shares, estimate)
        error = np.sqrt(np.vecdot(shares, shares * variance + (estimate - mean[..., None]) ** 2 / total))
        precision = used / variance
        common = np.vecdot(precision, estimate) / precision.sum(axis=-1)
        freedom = used.sum(axis=-1) - 1
        p = special.chdtrc(freedom, np.vecdot(precision, (estimate - common[..., None]) ** 2))
    return mean, error, np.where(freedom > 0, p, np.nan)
