"""The restricted cubic spline with four knots, and its expectation under a normal law.

Its columns are t and two cubics, or t alone. Each cubic is a sum of terms (t − knot)₊³.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.normal import normal_density
from simfex_kernel.replaceable import replaceable

KNOT_LEVELS = np.array([0.05, 0.35, 0.65, 0.95])
NORMAL_KNOTS = special.ndtri(KNOT_LEVELS)


def term_weights(knots: Array) -> Array:
    """(2, 4) weights of the terms that make each cubic straight beyond the last knot."""
    span = knots[3] - knots[2]
    return np.column_stack([np.eye(2), (knots[:2] - knots[3]) / span, (knots[2] - knots[:2]) / span])


_NORMAL_WEIGHTS = term_weights(NORMAL_KNOTS)


def basis(t: Array, size: int, knots: Array = NORMAL_KNOTS) -> Array:
    """B(t): (size, ...)."""
    terms = np.maximum(-np.subtract.outer(knots, t), 0) ** 3
    return np.concatenate([t[None], np.tensordot(term_weights(knots)[: size - 1], terms, 1)])


def normal_law(z: Array) -> tuple[Array, Array]:
    """Φ and φ."""
    return special.ndtr(z), normal_density(z)


@replaceable
def expected_basis(
    mean: Array, variance: Array, size: int, law: Callable[[Array], tuple[Array, Array]] = normal_law
) -> tuple[Array, Array, Array]:
    """E[B(T)] for normal T at the normal knots, and its derivatives in the mean and in the variance: (size, n) each."""
    variance = np.maximum(variance, 1e-30)
    sd = np.sqrt(variance)
    gap = mean - NORMAL_KNOTS[:, None]
    beyond, density = law(gap / sd)
    # Moments of (T − knot)₊, each from the two below it.
    first = gap * beyond + sd * density
    second = gap * first + variance * beyond
    third = gap * second + 2 * variance * first
    weights = _NORMAL_WEIGHTS[: size - 1]
    return (
        np.vstack([mean, weights @ third]),
        np.vstack([np.ones_like(mean), 3 * weights @ second]),
        np.vstack([np.zeros_like(mean), 3 * weights @ first]),
    )


def mean_slope(size: int) -> Array:
    """E[B′(T)] for standard normal T, which is also each column's least-squares slope on T: (size,)."""
    _, in_mean, _ = expected_basis(np.zeros(1), np.ones(1), size)
    return in_mean[:, 0]
