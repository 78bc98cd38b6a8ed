"""MCSIMEX (Küchenhoff, Mwalili and Lesaffre, 2006) with our Π, and its jackknife variance."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.bootstrap import batches
from simfex_kernel.design import Design
from simfex_kernel.extrapolation import extrapolate
from simfex_kernel.misclassification import matrix_powers
from simfex_kernel.naive import category_design
from simfex_kernel.newton import Fit
from simfex_kernel.panel import Panel
from simfex_kernel.status import OK


@dataclass(frozen=True)
class SimulatedPath:
    """grid: (K,) from 0. contrasts, variances: (F, J − 1, K).

    failed: (F,) the largest share of refits lost at one point
    """

    grid: Array
    contrasts: Array
    variances: Array
    failed: Array

    def variance(self) -> Array:
        """The jackknife variance, which treats Π as known."""
        return extrapolate(self.grid, self.variances, "quadratic" if len(self.grid) > 2 else "linear")[..., 0]


def _model_based(panel: Panel, design: Design, fit: Fit) -> Array:
    """Contrasts and their variances: (2, F, J − 1), NaN for refused fits."""
    effects = design.exposure_effects
    variances = np.einsum("kp,fpk->fk", effects, np.linalg.solve(fit.information, effects.T[None]))
    if panel.model in ("identity", "log"):  # the links whose dispersion is estimated
        eta = fit.beta[:, : len(design.covariates)] @ design.covariates
        eta += (fit.beta[:, None, len(design.covariates) :] @ design.exposure)[:, 0]
        mean = eta if panel.model == "identity" else np.exp(np.clip(eta, -300, 300))
        pearson = (panel.likelihood.y - mean) ** 2 / (1 if panel.model == "identity" else mean)
        if panel.likelihood.weights is not None:
            pearson *= panel.likelihood.weights
        variances *= (pearson.sum(axis=1) / np.maximum(panel.n - design.size, 1))[:, None]
    return np.where((fit.status == OK)[:, None], np.stack([fit.beta @ effects.T, variances]), np.nan)


def simulate_path(
    panel: Panel, design: Design, naive: Fit, category: Array, pi: Array, grid: Array, simulations: int, seed: int
) -> SimulatedPath:
    """Misclassify the observed categories again by each Π^η and refit. The naive fit is the point at η = 0."""
    grid, size, n = grid[grid > 0], len(pi), len(category)
    # Admissible powers may have slightly negative entries, which cannot be drawn from.
    powers = np.maximum(matrix_powers(pi, grid), 0)
    thresholds = powers.cumsum(axis=-1)[..., :-1] / powers.sum(axis=-1, keepdims=True)
    refits = np.full((2, len(naive.status), size - 1, len(grid), simulations), np.nan)
    for point, limits in enumerate(thresholds):
        own_limits = limits[category].T
        for batch in batches(simulations, n):
            uniforms = np.stack([np.random.default_rng([seed, 2, point, b]).random(n) for b in batch])
            simulated = category_design(panel, (uniforms[:, None] >= own_limits).sum(axis=1), size)
            for outcome in np.flatnonzero(naive.status == OK).tolist():
                own = panel.repeated(outcome, np.ones((len(batch), n), np.int8))
                refits[:, outcome, :, point, batch.start : batch.stop] = _model_based(
                    own, simulated, own.fit(simulated)
                ).mT

    used = np.isfinite(refits[0]).sum(axis=-1)
    contrasts, variances = np.nansum(refits, axis=-1) / np.maximum(used, 1)
    variances -= np.nansum((refits[0] - contrasts[..., None]) ** 2, axis=-1) / np.maximum(used - 1, 1)
    path = np.concatenate([_model_based(panel, design, naive)[..., None], [contrasts, variances]], axis=-1)
    return SimulatedPath(np.r_[0, grid], path[0], path[1], 1 - used.min(axis=(1, 2)) / simulations)
