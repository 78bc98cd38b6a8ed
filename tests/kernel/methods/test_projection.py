"""Calibrated ratios against an ordinary fit to a large synthetic population whose usual intakes are known."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from foods import food
from numpy.testing import assert_allclose
from scipy import special
from synthetic import analyse, arrays, exposure_of, intake

from simfex_kernel.methods import offset
from simfex_kernel.outcomes.model import Response

CUTPOINTS = (46.0, 55.0, 64.0, 76.0)
CALIBRATED = {"methods": ("calibrated",), "per": 10}


def with_close_adjuster(n, seed=0):
    """Usual intakes and day errors that both correlate at 0.8. Also the adjuster's usual intake."""
    data, rng = arrays(n, seed), np.random.default_rng([seed, 5])
    other = 0.8 * (data.usual - 8) + 0.6 * rng.standard_normal(n)
    errors = special.boxcox(data.values, 0.3) - np.repeat(data.usual, data.counts)
    days = 12 + np.repeat(other, data.counts) + 0.6 * errors + 0.45 * rng.standard_normal(len(errors))
    return replace(data, values=np.vstack([data.values, intake(days)])), other


def error_free(model, eta, usual, cutpoints, held):
    """The contrasts and the increment per 10 that an ordinary fit reaches when chance plays no part."""
    indicators, ones = np.eye(len(cutpoints) + 1)[np.digitize(usual, cutpoints)], np.ones(len(eta))
    theta = oracle.solve_equations(model, np.column_stack([indicators, held]), eta, ones)[: len(cutpoints) + 1]
    slope = oracle.solve_equations(model, np.column_stack([usual / 10, ones, held]), eta, ones)[0]
    return np.r_[theta[1:] - theta[0], slope]


def expected_counts(data, eta, cutpoints, **options):
    return analyse(data, "log", [Response(np.exp(eta))], len(cutpoints) + 1, cutpoints, **CALIBRATED, **options)


def test_with_a_close_adjuster_a_ratio_is_the_error_free_models():
    data, other = with_close_adjuster(150_000)
    grams = intake(data.usual)
    eta = -3 + 0.3 * (grams - 60) / grams.std() + 0.3 * other + 0.03 * (data.age - 55)
    truth = error_free("log", eta, grams, CUTPOINTS, np.column_stack([other, data.z]))
    assert_allclose(expected_counts(data, eta, CUTPOINTS)["calibrated"].values[0, 3:5], truth[3:], rtol=0.04)
    by_least_squares = error_free("identity", eta, grams, CUTPOINTS, np.column_stack([other, data.z]))
    assert by_least_squares[3] > 1.08 * truth[3]


def test_a_disease_of_one_group_is_read_at_that_groups_intakes():
    data = arrays(150_000)
    eta = -2 - 0.5 * np.logaddexp(0, -1.5 * (data.usual - 8)) - 5 * (data.group < 2)
    truth = error_free("log", eta, intake(data.usual), CUTPOINTS, data.z)
    assert_allclose(expected_counts(data, eta, CUTPOINTS)["calibrated"].values[0, 3:5], truth[3:], rtol=0.04)
    assert error_free("identity", eta, intake(data.usual), CUTPOINTS, data.z)[4] > 1.25 * truth[4]


def test_so_it_is_for_a_food():
    data, cutpoints = food(30_000, adjusters=0), (5.0, 15.0, 35.0)
    eta = -2 + 0.25 * np.sqrt(data.mean_intake / 10) - 3 * (data.group < 2)
    got = expected_counts(data, eta, cutpoints, intake_model="two_part")["calibrated"]
    assert_allclose(got.values[0, 2:4], error_free("log", eta, data.mean_intake, cutpoints, data.z)[2:], rtol=0.05)


@pytest.mark.parametrize("model", ["logit", "probit", "cloglog"])
def test_so_it_is_for_a_binary_outcome(model):
    """Each subject comes twice, as a case and as a non-case, weighted by the chance of each."""
    data = arrays(50_000)
    eta = -1 - 0.5 * np.logaddexp(0, -1.5 * (data.usual - 8)) - 1.5 * (data.group < 2)
    chance, twice = oracle.LINKS[model].inverse(eta), data.take(np.tile(np.arange(data.n), 2))
    sample = twice.sample(pooled_weights=np.r_[chance, 1 - chance])
    outcome = Response(np.repeat([1.0, 0.0], data.n))
    got = analyse(twice, model, [outcome], 5, CUTPOINTS, sample=sample, **CALIBRATED)["calibrated"]
    assert_allclose(got.values[0, 3:5], error_free(model, eta, intake(data.usual), CUTPOINTS, data.z)[3:], rtol=0.04)


@pytest.mark.parametrize("model", ["logit", "cox"])
def test_the_standard_errors_agree_with_the_bootstrap(model):
    data, _ = with_close_adjuster(3000)
    outcomes = [data.outcome(model, effect=0.5)]
    sandwich, bootstrap = (
        analyse(data, model, outcomes, 3, (50.0, 68.0), **CALIBRATED, **options)["calibrated"].covariance.se[0, :3]
        for options in ({}, {"variance": "bootstrap", "resamples": 200})
    )
    assert_allclose(sandwich, bootstrap, rtol=0.15)


@pytest.mark.parametrize("model", ["logit", "probit", "log", "cox"])
def test_the_short_cut_for_a_slight_offset_equals_the_refit(model, monkeypatch):
    data = arrays(15_000)
    outcomes = [data.outcome(model, seed, effect=effect) for seed, effect in enumerate([0, 0, 0.02, 0.04, 0.06, 0.3])]
    quick = analyse(data, model, outcomes, **CALIBRATED)["calibrated"]
    monkeypatch.setattr(offset, "_SLIGHT_CHANGE", 0)
    refitted = analyse(data, model, outcomes, **CALIBRATED)["calibrated"]
    gaps = (np.abs(quick.values - refitted.values) / (refitted.covariance.se + 1e-9)).max(axis=1)
    assert 1e-6 < gaps.max() < 0.02
    assert gaps[-1] < 1e-6


def test_the_series_for_the_offset_equals_its_integral():
    data, _ = with_close_adjuster(400)
    model, joint = exposure_of(data).intake, oracle.Joint(data.by_subject, data.z)
    expected = np.array([[*spline_mean(joint, m, v), m[1]] for m, v in joint.posteriors()])
    on_slow_columns = np.array([0.5, -0.04, 0.1, 0.3])
    # The kernel's columns span the same space on other scales.
    effects = np.linalg.lstsq(np.vstack([model.columns, np.ones(data.n)]).T, expected @ on_slow_columns)[0][:4]
    slow = joint.excess_risk("log", np.zeros(data.n), on_slow_columns[:3], on_slow_columns[3:])
    assert_allclose(model.cumulants.excess_log_risk(effects[None])[0], slow, rtol=0.02)


def spline_mean(joint, centre, variance):
    nodes, weights = np.polynomial.hermite_e.hermegauss(61)
    return weights / weights.sum() @ oracle.spline(centre[0] + np.sqrt(variance[0, 0]) * nodes, joint.knots)
