"""The energy and survey designs draw what they say, and their truths are those of an ordinary error-free fit."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from commands import simfex
from numpy.testing import assert_allclose
from scipy import special

from simfex.schemas.errors import StudyError
from simfex.tasks.simulation.design import Target
from simfex.tasks.simulation.designs import plan_simulation
from simfex.tasks.simulation.eaters import ENERGY, draw_days, draw_people
from simfex.tasks.simulation.energy import population_of
from simfex.tasks.simulation.measures import summarise
from simfex.tasks.simulation.scenarios import FAT, long_run_mean
from simfex.tasks.simulation.trials import estimate_cohort


def scenario_of(design, **flags):
    (scenario,) = plan_simulation(design, {name.replace("_", "-"): [value] for name, value in flags.items()}).scenarios
    return scenario


@pytest.mark.parametrize(
    ("design", "flags", "message"),
    [
        ("paper", {"energy-adjustment": ["percent"]}, "--energy-adjustment does not apply to the paper design"),
        ("survey", {"lambda": [1.0]}, "--lambda does not apply to the survey design"),
        ("energy", {"covariates": True}, "--covariates does not apply"),
        ("energy", {"method": ["simfex"]}, "--method cannot be simfex. Choose from: calibrated, recall_mean, naive"),
        ("energy", {"curve": ["threshold"]}, "--curve cannot be threshold"),
        ("survey", {"method": ["mcsimex"]}, "--method cannot be mcsimex"),
        ("cohort", {}, "There is no design cohort. Choose from: paper, biobank"),
    ],
)
def test_what_does_not_apply_is_refused(design, flags, message):
    with pytest.raises(StudyError, match=message):
        plan_simulation(design, flags)


def test_usual_intakes_and_day_errors_each_correlate_with_energys():
    rng, n = np.random.default_rng(0), 100_000
    people = draw_people(n, rng)
    days = draw_days(people, scenario_of("energy", energy_adjustment="none").noise, np.ones(n, int), rng)
    errors = [
        (special.boxcox(recalled, intake.lam) - intake.transformed(usual)) / intake.sd
        for recalled, usual, intake in zip(days, people.standard, (FAT, ENERGY), strict=True)
    ]
    assert_allclose(np.cov(people.standard), [[1, 0.8], [0.8, 1]], atol=0.015)
    assert_allclose([np.corrcoef(errors)[0, 1], *np.var(errors, axis=1)], [0.8, 1.6, 1], rtol=0.015)


@pytest.mark.parametrize("adjustment", ["none", "percent", "residual"])
def test_the_true_exposure_is_the_mean_of_many_days(adjustment):
    scenario, rng = scenario_of("energy", energy_adjustment=adjustment, model="identity"), np.random.default_rng(0)
    people, by = draw_people(5, rng), population_of(scenario).adjustment
    daily = by.apply(*draw_days(people, scenario.noise, np.full(5, 200_000), rng)).reshape(5, -1)
    assert_allclose(scenario.true_exposure(people, by), daily.mean(axis=1), rtol=0.003)


def test_the_true_increment_is_that_of_the_error_free_fit():
    scenario, rng = scenario_of("energy", energy_adjustment="percent", model="identity"), np.random.default_rng(0)
    people = draw_people(200_000, rng)
    exposure = scenario.true_exposure(people, population_of(scenario).adjustment)
    columns = np.column_stack([exposure / 5, people.standard.energy, *people.background.covariates.values()])
    for association, outcome in scenario.draw_outcomes(people, exposure, rng).items():
        fitted = sm.OLS(outcome.values, sm.add_constant(columns)).fit()
        assert scenario.true_increment(association) == pytest.approx(fitted.params[1], abs=3 * fitted.bse[1])


def test_only_the_analysis_that_adjusts_for_energy_finds_no_effect():
    flags = {"subjects": 20_000, "energy-adjustment": ["none"], "model": ["identity"], "curve": ["none"]}
    simulation = plan_simulation("energy", flags | {"violation": ["none", "energy_ignored"], "method": ["calibrated"]})
    adjusted, ignored = (
        estimate_cohort(scenario, simulation.settings, 0, 0).values() for scenario in simulation.scenarios
    )
    assert [abs(estimate.value) < 3 * estimate.se for estimate in adjusted] == [True, True]
    assert [estimate.value > 10 * estimate.se for estimate in ignored] == [True, True]


def test_only_the_weighted_survey_describes_the_population():
    simulation = plan_simulation("survey", {"model": ["identity"]})
    (scenario,) = simulation.scenarios
    trials = [estimate_cohort(scenario, simulation.settings, 0, cohort) for cohort in range(12)]
    truths = scenario.truths(0, 50_000)
    assert truths[Target("p90")].value == pytest.approx(
        long_run_mean(special.ndtri([0.9]), scenario.noise)[0], rel=0.005
    )
    rows = summarise("survey", scenario, truths, trials)
    assert [(row["statistic"], row["variant"], abs(row["bias"]) < 3 * row["bias_mcse"]) for row in rows] == [
        (statistic, variant, variant == "weighted")
        for statistic in ("contrast", "p10", "p90")
        for variant in ("weighted", "unweighted")
    ]
    assert {estimate.df for cell, estimate in trials[0].items() if cell.variant == "weighted"} == {30}


def test_the_command_saves_a_designs_own_columns_after_the_common_ones(tmp_path):
    options = ["--cohorts", "2", "--subjects", "2000", "--model", "identity", "--curve", "none"]
    printed = simfex("simulate", "energy", *options, "--energy-adjustment", "percent", "--out", tmp_path / "t.csv")
    saved = pl.read_csv(tmp_path / "t.csv")
    assert saved.columns[:4] == ["design", "subjects", "lambda", "noise"]
    assert saved.columns[-4:] == ["statistic", "variant", "energy_adjustment", "per"]
    assert saved.select("statistic", "method").n_unique() == 4
    assert "increment" in printed.stdout
