"""Absolute risks against a slow calculation, finite differences in the weights, and error-free intake."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from nudges import DATA, WEIGHTS, by_subject, exposure_for
from numpy.testing import assert_allclose
from synthetic import arrays, exposure_of, intake, with_adjusters

from simfex_kernel.influence import Draw
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.risks import StandardisedRisks
from simfex_kernel.outcomes.baseline_hazard import Timeline
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Baseline, Response
from simfex_kernel.variance.survey import SurveyDesign

METHODS = ("naive", "recall_mean", "calibrated")


def causes_for(data, on_age=False, effect=0.3, missing=0.0, seed=0):
    """An outcome and a commoner competing event, which intake moves in opposite directions."""
    rng = np.random.default_rng([seed, 3])
    eta, other = effect * (data.usual - 8) + 0.4 * (data.group == 1), -effect / 2 * (data.usual - 8)
    waits = rng.standard_exponential((2, data.n)) / np.exp(np.array([eta - 3.3, other - 3]) + 0.03 * (data.age - 55))
    years, absent = np.minimum(waits.min(axis=0), 12), np.where(rng.random(data.n) < missing, np.nan, 0)
    entry = np.clip(data.age, 48, 60) + absent if on_age else None
    return [Response((wait == years) + absent, years + (entry if on_age else absent), entry) for wait in waits]


def batch_of(exposure, causes, baseline=None):
    return OutcomeBatch.build("cox", exposure.covariates, causes, exposure.sample.weights, baseline)


def risks_of(exposure, causes, horizons=(10.0,), baseline=None, sampling=None):
    return ExposureAnalysis(exposure, sampling).risks(batch_of(exposure, causes, baseline), horizons)


def slow_risks(causes, category, z, horizon, strata=None):
    """Event by event, with statsmodels' coefficients."""
    kept, size = ~np.isnan(causes[0].values), category.max() + 1
    causes, category, z = [cause.subset(kept) for cause in causes], category[kept], z[kept]
    time, stratum = causes[0].time, np.zeros(len(z)) if strata is None else strata[kept]
    start = np.zeros(len(z)) if causes[0].entry is None else causes[0].entry
    design = np.column_stack([np.eye(size)[category], z])
    betas = np.array([oracle.fit("cox", cause, design, None if strata is None else stratum)[0] for cause in causes])
    observed, placed = np.exp(betas @ design.T), np.exp(betas[:, :size, None] + (betas[:, size:] @ z.T)[:, None])
    events, risk, surviving = np.array([cause.values for cause in causes]), 0, np.ones((size, len(z)))
    for case in sorted(np.flatnonzero(events.any(axis=0)), key=time.__getitem__):
        cause, entered = events[:, case].argmax(), (stratum == stratum[case]) & (start < time[case])
        jump = 1 / observed[cause, entered & (time >= time[case])].sum()
        leaving = -surviving * np.expm1(-jump * placed[cause] * (entered & (time[case] <= start + horizon)))
        risk, surviving = risk + leaving * (cause == 0), surviving - leaving
    return risk.mean(axis=1)


@pytest.mark.parametrize(
    ("count", "on_age", "strata"), [(1, False, False), (2, False, False), (2, True, False), (2, True, True)]
)
def test_observed_categories_equal_a_calculation_event_by_event(count, on_age, strata):
    data = arrays(900)
    causes, exposure = causes_for(data, on_age, missing=0.1)[:count], exposure_of(data, 3, methods=METHODS)
    got = risks_of(exposure, causes, (4.0, 8.0), Baseline(("group",) if strata else ()))
    means = np.array([days.mean() for days in data.by_subject])
    categories = {"naive": exposure.category, "recall_mean": np.digitize(means, np.quantile(means, [1 / 3, 2 / 3]))}
    for method, category in categories.items():
        expected = [slow_risks(causes, category, data.z, years, data.group if strata else None) for years in (4, 8)]
        assert_allclose(got[method].risk, expected, rtol=2e-3)
        assert_allclose(got[method].curve[1, 9], expected[0], rtol=2e-3)
        assert_allclose(got[method].difference, got[method].risk - got[method].risk[:, :1])


def slow_influence(analysis, method, causes, horizon, directions, step=1e-4):
    sample, method = analysis.exposure.sample, analysis.methods[method]
    timeline = Timeline.of(causes.given[0], causes.model.baseline_strata, horizon)
    weights = causes.samples.present[0] * (1.0 if sample.weights is None else sample.weights)

    def risks(multipliers):
        hazards = method.category_hazards(causes, Draw(multipliers, None))
        return StandardisedRisks(hazards, timeline, weights * multipliers, [horizon]).curves[0, -1]

    fast = StandardisedRisks(method.category_hazards(causes, None), timeline, weights, [horizon]).influence()
    slow = [(risks(1 + step * direction) - risks(1 - step * direction)) / (2 * step) for direction in directions]
    return by_subject(fast, sample), np.array(slow)


