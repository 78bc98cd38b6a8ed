"""No exposure is adjusted for itself, under whatever name or in whatever unit."""

import numpy as np
import polars as pl
import pytest

from simfex.schemas.errors import StudyError
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.extract import read_extract
from simfex.tasks.screen.plan import resolved_exposures


def adjusters(exposures, adjust_for, **changes):
    """Those of the first exposure. One recall has a slipped decimal in every column."""
    amounts = np.random.default_rng(0).lognormal([7.6, 4, 4], 0.3, (200, 3))
    amounts[0] *= 10
    days = pl.DataFrame(amounts, ["energy", "fat", "protein"]).with_row_index("id")
    days = days.with_columns(day=1, y=1, mj=(pl.col("energy") * 0.004184).round(1))
    recalls = {"layout": "long", "sources": [days], "id": "id", "occasion": "day"}
    given = {"recalls": recalls, "exposures": exposures, "outcomes": ["y"], "analysis": {"adjust_for": adjust_for}}
    study = load_study(given | changes)
    return next(iter(resolved_exposures(study, read_extract(study).exposures).values())).adjust_for


@pytest.mark.parametrize(
    ("exposure", "expected"),
    [
        ({"column": "energy"}, ["fat"]),
        ({"column": "mj"}, ["fat"]),
        ({"value": "9 * fat + 100"}, ["energy"]),
        ({"value": "coalesce(fat, 0)"}, ["energy"]),
        ({"value": "9 * fat", "energy_adjustment": "density"}, ["energy", "fat"]),
        ({"value": "fat + protein / 10"}, ["energy", "fat"]),
    ],
)
def test_the_analysis_skips_an_exposures_copy_and_nothing_else(exposure, expected):
    assert adjusters({"x": exposure}, ["energy", "fat"]) == expected


@pytest.mark.parametrize(
    ("exposure", "adjust_for"),
    [
        ({"column": "fat", "adjust_for": ["fat"]}, []),
        ({"value": "9 * fat", "adjust_for": ["energy", "fat"]}, []),
        ({"value": "fat + protein"}, ["fat", "protein"]),
    ],
)
def test_an_exposure_that_follows_from_its_adjusters_is_refused(exposure, adjust_for):
    with pytest.raises(StudyError, match="cannot be adjusted for itself"):
        adjusters({"x": exposure}, adjust_for)


def test_a_pair_is_not_adjusted_for_one_of_its_exposures():
    exposures, joint = {"protein": {}, "kcal": {"column": "energy"}}, [["kcal", "protein"]]
    with pytest.raises(StudyError, match="call that intake `kcal`"):
        adjusters(exposures, ["energy"], joint_exposures=joint)
    assert adjusters(exposures, ["kcal"], joint_exposures=joint) == ["kcal"]
