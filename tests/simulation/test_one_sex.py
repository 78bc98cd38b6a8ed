"""The one-sex design draws what it says, and its truth is the curve as read where the cases are."""

import numpy as np
import pytest
import statsmodels.api as sm

from simfex.tasks.simulation.design import Association, Target
from simfex.tasks.simulation.designs import plan_simulation
from simfex.tasks.simulation.one_sex import saturating
from simfex.tasks.simulation.scenarios import long_run_mean
from simfex.tasks.simulation.trials import estimate_cohort
from simfex_kernel.intake import spline


@pytest.mark.parametrize("model", ["logit", "cox"])
@pytest.mark.parametrize(("women_risk", "least", "most"), [(0.02, 0.005, 0.03), (0.0, 0, 0)])
def test_men_eat_more_and_have_all_or_nearly_all_the_cases(model, women_risk, least, most):
    scenario, rng = plan_simulation("one_sex", {"women-risk": [women_risk]}).scenarios[0], np.random.default_rng(0)
    people = scenario.people(40_000, rng)
    male, intake = people.background.covariates["sex"] == 1, people.standard.nutrient
    cases = scenario.outcome(Association(model, "saturating"), people, rng).values == 1
    assert least <= (~male[cases]).mean() <= most
    assert (intake[male].mean() - intake[~male].mean(), intake.std()) == pytest.approx((1, 1), abs=0.03)


def test_the_spline_can_follow_the_true_curve():
    standard = np.random.default_rng(0).standard_normal(5000)
    fitted = sm.OLS(saturating(standard), sm.add_constant(spline.basis(standard, 3).T)).fit()
    assert fitted.rsquared > 0.9995


def test_the_true_increment_is_the_ordinary_fits_and_far_from_least_squares():
    flags = {"adjust-for": ["energy"], "model": ["logit"]}
    (scenario,), rng = plan_simulation("one_sex", flags).scenarios, np.random.default_rng(1)
    association, truths = Association("logit", "saturating"), scenario.truths(0, 20_000)
    truth = truths[Target("increment", *association)]
    people = scenario.people(100_000, rng)
    grams = long_run_mean(people.standard.nutrient, scenario.noise)
    columns = sm.add_constant(np.c_[grams / 10, people.standard.energy, *people.background.covariates.values()])
    ordinary = sm.Logit(scenario.outcome(association, people, rng).values, columns).fit(disp=False)
    assert truth.value == pytest.approx(ordinary.params[1], abs=3 * np.hypot(ordinary.bse[1], truth.monte_carlo_error))
    assert sm.OLS(saturating(people.standard.nutrient), columns).fit().params[1] > 1.2 * truth.value
    assert truths[Target("increment", "logit", "none")].value == 0


def test_every_cell_has_an_estimate_even_if_no_woman_is_a_case():
    simulation = plan_simulation("one_sex", {"subjects": 3000, "women-risk": [0.0], "method": ["calibrated"]})
    for scenario in simulation.scenarios:
        estimates = estimate_cohort(scenario, simulation.settings, 0, 0)
        assert len(estimates) == 8
        assert all(np.isfinite(estimate.value) and estimate.se > 0 for estimate in estimates.values())
