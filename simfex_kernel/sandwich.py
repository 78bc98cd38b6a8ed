"""The joint covariance of outcome coefficients and nuisance estimates, from one pass over the subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, rough_type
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
        return self.influence @ self.influence.T


def joint_covariance(
    panel: Panel, design: Design, fit: Fit, reported: Array, nuisance: Nuisance, centred: bool = False
) -> Array:
    """Covariance (F, d + m, d + m) of `reported` @ beta and the nuisance estimates; zero for refused fits.

    reported: (F, d, p). With `centred`, its first row reads the model at the sample's mean covariates, and the
    sampling error of that mean is included. When the columns depend on the nuisance, `reported` must be their effects.
    """
    d, m, q = reported.shape[1], len(nuisance.influence), len(design.covariates)
    covariance = np.zeros((len(reported), d + m, d + m))
    ok = fit.status == OK
    if not ok.any():
        return covariance
    fits = slice(None) if ok.all() else np.flatnonzero(ok)
    dtype, beta, weights = rough_type(design.rows), fit.beta[fits], panel.likelihood.weights
    directions = np.linalg.solve(fit.information[fits], reported[fits].mT).mT
    count = len(beta)
    offsets = beta[:, :q].copy()
    offsets[:, 0] -= np.vecdot(offsets, panel.centre[fits])
    offsets = (offsets / panel.n[fits, None]).astype(dtype)

    meat, shared = np.zeros((count, d, d)), np.zeros((count * d, m))
    through_columns, through_predictor = np.zeros((count, d * m)), np.zeros((count * d, d * m))
    for block in panel.likelihood.influence(design, beta, fits, directions, nuisance.column_slopes is not None):
        influence = block.influence
        if centred:
            moved = offsets @ design.covariates[:, block.rows].astype(dtype, copy=False)
            influence[:, 0] += moved if weights is None else moved * weights[fits, block.rows]
        meat += influence @ influence.mT
        shared += influence.reshape(count * d, -1) @ nuisance.influence[:, block.rows].astype(dtype, copy=False).T
        if nuisance.column_slopes is not None and block.sensitivity is not None:
            slopes = nuisance.column_slopes(block.rows).reshape(d * m, -1)
            through_columns += block.residual @ slopes.T
            through_predictor += block.sensitivity.reshape(count * d, -1) @ slopes.T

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
    covariance[fits] = stacked
    return covariance
