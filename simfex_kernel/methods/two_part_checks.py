"""How well the two-part model fits: the days with intake, the amounts on those days, and the mean."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array, weighted, weighted_mean
from simfex_kernel.checks import Check
from simfex_kernel.influence import Influence
from simfex_kernel.intake.diagnostics import shape
from simfex_kernel.intake.two_part import TwoPart
from simfex_kernel.intake.two_part.checks import EatingDays, amount_residuals
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.checks import check_design
from simfex_kernel.variance.inference import p_values


@dataclass(frozen=True)
class ObservedAndFitted:
    observed: Check
    fitted: Check


def _mean_gaps(analysis: ExposureAnalysis, gaps: Array) -> tuple[Array, Array]:
    """The weighted means of `gaps` (·, n), and their p-values. The fit is taken as given, so these are too large."""
    weights = analysis.exposure.sample.weights
    means = weighted_mean(gaps, weights)
    scores = weighted(gaps - means[:, None], weights) / (gaps.shape[1] if weights is None else weights.sum())
    se = analysis.linearised(Influence.direct(scores[None])).se[0]
    return means, p_values(means, se, analysis.variance.sampling.df)


def eating_day_checks(analysis: ExposureAnalysis, model: TwoPart, most: int) -> list[ObservedAndFitted]:
    """How many people have intake on 0, 1, ... and on `most` or more days."""
    days, n = EatingDays.of(model, most + 1), model.sample.n
    shares = weighted_mean(days.observed, model.sample.weights)
    gaps, p = _mean_gaps(analysis, days.fitted - days.observed)
    return [
        ObservedAndFitted(Check(n * share, share), Check(n * (share + gap), gap, p_value))
        for share, gap, p_value in zip(shares, gaps, p, strict=True)
    ]


def amount_shape(analysis: ExposureAnalysis, model: TwoPart) -> tuple[Check, Check]:
    """The skewness and kurtosis of the eaters' residual amounts."""
    residuals, survey = amount_residuals(model), check_design(analysis)
    eaters = ~np.isnan(residuals)
    return shape(residuals[eaters], survey and survey.subset(eaters))


def mean_check(model: TwoPart) -> ObservedAndFitted:
    observed = float(weighted_mean(model.observed, model.sample.weights))
    gap = model.fitted_mean / observed - 1 if observed else np.nan
    return ObservedAndFitted(Check(observed), Check(model.fitted_mean, gap))
