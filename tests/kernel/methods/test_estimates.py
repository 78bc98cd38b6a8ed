"""Every estimate against the slow oracle and statsmodels, and the fast paths against the careful ones."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import special
from synthetic import MODELS, analyse, arrays, assert_same

from simfex_kernel.arithmetic import blocks

DATA = arrays(700)
NUISANCE = oracle.error_model(DATA.by_subject)
FIRST = np.array([days[0] for days in DATA.by_subject])
CUTPOINTS = np.quantile(FIRST, [0.25, 0.5, 0.75])


@pytest.mark.parametrize(("model", "entry"), [*((model, False) for model in MODELS), ("cox", True)])
@pytest.mark.parametrize("missing", [0, 0.15, 0.6])
def test_all_three_methods_equal_the_oracle(model, entry, missing):
    outcomes = [DATA.outcome(model, seed, missing, entry=entry) for seed in range(5)]
    got = analyse(DATA, model, outcomes)
    theta, covariance = oracle.naive(model, outcomes[3], FIRST, CUTPOINTS, DATA.z)
    assert_allclose(got["naive"].estimate()[3], theta[1:] - theta[0], atol=1e-7)
    if covariance is not None:
        assert_allclose(
            got["naive"].se()[3] ** 2, np.diag(covariance)[1:] + covariance[0, 0] - 2 * covariance[0, 1:], rtol=1e-6
        )
    edges = special.boxcox(CUTPOINTS, NUISANCE["lam"])
    pi, p = oracle.misclassification(edges, NUISANCE["mu"], NUISANCE["var_x"], NUISANCE["var_u"])
    assert_allclose(got["simfex"].estimate()[3], oracle.simfex(model, theta, pi, p), atol=1e-6)
    expected = oracle.calibrated(model, outcomes[3], DATA.by_subject, CUTPOINTS, DATA.z).contrasts
    assert oracle.is_near(got["calibrated"].estimate()[3], expected, got["calibrated"].se()[3])
    if model == "identity":
        assert_allclose(got["calibrated"].estimate()[3], expected, atol=1e-6)


@pytest.mark.parametrize(("curve", "size"), [("spline", 3), ("linear", 1)])
def test_the_curve_and_its_mean_slope_equal_the_oracle(curve, size):
    outcome = DATA.outcome("identity")
    height = oracle.calibrated("identity", outcome, DATA.by_subject, CUTPOINTS, DATA.z, size).height
    values = analyse(DATA, "identity", [outcome], curve=curve)["calibrated"].values[0]

    def usual(z):
        return special.inv_boxcox(NUISANCE["mu"] + np.sqrt(NUISANCE["var_x"]) * z, NUISANCE["lam"])

    heights = height(usual(special.ndtri(np.array([2.5, 5, *range(10, 100, 10), 95, 97.5]) / 100)))
    assert_allclose(values[3:16], heights - heights[6], atol=1e-6)
    z = special.ndtri((np.arange(100_000) + 0.5) / 100_000)
    assert values[16] == pytest.approx(np.polyfit(z, height(usual(z)), 1)[0], abs=1e-4)


def test_projection_stays_exact_when_covariates_explain_most_of_intake():
    data = replace(DATA, age=DATA.usual + 0.25 * np.random.default_rng(1).standard_normal(DATA.n))
    outcome = DATA.outcome("identity")
    expected = oracle.calibrated("identity", outcome, DATA.by_subject, CUTPOINTS, data.z).contrasts
    assert_allclose(analyse(data, "identity", [outcome])["calibrated"].estimate()[0], expected, atol=1e-5)


@pytest.mark.parametrize("compiled_from", [0, 10**9])
@pytest.mark.parametrize("model", MODELS)
def test_single_precision_sums_move_nothing_by_a_millionth(model, compiled_from, monkeypatch):
    monkeypatch.setattr(blocks, "COMPILED_SAMPLE", compiled_from)
    data = arrays(blocks.LARGE_SAMPLE)
    cases = [(0, 0.0), (0.1, 0.1), (0, 0.4), (0.3, 0.8)]
    outcomes = [data.outcome(model, i, missing, effect, entry=i == 2) for i, (missing, effect) in enumerate(cases)]
    quick = analyse(data, model, outcomes)
    monkeypatch.setattr(blocks, "LARGE_SAMPLE", 10**9)
    monkeypatch.setattr(blocks, "COMPILED_SAMPLE", 10**9)
    for method, careful in analyse(data, model, outcomes).items():
        assert (careful.status == "ok").all()
        assert_allclose(quick[method].estimate(), careful.estimate(), rtol=0, atol=1e-6)
        assert_allclose(quick[method].se(), careful.se(), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["identity", "logit", "cox"])
def test_invariances(model, seed):
    rng, data = np.random.default_rng(seed), arrays(600, seed)
    outcomes = [data.outcome(model, i, missing=0.1 * i) for i in range(5)]
    base = analyse(data, model, outcomes)
    assert_same(base, analyse(replace(data, values=data.values * 10.0 ** rng.uniform(-8, 8)), model, outcomes))
    assert_same(base, analyse(replace(data, age=1e9 + data.age * 1e5), model, outcomes))
    assert_same(base, analyse(replace(data, group=(data.group + 1 + seed % 2) % 3), model, outcomes))
    order = rng.permutation(data.n)
    assert_same(base, analyse(data.take(order), model, [outcome.subset(order) for outcome in outcomes]))
    assert_same(base, analyse(data, model, outcomes[seed : seed + 1]), slice(seed, seed + 1))
    if model == "identity":
        assert_same(
            base,
            analyse(data, model, [replace(response, values=1e9 + 1e5 * response.values) for response in outcomes]),
            scale=1e5,
        )


@pytest.mark.parametrize("model", ["identity", "probit", "cox"])
def test_a_level_absent_from_a_pair_is_dropped_whichever_it_is(model):
    outcome = DATA.outcome(model)
    outcome = replace(outcome, values=np.where(DATA.group == 0, np.nan, outcome.values))
    got = analyse(DATA, model, [outcome])
    assert_same(got, analyse(replace(DATA, group=2 - DATA.group), model, [outcome]))
    theta, _ = oracle.naive(model, outcome, FIRST, CUTPOINTS, DATA.z[:, :2])
    assert_allclose(got["naive"].estimate()[0], theta[1:] - theta[0], atol=1e-7)


@pytest.mark.parametrize("unit", [1e-22, 1e22])
def test_single_precision_is_free_of_the_outcomes_unit(unit, monkeypatch):
    monkeypatch.setattr(blocks, "LARGE_SAMPLE", 1)
    outcome = DATA.outcome("identity")
    base, scaled = (
        analyse(DATA, "identity", [replace(outcome, values=factor * outcome.values)]) for factor in (1, unit)
    )
    for method in base:
        assert_allclose(scaled[method].se() / unit, base[method].se(), rtol=1e-5)


def test_the_calibrated_estimate_is_refused_when_the_pair_has_nobody_in_a_true_category():
    shifted = special.boxcox(DATA.values, 0.3) + 9 * np.repeat(DATA.group == 2, DATA.counts)
    data, outcome = replace(DATA, values=special.inv_boxcox(shifted, 0.3)), DATA.outcome("identity")
    outcomes = [outcome, replace(outcome, values=np.where(DATA.group == 2, np.nan, outcome.values))]
    got = analyse(data, "identity", outcomes, curve="linear", methods=("calibrated",))["calibrated"]
    assert list(got.status[:, -1]) == ["ok", "empty_true_category"]
