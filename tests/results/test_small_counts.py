"""Disclosure control in the tables of increments, categories and outcomes, at any `min_count`."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.schemas.results import TABLES

ROW = pl.int_range(pl.len())
RECALLS, SUBJECTS = frames(1200)
SUBJECTS = SUBJECTS.with_columns(
    site=pl.when(ROW < 3).then(3).when(ROW < 15).then(2).otherwise(ROW % 2),
    rare=(ROW % 25 == 0),
    few=pl.when(ROW % 400 == 0).then("bmi"),
    gappy=pl.when(ROW % 100 > 0).then("bmi"),
)
OUTCOMES = {
    "death": {"time": "years", "event": "died", "unit": "years"},
    "rare": {"value": "rare", "link": "logit"},
    "dozen": {"time": "years", "event": "id % 100 = 0", "unit": "years"},
    "few": "few",
    "gappy": "gappy",
}
PAIR = ["exposure", "outcome", "model", "method"]


@pytest.fixture(
    scope="module", params=[{"subgroups": ["sex"]}, {"strata": ["sex", "site"], "subgroups": ["sex", "site"]}]
)
def runs(request, tmp_path_factory):
    """The results by `min_count`. Those at 0 hold the true counts."""
    given = study(
        RECALLS,
        SUBJECTS,
        exposures={"fat": {"per": 10, "categories": 3}},
        covariates={name: {"value": name, "categorical": True} for name in ("sex", "site")},
        outcomes=OUTCOMES,
        analysis={"methods": ["naive", "recall_mean", "calibrated"]} | request.param,
    )
    folder = tmp_path_factory.mktemp("counts")
    return {n: run_study(given | {"disclosure": {"min_count": n}}, folder / str(n), direct=True) for n in (0, 5, 20)}


def test_at_zero_nothing_is_hidden(runs):
    contrasts, categories = table(runs[0]), table(runs[0], "categories")
    assert "suppressed" not in contrasts["status"]
    assert contrasts["n"].null_count() == 0
    assert categories.filter(method="naive")["n"].null_count() == 0
    assert table(runs[0], "outcomes")["n"].to_list() == [1200, 1200, 1200, 3, 1188]


@pytest.mark.parametrize("least", [5, 20])
def test_no_small_count_is_published(runs, least):
    for name in TABLES:
        counts = table(runs[least], name).select(
            pl.col(pl.Int64).exclude("category", "categories", "order", "reference")
        )
        assert not any(column.is_between(1, least - 1).any() for column in counts), name
    for name in ("categories", "outcomes"):
        assert not table(runs[least], name).select(pl.col("n") - pl.col("cases"))["n"].is_between(1, least - 1).any()


@pytest.mark.parametrize("least", [5, 20])
def test_a_small_category_hides_all_of_its_pair_with_what_would_reveal_them(runs, least):
    keys, n, cases = [*PAIR, "stratum"], pl.col("n"), pl.col("cases")
    small = pl.any_horizontal(count.is_between(1, least - 1) for count in (n, cases, n - cases))
    pairs = table(runs[0], "categories").filter(small).select(keys)
    assert len(pairs)
    hidden = table(runs[least], "categories").join(pairs, on=keys, how="semi")
    assert hidden.select("n", "cases", "person_years", "share", "median").count().sum_horizontal()[0] == 0
    assert table(runs[least]).join(pairs, on=keys, how="semi")["estimate"].count() == 0

    # The whole sample's cells, less those of the other strata, would give a stratum's.
    in_strata = table(runs[least], "categories").filter(pl.col("stratum") != "all").join(pairs, on=PAIR, how="semi")
    assert in_strata.select("n", "cases").count().row(0) == (0, 0)


@pytest.mark.parametrize("least", [5, 20])
@pytest.mark.parametrize("name", ["contrasts", "increments"])
def test_no_small_stratum_follows_from_the_published_sizes(runs, least, name):
    """Each published size is a sum over the finest strata. No small one may be a linear combination of them."""
    truth, shown = (
        table(runs[min_count], name).filter(method="calibrated", outcome="death") for min_count in (0, least)
    )
    cells = SUBJECTS.select("sex", "site").unique().rows()

    def members(stratum):
        levels = set() if stratum == "all" else set(stratum.split(", "))
        return [float(levels <= {f"sex={sex}", f"site={site}"}) for sex, site in cells]

    strata = ~pl.col("stratum").str.starts_with("combined")
    known = [members(stratum) for stratum in shown.filter(strata).drop_nulls("n")["stratum"]]
    small = truth.filter(strata, pl.col("n").is_between(1, least - 1))["stratum"]
    for stratum in small:
        assert np.linalg.matrix_rank([*known, members(stratum)]) > np.linalg.matrix_rank(known)
    assert (shown.filter(~strata)["n"].count() == 0) == (len(small) > 0)


def test_an_outcome_that_few_have_is_not_given_away_by_those_who_lack_it(runs):
    row = table(runs[5], "outcomes").filter(outcome="few")
    assert row.select("n", "missing").row(0) == (None, None)


def test_few_cases_in_all_take_the_increments_and_the_curve_too(runs):
    for name in ("increments", "curves"):
        assert table(runs[5], name).filter(outcome="dozen", stratum="all")["estimate"].count() > 0
        assert table(runs[20], name).filter(outcome="dozen")["estimate"].count() == 0


def test_what_is_published_does_not_depend_on_the_rule(runs):
    shown = table(runs[20]).filter(status="ok", stratum="all").select(*PAIR, "category", "estimate", "se")
    assert len(shown)
    truth = table(runs[0]).filter(stratum="all").join(shown, on=[*PAIR, "category"], how="semi", maintain_order="left")
    assert_frame_equal(shown, truth.select(shown.columns))
