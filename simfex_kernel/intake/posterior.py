"""The one-part model's law of each subject's usual intake given their data, and how it moves with the estimates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.influence import ColumnSlopes
from simfex_kernel.replaceable import replaceable


@dataclass(frozen=True)
class Posterior:
    """mean, variance: (n,) of the exposure's usual intake, standardised by mu and var_x
    columns: (k, n). in_mean, in_variance: (size, n) the expected spline's derivatives.
    """

    mean: Array
    variance: Array
    columns: Array
    in_mean: Array
    in_variance: Array


@dataclass(frozen=True, eq=False)
class PosteriorSlopes:
    """common: the estimates other than the regression's coefficients
    counts: (n,) R_i. residuals: (K, n) T̄_i − a_i. in_scale: (K, 1 + S, n) the slopes of T̄_i in λ and the shifts.
    gains, precisions: (K, K, ·) K_i and (var_z + var_u / R_i)⁻¹, for each number of recalls from 1
    """

    posterior: Posterior
    common: Positions
    var_x: float
    counts: Array
    residuals: Array
    in_scale: Array
    gains: Array
    precisions: Array

    @replaceable
    def by_subject(self) -> Callable[[slice], ColumnSlopes]:
        return self.of

    def of(self, rows: slice) -> ColumnSlopes:
        """The chain rule, through each subject's posterior means and the exposure's posterior variance."""
        posterior, common, count, dtype = self.posterior, self.common, len(self.gains), self.gains.dtype
        place, sd = self.counts[rows] - 1, self.var_x**0.5
        counts = self.counts[rows].astype(dtype)
        gain, precision = self.gains.take(place, axis=-1), self.precisions.take(place, axis=-1)
        rest = np.eye(count, dtype=dtype)[..., None] - gain
        pull = (precision * self.residuals[:, rows]).sum(axis=1)
        in_scale = gain[:, :, None] * self.in_scale[..., rows]

        means = np.zeros((count, common.size, len(counts)), dtype)
        means[:, common["lam"]] = in_scale[:, :, 0]
        means[:, common["shifts"]] = in_scale[:, :, 1:].reshape(count, -1, len(counts))
        means[:, common["var_u"]] = (gain[:, :, None] * (-pull / counts)).reshape(count, -1, len(counts))
        means[:, common["var_z"]] = (rest[:, :, None] * pull).reshape(count, -1, len(counts))
        mean = means[0] / sd
        mean[common["mu"]] = -1 / sd
        mean[common["var_x"]] = posterior.mean[rows] / (-2 * self.var_x)

        variance = np.zeros_like(mean)
        variance[common["var_u"]] = (gain[0, :, None] * gain[0] / counts).reshape(count**2, -1)
        variance[common["var_z"]] = (rest[0, :, None] * rest[0]).reshape(count**2, -1)
        variance[common["var_x"]] = -posterior.variance[rows]
        variance /= self.var_x

        in_mean, in_variance = posterior.in_mean[:, None, rows], posterior.in_variance[:, None, rows]
        return ColumnSlopes(
            in_common=np.concatenate([in_mean * mean + in_variance * variance, means[1:]]),
            in_predictors=np.concatenate([in_mean * (rest[0] / sd), rest[1:]]),
        )
