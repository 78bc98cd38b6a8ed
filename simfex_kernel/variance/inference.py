"""Intervals and tests, q-values, and the combination of strata.

`freedom` is a survey design's degrees of freedom. When it is infinite, t becomes normal and F chi-squared.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.variance.variance import Spread


def critical_value(df: float = np.inf) -> float:
    """How many standard errors a 95% interval reaches."""
    return float(special.ndtri(0.975) if np.isinf(df) else special.stdtrit(df, 0.975))


def p_values(estimate: Array, se: Array, df: float = np.inf) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        below = -np.abs(estimate / se)
    return 2 * (special.ndtr(below) if np.isinf(df) else special.stdtr(df, below))


def _tail(statistic: Array, tested: Array | int, df: float) -> Array:
    """Of a Wald statistic. A design cannot test more restrictions than it has degrees of freedom."""
    if np.isinf(df):
        return special.chdtrc(tested, statistic)
    return np.where(tested <= df, special.fdtrc(tested, df, statistic / np.maximum(tested, 1)), np.nan)


def wald_p_values(estimate: Array, covariance: Array, df: float = np.inf) -> Array:
    """The test that all of each row (F, d) is zero."""
    inverse = np.linalg.pinv(np.nan_to_num(covariance), hermitian=True)
    return _tail(np.vecdot(estimate, (inverse @ estimate[..., None])[..., 0]), estimate.shape[-1], df)


def q_values(p: Array) -> Array:
    """Benjamini and Hochberg's (1995) adjusted p-values."""
    order = np.argsort(p)[::-1]
    q = np.empty_like(p)
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return q


def between_strata(spreads: Sequence[Spread | None], statistics: int) -> Array:
    """The joint covariance (F, statistics, G, G) of the first statistics of G strata; zero for one without any."""
    known = {g: spread for g, spread in enumerate(spreads) if spread is not None}
    shared = {g: spread.shared[:, :statistics] for g, spread in known.items() if spread.shared is not None}
    count = len(next(iter(known.values())).covariance)
    covariance = np.zeros((count, statistics, len(spreads), len(spreads)))
    for g, h in combinations(shared, 2):
        covariance[..., g, h] = covariance[..., h, g] = np.vecdot(shared[g], shared[h])
    for g, spread in known.items():
        covariance[..., g, g] = spread.se[:, :statistics] ** 2
    return np.nan_to_num(covariance)


def with_sizes(spreads: Sequence[Spread | None], sizes: Sequence[Spread], statistics: int) -> Array:
    """The covariance (F, statistics, G, G) of each stratum's first statistics with each stratum's size."""
    covariance = np.zeros((len(sizes[0].covariance), statistics, len(sizes), len(sizes)))
    for (g, spread), (h, size) in product(enumerate(spreads), enumerate(sizes)):
        if spread is not None and spread.shared is not None and size.shared is not None:
            covariance[..., g, h] = np.vecdot(spread.shared[:, :statistics], size.shared)
    return np.nan_to_num(covariance)


@dataclass(frozen=True)
class Combined:
    estimate: Array
    se: Array
    p_heterogeneity: Array


def combine_strata(
    estimate: Array,
    covariance: Array,
    sizes: Array,
    size_covariance: Array,
    df: float = np.inf,
    covariance_with_sizes: Array | float = 0.0,
) -> Combined:
    """The size-weighted mean of G strata's estimates (R, G), given their joint covariance (R, G, G).

    Strata of size zero are ignored. The variance includes that of the strata's shares. Heterogeneity is the Wald
    test that all strata are equal, which for independent strata is Cochran's (1954).
    """
    used = sizes > 0
    both = used[:, :, None] & used[:, None]
    estimate, covariance = np.where(used, estimate, 0), np.where(both, covariance, 0)
    total = np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
    shares = sizes / total
    mean = np.vecdot(shares, estimate)
    gaps = (estimate - mean[:, None]) * used
    in_sizes = gaps / total
    variance = np.vecdot(shares, np.matvec(covariance, shares))
    variance += np.vecdot(in_sizes, np.matvec(np.where(both, size_covariance, 0), in_sizes))
    variance += 2 * np.vecdot(shares, np.matvec(np.where(both, covariance_with_sizes, 0), in_sizes))

    se = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    se = np.where(se > 0, se, 1)
    correlation = covariance / (se[:, :, None] * se[:, None])
    np.einsum("rgg->rg", correlation)[...] = 1 + 1e-12
    standardised, constant = gaps / se, used / se
    solved = np.linalg.solve(correlation, np.stack([standardised, constant], axis=-1))
    with np.errstate(invalid="ignore", divide="ignore"):
        common = np.vecdot(constant, solved[..., 0]) ** 2 / np.vecdot(constant, solved[..., 1])
    statistic, tested = np.maximum(np.vecdot(standardised, solved[..., 0]) - common, 0), used.sum(axis=1) - 1
    return Combined(mean, np.sqrt(np.maximum(variance, 0)), np.where(tested > 0, _tail(statistic, tested, df), np.nan))
