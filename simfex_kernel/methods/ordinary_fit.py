"""The ordinary model's own estimating equations, solved on a quadrature of error-free intake.

The fitted curve says what each point's mean outcome truly is. The ordinary model has only the categories, or intake
itself, with the adjusters and covariates. Its coefficients are those that it would reach on endless such people.

Axes: F outcomes, G groups of like risk, T nodes of the intake model's predictors, P points of usual intake, and E
points of the adjusters' part in the outcome that usual intake does not explain.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.intake.quadrature import FewPoints, NodeCovariates
from simfex_kernel.links import Link

_NORMAL_POINTS, _NORMAL_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss-Hermite
_RIDGE = 1e-9  # for covariate columns that are constant, as the predictors are in a model without covariates
_MAX_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 1e-11, 2.0
_EXP_LIMIT = 100


@dataclass(frozen=True)
class Cells:
    """weights: (F, G, T) summing to 1. levels: (F, G) each group's mean outcome, on the link scale.

    covariates: they act through these columns and the levels
    direction: (F, K − 1) of the adjusters' unexplained part along which the outcome moves, in standard units
    """

    link: Link
    weights: Array
    levels: Array
    covariates: NodeCovariates
    direction: Array


@dataclass(frozen=True, eq=False)
class Population:
    """The cells' people, under the spline's and the adjusters' coefficients `effects` (F, k)."""

    cells: Cells
    law: FewPoints
    effects: Array

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        """The E points and their probabilities."""
        return (_NORMAL_POINTS, _NORMAL_WEIGHTS) if len(self.law.unexplained) else (np.zeros(1), np.ones(1))

    @cached_property
    def _loadings(self) -> Array:
        """(F, K − 1) of the adjusters on those points."""
        return self.cells.direction @ square_root(self.law.unexplained)

    @cached_property
    def _adjusters(self) -> Array:
        """(F, K − 1, 1, T, P, E)"""
        noise = self._loadings[..., None, None, None] * self._noise[0]
        return (self.law.points.adjusters[..., None] + noise)[:, :, None]

    @property
    def adjuster_effects(self) -> Array:
        return self.effects[:, len(self.law.points.spline) :]

    @cached_property
    def _of_adjusters(self) -> Array:
        return np.einsum("fa,fagtpe->fgtpe", self.adjuster_effects, self._adjusters)

    @cached_property
    def curve(self) -> Array:
        """(F, 1, T, P, 1)"""
        spline = self.law.points.spline
        return np.tensordot(self.effects[:, : len(spline)], spline, 1)[:, None, ..., None]

    @cached_property
    def _probability(self) -> Array:
        """(T, P, E)"""
        return self.law.points.probability[..., None] * self._noise[1]

    def _cell_means(self, values: Array) -> Array:
        return np.einsum("fgtpe,tpe->fgt", values, self._probability)

    @cached_property
    def covariate_part(self) -> Array:
        """(F, G, T) of the true predictor: what gives each cell its mean outcome."""
        link, levels, of_intakes = self.cells.link, self.cells.levels[..., None], self.curve + self._of_adjusters
        part = levels - self._cell_means(of_intakes)
        for _ in range(2 if link.binary else 1):  # one step is exact for a log link
            part = part + levels - link.apply(self._cell_means(_mean(link, part[..., None, None] + of_intakes)))
        return part

    @cached_property
    def offset(self) -> Array:
        """(F, G, T, P, E) the true predictor less the curve. The ordinary model's other terms adjust it."""
        return self.covariate_part[..., None, None] + self._of_adjusters

    @cached_property
    def true_mean(self) -> Array:
        return _mean(self.cells.link, self.offset + self.curve)

    @cached_property
    def weights(self) -> Array:
        return self.cells.weights[..., None, None] * self._probability

    @cached_property
    def information(self) -> Array:
        """(F,) in all, about the linear predictor."""
        link = self.cells.link
        each = link.information(np.minimum(self.offset + self.curve, _EXP_LIMIT)) if link.binary else self.true_mean
        return (self.weights * each).sum(axis=(1, 2, 3, 4))

    def columns(self, target: Array) -> Array:
        """(F, p, G, T, P, E): `target` (·, T or 1, P), the adjusters, then a constant, the covariates and the level."""
        cells = self.cells
        parts = [
            target[None, :, None, ..., None],
            self._adjusters,
            np.ones((1,) * 6),
            cells.covariates.columns[None, :, None, :, None, None],
            (cells.levels - cells.levels.mean(axis=1, keepdims=True))[:, None, :, None, None, None],
        ]
        count, *points = self.weights.shape
        return np.concatenate([np.broadcast_to(part, (count, part.shape[1], *points)) for part in parts], axis=1)

    @cached_property
    def sideways_covariance(self) -> Array:
        """(F, K − 1, K − 1) the adjusters' variation that no point has, since the true outcome ignores it."""
        return self.law.unexplained - self._loadings[:, :, None] * self._loadings[:, None]


