"""Newton's method for many concave log-likelihoods at once. Each fit stops by itself, so none depends on another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array, Precision
from simfex_kernel.covariates import SINGULAR
from simfex_kernel.status import OK

# (coefficients, which fits, type of the score, type of the information or None) -> score, information
Evaluate = Callable[[Array, Array, Precision, Precision | None], tuple[Array, Array]]

# The length of the last step taken. What is left after it is about its square.
_TOLERANCE = 1e-9
_REFIT_TOLERANCE = 2e-5
_QUICK_TOLERANCE = 1e-6
_MAX_STEPS = 100


@dataclass(frozen=True)
class Fit:
    """beta: (F, p). information: (F, p, p). status: (F,). The numbers mean nothing unless the status is ok."""

    beta: Array
    information: Array
    status: Array


def maximise(evaluate: Evaluate, start: Array, status: Array, quick: bool, refit: bool) -> Fit:
    """Solve score = 0 for the fits whose status is ok, on columns of about unit variance.

    With `quick`, single-precision steps come first; a fit that they cannot finish starts again in double precision.
    A `refit` of a resample needs no final look at the information, so it stops one step sooner.
    """
    size = start.shape[1]
    fit = Fit(start.copy(), np.tile(np.eye(size), (len(start), 1, 1)), status.copy())
    fits = np.flatnonzero(status == OK)
    if quick and len(fits):
        fits = np.setdiff1d(fits, _quick(evaluate, fit, fits))
        fit.beta[fits] = start[fits]
    if len(fits):
        _careful(evaluate, fit, fits, _REFIT_TOLERANCE if refit else _TOLERANCE)
    return fit


def _step(information: Array, score: Array) -> tuple[Array, Array]:
    step = np.linalg.solve(information, score[..., None])[..., 0]
    return step, np.linalg.norm(step, axis=1)


def _well_conditioned(score: Array, information: Array) -> Array:
    finite = np.isfinite(information.sum(axis=(1, 2)) + score.sum(axis=1))
    values = np.linalg.eigvalsh(np.where(finite[:, None, None], information, 0))
    return values[:, 0] > 1e-3 * values[:, -1]


def _secant(information: Array, step: Array, fall: Array) -> Array:
    """The BFGS update, from a step and the fall in the score along it."""
    pushed = (information @ step[..., None])[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN counts as ill conditioned
        gained, lost = (v[:, :, None] * v[:, None] / np.vecdot(v, step)[:, None, None] for v in (fall, pushed))
    return information + gained - lost


def _quick(evaluate: Evaluate, fit: Fit, fits: Array) -> Array:
    """Approach by quasi-Newton steps in single precision, then take a Newton step on the exact score.

    That last step is under 1e-6, so the error left in the coefficients is about 1e-12. Returns the fits it finished.
    """
    close = np.zeros(len(fit.beta), bool)
    score, information = evaluate(fit.beta[fits], fits, np.float32, np.float32)
    previous = np.zeros(len(fits))
    for _ in range(15):
        regular = _well_conditioned(score, information)
        fits, score, information, previous = fits[regular], score[regular], information[regular], previous[regular]
        step, length = _step(information, score)
        fit.beta[fits] += step
        # Steps shrink by a steady factor at least, so this predicts the next one.
        close[fits] = 4 * length**2 <= _QUICK_TOLERANCE * np.maximum(previous, length)
        going = ~close[fits] & (length < 3)
        if not going.any():
            break
        fits, previous, before = fits[going], length[going], score[going]
        score, _ = evaluate(fit.beta[fits], fits, np.float32, None)
        information = _secant(information[going], step[going], before - score)
    fits, done = np.flatnonzero(close), np.zeros_like(close)
    for _ in range(2):
        if len(fits):
            exact, fit.information[fits] = evaluate(fit.beta[fits], fits, np.float64, np.float32)
            step, length = _step(fit.information[fits], exact)
            fit.beta[fits] += step
            done[fits] = length < _QUICK_TOLERANCE
            fits = fits[~done[fits]]
    return np.flatnonzero(done)


def _careful(evaluate: Evaluate, fit: Fit, fits: Array, tolerance: float) -> None:
    """Full Newton steps, halved whenever the next score is no smaller in the last information's metric.

    Information that is singular from the start means collinearity. Information that fades away while the steps
    stay long means that the maximum is at infinity: separation.
    """
    taken = np.zeros_like(fit.beta)
    decrement, previous = np.full((2, len(fit.beta)), np.inf)
    scale = np.zeros(len(fit.beta))
    for iteration in range(_MAX_STEPS):
        with np.errstate(over="ignore", invalid="ignore"):
            score, information = evaluate(fit.beta[fits], fits, np.float64, np.float64)
            better = np.vecdot(score, _step(fit.information[fits], score)[0]) <= decrement[fits] + 1e-12 * scale[fits]
        better &= np.isfinite(information).all(axis=(1, 2))
        overshot, fits, score, information = fits[~better], fits[better], score[better], information[better]
        taken[overshot] /= 2
        fit.beta[overshot] -= taken[overshot]

        values = np.linalg.eigvalsh(information)
        if iteration == 0:
            scale[fits] = values[:, -1]
        regular = values[:, 0] > SINGULAR * scale[fits]
        fit.status[fits[~regular]] = "separation" if iteration else "collinear_covariates"
        fits, score = fits[regular], score[regular]
        fit.information[fits] = information[regular]
        step, length = _step(fit.information[fits], score)
        decrement[fits] = np.vecdot(score, step)
        taken[fits] = step / np.maximum(length / 3, 1)[:, None]
        fit.beta[fits] += taken[fits]
        # A second step in a row under 1e-6 is rounding error, which may never get as low as the tolerance.
        settled = (length <= tolerance) | (np.maximum(length, previous[fits]) < _QUICK_TOLERANCE)
        previous[fits] = length
        fits = np.union1d(fits[~settled], overshot)
        if not len(fits):
            return
    fit.status[fits] = "not_converged"
