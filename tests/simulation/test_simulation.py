import numpy as np
import polars as pl
import pytest
from commands import simfex
from numpy.testing import assert_allclose
from scipy import stats

from simfex.tasks.simulation.demo import synthetic_extract
from simfex.tasks.simulation.design import Estimate, Truth
from simfex.tasks.simulation.designs import plan_simulation
from simfex.tasks.simulation.measures import measure, summarise
from simfex.tasks.simulation.one_intake import VIOLATIONS
from simfex.tasks.simulation.scenarios import to_intake
from simfex.tasks.simulation.trials import estimate_cohort
from simfex_kernel.methods.settings import Settings


def test_the_truth_is_that_of_the_error_free_exposure():
    (scenario,) = plan_simulation("paper", {"model": ["identity"]}).scenarios
    ((truth, error),) = scenario.truths(0, 100_000).values()
    assert truth == pytest.approx(0.105 * 2 * stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2, abs=3 * error)
    assert error == pytest.approx(0.75 * np.sqrt(10 / 800_000), rel=0.02)


@pytest.mark.parametrize("lam", [1, 0.26, 0.95])
def test_the_papers_noise_ratio_is_on_the_original_scale(lam):
    (scenario,) = plan_simulation("paper", {"lambda": [lam], "noise": [0.5]}).scenarios
    rng = np.random.default_rng(0)
    people = scenario.people(400_000, rng)
    ratio = scenario.recalls(people, None, rng).values.var() / to_intake(people.usual, lam).var()
    assert ratio == pytest.approx(1.5, abs=0.015)


def test_the_measures():
    estimates = [Estimate(1.0, 0.1), Estimate(1.3, 0.1), Estimate(0.9, 0.6), Estimate(np.nan, np.nan)]
    row = measure(estimates, Truth(1.0))
    got = [row[name] for name in ("refused", "bias", "rmse", "mean_se", "coverage", "rejection", "bias_mcse")]
    assert_allclose(got, [1, 0.2 / 3, np.sqrt(0.1 / 3), 0.8 / 3, 2 / 3, 2 / 3, stats.sem([1, 1.3, 0.9])])


def test_coverage_uses_the_designs_t():
    assert measure([Estimate(2.1, 1.0)] * 2, Truth(0.0))["coverage"] == 0
    assert measure([Estimate(2.1, 1.0, df=15)] * 2, Truth(0.0))["coverage"] == 1


def test_the_calibrated_estimate_holds_where_simfex_does_not():
    flags = {"subjects": 20_000, "model": ["identity"], "curve": ["linear", "none"]}
    (scenario,) = plan_simulation("biobank", flags).scenarios
    trials = [estimate_cohort(scenario, Settings(), 0, cohort) for cohort in range(60)]
    rows = summarise("biobank", scenario, scenario.truths(0, 200_000), trials)
    assert_allclose([1 + row["bias"] / row["truth"] for row in rows[:3]], [0.455, 0.635, 1], atol=0.03)
    assert [row["coverage"] > 0.85 for row in rows] == [False, False, True, True, True, True]


def test_the_command_crosses_its_options(tmp_path):
    options = [
        "--cohorts",
        "3",
        "--model",
        "identity",
        "--method",
        "mcsimex",
        "--method",
        "direct_inversion",
        "--categories",
        "3",
    ]
    printed = simfex(
        "simulate", *options, "--lambda", "1", "--lambda", "0.26", "--covariates", "--out", tmp_path / "t.csv"
    ).stdout
    assert pl.read_csv(tmp_path / "t.csv").select("lambda", "method").n_unique() == 4
    assert "Monte Carlo errors" in printed
    assert ", ".join(VIOLATIONS) in simfex("simulate", "--violation", "x", status=2).stderr


def test_the_demo_cohort_has_the_biobanks_figures():
    extract = synthetic_extract(100_000, 0)
    kcal = extract.select("^26002.*$").to_numpy() / 4.184
    counts = np.isfinite(kcal).sum(axis=1)
    recalled = counts > 0
    got = [recalled.mean(), counts[recalled].mean(), (counts[recalled] == 1).mean(), np.isnan(kcal[recalled, 0]).mean()]
    got += [1 - extract["31-0.0"].mean(), extract["21001-0.0"].mean(), extract["21001-0.0"].std(), np.nanmean(kcal)]
    assert_allclose(got, [0.42, 2.2, 0.4, 2 / 3, 0.55, 26.5, 4.4, 2128], rtol=0.04)