@dataclass(frozen=True, eq=False)
class OrdinaryModel:
    """`target` (·, T or 1, P) is the category indicators, or intake. Its coefficients come first."""

    population: Population
    target: Array

    @cached_property
    def _columns(self) -> Array:
        columns = self.population.columns(self.target)
        return columns.reshape(*columns.shape[:2], -1)

    def _flat(self, values: Array) -> Array:
        return np.broadcast_to(values, self.population.weights.shape).reshape(len(self._columns), -1)

    @property
    def adjusters(self) -> slice:
        """Where the changes in their coefficients are."""
        return slice(len(self.target), len(self.target) + len(self.population.law.unexplained))

    @cached_property
    def _penalty(self) -> Array:
        """(F, p, p). To second order, a column's noise that the truth ignores acts as a ridge penalty."""
        count, size, _ = self._columns.shape
        cells, penalty = self.population.cells, np.zeros((count, size, size))
        penalty[:, self.adjusters, self.adjusters] = self.population.sideways_covariance
        covariates = np.arange(self.adjusters.stop + 1, size)
        penalty[:, covariates, covariates] = np.r_[cells.covariates.scatter, 0] + _RIDGE
        return self.population.information[:, None, None] * penalty

    def _predictor(self, coefficients: Array) -> Array:
        return self._flat(self.population.offset) + np.vecmat(coefficients, self._columns)

    def score(self, coefficients: Array) -> Array:
        """(F, p)"""
        population, link = self.population, self.population.cells.link
        eta = np.minimum(self._predictor(coefficients), _EXP_LIMIT)
        scores = self._flat(population.weights) * link.expected_score(eta, self._flat(population.true_mean))
        return np.matvec(self._columns, scores) - np.matvec(self._penalty, coefficients)

    def _weights_at(self, eta: Array) -> Array:
        return self._flat(self.population.weights) * self.population.cells.link.information(np.minimum(eta, _EXP_LIMIT))

    def _solved(self, weights: Array, right: Array) -> Array:
        """information⁻¹ `right` (F, p, ·); NaN for an outcome whose information is not finite."""
        information = (self._columns * weights[:, None]) @ self._columns.mT + self._penalty
        scales = np.sqrt(np.maximum(np.diagonal(information, axis1=1, axis2=2), 1e-300))[..., None]
        scaled = information / scales / scales.mT + 1e-14 * np.eye(len(scales[0]))
        is_finite = np.isfinite(scaled).all(axis=(1, 2), keepdims=True)
        solved = np.linalg.solve(np.where(is_finite, scaled, np.eye(len(scales[0]))), right / scales) / scales
        return np.where(is_finite, solved, np.nan)

    def solve(self) -> Array:
        """(F, p) by Fisher scoring, from the weighted least-squares fit of the curve. NaN if that does not settle."""
        curve = self._flat(self.population.curve)
        weights = self._weights_at(self._flat(self.population.offset) + curve)
        coefficients = self._solved(weights, np.matvec(self._columns, weights * curve)[..., None])[..., 0]
        for _ in range(_MAX_STEPS):
            weights, score = self._weights_at(self._predictor(coefficients)), self.score(coefficients)
            step = self._solved(weights, score[..., None])[..., 0]
            length = np.sqrt(np.abs(np.vecdot(step, score)) / weights.sum(axis=1))  # on the link scale
            coefficients = coefficients + step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
            if not (length > _TOLERANCE).any():
                break
        return np.where((length < np.sqrt(_TOLERANCE))[:, None], coefficients, np.nan)

    def response(self, coefficients: Array, score_changes: Array) -> Array:
        """(F, p, m) how the solution moves when the score changes by each of (F, p, m)."""
        return self._solved(self._weights_at(self._predictor(coefficients)), score_changes)


def square_root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0)) @ axes.T


def _mean(link: Link, eta: Array) -> Array:
    return link.invert(np.minimum(eta, _EXP_LIMIT))
