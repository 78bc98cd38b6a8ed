"""Regression calibration: each subject's expected spline of usual intake, given their recalls and covariates."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel import spline
from simfex_kernel.arrays import Array, blocked_gram, rough_type, row_blocks, weighted_mean
from simfex_kernel.components import spread_influence
from simfex_kernel.covariates import SINGULAR
from simfex_kernel.error_model import ErrorModel
from simfex_kernel.sandwich import Nuisance


@dataclass(frozen=True)
class Calibration:
    """The law of usual intake under each of B sets of weights; B is 1 for the sample itself.

    parameters: (B, 4) of the error model
    prior: (B, n) expected usual intake given the covariates; var_z: (B,) its variance, NaN unless positive
    residuals: (B, n) subject means less `prior`
    """

    parameters: Array
    prior: Array
    var_z: Array
    residuals: Array
    counts: Array
    inverse_gram: Array

    @classmethod
    def fit(cls, parameters: Array, means: Array, counts: Array, basis: Array, weights: Array | None) -> "Calibration":
        inverse = np.linalg.pinv(blocked_gram(weights, basis), rtol=SINGULAR, hermitian=True)
        totals = (means if weights is None else means * weights) @ basis.T
        prior = (inverse @ totals[..., None])[..., 0] @ basis
        residuals = means - prior
        var_z = weighted_mean(residuals**2 - parameters[:, 2:3] / counts, weights)
        return cls(parameters, prior, np.where(var_z > 0, var_z, np.nan), residuals, counts, inverse)

    def _posterior(self, rows: slice) -> tuple[Array, Array, Array]:
        """Reliability, and the standardised mean and variance of usual intake given all of a subject's data."""
        mu, var_x, var_u, _ = self.parameters.T[..., None]
        var_z = self.var_z[:, None]
        reliability = var_z / (var_z + var_u / self.counts[rows])
        mean = (self.prior[:, rows] + reliability * self.residuals[:, rows] - mu) / np.sqrt(var_x)
        return reliability, mean, var_z * (1 - reliability) / var_x

    def columns(self, size: int) -> Array:
        """E[B(T) | data] with its derivatives in the posterior mean and variance: (3, B, size, n)."""
        columns = np.empty((3, len(self.prior), size, len(self.counts)))
        for rows in row_blocks(len(self.counts)):
            columns[..., rows] = spline.expected_basis(*self._posterior(rows)[1:], size)
        return columns

    def nuisance(self, model: ErrorModel, basis: Array, columns: Array) -> Nuisance:
        """The estimates are the error model's, then var_z, then the regression's coefficients."""
        error_rows, mean_slopes = model.influence
        (_, var_x, var_u, _), var_z, residuals = model.parameters, self.var_z[0], self.residuals[0]
        n, known = len(residuals), len(error_rows)
        influence: Array = np.empty((known + 1 + len(basis), error_rows.shape[1]), rough_type(n))
        influence[:known] = error_rows
        influence[known] = spread_influence(residuals, self.counts, var_u, mean_slopes, error_rows)
        through_means = self.inverse_gram[0] @ (basis @ mean_slopes.T)
        influence[known + 1 :, n:] = through_means @ error_rows[3:, n:]
        for rows in row_blocks(n, 1):
            own = self.inverse_gram[0] @ (basis[:, rows] * residuals[rows])
            influence[known + 1 :, rows] = own + through_means @ error_rows[3:, rows]

        dtype, sd = rough_type(n), np.sqrt(var_x)
        (reliability,), (mean,), (variance,) = self._posterior(slice(None))
        in_var_z = reliability * (1 - reliability) / var_z
        in_var_u = -(reliability**2) / (var_z * self.counts)
        mean_in: Array = np.empty((len(influence), n), dtype)
        mean_in[0], mean_in[1], mean_in[2] = -1 / sd, -mean / (2 * var_x), in_var_u * residuals / sd
        np.multiply(mean_slopes, reliability / sd, out=mean_in[3:known])
        mean_in[known] = in_var_z * residuals / sd
        np.multiply(basis, (1 - reliability) / sd, out=mean_in[known + 1 :])
        variance_in = (np.stack([-variance, -var_z * in_var_u, (1 - reliability) ** 2]) / var_x).astype(dtype)
        in_mean, in_variance = columns[1:, 0].astype(dtype)

        def column_slopes(rows: slice) -> Array:
            slopes = in_mean[:, None, rows] * mean_in[:, rows]
            slopes[:, [1, 2, known]] += in_variance[:, None, rows] * variance_in[:, rows]
            return slopes

        return Nuisance(influence, column_slopes)
