"""Solves score = 0 for many concave log-likelihoods at once. Each fit stops by itself, so none depends on another.

The careful way is Newton's method with step halving, in double precision. Large samples first try a quick way:
quasi-Newton steps that need only the score (BFGS; Nocedal and Wright, 2006, chapter 6), then one Newton step.
The columns have variance 1, so the length of a step is its typical effect on a linear predictor.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simfex_kernel.arithmetic.blocks import is_large
from simfex_kernel.arithmetic.design import Design
from simfex_kernel.arithmetic.products import cross_products
from simfex_kernel.arrays import SINGULAR, Array
from simfex_kernel.status import OK

Fits = Array | slice

# The length of the last Newton step taken. What is left after it is about its square.
_TOLERANCE = 1e-9
_LOOSE_TOLERANCE = 2e-5
_MAX_STEPS = 100
_MAX_QUICK_STEPS = 40
_MAX_LENGTH = 3
WELL_CONDITIONED = 1e-4  # the ratio of extreme eigenvalues that single precision can work with
_MANY_COVARIATES = 8  # columns, from which their block of the information is worth reusing
_MAX_STALENESS = 5e-4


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


class _Problem:
    """The fits in progress. Unless `held` is known, it is found from the first information matrices seen."""

    def __init__(self, likelihood: Likelihood, design: Design, start: Array, status: Array, held: Array | None) -> None:
        self.likelihood, self.design, self.q = likelihood, design, len(design.covariates)
        self.finding_held = held is None
        self.held = np.zeros((len(start), self.q, self.q)) if held is None else held
        self.beta, self.status = start.copy(), status.copy()
        self.information = np.tile(np.eye(design.size), (len(start), 1, 1))

    def _chosen(self, fits: Array) -> Fits:
        return slice(None) if len(fits) == len(self.beta) else fits

    def score(self, design: Design, fits: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # a diverging fit gives NaN and is dropped
            return self.likelihood.score(design, self.beta[fits], self._chosen(fits))

    def exposure_derivatives(self, design: Design, fits: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return self.likelihood.exposure_derivatives(design, self.beta[fits], self._chosen(fits))

    def derivatives(self, design: Design, fits: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            score, information = self.likelihood.derivatives(design, self.beta[fits], self._chosen(fits))
        if self.finding_held:
            self.held[fits] = stand_in_information(information[:, : self.q, : self.q])
            self.finding_held = False
        information[:, : self.q, : self.q] += self.held[fits]
        return score, information

    def first_derivatives(self, fits: Array) -> tuple[Array, Array]:
        """Only double precision can tell what must be held, but a well-conditioned fit holds nothing."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            score, information = self.likelihood.derivatives(self.design.working, self.beta[fits], self._chosen(fits))
        if (doubtful := ~_well_conditioned(score, information)).any():
            score[doubtful], information[doubtful] = self.derivatives(self.design, fits[doubtful])
        self.finding_held = False
        return score, information


def maximise(
    likelihood: Likelihood, design: Design, start: Array, status: Array, covariate_fit: Solution | None, loose: bool
) -> Solution:
    """Fit those whose status is ok. `covariate_fit` is the solution without exposure columns, under these weights.

    A `loose` solution is as exact, but stops one step sooner, so its information matrix is not.
    """
    problem = _Problem(likelihood, design, start, status, None if covariate_fit is None else covariate_fit.held)
    fits = np.flatnonzero(status == OK)
    if len(fits) and is_large(design.subjects):
        if covariate_fit is None:
            score, information = problem.first_derivatives(fits)
        else:
            score = np.zeros((len(fits), design.size))
            score[:, problem.q :] = cross_products(np.asarray(covariate_fit.residuals), design.working.exposure)[fits]
            information = _uncorrelated(covariate_fit.information[fits], design.size)
        close = _approach(problem, fits, score, information)
        if covariate_fit is not None and problem.q >= _MANY_COVARIATES:
            solved = _finish_reusing(problem, close, covariate_fit)
            fits, close = np.setdiff1d(fits, solved), np.setdiff1d(close, solved)
        fits = np.setdiff1d(fits, _finish(problem, close))
        problem.beta[fits] = start[fits]
    if len(fits):
        _newton(problem, fits, _LOOSE_TOLERANCE if loose else _TOLERANCE)
    return Solution(problem.beta, problem.information, problem.status, problem.held)


def _uncorrelated(covariate_information: Array, size: int) -> Array:
    """The information to expect when the exposure's columns are unrelated to the covariates, as a design's are."""
    q = covariate_information.shape[1]
    information = covariate_information[:, :1, :1] * np.eye(size)
    information[:, :q, :q] = covariate_information
    return information


def _step(information: Array, score: Array) -> tuple[Array, Array]:
    """The Newton step, shortened if it is wild, and its full length."""
    step = np.linalg.solve(information, score[..., None])[..., 0]
    length = np.linalg.norm(step, axis=1)
    return step / np.maximum(length / _MAX_LENGTH, 1)[:, None], length


