"""Solves score = 0 for many concave log-likelihoods at once. Each fit stops by itself, so none depends on another.

The method is Newton's, with step halving.
The columns have variance 1, so the length of a step is its typical effect on a linear predictor.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simfex_kernel.arrays import SINGULAR, Array
from simfex_kernel.design import Design
from simfex_kernel.replaceable import replaceable
from simfex_kernel.status import OK

Fits = Array | slice

# The length of the last Newton step taken. What is left after it is about its square.
_TOLERANCE = 1e-9
LOOSE_TOLERANCE = 2e-5
_MAX_STEPS = 100
_MAX_LENGTH = 3


class Likelihood(Protocol):
    def score(self, design: Design, beta: Array, fits: Fits) -> Array:
        """(F, p)"""

    def derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        """The score and the observed information (F, p, p), whose first entry is the total curvature."""

    def exposure_derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        """The score and just the exposure's rows (F, k, p) of the information."""


@dataclass(frozen=True)
class Solution:
    """beta: (F, p). information: (F, p, p). status: (F,). The numbers mean nothing unless the status is ok.

    held: (F, q, q) stands in, within `information`, for the covariate directions that the sample says nothing about
    residuals: (F, n) of a fit without exposure columns, from which any such columns' first score is quickly found
    """

    beta: Array
    information: Array
    status: Array
    held: Array
    residuals: Array | None = None


def stand_in_information(information: Array) -> Array:
    """What makes singular matrices (F, q, q) solvable, and leaves the undetermined coefficients where they are."""
    scale = information[:, :1, :1]
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    return scale * (vectors * (values[:, None] <= SINGULAR * scale)) @ vectors.mT


class Maximisation:
    """The fits in progress. Unless `held` is known, it is found from the first information matrices seen."""

    def __init__(self, likelihood: Likelihood, design: Design, start: Array, status: Array, held: Array | None) -> None:
        self.likelihood, self.design, self.q = likelihood, design, len(design.covariates)
        self.finding_held = held is None
        self.held = np.zeros((len(start), self.q, self.q)) if held is None else held
        self.beta, self.status = start.copy(), status.copy()
        self.information = np.tile(np.eye(design.size), (len(start), 1, 1))

    def chosen(self, fits: Array) -> Fits:
        return slice(None) if len(fits) == len(self.beta) else fits

    def derivatives(self, design: Design, fits: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            score, information = self.likelihood.derivatives(design, self.beta[fits], self.chosen(fits))
        if self.finding_held:
            self.held[fits] = stand_in_information(information[:, : self.q, : self.q])
            self.finding_held = False
        information[:, : self.q, : self.q] += self.held[fits]
        return score, information


@replaceable
def maximise(
    likelihood: Likelihood, design: Design, start: Array, status: Array, covariate_fit: Solution | None, loose: bool
) -> Solution:
    """Fit those whose status is ok. `covariate_fit` is the solution without exposure columns, under these weights.

    A `loose` solution is as exact, but stops one step sooner, so its information matrix is not.
    """
    problem = Maximisation(likelihood, design, start, status, None if covariate_fit is None else covariate_fit.held)
    fits = np.flatnonzero(status == OK)
    return newton(problem, fits, loose)


def newton_step(information: Array, score: Array) -> tuple[Array, Array]:
    """The Newton step, shortened if it is wild, and its full length."""
    step = np.linalg.solve(information, score[..., None])[..., 0]
    length = np.linalg.norm(step, axis=1)
    return step / np.maximum(length / _MAX_LENGTH, 1)[:, None], length


def newton(problem: Maximisation, fits: Array, loose: bool) -> Solution:
    """Full Newton steps, halved whenever the next score is no smaller in the last information's metric.

    Information that is singular from the start means collinearity. Information that fades away while the steps
    stay long means that the maximum is at infinity: separation.
    """
    tolerance = LOOSE_TOLERANCE if loose else _TOLERANCE
    taken = np.zeros_like(problem.beta)
    decrement, previous = np.full((2, len(problem.beta)), np.inf)
    scale = np.zeros(len(problem.beta))
    for iteration in range(_MAX_STEPS):
        if not len(fits):
            break
        score, information = problem.derivatives(problem.design, fits)
        with np.errstate(over="ignore", invalid="ignore"):
            remaining = np.vecdot(score, np.linalg.solve(problem.information[fits], score[..., None])[..., 0])
        better = (remaining <= decrement[fits] + 1e-12 * scale[fits]) & np.isfinite(information).all(axis=(1, 2))
        overshot = fits[~better]
        taken[overshot] /= 2
        problem.beta[overshot] -= taken[overshot]
        fits, score, information = fits[better], score[better], information[better]

        values = np.linalg.eigvalsh(information)
        if iteration == 0:
            scale[fits] = values[:, -1]
        regular = values[:, 0] > SINGULAR * scale[fits]
        problem.status[fits[~regular]] = "separation" if iteration else "collinear_covariates"
        fits, score = fits[regular], score[regular]
        problem.information[fits] = information[regular]

        taken[fits], length = newton_step(problem.information[fits], score)
        decrement[fits] = np.vecdot(score, taken[fits]) * np.maximum(length / _MAX_LENGTH, 1)
        problem.beta[fits] += taken[fits]
        # A second step in a row under 1e-6 is rounding error, which may never get as low as the tolerance.
        settled = (length <= tolerance) | (np.maximum(length, previous[fits]) < 1e-6)
        previous[fits] = length
        fits = np.union1d(fits[~settled], overshot)
    problem.status[fits] = "not_converged"
    return Solution(problem.beta, problem.information, problem.status, problem.held)
