"""Maximum likelihood within bounds.

Steps first use the scores' outer product as the information (Berndt, Hall, Hall and Hausman, 1974), which costs
nothing more. Once that is slow they are Newton's, with an observed information that is kept while it serves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.intake.two_part.curvature import Point, expanded, nudges, score_slopes, summed
from simfex_kernel.intake.two_part.groups import Group
from simfex_kernel.intake.two_part.parameters import bounds
from simfex_kernel.intake.two_part.start import FreeParameters
from simfex_kernel.status import RefusalError

_MAX_STEPS, _MAX_HALVINGS = 150, 12
_TOLERANCE = 1e-6  # of each total score over √n, which leaves about 1e-5 standard errors
_ROUNDING = 1e-8  # of one subject's log likelihood
_LONGEST_COORDINATE_STEP, _LONGEST_PREDICTOR_STEP = 1.0, 4.0
_FIRST_STEPS, _GOOD_PROGRESS = 4, 0.3  # after those steps, each should leave this share of the score or less


@dataclass(frozen=True, eq=False)
class Fit:
    """The likelihood at one point. scores: each group's, times its weights."""

    groups: list[Group]
    free: FreeParameters
    point: Point
    log_likelihood: float
    scores: list[Array]

    @classmethod
    def at(cls, groups: list[Group], free: FreeParameters, point: Point) -> "Fit":
        total, scores = 0.0, []
        for group in groups:
            likelihood = point.likelihood(group)
            total += likelihood.logarithms() @ group.weights
            scores.append(likelihood.scores(likelihood.moments) * group.weights)
        return cls(groups, free, point, total, scores)

    @property
    def n(self) -> int:
        return sum(len(group.rows) for group in self.groups)

    @cached_property
    def gradient(self) -> Array:
        predictors = len(self.point.coefficients)
        each = zip(self.groups, self.scores, strict=True)
        return np.sum([summed(scores, group.covariates, predictors) for group, scores in each], axis=0)

    def pressing(self, direction: Array) -> Array:
        """A mask of the coordinates that are at a bound which `direction` would cross."""
        coordinates, (low, high) = self.point.parameters.coordinates, bounds(len(self.point.lambdas))
        rising = direction[: len(coordinates)] > 0
        return self.free.coordinates & np.where(rising, coordinates >= high, coordinates <= low)

    @cached_property
    def at_bound(self) -> Array:
        return self.pressing(self.gradient)

    @cached_property
    def axes(self) -> Array:
        return self.free.axes(self.at_bound)

    @cached_property
    def remaining(self) -> float:
        return float(np.linalg.norm(self.gradient @ self.axes) / np.sqrt(self.n * self.axes.shape[1]))

    def outer_information(self) -> Array:
        total = np.zeros((len(self.gradient),) * 2)
        for group, scores in zip(self.groups, self.scores, strict=True):
            roots = np.sqrt(np.where(group.weights > 0, group.weights, 1))
            each = expanded(scores / roots, group.covariates, len(self.point.coefficients))
            total += each @ each.T
        return total

    def observed_information(self) -> Array:
        count = len(self.point.lambdas)
        varied = np.r_[np.zeros(count, bool), self.free.coordinates]
        total = np.zeros((len(self.gradient),) * 2)
        for likelihood in map(self.point.likelihood, self.groups):
            total -= score_slopes(self.point, likelihood, nudges(self.point, likelihood, varied))[:, count:]
        return total


def invert(information: Array, axes: Array) -> Array:
    """The inverse along `axes`. Upward curvature counts as downward, so that a step always climbs."""
    reduced = axes.T @ information @ axes
    sizes, directions = np.linalg.eigh((reduced + reduced.T) / 2)
    directions = axes @ directions
    return (directions / np.maximum(np.abs(sizes), 1e-12 * np.abs(sizes).max())) @ directions.T


def _direction(fit: Fit, information: Array) -> Array:
    held = fit.at_bound
    while True:
        step = invert(information, fit.free.axes(held)) @ fit.gradient
        blocked = fit.pressing(step) & ~held
        if not blocked.any():
            return step
        held = held | blocked


def _climb(fit: Fit, step: Array) -> tuple[Fit, float]:
    """The fit after as much of `step` as raises the likelihood, and that share. It is 0 if no share does."""
    point, q = fit.point, fit.point.coefficients.shape[1]
    shared, (low, high) = len(point.parameters.coordinates), bounds(len(point.lambdas))
    in_predictors = max(np.abs(step[shared:].reshape(-1, q) @ group.covariates).max() for group in fit.groups)
    share = 1 / max(1, np.abs(step[:shared]).max() / _LONGEST_COORDINATE_STEP, in_predictors / _LONGEST_PREDICTOR_STEP)
    for _ in range(_MAX_HALVINGS):
        vector = point.vector + share * step
        vector[:shared] = np.clip(vector[:shared], low, high)
        trial = Fit.at(fit.groups, fit.free, Point.of(point.lambdas, vector, q))
        if trial.log_likelihood > fit.log_likelihood - _ROUNDING * fit.n:
            return trial, share
        share /= 2
    return fit, 0.0


def maximise(groups: list[Group], free: FreeParameters, start: Point) -> Fit:
    """Raises RefusalError if no maximum is found."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return _maximise(Fit.at(groups, free, start))
    except (FloatingPointError, np.linalg.LinAlgError):
        raise RefusalError("two_part_not_converged") from None


def _maximise(fit: Fit) -> Fit:
    observed: Array | None = None
    slow = False
    for steps in range(_MAX_STEPS):
        if fit.remaining < _TOLERANCE:
            return fit
        if slow:
            observed = fit.observed_information()
        better, share = _climb(fit, _direction(fit, fit.outer_information() if observed is None else observed))
        if slow and not share:
            break
        if steps < _FIRST_STEPS and observed is None:
            slow = share < 0.2
        else:
            slow = share < 1 or better.remaining > _GOOD_PROGRESS * fit.remaining
        fit = better
    raise RefusalError("two_part_not_converged")
