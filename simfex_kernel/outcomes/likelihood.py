"""Outcome models that are fitted by maximising a likelihood."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.design import Design
from simfex_kernel.outcomes.model import OutcomeModel
from simfex_kernel.outcomes.solver import Fits, Solution, maximise, newton_step
from simfex_kernel.status import OK

_NEGLIGIBLE_STEP = 0.02  # of a standard error


@dataclass(frozen=True, eq=False)
class LikelihoodModel(OutcomeModel):
    @abstractmethod
    def residuals(self, design: Design, beta: Array, fits: Fits) -> Array:
        """(F, n) what multiplies each subject's columns in the score, for the chosen `fits` at `beta`."""

    def score(self, design: Design, beta: Array, fits: Fits) -> Array:
        """(F, p)"""
        return design.sums(self.residuals(design, beta, fits))

    @abstractmethod
    def derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        """The score and the observed information (F, p, p), whose first entry is the total curvature."""

    def exposure_derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        """The score and just the exposure's rows (F, k, p) of the information, which a model may find more cheaply."""
        score, information = self.derivatives(design, beta, fits)
        return score, information[:, self.covariates.size :]

    def intercepts(self, fits: Array) -> Array:
        """Where a fit begins when nothing else is known."""
        return np.zeros(len(fits))

    @abstractmethod
    def with_offset(self, offset: Array) -> Self:
        """The same model with `offset` (F, n) added to its linear predictors."""

    def refit_with_offset(
        self, design: Design, solution: Solution, fits: Array, offset: Array, case_weights: Array
    ) -> Solution:
        """One Newton step from the `solution` without it, which is nearly always enough. Any other fit goes on.

        case_weights: a typical one in each of the `fits`, so that the weights' unit does not decide what is enough
        """
        model, beta = self.with_offset(offset), solution.beta.copy()
        score = model.score(design.rounded, beta[fits], slice(None) if len(fits) == len(beta) else fits)
        step, length = newton_step(solution.information[fits], score)
        beta[fits] += step
        # The next step would be about `length` times this one.
        in_standard_errors = np.sqrt(np.abs(np.vecdot(step, score)) / case_weights)
        unsettled = np.zeros(len(beta), bool)
        unsettled[fits] = ~(length * in_standard_errors < _NEGLIGIBLE_STEP)
        if not unsettled.any():
            return replace(solution, beta=beta)
        finished = maximise(model, design, beta, np.where(unsettled, OK, "settled").astype(object), None, loose=True)
        beta[unsettled] = finished.beta[unsettled]
        return replace(solution, beta=beta, status=np.where(unsettled, finished.status, solution.status))

    def fit(self, design: Design, status: Array, covariate_fit: Solution | None, resample: bool = False) -> Solution:
        start, fits = np.zeros((len(status), design.size)), np.flatnonzero(status == OK)
        if covariate_fit is not None:
            start[fits, : self.covariates.size] = covariate_fit.beta[fits]
            return maximise(self, design, start, status, None if resample else covariate_fit, loose=resample)
        if len(fits):
            start[fits, 0] = self.intercepts(fits)
        solution = maximise(self, design, start, status, None, loose=False)
        if not len(fits):
            return solution
        beta = np.where((solution.status == OK)[:, None], solution.beta, 0)
        with np.errstate(invalid="ignore", divide="ignore"):  # of refused fits, which are never read
            return replace(solution, residuals=self.residuals(design.rounded, beta, slice(None)))
