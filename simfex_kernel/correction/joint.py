"""Two error-prone exposures, cross-classified.

Usual intakes are bivariate normal on the two Box-Cox scales, and so are the errors of one day. Cell (a, b) is
category a × J2 + b, counting from 0.
"""

from itertools import pairwise

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.correction.misclassification import from_joint
from simfex_kernel.normal import gauss_legendre, normal_density, rectangles

_REACH = 7.0  # standard deviations; the mass beyond is 1e-12
MAX_CORRELATION = 0.999


def _quadrature(edges: Array, width: float) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on panels no wider than `width`, and their weights in each category: (N,), (J, N)."""
    bounds = np.clip(np.r_[-_REACH, edges, _REACH], -_REACH, _REACH)
    starts = [np.linspace(low, high, int((high - low) / width) + 2)[:-1] for low, high in pairwise(bounds)]
    nodes, weights = gauss_legendre(np.r_[np.concatenate(starts), _REACH])
    return nodes, weights * (np.searchsorted(edges, nodes) == np.arange(len(starts))[:, None])


def joint_misclassification(
    edges: tuple[Array, Array], noise_ratios: Array, correlation_x: float, correlation_u: float
) -> tuple[Array, Array]:
    """Π and p of the cells, for standardised usual intakes cut at `edges`.

    Given both usual intakes the observed cell is a bivariate normal rectangle; that is integrated over each true cell.
    """
    sd = np.sqrt(np.maximum(noise_ratios, 1e-12))
    residual_sd = np.sqrt(1 - correlation_x**2)
    (x, x_weights), (y, y_weights) = (
        _quadrature(cuts, 2.5 * min(residual_sd, max(error, 0.05))) for cuts, error in zip(edges, sd, strict=True)
    )
    density = normal_density(x[:, None]) * normal_density((y - correlation_x * x[:, None]) / residual_sd) / residual_sd
    i, j = np.nonzero(density > 1e-13)
    seen = rectangles((edges[0] - x[i, None]) / sd[0], (edges[1] - y[j, None]) / sd[1], correlation_u)
    true = (x_weights[:, None, i] * y_weights[:, j] * density[i, j]).reshape(-1, len(i))
    joint = true @ seen.reshape(len(i), -1)
    return from_joint(joint / joint.sum())
