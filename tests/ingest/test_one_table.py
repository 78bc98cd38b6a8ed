"""One long table that repeats each subject's covariates and outcomes on every recall."""

import polars as pl
import pytest
from exports import RECALLS, SUBJECTS, cohort, write
from synthetic import study

from simfex.flows import SimfexError

TABLE = RECALLS.join(SUBJECTS, on="id").with_columns(unused=pl.col("visit")).reverse()
LATER = pl.col("visit") > 1
FORMS = {
    "repeated": [TABLE],
    "on one row only": [TABLE.with_columns(pl.when(~LATER).then(pl.col("age", "sex", "bmi")))],
    "a file for each occasion": TABLE.partition_by("visit"),
    "a row for each food": [pl.concat([TABLE.with_columns(pl.col("fat", "protein") / 2)] * 2)],
}


def written(frames, folder):
    return [write(frame, folder / f"{place}.csv") for place, frame in enumerate(frames)]


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_it_gives_the_cohort_of_two_tables(form, is_named, tmp_path):
    paths = written(FORMS[form], tmp_path)
    found = cohort(study(paths, paths if is_named else [], recalls_={"items": "food" in form}))
    expected = cohort(study(RECALLS, SUBJECTS))
    assert found[0].equals(expected[0])
    assert found[1].equals(expected[1])


@pytest.mark.parametrize("on_bad_rows", ["stop", "quarantine"])
@pytest.mark.parametrize("is_split", [True, False])
def test_rows_that_disagree_stop_the_run(on_bad_rows, is_split, tmp_path):
    changed = TABLE.with_columns(bmi=pl.col("bmi") + ((pl.col("id") == TABLE.filter(visit=2)["id"][0]) & LATER))
    paths = written(changed.partition_by("visit") if is_split else [changed], tmp_path)
    with pytest.raises(SimfexError, match=r"column `bmi`: must .*; 1 row.*Give each subject one value") as error:
        cohort(study(paths, paths, on_bad_rows=on_bad_rows))
    assert "on_bad_rows" not in str(error.value)


def test_a_spreadsheets_total_is_no_subject():
    total = TABLE.sum().with_columns(id=pl.lit("Total"))
    subjects, _, audit = cohort(study(pl.concat([TABLE, total], how="vertical_relaxed"), [], outcomes=["bmi"]))
    assert len(subjects) == len(SUBJECTS)
    assert any("last row is a total" in warning for warning in audit.warnings)
