"""Each subject's influence on the two-part model's estimates, and how their expected columns move with those."""

from dataclasses import replace

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.design import Basis
from simfex_kernel.influence import ColumnSlopes, EstimatedColumns
from simfex_kernel.intake.two_part.columns import column_slopes
from simfex_kernel.intake.two_part.curvature import expanded, nudges, score_slopes
from simfex_kernel.intake.two_part.fit import Fit, invert
from simfex_kernel.intake.two_part.law import TwoPartLaw
from simfex_kernel.nuisance import BySource, NuisanceInfluence
from simfex_kernel.replaceable import replaceable


def estimated_columns(
    fit: Fit, law: TwoPartLaw, basis: Basis, on_lambda: NuisanceInfluence, varied: Array
) -> EstimatedColumns:
    """`varied` is a mask over the λs and the coordinates: those that move with the data."""
    point, shared = fit.point, len(varied)
    shape = law.spline_size + len(point.lambdas) - 1, shared + len(point.coefficients)
    by_subject = np.zeros((fit.n, *shape), basis.dtype)
    of_scores = np.zeros((len(point.vector), point.positions.size))
    for group in fit.groups:
        likelihood = point.likelihood(group)
        nudged = nudges(point, likelihood, varied)
        of_scores += score_slopes(point, likelihood, nudged)
        of_columns = np.zeros((*shape, len(group.rows)), basis.dtype)
        of_columns[:, [nudge.place for nudge in nudged]] = column_slopes(law, likelihood, nudged)
        by_subject[group.rows] = np.moveaxis(of_columns, -1, 0)

    def slopes(rows: slice) -> ColumnSlopes:
        chosen = np.ascontiguousarray(np.moveaxis(by_subject[rows], 0, -1))
        return ColumnSlopes(chosen[:, :shared], chosen[:, shared:])

    return EstimatedColumns(_influence(fit, basis, on_lambda, of_scores), slopes)


def _influence(fit: Fit, basis: Basis, on_lambda: NuisanceInfluence, of_scores: Array) -> NuisanceInfluence:
    """bread × (the subject's weighted score + the total score's slope in λ × their influence on λ)"""
    count = len(fit.point.lambdas)
    bread = invert(-of_scores[:, count:], fit.axes)
    in_lambda = np.vstack([np.eye(count), bread @ of_scores[:, :count]])
    scores = np.empty((len(fit.scores[0]), fit.n))
    for group, of_group in zip(fit.groups, fit.scores, strict=True):
        scores[:, group.rows] = of_group
    values = BySource(
        subjects=subject_influence(in_lambda, on_lambda.values.subjects, bread, scores, basis),
        borrowed=in_lambda @ on_lambda.values.borrowed,
        external=in_lambda @ on_lambda.values.external,
    )
    return replace(on_lambda, positions=fit.point.positions, values=values)


@replaceable
def subject_influence(in_lambda: Array, on_lambda: Array, bread: Array, scores: Array, basis: Basis) -> Array:
    """(m, n) on the λs, then on the estimates that maximise the likelihood."""
    count, influence = len(on_lambda), in_lambda @ on_lambda
    influence[count:] += bread @ expanded(scores, basis.columns, count + 1)
    return influence
