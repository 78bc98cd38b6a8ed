"""Outlying recalls: found whatever the unit or shape, named, and blanked on request."""

import numpy as np
import polars as pl
import pytest
from exports import RECALLS, SUBJECTS, cohort
from synthetic import study

from simfex.tasks.cohort.recalls.outliers import outlying

SIZE = 500_000
CLEAN = {
    "lognormal": lambda rng: rng.lognormal(4, 0.4, SIZE),
    "very skewed": lambda rng: rng.lognormal(0, 1.5, SIZE),
    "gamma": lambda rng: rng.gamma(1.5, 30, SIZE),
    "mostly zeros": lambda rng: rng.lognormal(3, 0.6, SIZE) * (rng.random(SIZE) < 0.05),
    "one usual portion": lambda rng: rng.choice([0, 60, 120, 480], SIZE, p=[0.5, 0.01, 0.48, 0.01]),
}


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize("shape", CLEAN)
def test_only_planted_values_are_found(shape, unit):
    values = unit * CLEAN[shape](np.random.default_rng(0))
    assert not outlying(pl.Series(values)).any()
    values[:3] = [30 * values.max(), 1e-12 * unit, np.nan]
    assert outlying(pl.Series(values, nan_to_null=True)).arg_true().to_list() == [0, 1]


def wild(column, rows):
    return RECALLS.with_columns(pl.col(column) * pl.when(pl.int_range(pl.len()) < rows).then(100).otherwise(1))


@pytest.mark.parametrize(("rows", "public", "count"), [(1, False, "fewer than 5"), (1, True, "1"), (6, False, "6")])
def test_the_warning_names_and_counts_them(rows, public, count):
    _, recalls, audit = cohort(study(wild("fat", rows), SUBJECTS, disclosure={"min_count": 0 if public else 5}))
    assert [f"outlying values of `fat` ({count})." in text for text in audit.warnings if "outlying" in text] == [True]
    assert not recalls["intake:fat"].has_nulls()


def test_dropping_blanks_only_that_intake():
    _, recalls, audit = cohort(study(wild("fat", 2), SUBJECTS, recalls_={"drop_outliers": True}))
    assert len(recalls) == len(RECALLS)
    assert (recalls["intake:fat"].null_count(), recalls["intake:protein"].null_count()) == (2, 0)
    assert [(loss.rule, loss.removed) for loss in audit.losses if loss.table == "intakes"] == [("outlying fat", 2)]


def test_recalls_that_energy_limits_removed_are_not_named():
    _, _, audit = cohort(study(wild("energy", 2), SUBJECTS, recalls_={"energy_kcal": [100, 20_000]}))
    assert not [text for text in audit.warnings if "outlying" in text]
