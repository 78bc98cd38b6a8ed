"""The restricted cubic spline in standardised usual intake, and its expectations under normal laws.

The basis is t and two cubic columns, or t alone. Each cubic column is a sum of terms (t − knot)₊³, whose moments
under a normal law have closed forms.
"""

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.misclassification import normal_density

KNOTS = special.ndtri([0.05, 0.35, 0.65, 0.95])
# Weights of the four terms that make each column straight beyond the last knot.
_TERMS = np.column_stack([np.eye(2), (KNOTS[:2] - KNOTS[3]), (KNOTS[2] - KNOTS[:2])])
_TERMS[:, 2:] /= KNOTS[3] - KNOTS[2]


def _stack(linear: Array, terms: Array, size: int) -> Array:
    """(..., n) and (..., 4, n) to (..., size, n)."""
    return np.concatenate([linear[..., None, :], _TERMS[: size - 1] @ terms], axis=-2)


def basis(t: Array, size: int) -> Array:
    """B(t): (..., size, n)."""
    return _stack(t, np.maximum(t[..., None, :] - KNOTS[:, None], 0) ** 3, size)


def expected_basis(mean: Array, variance: Array, size: int) -> tuple[Array, Array, Array]:
    """E[B(T)] for normal T, and its derivatives in the mean and in the variance: each (..., size, n)."""
    variance = np.maximum(variance, 1e-30)[..., None, :]
    sd = np.sqrt(variance)
    gap = mean[..., None, :] - KNOTS[:, None]
    z = gap / sd
    beyond = special.ndtr(z)
    # Moments of (T − knot)₊, each from the two below it.
    first = gap * beyond + sd * normal_density(z)
    second = gap * first + variance * beyond
    third = gap * second + 2 * variance * first
    return (
        _stack(mean, third, size),
        _stack(np.ones_like(mean), 3 * second, size),
        _stack(np.zeros_like(mean), 3 * first, size),
    )


def category_moments(mean: Array, sd: Array, edges: Array, size: int) -> tuple[Array, Array]:
    """P(T in category) (..., J, n) and E[B(T); T in category] (..., J, size, n).

    mean: (..., n). sd: (...,). edges: (..., J − 1).
    """
    lowest = np.minimum(mean.min(axis=-1), edges[..., 0]) - 40 * sd
    lower = np.concatenate([lowest[..., None], edges], axis=-1)[..., None]
    mean, sd = mean[..., None, :], sd[..., None, None]
    z = (lower - mean) / sd
    share = special.ndtr(-z)
    linear = mean * share + sd * normal_density(z)

    mean, sd = mean[..., None, :], sd[..., None]
    z = (np.maximum(lower[..., None], KNOTS[:, None]) - mean) / sd
    d, tail, density = (mean - KNOTS[:, None]) / sd, special.ndtr(-z), normal_density(z)
    cubes = sd**3 * ((d**3 + 3 * d) * tail + (3 * d**2 + 3 * d * z + z**2 + 2) * density)
    # So far each moment runs from a category's lower edge to infinity.
    return -np.diff(share, axis=-2, append=0), -np.diff(_stack(linear, cubes, size), axis=-3, append=0)


def mean_slope(size: int) -> Array:
    """E[B′(T)] for standard normal T, which is also each column's least-squares slope on T: (size,)."""
    return expected_basis(np.zeros(1), np.ones(1), size)[1][:, 0]
