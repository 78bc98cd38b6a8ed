"""Linear regression by blocks, in single precision where the columns allow it."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from simfex_kernel.arithmetic.blocks import WELL_CONDITIONED, working_type
from simfex_kernel.arithmetic.contributions import BlockContribution
from simfex_kernel.arithmetic.design import BlockedDesign
from simfex_kernel.arithmetic.products import times_each
from simfex_kernel.arrays import Array
from simfex_kernel.design import Design
from simfex_kernel.outcomes.least_squares import LeastSquares
from simfex_kernel.outcomes.scores import FitScores
from simfex_kernel.status import OK
from simfex_kernel.sums import cross_products

_ROUNDED_Y: WeakKeyDictionary[LeastSquares, Array] = WeakKeyDictionary()


def _rounded_y(model: LeastSquares) -> Array:
    """Made once for all exposures, and let go with the model."""
    if model not in _ROUNDED_Y:
        _ROUNDED_Y[model] = model.y.astype(working_type(model.y.shape[1]), copy=False)
    return _ROUNDED_Y[model]


def normal_equations(model: LeastSquares, design: Design, status: Array) -> tuple[Array, Array] | None:
    if type(model) is not LeastSquares or not isinstance(design, BlockedDesign):  # a subclass may have other formulas
        return None
    information = model.information(design if model.weights is None else design.rounded)
    values = np.linalg.eigvalsh(information)
    if not (values[:, 0] > WELL_CONDITIONED * values[:, -1])[status == OK].all():
        return None  # single precision cannot tell nearly collinear columns from collinear ones
    y = _rounded_y(model)
    if model.weights is not None:
        return information, design.rounded.sums(y * model.weights.astype(y.dtype, copy=False))
    with_covariates = np.zeros((len(y), model.covariates.size))  # y holds residuals on them
    return information, np.hstack([with_covariates, cross_products(y, design.rounded.exposure)])


def contributions(model: LeastSquares, design: BlockedDesign, fit: FitScores) -> Iterator[BlockContribution]:
    # Without weights all fits have the same information, and so the same directions.
    directions = fit.directions[:1] if model.weights is None else fit.directions
    space, count, size, fits, y = design.workspace(), len(fit.beta), directions.shape[1], fit.fits, _rounded_y(model)
    coefficients = np.vstack([fit.beta, directions.reshape(-1, design.size)]).astype(design.dtype)
    for rows, columns in design.blocks():
        length = columns.shape[1]
        combined = np.matmul(coefficients, columns, out=space.array("combined", len(coefficients), length))
        residuals = np.subtract(y[fits, rows], combined[:count], out=combined[:count])
        sensitivity = combined[count:].reshape(-1, size, length)
        if model.weights is not None:
            weights = space.copy("weights", model.weights[fits, rows])
            times_each(sensitivity, weights, space)
        scores = times_each(sensitivity, residuals, space, space.array("scores", count, size, length))
        if model.weights is not None:
            residuals *= weights
        yield BlockContribution(rows, scores, residuals, sensitivity)
