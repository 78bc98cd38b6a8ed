"""The calibrated estimator: a spline in usual intake by regression calibration, projected onto the categories."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel import spline
from simfex_kernel.arrays import Array, central_differences
from simfex_kernel.calibration import Calibration
from simfex_kernel.correction import propagate
from simfex_kernel.design import Design
from simfex_kernel.error_model import ErrorModel
from simfex_kernel.panel import Panel
from simfex_kernel.projection import MIN_SHARE, Projection
from simfex_kernel.sandwich import Nuisance, joint_covariance
from simfex_kernel.status import OK, RefusalError, refuse

PERCENTILES = np.array([2.5, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 97.5])


@dataclass(frozen=True)
class Calibrated:
    """One exposure's share of the work. Each pair's statistics are linear in its spline coefficients:
    the J − 1 contrasts, the curve at `intakes` against the median, the mean slope, then the cubic coefficients.
    """

    model: ErrorModel
    calibration: Calibration
    columns: Array
    design: Design
    projection: Projection
    percentiles: Array
    intakes: Array

    @classmethod
    def prepare(cls, model: ErrorModel, cutpoints: Array, basis: Array, linear: bool) -> "Calibrated":
        size, counts = 1 if linear else 3, model.sample.recalls.counts
        calibration = Calibration.fit(model.parameters[None], model.means[None], counts, basis, None)
        point = np.r_[model.parameters, calibration.var_z]
        projection = Projection(model, cutpoints, point, calibration.prior[0], basis, size)
        if not projection.feasible:
            raise RefusalError("no_residual_variation")
        columns = calibration.columns(size)
        intakes = model.usual_quantiles(PERCENTILES / 100)
        kept = np.isfinite(intakes) & (intakes > 0)
        design = Design.build(basis, columns[0, 0])
        return cls(model, calibration, columns, design, projection, PERCENTILES[kept], intakes[kept])

    @cached_property
    def _nuisance(self) -> Nuisance:
        return self.calibration.nuisance(self.model, self.design.covariates, self.columns)

    def _curve_rows(self, parameters: Array) -> Array:
        """The rows after the contrasts, with the intakes held fixed: (S, ·, size)."""
        size = self.projection.size
        heights = spline.basis(self.model.standardise(self.intakes, parameters), size).mT
        tests = np.vstack([spline.mean_slope(size), np.eye(size)[1:]])
        heights = heights - heights[:, self.percentiles == 50]
        return np.concatenate([heights, np.broadcast_to(tests, (len(parameters), *tests.shape))], axis=1)

    def estimate(self, panel: Panel, sandwich: bool) -> tuple[Array, Array, Array, Array]:
        """Statuses (F,), true shares (F, J), statistics (F, s) and their covariance (zero without `sandwich`)."""
        fit = panel.fit(self.design)
        reported, count = self.design.exposure_effects, len(fit.beta)
        effects = fit.beta @ reported.T
        matrices, slopes, shares = self.projection.matrices(panel)
        status = refuse(fit.status, panel.n < 2 * self.design.size, "too_few_subjects")
        status = refuse(status, shares.min(axis=1) < MIN_SHARE, "empty_true_category")
        curve = self._curve_rows(self.model.parameters[None])
        rows = np.concatenate([matrices, np.broadcast_to(curve, (count, *curve.shape[1:]))], axis=1)
        statistics = (rows @ effects[..., None])[..., 0]
        if not sandwich:
            return status, shares, statistics, np.zeros((*statistics.shape, statistics.shape[1]))

        # The spline's own coefficients are so correlated that their covariance would lose digits.
        k, q = matrices.shape[1], len(self.design.covariates)
        whitened = np.broadcast_to(np.eye(self.design.size)[q:], (count, *reported.shape))
        stacked = joint_covariance(panel, self.design, fit, whitened, self._nuisance)
        direct = np.zeros((*statistics.shape, len(self._nuisance.influence)))
        direct[:, :k, np.r_[0:4, -q - 1 : 0]] = np.einsum("fmjs,fs->fjm", slopes, effects)
        curve_slopes = central_differences(self._curve_rows, self.model.parameters, self.model.steps)
        direct[:, k:, :4] = np.einsum("gsm,fs->fgm", curve_slopes, effects)
        return (
            status,
            shares,
            statistics,
            propagate(np.concatenate([rows @ self.design.whitening.T, direct], axis=-1), stacked),
        )

    def resample(self, panels: dict[int, Panel], parameters: Array, means: Array, weights: Array) -> dict[int, Array]:
        """The statistics (B, s) of each outcome's resampled panel; NaN where a resample fails."""
        basis, size, cutpoints = self.design.covariates, self.projection.size, self.projection.cutpoints
        calibration = Calibration.fit(parameters, np.nan_to_num(means), self.calibration.counts, basis, weights)
        projections = [
            Projection(self.model, cutpoints, np.r_[point, var_z], prior, basis, size)
            for point, var_z, prior in zip(parameters, calibration.var_z, calibration.prior, strict=True)
        ]
        feasible = np.array([projection.feasible for projection in projections])
        design = Design.build(basis, np.where(feasible[:, None, None], calibration.columns(size)[0], self.columns[0]))
        curve = self._curve_rows(parameters)
        statistics = {}
        for outcome, panel in panels.items():
            fit = panel.fit(design)
            effects = fit.beta @ design.exposure_effects.T
            rows = np.full((len(weights), len(cutpoints), size), np.nan)
            for b in np.flatnonzero(feasible & (fit.status == OK)):
                gram = panel.gram[b] + panel.unused[b] * panel.gram[b, 0, 0]
                rows[b] = projections[b].weighted(np.asarray(panel.likelihood.weights)[b], gram)
            values = (np.concatenate([rows, curve], axis=1) @ effects[..., None])[..., 0]
            statistics[outcome] = np.where(np.isnan(values[:, :1]), np.nan, values)
        return statistics
