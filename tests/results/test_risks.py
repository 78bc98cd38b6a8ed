"""Absolute risks through whole studies: their values, their intervals, the cache and disclosure control."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from risk_cohort import PEOPLE, RECALLS, STROKE, cohort, risk_study, slow_risks
from scipy import special, stats
from synthetic import run, table

from simfex.flows import run_study

CLOSE = 1e-3


def conventional(rows, **keys):
    return rows.filter(**{"method": "recall_mean", "stratum": "all", "years": 5} | keys)


def test_each_model_subgroup_and_horizon_matches_the_slow_calculation(tmp_path):
    models = {"minimal": ["age"], "full": ["age", "sex"]}
    given = risk_study(models=models, analysis={"subgroups": ["sex"]})
    given["exposures"]["fat"]["reference"] = 2
    results = run_study(given, tmp_path, direct=True)
    risks, curves = table(results, "risks"), table(results, "incidence")
    assert len(risks) == len(risks.filter(status="ok")) == 3 * 2 * 2 * 2 * 3
    for keys, people, covariates in (
        ({"model": "full"}, PEOPLE, models["full"]),
        ({"model": "minimal", "years": 2}, PEOPLE, ["age"]),
        ({"model": "full", "stratum": "sex=1"}, PEOPLE.filter(sex=1), ["age"]),
    ):
        found, expected = conventional(risks, **keys), slow_risks(people, covariates, 12 * keys.get("years", 5))
        assert_allclose(found["risk"], expected, rtol=CLOSE)
        assert_allclose(found["difference"], expected - expected[1], atol=CLOSE * expected[1])
    on_the_way = conventional(curves, model="full", years=3.25)["risk"]
    assert_allclose(on_the_way, slow_risks(PEOPLE, models["full"], 39), rtol=CLOSE)
    assert_allclose(conventional(curves)["risk"], conventional(risks)["risk"])
    assert set(risks.filter(stratum="all")["competing_events"]) == {len(PEOPLE.filter(ended=1, stroke=0))}
    assert risks.filter(stratum="sex=1")["competing_events"].count() == 0
    assert_frame_equal(pl.read_csv(results / "risks.csv").select("years", "risk"), risks.select("years", "risk"))


def test_with_age_as_the_time_scale_the_years_run_from_each_entry(tmp_path):
    by_age = {"time": "entered + months", "entry": "entered"}
    risks = run(risk_study(stroke=by_age, covariates={"sex": "sex"}), tmp_path, "risks")
    assert_allclose(conventional(risks)["risk"], slow_risks(PEOPLE, ["sex"], 60, by_age=True), rtol=CLOSE)


@pytest.mark.parametrize("competing", [None, False])
def test_without_a_competing_event(tmp_path, competing):
    results = run_study(risk_study(stroke={"competing": competing}), tmp_path, direct=True)
    risks = conventional(table(results, "risks"))
    assert_allclose(risks["risk"], slow_risks(PEOPLE, ["age", "sex"], 60, competes=False), rtol=CLOSE)
    warnings = json.loads((results / "manifest.json").read_text())["warnings"]
    assert any("No competing event" in text for text in warnings) == (competing is None)
    assert set(risks["flags"].str.contains("competing_unknown")) == {competing is None}


def test_a_survey_weights_the_risks_and_its_design_sets_the_intervals(tmp_path):
    survey = {"weight": "1 + sex", "strata": "id % 3", "psu": "id % 4"}
    risks = conventional(run(risk_study(survey=survey), tmp_path / "weighted", "risks"))
    twins = [rows.filter(pl.col("id").is_in(PEOPLE.filter(sex=1)["id"].implode())) for rows in (PEOPLE, RECALLS)]
    doubled = [
        pl.concat([rows, twin.with_columns(pl.col("id") + 10**6)])
        for rows, twin in zip((PEOPLE, RECALLS), twins, strict=True)
    ]
    assert_allclose(
        risks["risk"], conventional(run(risk_study(*doubled), tmp_path / "doubled", "risks"))["risk"], rtol=CLOSE
    )

    t, risk = stats.t.ppf(0.975, 12 - 3), risks["risk"].to_numpy()
    reach = t * risks["se"].to_numpy() / (risk * (1 - risk))
    assert_allclose(
        risks.select("ci_low", "ci_high").to_numpy().T, special.expit(special.logit(risk) + np.outer([-1, 1], reach))
    )
    assert_allclose(risks["difference_ci_high"], risks["difference"] + t * risks["difference_se"])
    assert_allclose(risks["difference_ci_low"], risks["difference"] - t * risks["difference_se"])


def test_the_bootstrap_gives_the_same_risks_with_like_errors(tmp_path):
    sandwich = run(risk_study(), tmp_path / "sandwich", "risks")
    resampled = run(risk_study(analysis={"variance": "bootstrap", "resamples": 60}), tmp_path / "bootstrap", "risks")
    assert_allclose(resampled["risk"], sandwich["risk"], equal_nan=False)
    for column in ("se", "difference_se"):
        assert_allclose(resampled[column], sandwich[column], rtol=0.3)


def test_foods_and_strata_have_risks_but_joint_exposures_and_combined_strata_do_not(tmp_path):
    eats = np.random.default_rng(0).random(len(RECALLS)) < 0.3 + 0.4 * (RECALLS["id"].to_numpy() % 2)
    given = risk_study(
        recalls=RECALLS.with_columns(fish=pl.col("protein") * eats),
        exposures=["fat", "protein", "fish"],
        joint_exposures=[{"exposures": ["fat", "protein"], "categories": 2}],
        analysis={"methods": ["naive", "simfex", "calibrated"], "strata": ["sex"], "categories": 3, "resamples": 5},
    )
    risks = run(given, tmp_path, "risks")
    assert set(risks["exposure"]) == {"fat", "protein", "fish"}
    assert set(risks["method"]) == {"naive", "calibrated"}
    assert set(risks["stratum"]) == {"all", "sex=0", "sex=1"}
    food = risks.filter(exposure="fish", method="calibrated", stratum="all", years=5)
    assert_allclose(food["risk"].mean(), conventional(run(risk_study(), tmp_path, "risks"))["risk"].mean(), rtol=0.15)


def test_external_replicates_spread_the_calibrated_risks(tmp_path):
    other = {"layout": "long", "sources": [cohort(seed=1)[0]], "id": "id", "occasion": "visit"}
    top = run(risk_study(external_replicates=other), tmp_path, "risks").filter(category=3, years=5)
    by_one_recall, calibrated = top["difference"]
    assert 0 < by_one_recall < calibrated


def test_a_horizon_beyond_follow_up_is_refused_alone(tmp_path):
    results = run_study(risk_study(stroke={"risk_years": [30, 5]}), tmp_path, direct=True)
    assert set(table(results, "risks").select("years", "status").rows()) == {(5, "ok"), (30, "horizon_too_long")}
    assert table(results, "incidence")["years"].max() == 5


def test_the_horizons_and_the_competing_event_are_in_the_cache_key(tmp_path):
    def rerun(**stroke):
        results = run_study(risk_study(outcomes={"stroke": STROKE | stroke, "bmi": "bmi"}), tmp_path, direct=True)
        return json.loads((results / "manifest.json").read_text())["pairs"]["fitted"], table(results, "risks")

    _, first = rerun()
    fitted, again = rerun(label="Stroke")
    assert fitted == 0
    assert_frame_equal(first, again)
    fitted, fewer_compete = rerun(competing="ended = 1 AND sex = 1")
    assert fitted == 1
    assert (fewer_compete["risk"] > first["risk"]).all()
    assert set(rerun(competing="ended = 1 AND sex = 1", risk_years=3)[1]["years"]) == {3}
    assert rerun(competing=None, risk_years=None)[1].is_empty()


def test_risks_go_with_their_methods_contrasts(tmp_path):
    fewest = run(risk_study(), tmp_path / "all", "categories").filter(method="recall_mean")["cases"].min()
    results = run_study(risk_study(disclosure={"min_count": fewest + 1}), tmp_path, direct=True)
    risks = table(results, "risks")
    assert set(risks.select("method", "status").rows()) == {("recall_mean", "suppressed"), ("calibrated", "ok")}
    assert (
        risks.filter(status="suppressed").select(pl.col(pl.Float64).exclude("years").count()).sum_horizontal().item()
        == 0
    )
    assert set(table(results, "incidence")["method"]) == {"calibrated"}


def test_few_competing_events_hide_the_risks(tmp_path):
    some = PEOPLE.filter(ended=1, stroke=0)["id"].head(19).implode()
    people = PEOPLE.with_columns(ended=pl.col("id").is_in(some))
    assert set(run(risk_study(people, disclosure={"min_count": 19}), tmp_path, "risks")["status"]) == {"ok"}
    results = run_study(risk_study(people, disclosure={"min_count": 20}), tmp_path, direct=True)
    assert set(table(results, "risks").select("status", "competing_events").rows()) == {("suppressed", None)}
    assert set(table(results)["status"]) == {"ok"}
    assert table(results, "incidence").is_empty()


def test_no_two_published_times_are_a_few_cases_apart(tmp_path):
    years = np.sort(PEOPLE.filter(stroke=1)["months"].to_numpy() / 12)
    horizons = [float(years[count - 1] + 1e-6) for count in (3, 60, 62)] + [5]
    results = run_study(
        risk_study(stroke={"risk_years": horizons}, disclosure={"min_count": 15}), tmp_path, direct=True
    )
    risks = table(results, "risks").filter(method="calibrated", category=1)
    assert risks["status"].to_list() == ["suppressed", "ok", "suppressed", "ok"]
    published = np.unique([0, *risks.filter(status="ok")["years"], *table(results, "incidence")["years"]])
    between = np.diff(np.searchsorted(years, published, side="right"))
    assert len(between) > 6
    assert not ((between > 0) & (between < 15)).any()
