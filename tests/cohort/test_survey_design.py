"""The survey columns, missing levels and outcome counts of the stored cohort."""

import exports
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from simfex.schemas.errors import InputError, StudyError
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
from simfex.tasks.cohort.storage.stored import StoredCohort

PEOPLE = pl.DataFrame(
    {
        "id": [1, 2, 3, 4, 5, 6, 7, 8],
        "area": ["b", "b", "b", "a", "a", "a", "a", None],
        "cluster": [7, 9, 8, 7, 7, 5, 6, None],
        "w": [1.5, 2.0, 3.0, 4.0, 0.0, 6.0, 7.0, None],
        "age": [30, 40, 10, 50, 50, 60, 70, 80],
        "smokes": [0, 1, 1, None, 0, 0, None, 1],
    }
)
DESIGN = {"weight": "w", "strata": "area", "psu": "cluster"}


def study(people=PEOPLE, subjects=None, **changes):
    recalls = people.select("id", visit=1, fat=50.0)
    return {
        "recalls": {"layout": "long", "sources": [recalls], "id": "id", "occasion": "visit"},
        "subjects": {"sources": [people]} | (subjects or {}),
        "exposures": ["fat"],
    } | changes


def stored(given, folder):
    return StoredCohort(Ingested(load_study(given), folder).cohort())


@pytest.mark.parametrize("people", [PEOPLE, PEOPLE.reverse()])
def test_units_are_counted_before_filters_but_after_withdrawals(tmp_path, people):
    (tmp_path / "gone.txt").write_text("7\n")
    subjects = {"where": "age > 20", "withdrawals": str(tmp_path / "gone.txt")}
    cohort = stored(study(people, subjects, survey=DESIGN), tmp_path)
    design = cohort.survey()
    assert design.units_per_stratum.tolist() == [2, 3]
    assert design.weight.tolist() == [1.5, 2, 4, 6]
    assert design.stratum.tolist() == [1, 1, 0, 0]
    assert design.psu.tolist() == [0, 2, 1, 0]
    removed = {loss.rule: loss.removed for loss in cohort.cohort.audit.losses}
    assert removed["survey weight is zero or missing"] == 2


@pytest.mark.parametrize(("design", "units"), [({"weight": "w"}, [8]), ({"weight": "w", "strata": "area"}, [4, 3])])
def test_without_psu_each_subject_is_a_unit(tmp_path, design, units):
    columns = stored(study(survey=design), tmp_path).survey()
    assert (columns.units_per_stratum.tolist(), columns.psu) == (units, None)


def test_a_design_may_have_hundreds_of_strata(tmp_path):
    people = pl.DataFrame({"id": range(1, 601)})
    design = {"weight": "1", "strata": "id % 150", "psu": "id"}
    assert stored(study(people, survey=design), tmp_path).cohort.units_per_stratum == [4] * 150


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"weight": "w - 1"}, InputError, "must not be negative; 1 row"),
        ({"weight": "coalesce(w, 1)"}, InputError, "must be given for everyone with a survey weight; 1 row"),
        ({"psu": "area"}, StudyError, "no degrees of freedom"),
    ],
)
def test_bad_designs_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        exports.cohort(study(survey=DESIGN | change))


def test_quarantine_leaves_out_a_subject_without_a_stratum():
    given = study(survey=DESIGN | {"weight": "coalesce(w, 1)"}, on_bad_rows="quarantine")
    assert_frame_equal(exports.cohort(given)[0], exports.cohort(study(survey=DESIGN))[0])


def test_nhanes_without_a_design_draws_a_warning():
    people = exports.SUBJECTS.rename({"id": "SEQN"})
    given = {"recalls": {"layout": "nhanes", "sources": [exports.nhanes(1), exports.nhanes(2)]}, "exposures": ["fat"]}
    given["subjects"] = {"sources": [people]}
    assert any("`survey:" in warning for warning in exports.cohort(given)[2].warnings)
    assert not any(
        "`survey:" in warning for warning in exports.cohort(given | {"survey": {"weight": "age"}})[2].warnings
    )


def test_missing_can_be_a_level():
    smokes = {"value": "smokes", "categorical": True, "missing": "level", "levels": {0: "No", 1: "Yes"}}
    subjects, _, audit = exports.cohort(study(covariates={"smokes": smokes}))
    assert subjects["covariate:smokes"].to_list() == ["0", "1", "1", "missing", "0", "0", "missing", "1"]
    assert not audit.warnings
    with pytest.raises(StudyError, match="need `categorical: true`"):
        load_study(study(covariates={"smokes": smokes | {"categorical": False}}))


def test_outcomes_are_counted():
    outcomes = {
        "age": "age",
        "smokes": {"value": "smokes", "link": "logit"},
        "late": {"time": "age + 6 * (id > 1)::INT", "entry": "age", "event": "smokes", "unit": "Months"},
        "unitless": {"time": "age", "event": "1"},
    }
    counts = exports.cohort(study(outcomes=outcomes))[2].outcomes
    assert [(count.n, count.cases, count.person_years, count.missing, count.no_follow_up) for count in counts] == [
        (8, None, None, 0, 0),
        (6, 3, None, 2, 0),
        (5, 3, 2.5, 2, 1),
        (8, 8, None, 0, 0),
    ]
