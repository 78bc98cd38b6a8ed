"""Compiled elementary functions. NumPy and Numba call the C library for one number at a time, several times slower."""

import math

import numpy as np
from scipy import special

from simfex_kernel.arithmetic.compiled.compiler import compiled, inlined
from simfex_kernel.arrays import Array

# 2^x between −½ and ½, to single precision.
_POWER_OF_TWO = np.polynomial.Chebyshev.interpolate(np.exp2, 6, (-0.5, 0.5)).convert(kind=np.polynomial.Polynomial)
_POWER_TERMS = tuple(_POWER_OF_TWO.coef.astype(np.float32))
_EXPM1_TERMS = tuple(1 / math.factorial(k) for k in range(13, 0, -1))  # Taylor's, to double precision within ±0.35

_NORMAL_REACH, _NORMAL_STEPS = 9, 256  # a table, with this many steps per standard deviation
_NORMAL_GRID = np.linspace(-_NORMAL_REACH, _NORMAL_REACH, 2 * _NORMAL_REACH * _NORMAL_STEPS + 1)
_NORMAL_TABLE = np.column_stack([special.ndtr(_NORMAL_GRID), np.exp(-(_NORMAL_GRID**2) / 2) / np.sqrt(2 * np.pi)])


@inlined
def single_exp(x: np.float32) -> np.float32:
    """It stays within e^±83, and keeps NaN."""
    power, limit = x * np.float32(1 / np.log(2)), np.float32(120)
    power = min(max(power, -limit), limit)
    whole = np.rint(power)
    rest, (c0, c1, c2, c3, c4, c5, c6) = power - whole, _POWER_TERMS
    square = rest * rest  # grouped so that the parts need not wait for each other
    value = (c0 + c1 * rest) + square * ((c2 + c3 * rest) + square * (c4 + c5 * rest + c6 * square))
    return value * np.int32((np.int32(whole) + 127) << 23).view(np.float32)  # the bits of 2^whole


@compiled(reorder=False)
def expm1(values: Array) -> None:
    """In place. It stays within e^±700, and keeps NaN."""
    for i in range(len(values)):
        x = 700 if values[i] > 700 else -700 if values[i] < -700 else values[i]
        whole = np.rint(x * (1 / np.log(2)))
        rest, series = x - whole * np.log(2), 0.0
        for k in range(len(_EXPM1_TERMS)):
            series = series * rest + _EXPM1_TERMS[k]
        power = np.int64((np.int64(np.int32(whole)) + 1023) << 52).view(np.float64)
        values[i] = power * (series * rest) + (power - 1)


@compiled()
def normal_law(points: Array) -> tuple[Array, Array]:
    """Φ and φ to within 1e-12, by Taylor's series from the table's nearest point."""
    z = points.ravel()
    below, density = np.empty(len(z)), np.empty(len(z))
    for i in range(len(z)):
        clipped = z[i] if abs(z[i]) < _NORMAL_REACH else _NORMAL_REACH if z[i] > 0 else -_NORMAL_REACH
        place = np.uint64(np.int64((clipped + _NORMAL_REACH) * _NORMAL_STEPS + 0.5))
        near = np.int64(place) / _NORMAL_STEPS - _NORMAL_REACH
        h, height = clipped - near, _NORMAL_TABLE[place, 1]
        bend, twist = near * near - 1, near * (3 - near * near)
        below[i] = _NORMAL_TABLE[place, 0] + height * h * (1 + h * (-near / 2 + h * bend / 6))
        density[i] = height * (1 + h * (-near + h * (bend / 2 + h * twist / 6)))
    return below.reshape(points.shape), density.reshape(points.shape)


@compiled()
def chebyshev_polynomials(x: Array, terms: int) -> Array:
    """(terms, len(x))"""
    values = np.empty((terms, len(x)))
    for i in range(len(x)):
        values[0, i], values[1, i] = 1, x[i]
    for degree in range(2, len(values)):
        new, last, before = values[degree], values[degree - 1], values[degree - 2]
        for i in range(len(x)):
            new[i] = 2 * x[i] * last[i] - before[i]
    return values
