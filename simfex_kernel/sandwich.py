"""The joint covariance of outcome coefficients and nuisance estimates, from one pass over the subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, own_products, rough_type, row_blocks, row_products
from simfex_kernel.design import Design
from simfex_kernel.newton import Fit
from simfex_kernel.panel import Panel
from simfex_kernel.status import OK


@dataclass(frozen=True)
class Nuisance:
    """influence: (m, n + others) derivatives of the nuisance estimates in the subjects' weights
    column_slopes: when the exposure's columns depend on those estimates, maps rows to their derivatives (k, m, rows)
    """

    influence: Array
    column_slopes: Callable[[slice], Array] | None = None

    @cached_property
    def covariance(self) -> Array:
        blocks = (self.influence[:, rows].astype(float) for rows in row_blocks(self.influence.shape[1], 1))
        return np.sum([block @ block.T for block in blocks], axis=0)

    @cached_property
    def rough(self) -> Array:
        return self.influence.astype(rough_type(self.influence.shape[1]), copy=False)


def joint_covariance(
    panel: Panel, design: Design, fit: Fit, reported: Array, nuisance: Nuisance, centred: bool = False
) -> Array:
    """Covariance (F, d + m, d + m) of `reported` @ beta and the nuisance estimates; zero for refused fits.

    reported: (F, d, p). With `centred`, its first row reads the model at the sample's mean covariates, and the
    sampling error of that mean is included. When the columns depend on the nuisance, d must equal their number.
    """
    d, m, q = reported.shape[1], len(nuisance.influence), len(design.covariates)
    covariance = np.zeros((len(reported), d + m, d + m))
    ok = fit.status == OK
    if not ok.any():
        return covariance
    fits = slice(None) if ok.all() else np.flatnonzero(ok)
    dtype, beta, weights = rough_type(design.rows), fit.beta[fits], panel.likelihood.weights
    unit = panel.unit[fits, None, None]  # keeps squares within single precision, whatever the outcome's unit
    directions = np.linalg.solve(fit.information[fits], reported[fits].mT).mT / unit
    count = len(beta)
    offsets = beta[:, :q].copy()
    offsets[:, 0] -= np.vecdot(offsets, panel.centre[fits])
    offsets = (offsets / panel.n[fits, None]).astype(dtype)

    meat, shared = np.zeros((count, d, d)), np.zeros((count * d, m))
    through_columns, through_predictor = np.zeros((count, d * m)), np.zeros((count * d, d * m))
    # With unit curvature every fit has the same sum against the columns, so it is taken once.
    uniform, common = panel.model == "identity" and weights is None, np.zeros((design.size, d * m))
    sensitive = nuisance.column_slopes is not None and not uniform
    for block in panel.likelihood.influence(design, beta, fits, directions, sensitive):
        influence = block.influence
        if centred:
            moved = offsets @ design.block(block.rows, dtype)[:q]
            influence[:, 0] += moved if weights is None else moved * weights[fits, block.rows]
        meat += own_products(influence)
        shared += influence.reshape(count * d, -1) @ nuisance.rough[:, block.rows].T
        if nuisance.column_slopes is not None:
            slopes = nuisance.column_slopes(block.rows).reshape(d * m, -1)
            through_columns += row_products(block.residual, slopes)
            if block.sensitivity is None:
                common += row_products(design.block(block.rows, dtype), slopes)
            else:
                through_predictor += row_products(block.sensitivity.reshape(count * d, -1), slopes)
    through_predictor += directions.reshape(count * d, -1) @ common

    stacked = np.zeros((count, d + m, d + m))
    stacked[:, :d, :d], stacked[:, d:, d:] = meat, nuisance.covariance
    stacked[:, :d, d:] = shared.reshape(count, d, m)
    stacked[:, d:, :d] = stacked[:, :d, d:].mT
    if nuisance.column_slopes is not None:
        # A nuisance estimate moves the columns, hence the score, hence the coefficients.
        effects = beta @ design.exposure_effects.T
        chain = np.tile(np.eye(d + m), (count, 1, 1))
        chain[:, :d, d:] = directions[:, :, q:] @ design.whitening @ through_columns.reshape(count, d, m)
        chain[:, :d, d:] -= np.einsum("fdkm,fk->fdm", through_predictor.reshape(count, d, d, m), effects)
        stacked = chain @ stacked @ chain.mT
    stacked[:, :d] *= unit
    stacked[:, :, :d] *= unit
    covariance[fits] = stacked
    return covariance
