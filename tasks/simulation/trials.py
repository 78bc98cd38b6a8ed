"""From a synthetic cohort to its estimates, and from its error-free intakes to the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simfex.tasks.simulation.design import CONTRAST, Association, Cell, Estimate, Scenario, Target, Truth
from simfex_kernel.arrays import Array
from simfex_kernel.categories import Comparison, categorise
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.distribution import PERCENTILES
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.settings import Settings
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Response
from simfex_kernel.variance.sampling import Independent
from simfex_kernel.variance.sandwich import Sandwich

INCREMENT = "increment"
TRUTH_SUBJECTS = 1_000_000
_TRUTH_DRAWS = 8
_COHORT_STREAM, _TRUTH_STREAM = 0, 1


@dataclass(frozen=True)
class Batch:
    """A cohort's outcomes that have one model."""

    associations: list[Association]
    outcomes: OutcomeBatch


def batches(drawn: Mapping[Association, Response], covariates: Covariates, weights: Array | None = None) -> list[Batch]:
    found = []
    for model in dict.fromkeys(association.model for association in drawn):
        alike = [association for association in drawn if association.model == model]
        found.append(Batch(alike, OutcomeBatch.build(model, covariates, [drawn[member] for member in alike], weights)))
    return found


def estimate_cohort(scenario: Scenario, settings: Settings, seed: int, cohort: int) -> dict[Cell, Estimate]:
    """Each cohort has its own stream of random numbers, so the number of workers cannot change it."""
    return scenario.estimates(settings, np.random.default_rng([seed, _COHORT_STREAM, cohort]))


def reseeded(settings: Settings, rng: np.random.Generator) -> Settings:
    """So that no two cohorts share their bootstrap resamples."""
    return replace(settings, seed=int(rng.integers(2**32)))


def association_estimates(
    analysis: ExposureAnalysis, cohort: Sequence[Batch], variant: str | None = None
) -> dict[Cell, Estimate]:
    """Each method's top contrast, and its increment if it gives one."""
    cells = {}
    for batch in cohort:
        for method, found in analysis.estimate(batch.outcomes).items():
            for statistic, part in ((CONTRAST, "contrasts"), (INCREMENT, "increment")):
                if not found.positions.has(part):
                    continue
                values, errors = found.estimate(part)[:, -1], found.se(part)[:, -1]
                each_df = np.broadcast_to(found.df, len(values))
                for association, value, se, df in zip(batch.associations, values, errors, each_df, strict=True):
                    cells[Cell(Target(statistic, *association), method, variant)] = Estimate(value, se, df)
    return cells


def percentile_estimates(
    analysis: ExposureAnalysis, percentiles: Sequence[int], variant: str | None = None
) -> dict[Cell, Estimate]:
    """Of long-run mean intake, as the statistics `p10` and so on."""
    found, df = analysis.distribution(), analysis.variance.sampling.df
    cells = {}
    for percentile, value, se in zip(
        PERCENTILES, found.estimate("percentiles")[0], found.se("percentiles")[0], strict=True
    ):
        if percentile in percentiles:
            cells[Cell(Target(f"p{percentile}"), "calibrated", variant)] = Estimate(value, se, df)
    return cells


def error_free_effect(outcomes: OutcomeBatch, columns: Array, adjusters: Array | None = None) -> tuple[Array, Array]:
    """The ordinary fit on `columns` of true intake and any true adjusters: the last column's effect and variance."""
    effects, n = columns.shape
    if adjusters is not None:
        columns = np.vstack([columns, adjusters])
    fitted = outcomes.fit(outcomes.samples.covariates.basis.design(columns))
    covariance = Sandwich(Independent(n)).covariance(fitted.influence(effects))
    return fitted.effects(effects)[:, -1], covariance.matrix[:, -1, -1]


def error_free_contrast(
    outcomes: OutcomeBatch, usual: Array, cutpoints: Array, adjusters: Array | None = None
) -> tuple[Array, Array]:
    """Each top contrast and its variance."""
    indicators = Comparison(len(cutpoints) + 1).indicators(categorise(usual, cutpoints))
    return error_free_effect(outcomes, indicators, adjusters)


def with_effects(drawn: Mapping[Association, Response]) -> dict[Association, Response]:
    """The outcomes whose truth needs a fit."""
    return {association: outcome for association, outcome in drawn.items() if association.curve != "none"}


def zero_truths(statistic: str, outcomes: Sequence[Association]) -> dict[Target, Truth]:
    """In the order of the table's rows, for the truths of the outcomes `with_effects` to replace."""
    return {Target(statistic, *association): Truth(0.0) for association in outcomes}


def error_free_contrasts(
    cohort: Sequence[Batch], usual: Array, cutpoints: Array, adjusters: Array | None = None
) -> dict[Target, Truth]:
    """From one large sample. With no association the truth is known to be zero."""
    truths = {}
    for batch in cohort:
        values, variances = error_free_contrast(batch.outcomes, usual, cutpoints, adjusters)
        for association, value, variance in zip(batch.associations, values, variances, strict=True):
            truth = Truth(0.0) if association.curve == "none" else Truth(value, np.sqrt(variance))
            truths[Target(CONTRAST, *association)] = truth
    return truths


def truth_streams(seed: int) -> list[np.random.Generator]:
    """One for each of several large samples."""
    return [np.random.default_rng([seed, _TRUTH_STREAM, draw]) for draw in range(_TRUTH_DRAWS)]


def averaged_truths(of_sample: Callable[[np.random.Generator], dict[Target, Truth]], seed: int) -> dict[Target, Truth]:
    """The mean over several large samples, each of which fits in memory."""
    samples = [of_sample(rng) for rng in truth_streams(seed)]
    truths = {}
    for target in samples[0]:
        values, errors = np.transpose([sample[target] for sample in samples])
        truths[target] = Truth(values.mean(), np.sqrt(np.mean(errors**2) / _TRUTH_DRAWS))
    return truths
