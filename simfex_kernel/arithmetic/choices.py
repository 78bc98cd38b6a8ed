"""Each plain formula that has a faster version, and that version. The sizes from which they pay are in `blocks.py`."""

from collections.abc import Callable
from typing import Any

from simfex_kernel import sums
from simfex_kernel.arithmetic import (
    averages,
    cox,
    design,
    glm,
    intake,
    intervals,
    least_squares,
    products,
    quasi_newton,
    ranks,
    scores,
)
from simfex_kernel.design import Basis
from simfex_kernel.intake import one_part, power, regression_checks, spline
from simfex_kernel.intake.averages import Predictors
from simfex_kernel.intake.posterior import PosteriorSlopes
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.two_part import groups, influence
from simfex_kernel.outcomes import solver
from simfex_kernel.outcomes.cox import Cox
from simfex_kernel.outcomes.glm import Glm
from simfex_kernel.outcomes.intervals import Intervals
from simfex_kernel.outcomes.least_squares import LeastSquares
from simfex_kernel.outcomes.scores import FitScores
from simfex_kernel.variance import sandwich

FASTER: dict[Callable[..., Any], Callable[..., Any]] = {
    # Matrices and sums
    Basis.build: design.basis,
    sums.gram: products.gram,
    sums.cross_products: products.cross_products,
    sums.group_sums: ranks.group_sums,
    sums.order_statistics: ranks.order_statistics,
    sums.count_up_to: ranks.count_up_to,
    # Intake models
    RecallValues.transformed: intake.transformed_recalls,
    RecallValues.sums: intake.recall_sums,
    power.transformed: intake.transformed_subjects,
    spline.expected_basis: intake.expected_basis,
    PosteriorSlopes.by_subject: intake.remembered_slopes,
    one_part.subject_influence: intake.one_part_influence,
    groups.alike_subjects: intake.alike_subjects,
    influence.subject_influence: intake.two_part_influence,
    regression_checks.weighted_totals: intake.weighted_totals,
    Predictors.moments_over: averages.moments_over,
    Predictors.grams_over: averages.grams_over,
    Predictors.each: averages.each,
    # Outcome models
    solver.maximise: quasi_newton.maximise,
    LeastSquares.normal_equations: least_squares.normal_equations,
    Glm.residuals: glm.residuals,
    Glm.score: glm.score,
    Glm.derivatives: glm.derivatives,
    Intervals.changes: intervals.changes,
    Intervals.over_points: intervals.over_points,
    Cox.risks: cox.risks,
    Cox.residuals: cox.residuals,
    Cox.exposure_derivatives: cox.exposure_derivatives,
    # Variances
    FitScores.scores: scores.streamed,
    sandwich.score_sums: scores.score_sums,
}