def _well_conditioned(score: Array, information: Array) -> Array:
    finite = np.isfinite(information.sum(axis=(1, 2)) + score.sum(axis=1))
    values = np.linalg.eigvalsh(np.where(finite[:, None, None], information, 0))
    return values[:, 0] > WELL_CONDITIONED * values[:, -1]


def _secant(information: Array, step: Array, fall: Array) -> Array:
    """The BFGS update, from a step and the fall in the score along it."""
    expected_fall = (information @ step[..., None])[..., 0]

    def term(vector: Array) -> Array:
        return vector[:, :, None] * vector[:, None] / np.vecdot(vector, step)[:, None, None]

    with np.errstate(invalid="ignore", divide="ignore"):
        return information + term(fall) - term(expected_fall)


def _approach(problem: _Problem, fits: Array, score: Array, information: Array) -> Array:
    """Quasi-Newton steps. Returns the fits that came close to their solution."""
    close = np.zeros(len(problem.beta), bool)
    previous = np.zeros(len(problem.beta))
    going = _well_conditioned(score, information)
    for _ in range(_MAX_QUICK_STEPS):
        fits, score, information = fits[going], score[going], information[going]
        step, length = _step(information, score)
        problem.beta[fits] += step
        # Steps shrink by a steady factor at least, so this predicts the next one.
        close[fits] = 2 * length**2 <= _LOOSE_TOLERANCE * np.maximum(previous[fits], length)
        previous[fits] = length
        far = ~close[fits]
        if not far.any():
            break
        fits, before = fits[far], score[far]
        score = problem.score(problem.design.working, fits)
        going = np.vecdot(before - score, step[far]) > 0  # else rounding error or overflow has taken over
        information = _secant(information[far], step[far], before - score)
    return np.flatnonzero(close)


def _finish_reusing(problem: _Problem, fits: Array, covariate_fit: Solution) -> Array:
    """A Newton step with the exposure's exact rows of the information, and the covariates' block from their own fit.

    That block is stale by about the distance moved since, and it matters only as far as the covariates explain the
    exposure's columns. A standard error is off by under a tenth of the product of the two, so fits where that
    product is not tiny are left for the exact information. Returns the fits that are solved.
    """
    if not len(fits):
        return fits
    q = problem.q
    score, rows = problem.exposure_derivatives(problem.design.working, fits)
    information = np.empty((len(fits), *problem.information.shape[1:]))
    information[:, :q, :q], information[:, q:] = covariate_fit.information[fits], rows
    information[:, :q, q:] = rows[:, :, :q].mT
    regular = _well_conditioned(score, information)
    fits, score, information = fits[regular], score[regular], information[regular]
    step, length = _step(information, score)
    problem.beta[fits] += step
    problem.information[fits] = information

    explained = information[:, q:, :q] @ np.linalg.solve(information[:, :q, :q], information[:, :q, q:])
    share = np.linalg.eigvals(np.linalg.solve(information[:, q:, q:], explained)).real.max(axis=1)
    moved = problem.beta[fits].copy()
    moved[:, :q] -= covariate_fit.beta[fits]
    return fits[(length < _LOOSE_TOLERANCE) & (share * np.linalg.norm(moved, axis=1) < _MAX_STALENESS)]


def _finish(problem: _Problem, fits: Array) -> Array:
    """Newton steps with the exact information. Returns the fits that are solved."""
    solved = np.zeros(len(problem.beta), bool)
    for _ in range(3):
        if not len(fits):
            break
        score, information = problem.derivatives(problem.design.working, fits)
        regular = _well_conditioned(score, information)
        fits = fits[regular]
        problem.information[fits] = information[regular]
        step, length = _step(information[regular], score[regular])
        problem.beta[fits] += step
        solved[fits] = length < _LOOSE_TOLERANCE
        fits = fits[~solved[fits]]
    return np.flatnonzero(solved)


def _newton(problem: _Problem, fits: Array, tolerance: float) -> None:
    """Full Newton steps, halved whenever the next score is no smaller in the last information's metric.

    Information that is singular from the start means collinearity. Information that fades away while the steps
    stay long means that the maximum is at infinity: separation.
    """
    taken = np.zeros_like(problem.beta)
    decrement, previous = np.full((2, len(problem.beta)), np.inf)
    scale = np.zeros(len(problem.beta))
    for iteration in range(_MAX_STEPS):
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

        taken[fits], length = _step(problem.information[fits], score)
        decrement[fits] = np.vecdot(score, taken[fits]) * np.maximum(length / _MAX_LENGTH, 1)
        problem.beta[fits] += taken[fits]
        # A second step in a row under 1e-6 is rounding error, which may never get as low as the tolerance.
        settled = (length <= tolerance) | (np.maximum(length, previous[fits]) < 1e-6)
        previous[fits] = length
        fits = np.union1d(fits[~settled], overshot)
        if not len(fits):
            return
    problem.status[fits] = "not_converged"
