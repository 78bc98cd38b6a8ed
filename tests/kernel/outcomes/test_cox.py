"""Baseline strata, tied times and the check of proportional hazards."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import special
from synthetic import analyse, arrays, assert_same, exposure_of

from simfex_kernel.arithmetic import blocks
from simfex_kernel.covariates import Covariates
from simfex_kernel.influence import Draw
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.checks import model_checks, standardised_exposure
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Baseline, Response

DATA = arrays(900)
CENTRE = np.arange(DATA.n) % 70
FIRST = DATA.sample().recalls.first[0]
CUTPOINTS = np.quantile(FIRST, [0.25, 0.5, 0.75])
COVARIATES = Covariates.build({"centre": CENTRE, "age": DATA.age, "group": DATA.group}, DATA.n)
Z = np.column_stack([DATA.z, np.eye(70)[CENTRE, 1:]])
CROSSED = 3 * CENTRE + DATA.group
METHODS = ("naive", "recall_mean", "simfex", "direct_inversion", "calibrated")


def stratified(outcome, ties, **options):
    exposure = replace(exposure_of(DATA, **options), covariates=COVARIATES)
    return ExposureAnalysis(exposure), OutcomeBatch.build(
        "cox", COVARIATES, [outcome], None, Baseline(("group", "centre"), ties)
    )


def without_events_in_some_centres(entry):
    outcome = DATA.outcome("cox", missing=0.05, entry=entry)
    return replace(outcome, values=outcome.values * (CENTRE > 3))


@pytest.mark.parametrize(("ties", "entry"), [("breslow", True), ("efron", False), ("efron", True)])
def test_hundreds_of_strata_equal_statsmodels(ties, entry):
    outcome, cox = without_events_in_some_centres(entry), {"strata": CROSSED, "ties": ties}
    analysis, outcomes = stratified(outcome, ties, methods=METHODS, per=10)
    got = analysis.estimate(outcomes)
    assert not got["naive"].flags["level_without_cases"].any()

    theta, _ = oracle.naive("cox", outcome, FIRST, CUTPOINTS, Z, **cox)
    assert_allclose(got["naive"].estimate()[0], theta[1:], atol=1e-7)
    mixing = analysis.exposure.mixing
    assert_allclose(got["simfex"].estimate()[0], oracle.simfex("cox", theta, mixing.pi, mixing.p), atol=1e-6)
    means = np.array([days.mean() for days in DATA.by_subject])
    theta, _ = oracle.naive("cox", outcome, means, np.quantile(means, [0.25, 0.5, 0.75]), Z, **cox)
    assert_allclose(got["recall_mean"].estimate()[0], theta[1:], atol=1e-7)
    if ties == "efron" and entry:
        joint = oracle.Joint([days[None] for days in DATA.by_subject], Z)
        slow = joint.calibrated("cox", outcome, special.boxcox(CUTPOINTS, joint.lam[0]), **cox)
        values, se = got["calibrated"].values[0, :4], got["calibrated"].covariance.se[0, :4]
        assert oracle.is_near(values, np.r_[slow.contrasts, 10 * slow.slope], se)


@pytest.mark.parametrize("entry", [False, True])
def test_efrons_rule_without_strata_equals_statsmodels(entry):
    outcome = DATA.outcome("cox", missing=0.1, entry=entry)
    got = analyse(DATA, "cox", [outcome], methods=("naive",), baseline=Baseline(ties="efron"))["naive"]
    assert_allclose(
        got.estimate()[0], oracle.naive("cox", outcome, FIRST, CUTPOINTS, DATA.z, ties="efron")[0][1:], atol=1e-7
    )


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_resample_that_drops_subjects_equals_statsmodels_without_them(ties):
    outcome, kept = without_events_in_some_centres(True), np.random.default_rng(0).random(DATA.n) < 0.7
    analysis, outcomes = stratified(outcome, ties, methods=("naive",))
    estimator = analysis.methods["naive"].estimate(Pairs(analysis.exposure, outcomes)).estimator
    fewer = replace(outcome, values=np.where(kept, outcome.values, np.nan))
    theta, _ = oracle.naive("cox", fewer, FIRST, CUTPOINTS, Z, strata=CROSSED, ties=ties)
    assert_allclose(estimator.refit(Draw(kept[None] * 1.0))[0, 0], theta[1:], atol=1e-7)


def test_mcsimex_and_the_bootstrap_follow_the_strata():
    """Moving each stratum's clock changes nothing, though it would without the strata."""
    outcome = DATA.outcome("cox", entry=True)
    moved = replace(outcome, time=outcome.time + 3 * DATA.group, entry=outcome.entry + 3 * DATA.group)
    options = {"methods": (*METHODS, "mcsimex"), "simulations": 8, "variance": "bootstrap", "resamples": 5}
    one, other = (
        analyse(DATA, "cox", [response], 3, "usual", baseline=Baseline(("group",), "efron"), **options)
        for response in (outcome, moved)
    )
    assert_same(one, other)
    assert not np.allclose(
        analyse(DATA, "cox", [moved], 3, "usual")["naive"].estimate(), one["naive"].estimate(), atol=1e-3
    )


