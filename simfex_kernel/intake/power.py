"""The Box-Cox power λ, by profile likelihood (Box and Cox, 1964).

λ minimises log SD(T) − λ mean(log W), where T is the transformed W. That function is convex.
"""

from dataclasses import dataclass

import numpy as np

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array, weighted, weighted_mean
from simfex_kernel.replaceable import replaceable

BOUNDS = (-2.0, 2.0)


@dataclass(frozen=True)
class _Profile:
    """The criterion's slope and curvature in λ, with the transformed values and their derivatives in λ."""

    slope: Array
    curvature: Array
    values: Array
    in_lambda: Array


@replaceable
def transformed(logs: Array, lam: Array) -> Array:
    """Each subject's value (n,) under each λ (...): (..., n)."""
    return boxcox.transform(logs, lam[..., None])


def _profile(logs: Array, lam: Array, weights: Array | None) -> _Profile:
    values, first, second = boxcox.derivatives(logs, lam[..., None], transformed(logs, lam))
    mean, mean_first, mean_second = (weighted_mean(terms, weights) for terms in (values, first, second))
    total = len(logs) if weights is None else weights.sum(axis=-1)
    weighted_values = weighted(values, weights)
    # The values are near zero in the internal unit, so moments about zero lose nothing.
    variance = np.vecdot(weighted_values, values) / total - mean**2
    covariance = np.vecdot(weighted_values, first) / total - mean * mean_first
    bend = np.vecdot(weighted(first, weights), first) / total - mean_first**2
    bend += np.vecdot(weighted_values, second) / total - mean * mean_second
    ratio = covariance / variance
    return _Profile(ratio - weighted_mean(logs, weights), bend / variance - 2 * ratio**2, values, first)


def fit_lambda(
    logs: Array, weights: Array | None = None, start: float = 0.3, bounds: tuple[float, float] = BOUNDS
) -> Array:
    """λ for each row of weights (..., n), by Newton steps kept inside a shrinking bracket."""
    lam = np.array(start)  # shared by all rows of weights, so the first step transforms the values only once
    low, high = np.array(-np.inf), np.array(np.inf)
    for _ in range(100):
        with np.errstate(invalid="ignore", divide="ignore"):  # a resample of equal values gives NaN and fails alone
            profile = _profile(logs, lam, weights)
            low = np.where(profile.slope < 0, lam, low)
            high = np.where(profile.slope > 0, lam, high)
            proposal = np.clip(lam - profile.slope / profile.curvature, *bounds)
            proposal = np.where((proposal < low) | (proposal > high), (low + high) / 2, proposal)
        lam, step = proposal, np.abs(proposal - lam)
        if not np.any(step > 1e-4):  # what remains is of the order of this step squared
            break
    return lam


def lambda_influence(logs: Array, lam: float, weights: Array | None, bounds: tuple[float, float] = BOUNDS) -> Array:
    """Each subject's influence on the fitted λ: (n,). It is zero when λ is held at a bound."""
    if not bounds[0] < lam < bounds[1]:
        return np.zeros_like(logs)
    profile = _profile(logs, np.array(lam), weights)
    values, first, logs = (terms - weighted_mean(terms, weights) for terms in (profile.values, profile.in_lambda, logs))
    variance = weighted_mean(values * values, weights)
    ratio = weighted_mean(values * first, weights) / variance
    on_slope = values * (first - ratio * values) / variance - logs
    total = len(logs) if weights is None else weights.sum()
    return -weighted(on_slope, weights) / (total * profile.curvature)
