"""Estimates in several strata: their joint covariance, their mean, and the test that they are equal."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.checks import wald_tail
from simfex_kernel.variance.variance import Covariance


def between_strata(strata: Sequence[Covariance | None], statistics: int) -> Array:
    """The joint covariance (F, statistics, G, G) of the first statistics of G strata; zero for one without any."""
    known = {g: within for g, within in enumerate(strata) if within is not None}
    shared = {g: within.shared[:, :statistics] for g, within in known.items() if within.shared is not None}
    count = len(next(iter(known.values())).matrix)
    covariance = np.zeros((count, statistics, len(strata), len(strata)))
    for g, h in combinations(shared, 2):
        covariance[..., g, h] = covariance[..., h, g] = np.vecdot(shared[g], shared[h])
    for g, within in known.items():
        covariance[..., g, g] = within.se[:, :statistics] ** 2
    return np.nan_to_num(covariance)


def with_sizes(strata: Sequence[Covariance | None], sizes: Sequence[Covariance], statistics: int) -> Array:
    """The covariance (F, statistics, G, G) of each stratum's first statistics with each stratum's size."""
    covariance = np.zeros((len(sizes[0].matrix), statistics, len(sizes), len(sizes)))
    for (g, within), (h, size) in product(enumerate(strata), enumerate(sizes)):
        if within is not None and within.shared is not None and size.shared is not None:
            covariance[..., g, h] = np.vecdot(within.shared[:, :statistics], size.shared)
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
    df: Array | float = np.inf,
    covariance_with_sizes: Array | float = 0.0,
    shortfall: Array | float = 1.0,
) -> Combined:
    """The size-weighted mean of G strata's estimates (R, G), given their joint covariance (R, G, G).

    Strata of size zero are ignored. The variance includes that of the strata's shares. Heterogeneity is the Wald
    test that all strata are equal, which for independent strata is Cochran's (1954); `df` (R,) is that test's,
    and it multiplies the strata's variances by `shortfall` (R, G).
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

    terms = used.sum(axis=1) - 1
    scales = np.sqrt(np.where(used, shortfall, 1))
    statistic = _heterogeneity(gaps, covariance * scales[:, :, None] * scales[:, None], used)
    p = np.where(terms > 0, wald_tail(statistic, terms, df), np.nan)
    return Combined(mean, np.sqrt(np.maximum(variance, 0)), p)


def _heterogeneity(gaps: Array, covariance: Array, used: Array) -> Array:
    """Wald's statistic: the generalised sum of squares about the best common value."""
    se = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    se = np.where(se > 0, se, 1)
    correlation = covariance / (se[:, :, None] * se[:, None])
    np.einsum("rgg->rg", correlation)[...] = 1 + 1e-12
    standardised, constant = gaps / se, used / se
    solved = np.linalg.solve(correlation, np.stack([standardised, constant], axis=-1))
    with np.errstate(invalid="ignore", divide="ignore"):
        common = np.vecdot(constant, solved[..., 0]) ** 2 / np.vecdot(constant, solved[..., 1])
    return np.maximum(np.vecdot(standardised, solved[..., 0]) - common, 0)


def heterogeneity_df(subjects: Array, stratum_df: Array, whole_df: Array) -> Array:
    """(R,) from each stratum's `subjects` and degrees of freedom (R, G), and those of the strata together (R,).

    Strata that cut across the sampling units keep `whole_df`. But a difference from a stratum that lies in a few
    units is known no better than that stratum's variance, however many units the others have. So the result is at
    most that of the approximate Hotelling test (Krishnamoorthy and Yu, 2004), which for two strata is Welch's. Each
    stratum's variance is taken as inverse to its subjects, since the estimated ones are least reliable just there.
    """
    used = subjects > 0
    terms = used.sum(axis=1) - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        leverage = 1 - subjects / subjects.sum(axis=1, keepdims=True)
        hotelling = terms * (terms + 1) / (2 * np.where(used, leverage**2 / stratum_df, 0).sum(axis=1))
    return np.fmin(whole_df, hotelling)


def variance_shortfall(stratum_df: Array, whole_df: Array) -> Array:
    """(R, G) by how much a design understates the variance of a stratum that lies in few of its units.

    The design corrects for centring by K / (K − 1) over its K units, where the stratum's own k call for k / (k − 1).
    """
    # A stratum without degrees of freedom has no estimate to test.
    return (1 + 1 / np.maximum(stratum_df, 1)) / (1 + 1 / np.maximum(whole_df, 1)[:, None])
