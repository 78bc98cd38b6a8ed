import json

import numpy as np
import polars as pl
import pytest
from synthetic import frames, run, study, table, top

from simfex.flows import run_study
from simfex.schemas.results import TABLES
from simfex_kernel.intake.diagnostics import qq_points

RECALLS, SUBJECTS = frames()
ROW = pl.int_range(pl.len())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Three people in a site, three cases in the top fifth, three cases in all, two zeros, and one missing age."""
    rank = RECALLS.filter(visit=1)["fat"].rank("ordinal")
    people = SUBJECTS.with_columns(
        site=pl.when(ROW < 3).then(2).otherwise("sex"),
        rare=((rank < 1100) & (rank % 3 == 0)) | (rank > 1497),
        three=rank % 500 == 250,
        age=pl.when(ROW != 7).then("age"),
        lone=ROW == 9,
    )
    recalls = RECALLS.with_columns(protein=pl.when(ROW > 1).then("protein").otherwise(0))
    given = study(recalls, people, analysis={"strata": ["site"]})
    given["covariates"] = {"age": "age", "site": {"value": "site", "categorical": True}}
    given["outcomes"] = {"bmi": "bmi"}
    folder = tmp_path_factory.mktemp("disclosure")
    binary = {name: {"value": name, "link": "logit"} for name in ("rare", "three")}
    plain = study(recalls, people, covariates=["age"], outcomes=binary)
    lone = study(recalls, people, covariates=["lone"], outcomes=["bmi"])
    return {
        name: run_study(chosen, folder / name, direct=True)
        for name, chosen in (("sites", given), ("cases", plain), ("lone", lone))
    }


def test_no_published_count_is_from_1_to_4(results):
    for folder in results.values():
        for name in TABLES:
            counts = table(folder, name).select(
                pl.col(pl.Int64).exclude("category", "categories", "order", "reference")
            )
            assert not any(column.is_between(1, 4).any() for column in counts)


def test_a_small_cell_hides_its_neighbours_and_the_estimates_that_would_reveal_it(results):
    rows = table(results["cases"]).filter(exposure="fat", outcome="rare")
    assert rows.select("cases", "cases_reference", "n_category").count().row(0) == (0, 0, 0)
    assert set(rows.filter(method="naive")["status"]) == {"suppressed"}
    assert set(rows.filter(status="ok")["method"]) == {"calibrated"}
    assert table(results["cases"], "paths").filter(exposure="fat").is_empty()
    assert top(table(results["cases"]), exposure="protein", outcome="rare")["cases"] > 4


def test_nothing_describes_a_few_people(results):
    assert table(results["cases"]).filter(outcome="three")["estimate"].count() == 0
    assert table(results["cases"], "curves").filter(outcome="three").is_empty()
    assert table(results["cases"], "diagnostics").filter(term="three")["statistic"].to_list() == [None, None]
    assert table(results["lone"], "diagnostics").filter(term="lone")["statistic"].to_list() == [None] * 4


def test_a_small_stratum_cannot_be_found_by_subtraction(results):
    for name in ("contrasts", "nuisance"):
        shown = table(results["sites"], name).drop_nulls("n")["stratum"].unique()
        assert len(shown) == 2
        assert "all" in shown


def test_a_small_loss_cannot_be_found_by_subtraction(results):
    losses = [
        loss
        for loss in json.loads((results["cases"] / "manifest.json").read_text())["losses"]
        if loss["table"] == "subjects"
    ]
    assert [(loss["before"], loss["removed"]) for loss in losses] == [(None, None), (1499, 0)]
    page = (results["cases"] / "report.html").read_text()
    assert "fewer than 5" in page
    assert page.count("1,500") == page.lower().count("about 1,500") > 0


@pytest.mark.parametrize("n", [25, 100, 5000])
def test_qq_points_are_interior_and_nobodys_own(n):
    values = np.random.default_rng(n).standard_normal(n)
    values = (values - values.mean()) / values.std()
    levels, points = qq_points(values)
    assert not np.isclose(points[:, None], values, rtol=0, atol=1e-12).any()
    assert ((np.sort(values)[9] < points) & (points < np.sort(values)[-10])).all()
    assert np.abs(points - np.quantile(values, levels)).max(initial=0) < 0.15
    assert len(points) > 0 or n < 40


def test_an_unfitted_stratums_cells_cannot_be_found_by_subtraction(tmp_path):
    people = SUBJECTS.with_columns(sex=pl.when(ROW < 14).then(2).otherwise("sex"))
    rows = run(study(RECALLS, people, analysis={"strata": ["sex"]}), tmp_path)
    assert set(rows.drop_nulls("n_category")["stratum"]) == {"all"}


def test_a_few_cases_are_protected_on_any_link_and_among_those_with_replicates(tmp_path):
    single = RECALLS.group_by("id").len().sort("id")["len"] == 1
    people = SUBJECTS.with_columns(three=ROW % 500 == 0, once=(single & (ROW % 5 == 0)) | ((~single).arg_max() == ROW))
    rows = run(
        study(RECALLS, people, outcomes={"three": "three", "once": {"value": "once", "link": "logit"}}), tmp_path
    )
    assert set(rows.select("outcome", "status").rows()) == {("three", "suppressed"), ("once", "ok")}
    assert table(tmp_path / "results", "diagnostics").filter(check="difference_on_outcome")["statistic"].count() == 0
