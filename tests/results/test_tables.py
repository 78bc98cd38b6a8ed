"""Adjusters, models and subgroups in whole runs, with the tables of increments, categories and outcomes."""

import json

import numpy as np
import oracle
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import special, stats
from statsmodels.stats.multitest import multipletests
from synthetic import frames, run, study, table, top

from simfex.flows import run_study
from simfex_kernel.outcomes.model import Response

ROW = pl.int_range(pl.len())
RECALLS, SUBJECTS = frames(900, var_u=0.5)
RECALLS = RECALLS.with_columns(
    energy=pl.col("energy") * (pl.col("protein") / 60) ** 0.3 * np.exp(pl.col("id") % 11 / 25)
)
SUBJECTS = SUBJECTS.with_columns(site=ROW % 3, years=pl.when(ROW % 30 > 0).then("years"))
COVARIATES = {"age": "age"} | {name: {"value": name, "categorical": True} for name in ("sex", "site")}
OUTCOMES = {"bmi": "bmi", "death": {"time": "years", "event": "died", "unit": "years"}}
ANALYSIS = {"methods": ["naive", "recall_mean", "calibrated"], "categories": 3, "adjust_for": ["energy"]}
ANALYSIS |= {"baseline_strata": ["sex"], "ties": "efron", "usual_intake": "mean"}
EXPOSURES = {"fat": {"energy_adjustment": "percent", "per": 5}, "protein": {"reference": 3, "cutpoints": "usual"}}
MODELS = {"full": ["age", "sex", "site"], "minimal": ["sex"]}


