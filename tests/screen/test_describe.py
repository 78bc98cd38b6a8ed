"""Table 1's numbers against plain Polars, and what disclosure control hides of them."""

import numpy as np
import polars as pl
import pytest
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.tasks.disclosure.characteristics import cells_to_hide
from simfex.tasks.disclosure.threshold import Threshold

RECALLS, SUBJECTS = frames(600)
ROW = pl.int_range(pl.len())
PEOPLE = SUBJECTS.with_columns(
    weight=1.0 + ROW % 7,
    site=pl.when(ROW < 2).then(pl.lit("lighthouse")).otherwise((ROW % 3).cast(pl.String)),
    doses=pl.when(ROW < 3).then(ROW + 2).otherwise(0),
)
COVARIATES = {"age": "age", "old": "age > 60", "site": {"value": "site", "categorical": True}, "doses": "doses"}


def described(folder, **changes):
    analysis = {"methods": ["recall_mean"], "adjust_for": ["energy"]}
    options = {"exposures": ["fat"], "covariates": COVARIATES, "outcomes": ["bmi"], "analysis": analysis}
    return run_study(study(RECALLS, PEOPLE, **options | changes), folder, direct=True)


@pytest.mark.parametrize("weighted", [False, True])
def test_it_matches_a_plain_calculation(tmp_path, weighted):
    results = described(tmp_path, disclosure={"min_count": 0}, **({"survey": {"weight": "weight"}} if weighted else {}))
    found, categories = table(results, "characteristics"), table(results, "categories")
    means = RECALLS.group_by("id").agg(pl.col("fat", "energy").mean(), recalls=pl.len())
    people = PEOPLE.join(means, on="id").with_columns(
        category=1 + sum(pl.col("fat") >= cut - 1e-9 for cut in categories["high"][:-1]),
        weight=pl.col("weight") if weighted else 1.0,
    )
    for category in range(6):
        members = people.filter((pl.col("category") == category) | (category == 0))
        rows, weights = found.filter(category=category), members["weight"].to_numpy()
        assert rows.filter(kind="subjects")["n"].item() == len(members)
        for name in ("age", "fat", "energy", "recalls"):
            row = rows.filter((pl.col("covariate") == name) | (pl.col("kind") == name))
            mean = np.average(members[name], weights=weights)
            variance = np.average((members[name] - mean) ** 2, weights=weights) * len(members) / (len(members) - 1)
            assert row.select("mean", "sd").row(0) == pytest.approx((mean, variance**0.5))
        for name, level, holds in (("site", "1", members["site"] == "1"), ("old", "1", members["age"] > 60)):
            expected = (holds.sum(), np.average(holds, weights=weights))
            assert rows.filter(covariate=name, level=level).select("n", "share").row(0) == pytest.approx(expected)
    sizes = found.filter(pl.col("category") > 0, kind="subjects")
    assert sizes.select("n", "low", "high").equals(categories.select("n", "low", "high"))
    median = table(results, "observed_intake").filter(series="mean_recall", percentile=50)["intake"].item()
    expected = np.quantile(people["fat"], 0.5, weights=people["weight"].to_numpy(), method="inverted_cdf")
    assert median == pytest.approx(expected, rel=0.005)


def test_a_few_people_are_neither_named_nor_counted(tmp_path):
    found = table(described(tmp_path), "characteristics")
    assert not found["n"].is_between(1, 4).any()
    overall = found.filter(covariate="site", category=0)
    assert overall["level"].to_list() == ["(rare)", "0", "1", "2"]
    assert overall["n"].null_count() == overall["share"].null_count() == 2
    assert found.filter(covariate="doses")["mean"].count() == 0
    assert found.filter(covariate="age")["mean"].count() == 6


def test_a_raised_threshold_above_the_categories_leaves_only_the_whole_sample(tmp_path):
    results = described(tmp_path, disclosure={"min_count": 130})
    found = table(results, "characteristics")
    assert found.filter(pl.col("category") > 0).select("n", "share", "mean", "sd").count().row(0) == (0, 0, 0, 0)
    assert found.filter(category=0, covariate="age")["mean"].item() == pytest.approx(PEOPLE["age"].mean())
    assert table(results, "observed_intake")["percentile"].min() == 25


@pytest.mark.parametrize("seed", range(40))
def test_no_row_or_column_gives_a_hidden_cell_away(seed):
    rng = np.random.default_rng(seed)
    cells = rng.choice([0, 1, 3, 8, 40, 90], (rng.integers(2, 5), 5), p=[0.1, 0.05, 0.05, 0.2, 0.3, 0.3])
    cells[0] += 50
    counts = np.column_stack([cells.sum(axis=1), cells])
    hidden = cells_to_hide(counts, Threshold(5)) if ((counts > 0) & (counts < 5)).any() else counts < 0
    assert not ((counts > 0) & (counts < 5) & ~hidden).any()
    assert 1 not in (*hidden.sum(axis=0), *hidden.sum(axis=1))
    left_over = [*(counts * hidden).sum(axis=0), *(counts * hidden).sum(axis=1)[~hidden[:, 0]]]
    assert not any(0 < count < 5 for count in left_over)