@pytest.mark.parametrize(
    ("design", "on_age", "strata"), [("plain", False, ()), ("weighted", True, ()), ("weighted", False, ("group",))]
)
@pytest.mark.parametrize("method", ["naive", "recall_mean"])
def test_each_subjects_influence_on_the_risks_of_observed_categories(method, design, on_age, strata):
    exposure = exposure_for(design, 1 if method == "recall_mean" else 0, methods=METHODS)
    causes = batch_of(exposure, causes_for(DATA, on_age, missing=0.1), Baseline(strata))
    directions = np.random.default_rng(0).standard_normal((3, DATA.n))
    fast, slow = slow_influence(ExposureAnalysis(exposure), method, causes, 8.0, directions)
    assert_allclose(directions @ fast.T, slow, atol=1e-6)


@pytest.mark.parametrize(("design", "adjusters"), [("plain", 0), ("weighted", 1)])
def test_calibrated_errors_equal_nudging_each_sampling_unit(design, adjusters):
    exposure, given, unit = exposure_for(design, adjusters, methods=METHODS), causes_for(DATA), np.arange(DATA.n) % 26
    members = (np.arange(26)[:, None] == unit) * 1.0
    _, slow = slow_influence(ExposureAnalysis(exposure), "calibrated", batch_of(exposure, given), 10.0, members)
    got = risks_of(exposure, given, sampling=SurveyDesign.build(0 * unit, unit, np.array([26])))["calibrated"]
    for se, totals in ((got.se, slow), (got.difference_se, slow - slow[:, :1])):
        assert_allclose(se[0] ** 2, np.diag(oracle.design_covariance(totals, [0] * 26)), rtol=0.12)


@pytest.mark.parametrize(("adjusters", "on_age"), [(0, False), (1, True)])
def test_calibrated_risks_recover_those_of_error_free_intake(adjusters, on_age):
    data = arrays(40_000)
    causes, options = causes_for(data, on_age), {"cutpoints": (48.0, 59.0, 72.0)}
    got = risks_of(exposure_of(with_adjusters(data, adjusters), methods=METHODS, **options), causes)
    exact = replace(data, values=intake(np.repeat(data.usual, data.counts)))
    truth = risks_of(exposure_of(exact, methods=("naive",), **options), causes)["naive"]
    if not adjusters:  # a category also differs in the adjuster's usual intake, which the truth here lacks
        assert (np.abs(got["calibrated"].risk - truth.risk) < 2 * got["calibrated"].se).all()
    assert got["calibrated"].difference[0, -1] == pytest.approx(truth.difference[0, -1], rel=0.12)
    assert got["naive"].difference[0, -1] < 0.7 * truth.difference[0, -1]


def test_risks_ignore_the_reference_the_row_order_and_the_units_of_time_and_weight():
    causes, rows = causes_for(DATA), np.random.default_rng(0).permutation(DATA.n)
    one = risks_of(exposure_of(DATA, 3, sample=DATA.sample(pooled_weights=WEIGHTS), methods=METHODS), causes)
    moved = DATA.take(rows)
    exposure = exposure_of(
        moved, 3, sample=moved.sample(pooled_weights=900 * WEIGHTS[rows]), methods=METHODS, reference=2
    )
    other = risks_of(exposure, [Response(cause.values[rows], 12 * cause.time[rows]) for cause in causes], (120.0,))
    for method in METHODS:
        assert_allclose(other[method].risk, one[method].risk, rtol=1e-5)
        assert_allclose(other[method].se, one[method].se, rtol=1e-4)
        assert other[method].difference_se[0, 0] == pytest.approx(one[method].difference_se[0, 2], rel=1e-4)


def test_the_bootstrap_and_a_survey_design_agree_with_the_sandwich():
    data = arrays(1500, var_u=0.5)
    causes, options = causes_for(data), {"methods": METHODS, "curve": "linear"}
    plain = risks_of(exposure_of(data, 3, **options), causes)
    resampled = risks_of(exposure_of(data, 3, variance="bootstrap", resamples=80, **options), causes)
    design = SurveyDesign.build(np.zeros(data.n, int), np.arange(data.n) % 500, np.array([500]))
    clustered = risks_of(exposure_of(data, 3, **options), causes, sampling=design)
    for method in METHODS:
        assert_allclose(resampled[method].difference_se, plain[method].difference_se, rtol=0.2)
        assert_allclose(clustered[method].se, plain[method].se, rtol=0.1)
        assert clustered[method].df == 499


def test_a_horizon_beyond_the_follow_up_or_a_failed_competing_fit_is_refused():
    exposure, causes = exposure_of(DATA, 3, methods=METHODS), causes_for(DATA)
    for found in risks_of(exposure, causes, (12.0, 12.5)).values():
        assert list(found.status) == ["ok", "horizon_too_long"]
        assert np.isnan(found.risk[1]).all() and np.isfinite(found.risk[0]).all()
    lacking = replace(causes[1], values=causes[1].values * (exposure.category > 0))
    assert risks_of(exposure, [causes[0], lacking])["naive"].status[0] == "competing_fit_failed"
