"""Two error-prone exposures, cross-classified.

Usual intakes are bivariate normal on the two Box-Cox scales, and so are the errors of one day. Cell (a, b) is
category a × J2 + b, counting from 0.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from simfex_kernel.arrays import Array
from simfex_kernel.error_model import Draw, ErrorModel
from simfex_kernel.misclassification import from_joint, normal_density, rectangles

_REACH = 7.0  # standard deviations; the mass beyond is 1e-12
_NODES, _WEIGHTS = legendre.leggauss(8)
MAX_CORRELATION = 0.999


def _quadrature(edges: Array, width: float) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on panels no wider than `width`, and their weights in each category: (N,), (J, N)."""
    bounds = np.clip(np.r_[-_REACH, edges, _REACH], -_REACH, _REACH)
    starts = [np.linspace(low, high, int((high - low) / width) + 2)[:-1] for low, high in pairwise(bounds)]
    owner = np.repeat(np.arange(len(starts)), [len(_NODES) * len(panels) for panels in starts])
    breaks = np.r_[np.concatenate(starts), _REACH]
    half = np.diff(breaks)[:, None] / 2
    nodes = (breaks[:-1, None] + half * (1 + _NODES)).ravel()
    return nodes, (half * _WEIGHTS).ravel() * (owner == np.arange(len(starts))[:, None])


def joint_misclassification(
    edges: tuple[Array, Array], noise_ratios: Array, correlation_x: float, correlation_u: float
) -> tuple[Array, Array]:
    """Π and p of the cells, for standardised usual intakes cut at `edges`.

    Given both usual intakes the observed cell is a bivariate normal rectangle; that is integrated over each true cell.
    """
    sd = np.sqrt(np.maximum(noise_ratios, 1e-12))
    spread = np.sqrt(1 - correlation_x**2)
    (x, x_weights), (y, y_weights) = (
        _quadrature(cuts, 2.5 * min(spread, max(error, 0.05))) for cuts, error in zip(edges, sd, strict=True)
    )
    density = normal_density(x[:, None]) * normal_density((y - correlation_x * x[:, None]) / spread) / spread
    i, j = np.nonzero(density > 1e-13)
    seen = rectangles((edges[0] - x[i, None]) / sd[0], (edges[1] - y[j, None]) / sd[1], correlation_u)
    true = (x_weights[:, None, i] * y_weights[:, j] * density[i, j]).reshape(-1, len(i))
    joint = true @ seen.reshape(len(i), -1)
    return from_joint(joint / joint.sum())


@dataclass(frozen=True)
class JointModel:
    """Two error models fitted to the same recalls of the same subjects."""

    models: tuple[ErrorModel, ErrorModel]
    cutpoints: tuple[Array, Array]

    def estimate(self, draw: Draw) -> tuple[Array, Array]:
        """Both models' parameters (2, B, 4), and the correlations (B, 2) of usual intakes and of errors."""
        parameters = np.stack([model.refit(draw)[0] for model in self.models])
        first, second = (m.sample.transformed(own[:, 3]) for m, own in zip(self.models, parameters, strict=True))
        # The components are quadratic forms, so those of the sum give the covariances.
        both = self.models[0].sample.components([a + b for a, b in zip(first, second, strict=True)], draw)
        variances = parameters[..., 1:3]
        with np.errstate(invalid="ignore", divide="ignore"):
            covariances = (np.column_stack([both.var_x, both.var_u]) - variances.sum(axis=0)) / 2
            return parameters, covariances / np.sqrt(variances.prod(axis=0))

    def mixing(self, parameters: Array, correlations: Array) -> tuple[Array, Array]:
        """Π (B, J, J) and p (B, J); NaN where the estimates are no covariance matrix."""
        size = (len(self.cutpoints[0]) + 1) * (len(self.cutpoints[1]) + 1)
        pi, p = np.full((len(correlations), size, size), np.nan), np.full((len(correlations), size), np.nan)
        for b in np.flatnonzero((np.abs(correlations) < MAX_CORRELATION).all(axis=1)):
            own = parameters[:, b]
            first, second = (self.models[e].standardise(self.cutpoints[e], own[e]) for e in range(2))
            pi[b], p[b] = joint_misclassification((first, second), own[:, 2] / own[:, 1], *correlations[b])
        return pi, p
