"""Covariates that would stop a fit: levels without cases are left out, and any other culprit is named."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from synthetic import analyse, arrays, assert_same, exposure_of

from simfex_kernel.arithmetic import quasi_newton
from simfex_kernel.covariates import Covariates
from simfex_kernel.influence import Draw
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.outcomes import solver
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Response

PLAIN = arrays(600)
RARE = np.arange(PLAIN.n) % 50 == 0
DATA = replace(PLAIN, group=np.where(RARE, 3, PLAIN.group))
METHODS = ("naive", "recall_mean", "simfex", "calibrated")
ONE_SIDED = [(model, 0) for model in ("logit", "probit", "cloglog", "log", "cox")]
ONE_SIDED += [(model, 1) for model in ("logit", "probit", "cloglog")]


def with_rare(model, value):
    outcome = PLAIN.outcome(model)
    return replace(outcome, values=np.where(RARE, value, outcome.values))


@pytest.mark.parametrize(("model", "value"), ONE_SIDED)
def test_a_one_sided_level_gives_the_fit_without_its_subjects(model, value):
    outcome, absent = with_rare(model, value), with_rare(model, np.nan)
    options = {"methods": METHODS, "per": 10}
    got = analyse(DATA, model, [outcome, PLAIN.outcome(model)], **options)
    for estimates in got.values():
        assert list(estimates.flags["level_without_cases"][:, 0]) == [True, False]
        assert estimates.at_fault == [(), ()]
    relabelled = replace(DATA, group=(DATA.group + 1) % 4)  # the rare level is then the reference
    assert_same(got, analyse(relabelled, model, [outcome], **options), slice(1))

    # The calibrated curve is the same too, but it is still projected over all of the pair's subjects.
    expected = analyse(DATA, model, [absent], **options)
    assert_allclose(got.pop("calibrated").estimate("curve")[:1], expected["calibrated"].estimate("curve"), atol=1e-8)
    assert_same(got, expected, slice(1))
    first = DATA.sample().recalls.first[0]
    theta, _ = oracle.naive(model, absent, first, np.quantile(first, [0.25, 0.5, 0.75]), DATA.z)
    assert_allclose(got["naive"].estimate()[0], theta[1:] - theta[0], atol=1e-7)


@pytest.mark.parametrize(("model", "value"), [("identity", 0), ("log", 1), ("cox", 1)])
def test_a_level_with_a_finite_coefficient_stays(model, value):
    for estimates in analyse(DATA, model, [with_rare(model, value)], methods=METHODS).values():
        assert set(estimates.status.flat) == {"ok"}
        assert not estimates.flags["level_without_cases"].any()


@pytest.mark.parametrize("model", ["logit", "log", "cox"])
def test_a_resample_that_loses_a_levels_only_case_leaves_the_level_out(model):
    outcome, exposure = with_rare(model, 0), exposure_of(DATA, methods=METHODS)
    outcome.values[0] = 1

    def refits(multipliers):
        pairs = Pairs(exposure, OutcomeBatch.build(model, exposure.covariates, [outcome]))
        methods = ExposureAnalysis(exposure).methods
        return {name: method.estimate(pairs).estimator.refit(Draw(multipliers))[0] for name, method in methods.items()}

    got = refits(np.array([np.arange(DATA.n) > 0, ~RARE], float))
    assert all(np.isfinite(refits).all() for refits in got.values())
    assert_allclose(*got["naive"], atol=1e-7)
    assert_allclose(*got["recall_mean"], atol=1e-7)
    for estimates in analyse(DATA, model, [outcome], methods=METHODS, variance="bootstrap", resamples=10).values():
        assert not estimates.covariance.failed.any()


def outcome_of(model, outcome, **more):
    """Each method's status and the covariates that it names."""
    covariates = Covariates.build({"age": PLAIN.age, **more, "group": PLAIN.group}, PLAIN.n)
    exposure = replace(exposure_of(PLAIN, methods=METHODS), covariates=covariates)
    batch = OutcomeBatch.build(model, covariates, [outcome])
    got = ExposureAnalysis(exposure).estimate(batch)
    return {
        name: (found.status[0, 0], batch.one_sided[0] if found.status[0, 0] == "ok" else found.at_fault[0])
        for name, found in got.items()
    }