def test_strata_and_efrons_rule_hold_in_single_precision(monkeypatch):
    data, baseline = arrays(blocks.LARGE_SAMPLE), Baseline(("group",), "efron")
    data = replace(data, group=np.arange(data.n) % 12)
    outcomes = [data.outcome("cox", i, 0.1 * i, entry=i == 1) for i in range(2)]
    quick = analyse(data, "cox", outcomes, baseline=baseline)
    monkeypatch.setattr(blocks, "LARGE_SAMPLE", 10**9)
    for method, careful in analyse(data, "cox", outcomes, baseline=baseline).items():
        assert_allclose(quick[method].estimate(), careful.estimate(), rtol=0, atol=1e-6, equal_nan=False)
        assert_allclose(quick[method].se(), careful.se(), rtol=1e-4)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_times_that_differ_by_rounding_error_are_tied(ties):
    outcome = DATA.outcome("cox", entry=True)
    outcome = replace(outcome, entry=outcome.entry - 0.5)  # some then enter at the very time of an event
    age = np.random.default_rng(0).uniform(40, 70, DATA.n)
    rounded = replace(outcome, time=(age + outcome.time / 12) - age, entry=(age + outcome.entry / 12) - age)
    assert len(set(rounded.time)) > len(set(outcome.time))
    assert_same(*(analyse(DATA, "cox", [response], baseline=Baseline(ties=ties)) for response in (outcome, rounded)))


def test_ties_are_flagged_where_breslows_rule_matters():
    coarse = DATA.outcome("cox")
    fine = replace(coarse, time=coarse.time - np.random.default_rng(0).integers(100, size=DATA.n) / 100)
    breslow, efron = (
        analyse(DATA, "cox", [coarse, fine], methods=("naive",), baseline=Baseline(ties=rule))["naive"]
        for rule in ("breslow", "efron")
    )
    assert list(breslow.flags["heavy_ties"][:, 0]) == [True, False]
    assert not efron.flags["heavy_ties"].any()
    shrinkage = 1 - breslow.estimate()[:, -1] / efron.estimate()[:, -1]
    assert shrinkage[0] > 0.02 > 0.005 > shrinkage[1]


def hazards_check(data, outcomes, baseline=None):
    exposure = exposure_of(data)
    batch = OutcomeBatch.build("cox", exposure.covariates, outcomes, None, baseline)
    return model_checks(ExposureAnalysis(exposure), batch, standardised_exposure(exposure))["proportional_hazards"]


def follow_up(data, early, late, rate=0.05, seed=0):
    """Ten years, with one log hazard ratio per unit of usual intake in the first five and another after."""
    first, second = (
        np.random.default_rng(seed).standard_exponential((2, data.n)) / rate * np.exp(-0.03 * (data.age - 55))
    )
    first, second = first * np.exp(-early * (data.usual - 8)), second * np.exp(-late * (data.usual - 8))
    time = np.where(first < 5, first, 5 + second)
    return Response((time < 10) * 1.0, np.minimum(time, 10))


@pytest.mark.parametrize("baseline", [Baseline(), Baseline(("group",), "efron")])
def test_a_hazard_ratio_that_fades_or_grows_is_found(baseline):
    data = arrays(5000)
    fades, grows = hazards_check(data, [follow_up(data, 0.5, 0), follow_up(data, 0, 0.5)], baseline)
    assert fades.effect_size < -0.3 < 0.3 < grows.effect_size
    assert max(fades.p_value, grows.p_value) < 1e-4


def test_a_large_clean_cohort_with_a_real_effect_is_not_flagged():
    data = arrays(200_000)
    for check in hazards_check(data, [follow_up(data, 0.4, 0.4, rate) for rate in (0.005, 0.05)]):
        assert abs(check.effect_size) < 0.1


def test_the_checks_p_values_are_uniform_without_an_effect():
    t = [check.t_value for check in hazards_check(DATA, [follow_up(DATA, 0, 0, seed=seed) for seed in range(500)])]
    assert abs(np.mean(t)) < 0.15
    assert 0.9 < np.std(t) < 1.1
