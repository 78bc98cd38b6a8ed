"""Linear regression: β = (Σ w x xᵀ)⁻¹ Σ w x y."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simfex_kernel.arrays import SINGULAR, Array, weighted
from simfex_kernel.design import Design
from simfex_kernel.links import Link
from simfex_kernel.outcomes.model import Baseline, Contribution, OutcomeModel, Response
from simfex_kernel.outcomes.solver import Fits, Solution, stand_in_information
from simfex_kernel.replaceable import replaceable
from simfex_kernel.samples import PairSamples
from simfex_kernel.status import OK, refuse
from simfex_kernel.sums import gram


@dataclass(frozen=True, eq=False)
class LeastSquares(OutcomeModel):
    """`y` holds the outcomes' residuals on the covariates, divided by their `residual_sd`.

    The exposure's coefficients are the same on those, and they keep their precision whatever the outcome's level.
    """

    residual_sd: Array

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
        residual_sd = np.where(explained, 0, np.sqrt(squares / np.maximum(samples.n, 1)))
        residuals /= np.where(explained, 1, residual_sd)[:, None]
        return cls(link, samples.covariates, residuals, samples.weights, residual_sd)

    def _take(self, fits: Array) -> Self:
        return replace(super()._take(fits), residual_sd=self.residual_sd[fits])

    @property
    def unit(self) -> Array:
        return self.residual_sd

    def is_constant(self, fit: int, values: Array) -> bool:
        return super().is_constant(fit, values) or self.residual_sd[fit] == 0

    @cached_property
    def _covariate_information(self) -> Array:
        if self.weights is None:
            return self.covariates.basis.gram[None]
        return gram(self.weights, self.covariates.columns)

    @cached_property
    def _held(self) -> Array:
        return stand_in_information(self._covariate_information)

    def information(self, design: Design) -> Array:
        q = self.covariates.size
        information = np.zeros((len(self.y), design.size, design.size))
        information[:, :q, :q] = self._covariate_information + self._held
        if self.weights is None:  # the exposure's columns are then orthogonal to the covariates
            information[:, q:, q:] = design.exposure @ design.exposure.T
        else:
            information[:, q:] = design.gram(self.weights, first=q)
            information[:, :q, q:] = information[:, q:, :q].mT
        return information

    @replaceable
    def normal_equations(self, design: Design, status: Array) -> tuple[Array, Array]:
        """Σ w x xᵀ and Σ w x y. Only those of the fits whose status is ok are read."""
        return self.information(design), design.sums(weighted(self.y, self.weights))

    def fit(self, design: Design, status: Array, covariate_fit: Solution | None, resample: bool = False) -> Solution:
        information, totals = self.normal_equations(design, status)
        values = np.linalg.eigvalsh(information)
        status = refuse(status, values[:, 0] <= SINGULAR * values[:, -1], "collinear_covariates")
        information[status != OK] = np.eye(design.size)
        return Solution(np.linalg.solve(information, totals[..., None])[..., 0], information, status, self._held)

    def contributions(self, design: Design, beta: Array, fits: Fits, directions: Array) -> Contribution:
        weights = np.ones((1, 1)) if self.weights is None else self.weights[fits]
        residuals = weights * (self.y[fits] - design.predict(beta))
        along = design.predict(directions)
        return Contribution(along * residuals[:, None], residuals, along * weights[:, None])
