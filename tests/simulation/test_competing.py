"""The competing-risks design's own Cox fit and risks agree with independent calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from simfex.tasks.simulation.competing import YEARS
from simfex.tasks.simulation.designs import plan_simulation
from simfex.tasks.simulation.trials import estimate_cohort
from simfex.tasks.simulation.true_risks import CauseFit, fit_cause, mean_risk

each_time_scale = pytest.mark.parametrize("time_scale", ["follow_up", "age"])


def scenario_on(time_scale, curve="linear"):
    (scenario,) = plan_simulation("competing", {"time-scale": [time_scale], "curve": [curve]}).scenarios
    return scenario


@each_time_scale
def test_the_cox_fit_is_that_of_statsmodels(time_scale):
    cohort = scenario_on(time_scale).follow(800, np.random.default_rng(0))
    columns, follow_up = np.array([*cohort.people.standard, cohort.covariates["sex"]]), cohort.follow_up
    expected = PHReg(follow_up.exit, columns.T, cohort.diseased, entry=follow_up.entry).fit().params
    assert_allclose(fit_cause(columns, follow_up, cohort.diseased).coefficients, expected, atol=1e-5)


def test_constant_hazards_give_the_closed_form():
    times = np.linspace(0, 100, 100_001)
    disease, death = (CauseFit(np.log([ratio]), times[1:], rate * times) for rate, ratio in ((0.02, 2), (0.05, 3)))
    risk = mean_risk(disease, death, np.ones((1, 2)), np.array([0.0, 60.0]), 10)
    assert risk == pytest.approx(0.04 / 0.19 * (1 - np.exp(-1.9)), rel=1e-3)


@each_time_scale
def test_with_no_effect_the_risks_are_the_share_who_get_the_disease(time_scale, monkeypatch):
    monkeypatch.setattr("simfex.tasks.simulation.competing._YEARS_FOLLOWED", (11, 12))  # nobody is lost in time
    scenario = scenario_on(time_scale, "none")
    cohort = scenario.follow(100_000, np.random.default_rng(0))
    share = np.mean(cohort.diseased & (cohort.follow_up.exit - cohort.follow_up.entry <= YEARS))
    assert scenario.error_free_risks(cohort).mean() == pytest.approx(share, rel=0.03)


@each_time_scale
def test_the_calibrated_risks_are_near_the_true_ones(time_scale):
    simulation = plan_simulation("competing", {"time-scale": [time_scale], "subjects": 15_000})
    (scenario,) = simulation.scenarios
    truths, estimates = scenario.truths(0, 10_000), estimate_cohort(scenario, simulation.settings, 0, 0)
    assert [cell.target for cell in estimates] == list(truths)
    for cell, estimate in estimates.items():
        truth = truths[cell.target]
        assert abs(estimate.value - truth.value) < 3 * np.hypot(estimate.se, truth.monte_carlo_error) < 0.06