def given(recalls=RECALLS, **changes):
    changes["analysis"] = ANALYSIS | changes.get("analysis", {})
    return study(
        recalls, SUBJECTS, **{"exposures": EXPOSURES, "covariates": COVARIATES, "outcomes": OUTCOMES} | changes
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    chosen = given(models=MODELS, analysis={"subgroups": ["site", "sex"]})
    return run_study(chosen, tmp_path_factory.mktemp("tables"), direct=True)


def percent_fat():
    """Each subject's (2, R) recalls of fat in percent of energy, and of energy."""
    days = RECALLS.with_columns(fat=900 * pl.col("fat") / pl.col("energy"))
    return [person.select("fat", "energy").to_numpy().T for person in days.partition_by("id")]


def test_percent_of_energy_adjusted_for_energy_equals_the_oracle(results):
    by_subject, sex = percent_fat(), SUBJECTS["sex"].to_numpy()
    joint = oracle.Joint(by_subject, np.column_stack([SUBJECTS["age"], sex, np.eye(3)[SUBJECTS["site"], 1:]]))
    time = SUBJECTS["years"].to_numpy()
    outcome = Response(SUBJECTS["died"].to_numpy() + 0 * time, time)
    edges = joint.from_mean_intake(special.inv_boxcox(np.quantile(joint.first[:, 0], [1 / 3, 2 / 3]), joint.lam[0]))
    slow = joint.calibrated("cox", outcome, edges, strata=sex, ties="efron")
    keys = {"outcome": "death", "model": "full"}
    contrast, increment = (top(table(results, name), **keys) for name in ("contrasts", "increments"))
    assert oracle.is_near(contrast["estimate"], slow.contrasts[1], contrast["se"])
    assert oracle.is_near(increment["estimate"], 5 * slow.slope, increment["se"])
    assert (increment["per"], increment["ratio"]) == pytest.approx((5, np.exp(increment["estimate"])))
    assert set(table(results, "increments").select("exposure", "method").rows()) == {
        ("fat", "recall_mean"),
        ("fat", "calibrated"),
    }
    nuisance = table(results, "nuisance").row(0, named=True)
    assert (nuisance["unit"], nuisance["adjusted_for"]) == ("% of energy", ["energy"])


@pytest.mark.parametrize(("method", "summary"), [("naive", lambda person: person[0]), ("recall_mean", np.mean)])
def test_observed_categories_are_counted_as_by_hand(results, method, summary):
    intake = np.array([summary(person[0]) for person in percent_fat()])
    cutpoints = np.quantile(intake, [1 / 3, 2 / 3])
    people = SUBJECTS.with_columns(intake=intake, category=np.digitize(intake, cutpoints)).filter(site=1)
    expected = (
        people.group_by("category")
        .agg(
            median=pl.median("intake"),
            share=pl.count("years") / people["years"].count(),
            n=pl.count("years"),
            cases=pl.col("died").filter(pl.col("years") > 0).sum(),
            person_years=pl.sum("years"),
        )
        .sort("category")
        .drop("category")
    )
    got = table(results, "categories").filter(
        exposure="fat", outcome="death", stratum="site=1", model="full", method=method
    )
    assert_allclose(got.select(expected.columns), expected)
    assert_allclose(got.select("low", "high"), np.column_stack([[np.nan, *cutpoints], [*cutpoints, np.nan]]))


def test_categories_of_usual_intake_have_fitted_shares_and_no_counts(results):
    rows = table(results, "categories").filter(method="calibrated", outcome="bmi", stratum="all", model="full")
    assert rows.select("n", "cases", "person_years").count().row(0) == (0, 0, 0)
    assert_allclose(rows.filter(exposure="protein")["share"], 1 / 3, atol=0.002)
    assert rows.filter(exposure="fat")["share"][1] > 0.36  # one day's thirds are not thirds of usual intake
    assert not ((rows["median"] < rows["low"]) | (rows["median"] > rows["high"])).any()


def test_with_the_top_as_reference_the_bottom_row_leads(results):
    rows = table(results).filter(exposure="protein", outcome="bmi", stratum="all", model="full", method="naive")
    assert rows.select("category", "reference", "leading", "n_reference").rows() == [
        (1, 3, True, rows["n_reference"][0]),
        (2, 3, False, 900 - rows["n_category"].sum()),
    ]
    for _, family in table(results).filter("leading").group_by("model", "method", "stratum"):
        assert len(family) == 4
        assert_allclose(family["q_value"], multipletests(family["p_value"], method="fdr_bh")[1])


def test_a_model_equals_a_study_of_its_covariates_alone(results, tmp_path):
    alone = run_study(given(covariates={"sex": COVARIATES["sex"]}), tmp_path, direct=True)
    for name in ("contrasts", "increments", "categories", "curves", "trends"):
        got = table(results, name).filter(model="minimal", stratum="all")
        assert_frame_equal(
            got.drop("model", "flags", strict=False),
            table(alone, name).drop("model", "flags", strict=False),
            rel_tol=1e-6,
        )
    assert set(table(results, "distribution")["model"]) == {"full"}


def test_each_subgroup_equals_strata_of_that_covariate_alone(results, tmp_path):
    alone = run(given(analysis={"strata": ["site"]}), tmp_path).filter(grouping="site")
    got = table(results).filter(model="full", grouping="site")
    assert got["stratum"].unique(maintain_order=True).to_list() == ["site=0", "site=1", "site=2", "combined:site"]
    assert_frame_equal(got.drop("model", "stratum"), alone.drop("model", "stratum"), rel_tol=1e-6)


@pytest.mark.parametrize("name", ["contrasts", "increments"])
def test_heterogeneity_is_cochrans_test(results, name):
    rows = table(results, name).filter(
        exposure="fat", outcome="death", model="minimal", method="calibrated", grouping="site"
    )
    rows = rows.filter("leading") if name == "contrasts" else rows
    estimate, se, n = rows[:3].select("estimate", "se", "n").to_numpy().T
    statistic = (((estimate - np.average(estimate, weights=se**-2)) / se) ** 2).sum()
    assert rows["p_heterogeneity"].to_list() == [None] * 3 + [pytest.approx(stats.chi2.sf(statistic, 2))]
    assert rows["estimate"][3] == pytest.approx(np.average(estimate, weights=n))


def test_the_outcomes_table(results):
    followed = SUBJECTS.drop_nulls("years")
    assert table(results, "outcomes").select("outcome", "n", "cases", "person_years", "missing").rows() == [
        ("bmi", 900, None, None, 0),
        ("death", 870, followed["died"].sum(), pytest.approx(followed["years"].sum()), 30),
    ]


def test_only_recalls_that_have_every_adjuster_are_used(tmp_path):
    gaps = RECALLS.with_columns(protein=pl.when(ROW % 4 > 0).then("protein"))
    exposures = {"fat": {"adjust_for": ["protein"]}}
    one, other = (
        run(given(recalls, exposures=exposures), tmp_path / str(len(recalls))) for recalls in (gaps, gaps.drop_nulls())
    )
    assert_frame_equal(one, other, rel_tol=1e-6)


@pytest.mark.parametrize(
    ("exposures", "recalls", "named"),
    [
        ({"fat": None, "protein": {"adjust_for": []}, "energy": None}, RECALLS, "`protein`"),
        ({"fat": {"adjust_for": ["protein"], "energy_adjustment": "residual"}}, RECALLS, "`fat`"),
        ({"kcal": {"column": "energy", "adjust_for": []}, "fat": {"adjust_for": ["kcal"]}}, RECALLS, None),
        ({"fat": {"adjust_for": []}}, RECALLS.drop("energy"), None),
    ],
)
def test_results_not_adjusted_for_energy_draw_a_warning_if_there_is_energy(tmp_path, exposures, recalls, named):
    analysis = {} if "energy" in recalls.columns else {"adjust_for": []}
    results = run_study(given(recalls, exposures=exposures, outcomes=["bmi"], analysis=analysis), tmp_path, direct=True)
    warnings = json.loads((results / "manifest.json").read_text())["warnings"]
    found = [text.split(" are not")[0] for text in warnings if "not adjusted for usual energy" in text]
    assert found == ([f"Results for {named}"] if named else [])


def test_a_violation_of_proportional_hazards_flags_that_pair_alone(tmp_path):
    recalls, people = frames(3000)
    people = people.with_columns(early=(pl.col("years") < 1) | (pl.col("usual") < 8))
    outcomes = {"fades": {"time": "years", "event": "died = 1 AND early"}, "death": OUTCOMES["death"]}
    rows = run(study(recalls, people, outcomes=outcomes), tmp_path)
    flagged = rows.filter(pl.col("flags").str.contains("hazards_not_proportional"))
    assert_frame_equal(flagged, rows.filter(exposure="fat", outcome="fades", status="ok"))
    assert not flagged.is_empty()
