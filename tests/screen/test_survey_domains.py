"""A survey's subgroups and outcomes that lie in some of its sampling units only."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from synthetic import frames, study, table, top

from simfex.flows import run_study

RECALLS, SUBJECTS = frames(2200, var_u=0.5)
CENTRE = pl.col("id") % 22
SUBJECTS = SUBJECTS.with_columns(centre=CENTRE, north=(CENTRE < 2).cast(int), eight=pl.col("id") // 22 % 8)
NOISE = np.random.default_rng(0).standard_normal((200, len(SUBJECTS)))


def surveyed(out, subgroup, outcomes, people=SUBJECTS, methods=("recall_mean", "calibrated"), **survey):
    given = study(
        RECALLS,
        people,
        exposures={"fat": {"per": 10, "categories": 2, "thresholds": [1e-3, 1e5]}},
        covariates={subgroup: {"value": subgroup, "categorical": True}},
        outcomes=outcomes,
        survey={"weight": "1", "psu": "centre"} | survey,
        analysis={"methods": list(methods), "subgroups": [subgroup]},
    )
    return run_study(given, out, direct=True)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    outcomes = {
        "bmi": "bmi",
        "some": "CASE WHEN centre >= 12 THEN bmi END",
        "local": {"value": "north = 1 AND bmi > 27", "link": "logit"},
    }
    return surveyed(tmp_path_factory.mktemp("domains"), "north", outcomes)


@pytest.mark.parametrize(
    ("outcome", "stratum", "df"),
    [
        ("bmi", "all", 21),
        ("bmi", "north=0", 19),
        ("bmi", "north=1", 1),
        ("bmi", "combined:north", 21),
        ("some", "all", 9),
        ("local", "all", 1),  # the level without cases is left out of the fit
    ],
)
def test_each_fit_has_the_degrees_of_freedom_of_its_own_units(results, outcome, stratum, df):
    reach = stats.t.ppf(0.975, df)
    for name in ("contrasts", "increments"):
        rows = table(results, name).filter(outcome=outcome, stratum=stratum)
        assert rows["degrees_of_freedom"].to_list() == [df, df]
        assert_allclose(rows["ci_high"], rows["estimate"] + reach * rows["se"])
        assert_allclose(rows["p_value"], 2 * stats.t.sf((rows["estimate"] / rows["se"]).abs(), df))
        is_few = df < 8 or stratum == "combined:north"  # which takes its strata's flags
        assert rows["flags"].str.contains("few_degrees_of_freedom").to_list() == [is_few] * 2
    if not stratum.startswith("combined"):
        curve = table(results, "curves").filter(outcome=outcome, stratum=stratum)
        assert len(curve) == 13
        assert_allclose(curve["ci_high"], curve["estimate"] + reach * curve["se"])
        trend = table(results, "trends").filter(outcome=outcome, stratum=stratum).row(0, named=True)
        assert trend["p_trend"] == pytest.approx(2 * stats.t.sf(abs(trend["slope"] / trend["se"]), df))
        assert (trend["p_nonlinear"] is None) == (df < 2)


def test_the_distribution_takes_its_subgroups_degrees_of_freedom(results):
    mean = table(results, "distribution").filter(stratum="north=1", statistic="mean").row(0, named=True)
    assert np.log(mean["ci_high"] / mean["estimate"]) * mean["estimate"] / mean["se"] == pytest.approx(
        12.7062, rel=1e-4
    )
    assert "few_degrees_of_freedom" in mean["flags"]


def test_shares_of_none_and_all_have_intervals(results):
    rows = table(results, "distribution").filter(pl.col("statistic").str.starts_with("above"), stratum="all")
    assert_allclose(rows.select("estimate", "ci_low", "ci_high").rows(), [[1, 0.998, 1], [0, 0, 0.002]], atol=1e-9)


def test_one_unit_in_each_stratum_is_refused(tmp_path):
    people = SUBJECTS.with_columns(north=CENTRE % 2)
    rows = table(surveyed(tmp_path, "north", ["bmi"], people, strata="floor(centre / 2)"))
    assert top(rows, stratum="north=1", category=2)["status"] == "one_sampling_unit"
    assert top(rows, category=2)["degrees_of_freedom"] == 11


@pytest.mark.parametrize(
    ("subgroup", "stratum", "test", "most"),
    [
        ("north", "north=1", "p_value", 24),
        ("north", "combined:north", "p_heterogeneity", 24),
        ("eight", "combined:eight", "p_heterogeneity", 18),
    ],
)
def test_noise_is_seldom_significant(tmp_path, subgroup, stratum, test, most):
    """Of 200 outcomes, 10 are expected. The whole design's degrees of freedom would give 40 to 80."""
    people = SUBJECTS.with_columns(**{f"y{k}": values for k, values in enumerate(NOISE)})
    found = surveyed(tmp_path, subgroup, [f"y{k}" for k in range(len(NOISE))], people, ["recall_mean"])
    p = table(found, "increments").filter(stratum=stratum)[test]
    assert p.count() == 200
    assert (p < 0.05).sum() <= most
    assert 0.4 < p.median() < 0.65
