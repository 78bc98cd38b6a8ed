"""The Box-Cox transformation and its profile likelihood (Box and Cox, 1964), from logarithms of the values."""

import numpy as np

from simfex_kernel.arrays import Array, weighted_mean

BOUND = 2.0
_NEAR_ZERO = 1e-4


def transform(logs: Array, lam: Array | float) -> Array:
    lam = np.where(lam == 0, 1e-100, lam)  # expm1 is exact enough that the limit needs no case of its own
    values = lam * logs
    np.expm1(values, out=values)
    values /= lam
    return values


def invert(values: Array, lam: float) -> Array:
    """Logarithms of the original values; NaN outside the transformation's range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return values if lam == 0 else np.log1p(lam * values) / lam


def derivatives(logs: Array, lam: Array | float) -> tuple[Array, Array, Array]:
    """The transformed values with their first and second derivatives in λ."""
    values = transform(logs, lam)
    near_zero = np.abs(lam) < _NEAR_ZERO
    divisor = np.where(near_zero, 1.0, lam)
    second = values * lam
    second += 1
    second *= logs
    first = second - values
    first /= divisor
    second *= logs
    second -= first
    second -= first
    second /= divisor
    if np.any(near_zero):  # the differences above cancel; use the series
        x = lam * logs
        first = np.where(near_zero, logs**2 * (1 / 2 + x / 3 + x**2 / 8), first)
        second = np.where(near_zero, logs**3 * (1 / 3 + x / 4 + x**2 / 10), second)
    return values, first, second


def _profile(logs: Array, lam: Array, weights: Array | None) -> tuple[Array, Array, Array, Array]:
    """Slope and curvature in λ of log(SD) − λ mean(log W), with the values and derivatives behind them."""
    values, first, second = derivatives(logs, lam[:, None])
    means = [weighted_mean(own, weights) for own in (values, first, second)]
    left, left_first = (values, first) if weights is None else (values * weights, first * weights)
    total = len(logs) if weights is None else weights.sum(axis=-1)
    # The values are near zero in the internal unit, so moments about zero lose nothing.
    variance = np.vecdot(left, values) / total - means[0] ** 2
    ratio = (np.vecdot(left, first) / total - means[0] * means[1]) / variance
    bend = (np.vecdot(left_first, first) + np.vecdot(left, second)) / total - means[1] ** 2 - means[0] * means[2]
    return ratio - weighted_mean(logs, weights), bend / variance - 2 * ratio**2, values, first


def fit_lambda(logs: Array, weights: Array | None = None, start: float = 0.3) -> Array:
    """The λ in [−2, 2] that maximises the profile likelihood, for each row of weights: (B,).

    The negative profile likelihood is convex, so Newton steps kept inside a shrinking bracket converge.
    """
    lam = np.array([start])  # shared by all rows of weights, so the first step transforms the values only once
    tolerance = 1e-6 if weights is None else 1e-4
    low, high = np.full_like(lam, -np.inf), np.full_like(lam, np.inf)
    for _ in range(100):
        with np.errstate(invalid="ignore", divide="ignore"):  # a resample of equal values gives NaN and fails alone
            slope, curvature, _, _ = _profile(logs, lam, weights)
            low, high = np.where(slope < 0, lam, low), np.where(slope > 0, lam, high)
            proposal = np.clip(lam - slope / curvature, -BOUND, BOUND)
            proposal = np.where((proposal < low) | (proposal > high), (low + high) / 2, proposal)
        lam, moved = proposal, np.abs(proposal - lam)
        if not np.any(moved > tolerance):  # what remains is of the order of this step squared
            break
    return lam


def lambda_influence(logs: Array, lam: float) -> Array:
    """The derivative of the fitted λ in each subject's weight: (n,). Zero when λ is held at a bound."""
    if abs(lam) >= BOUND:
        return np.zeros_like(logs)
    _, curvature, (values,), (first,) = _profile(logs, np.array([lam]), None)
    values, first = values - values.mean(), first - first.mean()
    squares = values @ values
    pull = values * (first - values * (values @ first / squares)) / squares - (logs - logs.mean()) / len(logs)
    return -pull / curvature