def test_a_number_with_two_values_is_a_level_too():
    assert set(outcome_of("logit", with_rare("logit", 0), dummy=1 + 2.0 * RARE).values()) == {("ok", ("dummy",))}


def test_leaving_out_one_level_can_make_another_one_sided():
    site = np.arange(PLAIN.n) < 8
    outcome = with_rare("logit", 0)
    outcome.values[1:8] = 1
    got = outcome_of("logit", outcome, site=site.astype(int), rare=RARE.astype(int))
    assert set(got.values()) == {("ok", ("rare", "site"))}


@pytest.mark.parametrize("model", ["identity", "logit", "cox"])
def test_collinear_covariates_are_named(model):
    got = outcome_of(model, PLAIN.outcome(model), other=np.sin(PLAIN.age), nested=(PLAIN.group == 1).astype(int))
    assert set(got.values()) == {("collinear_covariates", ("nested", "group"))}


def test_a_covariate_that_determines_the_exposure_is_named():
    first = PLAIN.sample().recalls.first[0]
    got = outcome_of("logit", PLAIN.outcome("logit"), high=(first >= np.median(first)).astype(int))
    assert got["naive"] == ("collinear_covariates", ("high",))
    got = outcome_of("logit", PLAIN.outcome("logit"), mean=exposure_of(PLAIN).errors.analysed.means[0])
    assert got["calibrated"] == ("no_residual_variation", ("mean",))


def test_a_covariate_that_determines_only_the_increment_is_named():
    recalls = PLAIN.sample().recalls
    covariates = Covariates.build({"age": PLAIN.age, "mean": recalls.means(recalls.values)[0]}, PLAIN.n)
    exposure = replace(exposure_of(PLAIN, methods=("recall_mean",), per=10), covariates=covariates)
    got = ExposureAnalysis(exposure).estimate(OutcomeBatch.build("identity", covariates, [PLAIN.outcome("identity")]))
    assert got["recall_mean"].status_of("increment") == "collinear_covariates"
    assert got["recall_mean"].at_fault == [("mean",)]


@pytest.mark.parametrize("model", ["logit", "probit", "cloglog", "cox"])
def test_a_covariate_that_separates_is_named(model):
    score = np.random.default_rng(1).standard_normal(PLAIN.n)
    outcome = Response((score > 0) * 1.0, 10 - score if model == "cox" else None)
    for status, named in outcome_of(model, outcome, score=score).values():
        assert status in ("separation", "not_converged")
        assert named == ("score",)


@pytest.mark.parametrize("model", ["logit", "probit", "cloglog", "log", "cox"])
@pytest.mark.parametrize("value", [1e3, 999_999, 1e10])
@pytest.mark.parametrize("case", [0, 1])
def test_a_wild_value_either_fits_or_is_named(model, value, case):
    outcome, height = PLAIN.outcome(model), np.random.default_rng(1).normal(1.7, 0.1, PLAIN.n)
    height[5], outcome.values[5] = value, case
    for status, named in outcome_of(model, outcome, height=height).values():
        assert status == "ok" or named == ("height",)


def test_separation_by_a_category_blames_no_covariate():
    first, outcome = PLAIN.sample().recalls.first[0], with_rare("logit", 0)
    outcome.values[first > np.median(first)] = 0
    assert outcome_of("logit", outcome, rare=RARE.astype(int))["naive"] == ("separation", ())


def test_a_failure_that_no_covariate_causes_blames_none(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_STEPS", 1)
    monkeypatch.setattr(quasi_newton, "_MAX_QUICK_STEPS", 1)
    monkeypatch.setattr(solver, "_TOLERANCE", -1)
    got = outcome_of("logit", PLAIN.outcome("logit"), smoking=np.arange(PLAIN.n) % 3)
    assert set(got.values()) == {("not_converged", ())}


def test_two_covariates_that_each_separate_are_both_named():
    score, other = np.random.default_rng(1).standard_normal((2, PLAIN.n))
    got = outcome_of("logit", Response((score > 0) * 1.0), score=score, also=np.sign(score) * np.exp(other))
    assert {frozenset(named) for _, named in got.values()} == {frozenset({"score", "also"})}
