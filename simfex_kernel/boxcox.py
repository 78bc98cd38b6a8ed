"""The Box-Cox transformation (Box and Cox, 1964), from logarithms of the values."""

import numpy as np

from simfex_kernel.arrays import Array

_NEAR_ZERO = 1e-4


def transform(logs: Array, lam: Array | float) -> Array:
    """(W^λ − 1) / λ, which is log W at λ = 0."""
    lam = nonzero(lam)
    values = np.expm1(lam * logs)
    values /= lam
    return values


def nonzero(lam: Array | float) -> Array:
    """expm1 and log1p are exact enough that the limit at λ = 0 needs no case of its own."""
    return np.where(lam == 0, 1e-100, lam)


def invert(values: Array, lam: float) -> Array:
    """Logarithms of the original values; NaN outside the transformation's range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return values if lam == 0 else np.log1p(lam * values) / lam


def slope(logs: Array, lam: Array, values: Array | None = None) -> Array:
    """The derivative in λ of the transformed `values`, which may be given: (W^λ log W − T) / λ."""
    values = transform(logs, lam) if values is None else values
    if np.any(np.abs(lam) < _NEAR_ZERO):
        return derivatives(logs, lam, values)[1]
    return ((values * lam + 1) * logs - values) / lam


def derivatives(logs: Array, lam: Array | float, values: Array | None = None) -> tuple[Array, Array, Array]:
    """The transformed `values`, which may be given, with their first and second derivatives in λ."""
    values = transform(logs, lam) if values is None else values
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
