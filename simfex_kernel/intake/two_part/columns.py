"""Each subject's expected spline of usual intake given their data, and how it moves with the estimates.

Given the logit x and the data, the amount's level is t ~ N(centre_i + trend(x), sd²), where only the centre differs
within a group. So E[B(X) | x] is tabulated at a few centres and interpolated, then averaged over the posterior of x.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e

from simfex_kernel.arrays import Array
from simfex_kernel.intake.chebyshev import Chebyshev
from simfex_kernel.intake.two_part.curvature import STEP, Nudge
from simfex_kernel.intake.two_part.law import TwoPartLaw
from simfex_kernel.intake.two_part.likelihood import TwoPartLikelihood
from simfex_kernel.intake.uncertainty import Term

_NODES, _WEIGHTS = hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_SERIES = Chebyshev(np.zeros(1), np.ones(1), [8])
_NEGLIGIBLE = 1e-10  # of the greatest posterior density


@dataclass(frozen=True)
class _Level:
    """centre: (n,). trend: (Q,)."""

    centre: Array
    trend: Array
    sd: float

    @classmethod
    def of(cls, at: TwoPartLikelihood) -> "_Level":
        trend = at.level_path[0] @ at.logit_and_chance
        return cls(at.predictors[1] + at.level_at_zero[0], trend, np.sqrt(at.level_covariance[0, 0]))


@dataclass(frozen=True, eq=False)
class _Table:
    """For some `subjects` with similar centres, over the `window` of the grid where they have any posterior mass.

    posterior: (Q, n). polynomials: (J, n) of their centres. levels: (Q, J, nodes) values of t. chance: (Q,).
    """

    law: TwoPartLaw
    subjects: Array
    window: slice
    posterior: Array
    polynomials: Array
    levels: Array
    chance: Array

    @cached_property
    def _spline(self) -> tuple[Array, Array]:
        """B(X), and its derivative in the mean amount."""
        factor = self.law.unit * self.chance[:, None, None]
        values, slopes = self.law.spline_with_slope(factor * self.law.amounts.mean(self.levels))
        return values, slopes * factor

    @property
    def values(self) -> Array:
        """(size, Q, J) the series of E[B(X) | x]."""
        return _SERIES.series(self._spline[0] @ _WEIGHTS)

    @property
    def slopes(self) -> Array:
        """(4, size, Q, J) the series of its derivatives in the mean of t, the sd of t, λ and the sd of ε."""
        in_level, in_lambda, in_day_sd = self._spline[1] * self.law.amounts.slopes(self.levels)[:, None]
        parts = [in_level @ _WEIGHTS, in_level @ (_WEIGHTS * _NODES), in_lambda @ _WEIGHTS, in_day_sd @ _WEIGHTS]
        return _SERIES.series(np.stack(parts))

    def moment(self, columns: Term) -> Array:
        """(Q, J) the series of E[the product of these spline columns | x]."""
        return _SERIES.series(math.prod(self._spline[0][column] for column in columns) @ _WEIGHTS)

    @property
    def with_level(self) -> Array:
        """(size, Q, J) the series of Cov(B(X), t standardised | x)."""
        return _SERIES.series(self._spline[0] @ (_WEIGHTS * _NODES))

    def expect(self, series: Array) -> Array:
        """(..., Q, J) to posterior means (..., n)."""
        return np.einsum("...jn,jn->...n", series.mT @ self.posterior, self.polynomials)

    def expect_with(self, series: Array, factors: Array) -> Array:
        """Posterior means (size, c, n) of a series (size, Q, J) times each of the `factors` (c, whole grid)."""
        terms = series @ self.polynomials
        terms *= self.posterior
        return factors[:, self.window] @ terms


def _tables(law: TwoPartLaw, at: TwoPartLikelihood, level: _Level) -> Iterator[_Table]:
    half_width = min(1.5 * max(level.sd, 0.3 * law.amounts.sd), 1.5)
    bins = np.rint(level.centre / (2 * half_width))
    for number in np.unique(bins):
        subjects, middle = np.flatnonzero(bins == number), 2 * half_width * number
        heights = at.heights.take(subjects, axis=1)
        used = np.flatnonzero(heights.max(axis=1) > _NEGLIGIBLE)
        window = slice(used[0], used[-1] + 1)
        means = level.trend[window, None] + middle + half_width * _SERIES.nodes[0]
        yield _Table(
            law,
            subjects,
            window,
            posterior=heights[window] / at.sums[0, subjects],
            polynomials=_SERIES.polynomials((level.centre[None, subjects] - middle) / half_width),
            levels=means[..., None] + level.sd * _NODES,
            chance=at.logit_and_chance[1, window],
        )


def expected_columns(law: TwoPartLaw, at: TwoPartLikelihood) -> Array:
    """(k, n) the spline, then the adjusters."""
    expected = np.empty((law.spline_size, len(at.group.rows)))
    for table in _tables(law, at, _Level.of(at)):
        expected[:, table.subjects] = table.expect(table.values)
    return np.vstack([expected, at.usual_adjusters(at.moments)])


def column_cumulants(law: TwoPartLaw, at: TwoPartLikelihood, terms: list[Term]) -> Array:
    """(len(terms), n) of the columns, given the data. An adjuster is linear in x, P and a level that is normal."""
    size, level = law.spline_size, _Level.of(at)
    path = (at.level_path + np.outer(at.parameters.eating_day, [0, 1]))[1:]
    among_adjusters = np.einsum("ai,ijn,bj->abn", path, at.moments.covariance, path) + at.level_covariance[1:, 1:, None]
    cumulants = np.empty((len(terms), len(at.group.rows)))
    for table in _tables(law, at, level):
        subjects, means = table.subjects, table.expect(table.values)
        with_logit = (
            table.expect_with(table.values, at.logit_and_chance) - means[:, None] * at.moments.mean[:, subjects]
        )
        with_adjusters = path @ with_logit
        with_adjusters += table.expect(table.with_level)[:, None] * at.level_covariance[1:, :1] / level.sd
        found: dict[Term, Array] = {}
        for term in terms:
            if term[0] >= size:
                found[term] = among_adjusters[term[0] - size, term[1] - size, subjects]
            elif term[-1] >= size:
                found[term] = with_adjusters[term[0], term[1] - size]
            else:
                found[term] = table.expect(table.moment(term)) - math.prod(means[column] for column in term)
            if len(term) == 3:
                a, b, c = term
                found[term] -= means[a] * found[b, c] + means[b] * found[a, c] + means[c] * found[a, b]
        cumulants[:, subjects] = list(found.values())
    return cumulants


def column_slopes(law: TwoPartLaw, at: TwoPartLikelihood, nudges: list[Nudge]) -> Array:
    """(k, len(nudges), n) the derivatives of `expected_columns`.

    A change δ in the log posterior of x moves an expectation by its covariance with δ. The rest is the chain rule.
    """
    level, levels = _Level.of(at), [_Level.of(nudge.likelihood) for nudge in nudges]
    tilts = np.stack([nudge.likelihood.tilt - at.tilt for nudge in nudges])
    shared = np.stack([nudge.likelihood.shared - at.shared for nudge in nudges])
    centres = np.stack([nudged_level.centre - level.centre for nudged_level in levels])
    trends = np.stack([nudged_level.trend - level.trend for nudged_level in levels])
    scalars = np.column_stack(
        [
            [nudged_level.sd - level.sd for nudged_level in levels],
            [nudge.lambdas[0] - law.amounts.lam for nudge in nudges],
            [nudge.likelihood.parameters.day_sd[0] - law.amounts.sd for nudge in nudges],
        ]
    )
    ones = np.ones_like(at.grid)
    reweightings = np.vstack([ones, at.logit_and_chance, shared])

    changes = np.empty((law.spline_size, *centres.shape))
    for table in _tables(law, at, level):
        subjects, slopes = table.subjects, table.slopes
        products = table.expect_with(table.values, reweightings)
        covariances = products[:, 1:] - products[:, :1] * (reweightings[1:, table.window] @ table.posterior)
        change = covariances[:, 2:] + np.einsum("stn,ctn->scn", covariances[:, :2], tilts.take(subjects, axis=2))
        in_level = table.expect_with(slopes[0], np.vstack([ones, trends]))
        change += in_level[:, :1] * centres.take(subjects, axis=1) + in_level[:, 1:]
        changes[..., subjects] = change + scalars @ table.expect(slopes[1:]).swapaxes(0, 1)

    adjusters = np.stack([nudge.likelihood.usual_adjusters(nudge.moments) for nudge in nudges], axis=1)
    return np.concatenate([changes, adjusters - at.usual_adjusters(at.moments)[:, None]]) / STEP
