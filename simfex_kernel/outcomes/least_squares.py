"""Linear regression: β = (Σ w x xᵀ)⁻¹ Σ w x y."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simfex_kernel.arithmetic.blocks import working_type
from simfex_kernel.arithmetic.design import Design
from simfex_kernel.arithmetic.products import combine_block, cross_products, gram, times_each
from simfex_kernel.arrays import SINGULAR, Array, weighted
from simfex_kernel.links import Link
from simfex_kernel.outcomes.model import Baseline, Contribution, OutcomeModel, Response
from simfex_kernel.outcomes.solver import WELL_CONDITIONED, Fits, Solution, stand_in_information
from simfex_kernel.samples import PairSamples
from simfex_kernel.status import OK, refuse


@dataclass(frozen=True, eq=False)
class LeastSquares(OutcomeModel):
    """`y` holds the outcomes' residuals on the covariates, divided by their `spread`.

    The exposure's coefficients are the same on those, and they keep their precision whatever the outcome's level.
    """

    spread: Array

    @classmethod
    def build(
        cls, link: Link, samples: PairSamples, y: Array, outcomes: Sequence[Response], baseline: Baseline
    ) -> "LeastSquares":
        columns = samples.covariates.columns
        coefficients = samples.inverse_gram @ (weighted(y, samples.weights) @ columns.T)[..., None]
        residuals = y - coefficients[..., 0] @ columns
        residuals *= samples.present
        squares = np.vecdot(residuals, residuals)
        explained = squares <= 1e-22 * np.square(y, dtype=float).sum(axis=1)
        spread = np.where(explained, 0, np.sqrt(squares / np.maximum(samples.n, 1)))
        residuals /= np.where(explained, 1, spread)[:, None]
        return cls(link, samples.covariates, residuals, samples.weights, spread)

    def _take(self, fits: Array) -> Self:
        return replace(super()._take(fits), spread=self.spread[fits])

    @property
    def unit(self) -> Array:
        return self.spread

    def is_constant(self, fit: int, values: Array) -> bool:
        return super().is_constant(fit, values) or self.spread[fit] == 0

    @cached_property
    def _covariate_information(self) -> Array:
        return gram(self.weights, self.covariates.columns)

    @cached_property
    def _held(self) -> Array:
        return stand_in_information(self._covariate_information)

    @cached_property
    def _working_y(self) -> Array:
        return self.y.astype(working_type(self.y.shape[1]), copy=False)

    def _information(self, design: Design) -> Array:
        q = self.covariates.size
        information = np.zeros((len(self.y), design.size, design.size))
        information[:, :q, :q] = self._covariate_information + self._held
        if self.weights is None:  # the exposure's columns are then orthogonal to the covariates
            information[:, q:, q:] = design.exposure @ design.exposure.T
        else:
            information[:, q:] = design.gram(self.weights, first=q)
            information[:, :q, q:] = information[:, q:, :q].mT
        return information

    def fit(self, design: Design, status: Array, covariate_fit: Solution | None, resample: bool = False) -> Solution:
        used = design if self.weights is None else design.working
        information = self._information(used)
        values = np.linalg.eigvalsh(information)
        if (values[:, 0] > WELL_CONDITIONED * values[:, -1])[status == OK].all():
            used, y = design.working, self._working_y
        else:  # single precision cannot tell nearly collinear columns from collinear ones
            used, y, information = design, self.y, self._information(design)
            values = np.linalg.eigvalsh(information)
        status = refuse(status, values[:, 0] <= SINGULAR * values[:, -1], "collinear_covariates")
        information[status != OK] = np.eye(design.size)
        if self.weights is None:  # and so are the outcomes
            totals = np.hstack([np.zeros((len(y), self.covariates.size)), cross_products(y, used.exposure)])
        else:
            totals = used.sums(y * self.weights.astype(y.dtype, copy=False))
        return Solution(np.linalg.solve(information, totals[..., None])[..., 0], information, status, self._held)

    def contributions(
        self, design: Design, beta: Array, fits: Fits, directions: Array, with_sensitivity: bool
    ) -> Iterator[Contribution]:
        if self.weights is None:  # all fits then have the same information, and so the same directions
            directions = directions[:1]
        space, count, size = design.workspace(), len(beta), directions.shape[1]
        coefficients = np.vstack([beta, directions.reshape(-1, design.size)]).astype(design.dtype)
        for rows, columns in design.blocks():
            length = columns.shape[1]
            combined = combine_block(coefficients, columns, space.array("combined", len(coefficients), length), space)
            residuals, along = combined[:count], combined[count:].reshape(-1, size, length)
            np.subtract(self._working_y[fits, rows], residuals, out=residuals)
            if self.weights is not None:
                weights = space.copy("weights", self.weights[fits, rows])
                times_each(along, weights, space)
            scores = times_each(along, residuals, space, space.array("scores", count, size, length))
            if self.weights is not None:
                residuals *= weights
            yield Contribution(rows, scores, residuals, along)
