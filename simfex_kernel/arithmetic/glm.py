"""Generalised linear models in one pass over the blocks, so that no array over all subjects is made."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arithmetic.blocks import Workspace
from simfex_kernel.arithmetic.contributions import BlockContribution
from simfex_kernel.arithmetic.design import BlockedDesign
from simfex_kernel.arithmetic.products import WeightedGram, add_row_products, times_each
from simfex_kernel.arrays import Array
from simfex_kernel.design import Design
from simfex_kernel.links import LINKS
from simfex_kernel.outcomes.glm import Glm
from simfex_kernel.outcomes.scores import FitScores
from simfex_kernel.outcomes.solver import Fits


@dataclass(frozen=True)
class _GlmBlock:
    """w ℓ′ and, if asked for, −w ℓ″ of some subjects (F, rows), with their columns (p, rows).

    The next block uses the same memory.
    """

    rows: slice
    columns: Array
    residuals: Array
    curvature: Array


def _blocks(
    model: Glm, design: BlockedDesign, beta: Array, fits: Fits, space: Workspace, with_curvature: bool
) -> Iterator[_GlmBlock]:
    beta, chosen = beta.astype(design.dtype), np.arange(len(model.y))[fits]

    def predict(rows: slice, columns: Array, eta: Array) -> Array:
        np.matmul(beta, columns, out=eta)
        if model.offset is not None:
            eta += model.offset[fits, rows]
        return eta

    for rows, columns in design.blocks():
        shape = len(beta), columns.shape[1]
        if space.loops and model.link is LINKS["logit"]:
            residuals, curvature = (
                space.array("residuals", *shape),
                space.array("curvature", shape[0] * with_curvature, shape[1]),
            )
            predict(rows, columns, residuals)  # the loop starts from η
            space.loops.logistic_terms(residuals, model.y, chosen, rows.start, curvature)
        else:
            eta = predict(rows, columns, space.array("eta", *shape))
            y = model.y[fits, rows].astype(design.dtype)
            residuals = model.link.score(eta, y)
            curvature = model.link.curvature(eta, y, residuals) if with_curvature else eta[:0]
        if model.weights is not None:
            weights = space.copy("weights", model.weights[fits, rows])
            residuals *= weights
            curvature *= weights[: len(curvature)]
        yield _GlmBlock(rows, columns, residuals, curvature)


def _blocked(model: Glm, design: Design) -> BlockedDesign | None:
    """A subclass may have changed a formula, so it keeps the plain ones."""
    return design if type(model) is Glm and isinstance(design, BlockedDesign) else None


def residuals(model: Glm, design: Design, beta: Array, fits: Fits) -> Array | None:
    if not (blocked := _blocked(model, design)):
        return None
    found = np.empty((len(beta), design.subjects), design.dtype)
    for block in _blocks(model, blocked, beta, fits, blocked.workspace(), with_curvature=False):
        found[:, block.rows] = block.residuals
    return found


def score(model: Glm, design: Design, beta: Array, fits: Fits) -> Array | None:
    if not (blocked := _blocked(model, design)):
        return None
    space, total = blocked.workspace(), np.zeros(beta.shape)
    for block in _blocks(model, blocked, beta, fits, space, with_curvature=False):
        add_row_products(block.residuals, block.columns, total, space)
    return total


def derivatives(model: Glm, design: Design, beta: Array, fits: Fits, first: int = 0) -> tuple[Array, Array] | None:
    if not (blocked := _blocked(model, design)):
        return None
    space, total = blocked.workspace(), np.zeros(beta.shape)
    information = WeightedGram(len(beta), design.size, space, first)
    for block in _blocks(model, blocked, beta, fits, space, with_curvature=True):
        add_row_products(block.residuals, block.columns, total, space)
        information.add(block.curvature, block.columns)
    return total, information.total


def contributions(model: Glm, design: BlockedDesign, fit: FitScores) -> Iterator[BlockContribution]:
    space, flat = design.workspace(), fit.directions.reshape(-1, design.size).astype(design.dtype)
    for block in _blocks(model, design, fit.beta, fit.fits, space, with_curvature=fit.slopes is not None):
        scores = space.array("scores", *fit.directions.shape[:2], block.columns.shape[1])
        np.matmul(flat, block.columns, out=scores.reshape(len(flat), -1))  # both results start from this
        sensitivity = None
        if fit.slopes is not None:
            sensitivity = times_each(scores, block.curvature, space, space.array("sensitivity", *scores.shape))
        yield BlockContribution(block.rows, times_each(scores, block.residuals, space), block.residuals, sensitivity)
