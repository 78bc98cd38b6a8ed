"""Elementwise work on one block of subjects, for several fits."""

import numpy as np

from simfex_kernel.arithmetic.compiled.compiler import compiled
from simfex_kernel.arithmetic.compiled.elementary import single_exp
from simfex_kernel.arrays import Array


@compiled()
def logistic_terms(residuals: Array, y: Array, fits: Array, first: int, curvature: Array) -> None:
    """Finish `residuals` (F, rows), begun as η, as y − mean for the chosen `fits` of `y` from subject `first` on.

    `curvature` gets mean × (1 − mean), unless it is empty.
    """
    one = np.float32(1)
    for f in range(len(residuals)):
        residual, observed = residuals[f], y[fits[f], first:]
        for i in range(len(residual)):
            residual[i] = np.float32(observed[i]) - one / (one + single_exp(-residual[i]))
        if len(curvature):
            for i in range(len(residual)):
                curvature[f, i] = abs(residual[i]) * (one - abs(residual[i]))


@compiled()
def risks(eta: Array, weights: Array, fits: Array, first: int, out: Array) -> None:
    """exp(`eta`) (F, rows) into `out` (F, n) from subject `first` on, times the chosen `fits` of any `weights`."""
    for f in range(len(eta)):
        predictor, risk = eta[f], out[f, first:]
        if len(weights):
            weight = weights[fits[f], first:]
            for i in range(len(predictor)):
                risk[i] = single_exp(predictor[i]) * np.float32(weight[i])
        else:
            for i in range(len(predictor)):
                risk[i] = single_exp(predictor[i])


@compiled()
def scale_each(values: Array, factors: Array) -> None:
    """values[f, j, i] *= factors[f, i]"""
    for f in range(len(values)):
        for j in range(values.shape[1]):
            for i in range(values.shape[2]):
                values[f, j, i] *= factors[f, i]


@compiled()
def times_each(values: Array, factors: Array, out: Array) -> None:
    """out[f, j, i] = values[f, j, i] × factors[f, i]. One row of `values` may stand for all."""
    for f in range(len(out)):
        of_fit = values[f % len(values)]
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[f, j, i] = of_fit[j, i] * factors[f, i]


@compiled()
def score_movement(moved: Array, residuals: Array, sensitivity: Array, of_eta: Array) -> None:
    """moved[f, j, k, i] becomes itself × residuals[f, i] − sensitivity[f, j, i] × of_eta[f, k, i].

    One row of `sensitivity` may stand for all.
    """
    for f in range(len(moved)):
        of_fit = sensitivity[f % len(sensitivity)]
        for j in range(moved.shape[1]):
            for k in range(moved.shape[2]):
                for i in range(moved.shape[3]):
                    moved[f, j, k, i] = moved[f, j, k, i] * residuals[f, i] - of_fit[j, i] * of_eta[f, k, i]


@compiled()
def pair_columns(columns: Array, start: int, stop: int, products: Array) -> None:
    """Each of the columns from `start` to `stop`, times each of those up to itself."""
    place = 0
    for a in range(start, stop):
        for b in range(a + 1):
            for i in range(columns.shape[1]):
                products[place, i] = columns[a, i] * columns[b, i]
            place += 1


@compiled()
def add_squares(values: Array, total: Array) -> None:
    """total[f] += values[f] @ values[f].T"""
    for f in range(len(values)):
        for a in range(values.shape[1]):
            for b in range(a + 1):
                product = np.float32(0)
                for i in range(values.shape[2]):
                    product += values[f, a, i] * values[f, b, i]
                total[f, a, b] += product
                total[f, b, a] = total[f, a, b]
