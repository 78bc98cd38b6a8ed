"""Survey weights against repeated rows, and design-based errors against nudging each sampling unit."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from nudges import (
    DATA,
    OUTSIDE,
    STRATUM,
    Case,
    exact_statistics,
    exposure_for,
    hold_the_projections_subjects,
    within,
    without_the_offset,
)
from numpy.testing import assert_allclose
from synthetic import MODELS, analyse, arrays, assert_same, exposure_of, with_adjusters

from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.outcomes.model import Baseline
from simfex_kernel.variance.strata import between_strata
from simfex_kernel.variance.survey import SurveyDesign

METHODS = ("naive", "recall_mean", "calibrated")
# Strata of 2, 3, 1 and 4 sampling units. Nobody is left in the last unit.
SIZES = np.array([2, 3, 1, 4])
UNIT_STRATA = np.repeat(np.arange(4), SIZES)
UNIT = np.random.default_rng(1).integers(9, size=DATA.n)
DESIGN = SurveyDesign.build(UNIT_STRATA[UNIT], UNIT - (SIZES.cumsum() - SIZES)[UNIT_STRATA[UNIT]], SIZES)
MEMBERS = (np.arange(10)[:, None] == UNIT) * 1.0


def options_for(adjusters):
    return {"methods": METHODS if adjusters else (*METHODS, "simfex"), "per": 10}


@pytest.mark.parametrize(("model", "adjusters"), [*((model, 0) for model in MODELS), ("logit", 2), ("cox", 1)])
def test_whole_number_weights_give_the_estimates_of_repeated_rows(model, adjusters):
    data, copies = with_adjusters(DATA, adjusters), np.random.default_rng(0).integers(1, 4, DATA.n)
    outcome, rows = DATA.outcome(model, missing=0.1, entry=True), np.repeat(np.arange(DATA.n), copies)
    options = options_for(adjusters) | {"cutpoints": (50.0, 65.0), "thresholds": (70.0,), "usual_intake": "mean"}
    weighted, repeated = data.sample(pooled_weights=copies * 1.0, remove_shift=True), data.take(rows)
    samples = {"sample": weighted}, {"sample": repeated.sample(remove_shift=True)}
    got = analyse(data, model, [outcome], 3, baseline=Baseline(("group",)), **options, **samples[0])
    expected = analyse(
        repeated, model, [outcome.subset(rows)], 3, baseline=Baseline(("group",)), **options, **samples[1]
    )
    for method, estimates in got.items():
        assert_allclose(
            estimates.values,
            expected[method].values,
            rtol=1e-6,
            atol=2e-3 if method == "calibrated" and model != "identity" else 1e-8,
            equal_nan=False,
        )
        assert_allclose(estimates.categories.shares, expected[method].categories.shares, rtol=1e-6)
        assert estimates.observed.subjects.sum() == np.isfinite(outcome.values).sum()
    distributions = (
        ExposureAnalysis(exposure_of(cohort, 3, **options, **sample)).distribution().values
        for cohort, sample in zip((data, repeated), samples, strict=True)
    )
    assert_allclose(*distributions, rtol=1e-6, equal_nan=False)


@pytest.mark.parametrize("model", ["identity", "logit", "log", "cox"])
@pytest.mark.parametrize(("factor", "variance", "adjusters"), [(1e-7, "sandwich", 0), (3e6, "bootstrap", 1)])
def test_rescaling_all_weights_changes_nothing(model, factor, variance, adjusters):
    data, weights = with_adjusters(DATA, adjusters), 1.0 + np.arange(DATA.n) % 3
    options = options_for(adjusters) | {"variance": variance, "resamples": 3, "baseline": Baseline(ties="efron")}
    one, other = (
        analyse(
            data, model, [DATA.outcome(model)], sample=data.sample(pooled_weights=scaled), sampling=DESIGN, **options
        )
        for scaled in (weights, factor * weights)
    )
    assert_same(one, other)


@pytest.mark.parametrize("size", [2, 3, 5, 10])
def test_weighted_cutpoints_are_numpys_inverted_distribution_function(size):
    values, weights = DATA.age.round(), 1.0 + np.arange(DATA.n) % 4
    expected = np.quantile(values, np.arange(1, size) / size, weights=weights, method="inverted_cdf")
    assert_allclose(quantile_cutpoints(values, size, weights / 7), expected)


@pytest.mark.parametrize(
    ("model", "design", "adjusters"),
    [
        *((model, "weighted", 0) for model in MODELS),
        ("logit", "weighted stratum", 0),
        ("cox", "weighted stratum shift", 1),
    ],
)
def test_design_errors_equal_nudging_each_sampling_unit(model, design, adjusters, monkeypatch):
    hold_the_projections_subjects(monkeypatch)
    without_the_offset(monkeypatch)
    case = Case.of(exposure_for(design, adjusters, **options_for(adjusters)), model, 0.1, sampling=DESIGN)
    totals = case.slopes(MEMBERS)
    for method, estimates in case.results().items():
        expected = oracle.design_covariance(totals[method], UNIT_STRATA)
        exact = exact_statistics(method, model, estimates)
        errors = np.abs(estimates.covariance.matrix[0] - expected) / expected.max()
        assert (errors < np.where(np.outer(exact, exact), 1e-5, 0.02)).all()
        assert estimates.flags["single_psu_stratum"]
    assert DESIGN.df == 5  # one of its nine units, in three strata, holds nobody


@pytest.mark.parametrize("strata", [1, 3])
@pytest.mark.parametrize("design", ["weighted", "weighted stratum"])
def test_without_sampling_units_each_subject_is_one(strata, design):
    """The design also holds 40 subjects who are not in the sample."""
    stratum = np.arange(DATA.n + 40) % strata
    implicit = SurveyDesign.build(stratum[: DATA.n], None, np.bincount(stratum))
    explicit = SurveyDesign.build(stratum[: DATA.n], np.arange(DATA.n) // strata, np.bincount(stratum))
    exposure = exposure_for(design, **options_for(0))
    one, other = (Case.of(exposure, "logit", 0.1, sampling=sampling).results() for sampling in (implicit, explicit))
    assert_same(one, other)
    assert implicit.df == DATA.n - strata


def test_the_rescaled_bootstrap_has_the_designs_variance_for_a_total():
    rng = np.random.default_rng(0)
    influence = rng.standard_normal((2, DATA.n)) + 0.3 * (UNIT == 5)
    influence -= influence.mean(axis=1, keepdims=True)
    multipliers = np.array([DESIGN.resample(rng) for _ in range(10_000)])
    expected = oracle.design_covariance(MEMBERS @ influence.T, UNIT_STRATA)
    assert_allclose(np.cov(influence @ multipliers.T), expected, atol=0.03 * expected.max())
    assert_allclose(multipliers.mean(axis=0), 1, atol=0.04)


def test_the_rescaled_bootstrap_agrees_with_linearisation():
    data, rng = arrays(1800, var_u=0.4), np.random.default_rng(0)
    unit, outcome = np.arange(data.n) % 60, data.outcome("identity")
    outcomes = [replace(outcome, values=outcome.values + rng.standard_normal(60)[unit] * (data.usual - 8))]
    options = options_for(0) | {"sample": data.sample(pooled_weights=rng.uniform(1, 3, data.n)), "curve": "linear"}
    design = SurveyDesign.build(unit // 2, unit % 2, np.full(30, 2))
    resampled = analyse(data, "identity", outcomes, sampling=design, variance="bootstrap", resamples=250, **options)
    ignored = analyse(data, "identity", outcomes, **options)
    for method, estimates in analyse(data, "identity", outcomes, sampling=design, **options).items():
        assert_allclose(resampled[method].se(), estimates.se(), rtol=0.13)
        assert estimates.se()[0, -1] > 2 * ignored[method].se()[0, -1]


@pytest.mark.parametrize(
    ("design", "sampling"), [("weighted", DESIGN), ("external", None), ("weighted external", DESIGN)]
)
def test_the_covariance_of_two_subgroups_is_that_of_what_they_share(design, sampling, monkeypatch):
    hold_the_projections_subjects(monkeypatch)
    whole = exposure_for(design, methods=("simfex", "calibrated"), curve="linear")
    cases = [Case.of(within(whole, mask), "identity", sampling=sampling) for mask in (STRATUM, ~STRATUM)]
    units, outside = len(MEMBERS) if sampling else 0, OUTSIDE.n if "external" in design else 0
    directions = np.zeros((units + outside, DATA.n + outside))
    directions[:units, : DATA.n], directions[units:, DATA.n :] = MEMBERS[:units], np.eye(outside)
    results, slopes = [case.results() for case in cases], [case.slopes(directions) for case in cases]
    for method in results[0]:
        top = np.column_stack([of_case[method][:, 1] for of_case in slopes])
        expected = top[units:].T @ top[units:] + oracle.design_covariance(top[:units], UNIT_STRATA[:units])
        got = between_strata([of_case[method].covariance for of_case in results], 2)[0, 1]
        assert got[0, 1] == got[1, 0] == pytest.approx(expected[0, 1], rel=1e-4)
