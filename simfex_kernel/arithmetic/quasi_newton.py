"""The quick way to a large sample's maximum, in single precision.

Quasi-Newton steps need only the score (BFGS; Nocedal and Wright, 2006, chapter 6), and one Newton step ends them. A
fit that does not settle so starts again by plain Newton steps in double precision.
"""

import numpy as np

from simfex_kernel.arithmetic.blocks import WELL_CONDITIONED, is_large
from simfex_kernel.arrays import Array
from simfex_kernel.design import Design
from simfex_kernel.outcomes.solver import LOOSE_TOLERANCE, Likelihood, Maximisation, Solution, newton, newton_step
from simfex_kernel.status import OK
from simfex_kernel.sums import cross_products

_MAX_QUICK_STEPS = 40
_MANY_COVARIATES = 8  # columns, from which their block of the information is worth reusing
_MAX_STALENESS = 5e-4


class _QuickMaximisation(Maximisation):
    def score(self, fits: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # a diverging fit gives NaN and is dropped
            return self.likelihood.score(self.design.rounded, self.beta[fits], self.chosen(fits))

    def exposure_derivatives(self, fits: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return self.likelihood.exposure_derivatives(self.design.rounded, self.beta[fits], self.chosen(fits))

    def first_derivatives(self, fits: Array) -> tuple[Array, Array]:
        """Only double precision can tell what must be held, but a well-conditioned fit holds nothing."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            score, information = self.likelihood.derivatives(self.design.rounded, self.beta[fits], self.chosen(fits))
        if (doubtful := ~_well_conditioned(score, information)).any():
            score[doubtful], information[doubtful] = self.derivatives(self.design, fits[doubtful])
        self.finding_held = False
        return score, information


def maximise(
    likelihood: Likelihood, design: Design, start: Array, status: Array, covariate_fit: Solution | None, loose: bool
) -> Solution | None:
    fits = np.flatnonzero(status == OK)
    if not (len(fits) and is_large(design.subjects)):
        return None
    problem = _QuickMaximisation(
        likelihood, design, start, status, None if covariate_fit is None else covariate_fit.held
    )
    if covariate_fit is None:
        score, information = problem.first_derivatives(fits)
    else:
        score = np.zeros((len(fits), design.size))
        score[:, problem.q :] = cross_products(np.asarray(covariate_fit.residuals), design.rounded.exposure)[fits]
        information = _uncorrelated(covariate_fit.information[fits], design.size)
    close = _approach(problem, fits, score, information)
    if covariate_fit is not None and problem.q >= _MANY_COVARIATES:
        solved = _finish_reusing(problem, close, covariate_fit)
        fits, close = np.setdiff1d(fits, solved), np.setdiff1d(close, solved)
    fits = np.setdiff1d(fits, _finish(problem, close))
    problem.beta[fits] = start[fits]
    return newton(problem, fits, loose)


def _uncorrelated(covariate_information: Array, size: int) -> Array:
    """The information to expect when the exposure's columns are unrelated to the covariates, as a design's are."""
    q = covariate_information.shape[1]
    information = covariate_information[:, :1, :1] * np.eye(size)
    information[:, :q, :q] = covariate_information
    return information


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


def _approach(problem: _QuickMaximisation, fits: Array, score: Array, information: Array) -> Array:
    """Quasi-Newton steps. Returns the fits that came close to their solution."""
    close = np.zeros(len(problem.beta), bool)
    previous = np.zeros(len(problem.beta))
    going = _well_conditioned(score, information)
    for _ in range(_MAX_QUICK_STEPS):
        fits, score, information = fits[going], score[going], information[going]
        step, length = newton_step(information, score)
        problem.beta[fits] += step
        # Steps shrink by a steady factor at least, so this predicts the next one.
        close[fits] = 2 * length**2 <= LOOSE_TOLERANCE * np.maximum(previous[fits], length)
        previous[fits] = length
        far = ~close[fits]
        if not far.any():
            break
        fits, before = fits[far], score[far]
        score = problem.score(fits)
        going = np.vecdot(before - score, step[far]) > 0  # else rounding error or overflow has taken over
        information = _secant(information[far], step[far], before - score)
    return np.flatnonzero(close)


def _finish_reusing(problem: _QuickMaximisation, fits: Array, covariate_fit: Solution) -> Array:
    """A Newton step with the exposure's exact rows of the information, and the covariates' block from their own fit.

    That block is stale by about the distance moved since, and it matters only as far as the covariates explain the
    exposure's columns. A standard error is off by under a tenth of the product of the two, so fits where that
    product is not tiny are left for the exact information. Returns the fits that are solved.
    """
    if not len(fits):
        return fits
    q = problem.q
    score, rows = problem.exposure_derivatives(fits)
    information = np.empty((len(fits), *problem.information.shape[1:]))
    information[:, :q, :q], information[:, q:] = covariate_fit.information[fits], rows
    information[:, :q, q:] = rows[:, :, :q].mT
    regular = _well_conditioned(score, information)
    fits, score, information = fits[regular], score[regular], information[regular]
    step, length = newton_step(information, score)
    problem.beta[fits] += step
    problem.information[fits] = information

    explained = information[:, q:, :q] @ np.linalg.solve(information[:, :q, :q], information[:, :q, q:])
    share = np.linalg.eigvals(np.linalg.solve(information[:, q:, q:], explained)).real.max(axis=1)
    moved = problem.beta[fits].copy()
    moved[:, :q] -= covariate_fit.beta[fits]
    return fits[(length < LOOSE_TOLERANCE) & (share * np.linalg.norm(moved, axis=1) < _MAX_STALENESS)]


def _finish(problem: _QuickMaximisation, fits: Array) -> Array:
    """Newton steps with the exact information. Returns the fits that are solved."""
    solved = np.zeros(len(problem.beta), bool)
    for _ in range(3):
        if not len(fits):
            break
        score, information = problem.derivatives(problem.design.rounded, fits)
        regular = _well_conditioned(score, information)
        fits = fits[regular]
        problem.information[fits] = information[regular]
        step, length = newton_step(information[regular], score[regular])
        problem.beta[fits] += step
        solved[fits] = length < LOOSE_TOLERANCE
        fits = fits[~solved[fits]]
    return np.flatnonzero(solved)
