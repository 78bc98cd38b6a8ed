"""The Box-Cox transformation (Box and Cox, 1964), from logarithms of the values."""

import numpy as np

from simfex_kernel.arithmetic.blocks import compiled_loops
from simfex_kernel.arrays import Array

_NEAR_ZERO = 1e-4


def transform(logs: Array, lam: Array | float, subjects: int = 0) -> Array:
    """(W^λ − 1) / λ, which is log W at λ = 0. Values of many `subjects` are worth a compiled loop."""
    lam = np.where(lam == 0, 1e-100, lam)  # expm1 is exact enough that the limit needs no case of its own
    values = lam * logs
    if subjects and values.flags.c_contiguous and (loops := compiled_loops(subjects)):
        loops.expm1(values.reshape(-1))
    else:
        np.expm1(values, out=values)
    values /= lam
    return values


def invert(values: Array, lam: float) -> Array:
    """Logarithms of the original values; NaN outside the transformation's range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return values if lam == 0 else np.log1p(lam * values) / lam


def slope(logs: Array, lam: Array, subjects: int = 0) -> Array:
    """The derivative of the transformed values in λ: (W^λ log W − T) / λ."""
    if np.any(np.abs(lam) < _NEAR_ZERO):
        return derivatives(logs, lam, subjects)[1]
    values = transform(logs, lam, subjects)
    return ((values * lam + 1) * logs - values) / lam


def derivatives(logs: Array, lam: Array | float, subjects: int = 0) -> tuple[Array, Array, Array]:
    """The transformed values with their first and second derivatives in λ."""
    values = transform(logs, lam, subjects)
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
