"""Which subjects have the competing event, and the study keys that say so."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import synthetic
from health_records import END, OUTCOMES, SHAPES, extract, follow, people, study

from simfex.flows import SimfexError
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
from simfex.tasks.cohort.storage.stored import StoredCohort

EVERYONE = people()
ANALYSED = [person for person in EVERYONE if person.last_recall]
EXTRACT = extract(EVERYONE, SHAPES["ukbconv csv"])
RECALLS, PEOPLE = synthetic.frames(300)
TIMED = {"time": "years", "unit": "years", "event": "died = 1 AND sex = 1", "risk_years": 5}


def stored(given, folder):
    return StoredCohort(Ingested(load_study(given), folder / "work").cohort())


def competing(cohort, name):
    return cohort.competing(name, cohort.outcome(name).values)


def warned(cohort, words):
    return any(words in text for text in cohort.cohort.audit.warnings)


def with_risks(name, **more):
    return {name: OUTCOMES[name][0] | {"risk_years": 5} | more}


def deaths_without(name, last_day=END, **options):
    def died(person):
        status = follow(person, OUTCOMES[name][1](person), last_day=last_day, **options)[0]
        if status == "censored":
            return person.died is not None and person.died <= min(last_day, person.lost or last_day)
        return 0 if status == "event" else np.nan

    return np.array(list(map(died, ANALYSED)), float)


@pytest.mark.parametrize("lag", [0, 4])
def test_death_competes_if_it_is_what_ends_follow_up(tmp_path, lag):
    outcomes = with_risks("ihd") | with_risks("cvd_death") | with_risks("death")
    cohort = stored(study(EXTRACT, outcomes=outcomes, follow_up_={"lag_years": lag}), tmp_path)
    for name in outcomes:
        np.testing.assert_array_equal(competing(cohort, name), deaths_without(name, lag_years=lag))
    assert np.nansum(competing(cohort, "ihd")) > 5
    assert np.nansum(competing(cohort, "death")) == 0
    assert not warned(cohort, "No competing event")


def test_a_death_after_the_register_ends_or_outside_where_does_not_compete(tmp_path):
    given = study(EXTRACT, outcomes=with_risks("breast", where="p31 = 0"), records={"cancer": {"end": "2017-12-31"}})
    expected = np.where([person.sex == 0 for person in ANALYSED], deaths_without("breast", date(2017, 12, 31)), np.nan)
    np.testing.assert_array_equal(competing(stored(given, tmp_path), "breast"), expected)
    assert 0 < np.nansum(expected) < np.nansum(deaths_without("breast")[~np.isnan(expected)])


def test_a_day_of_death_does_what_uk_biobanks_field_does(tmp_path):
    without = EXTRACT.drop(pl.selectors.matches("^4000[012]-")).with_columns(died=EXTRACT["40000-0.0"])
    by_field = stored(study(EXTRACT, outcomes=with_risks("breast")), tmp_path / "field")
    by_key = stored(study(without, outcomes=with_risks("breast"), follow_up_={"death": "died"}), tmp_path / "key")
    np.testing.assert_array_equal(by_key.outcome("breast").time, by_field.outcome("breast").time)
    np.testing.assert_array_equal(competing(by_key, "breast"), deaths_without("breast"))
    assert not warned(by_key, "40000")

    unknown = stored(study(without, outcomes=with_risks("breast")), tmp_path / "unknown")
    assert not unknown.knows_competing("breast")
    assert warned(unknown, "`follow_up.death`")


def timed(subjects=PEOPLE, **changes):
    return synthetic.study(RECALLS, subjects, outcomes={"y": TIMED | changes})


def test_the_event_wins_and_needs_no_competing_value(tmp_path):
    expected = ((PEOPLE["died"] == 1) & (PEOPLE["sex"] == 0)).to_numpy()
    for number, condition in enumerate(["died", "CASE WHEN died = 0 THEN false WHEN sex = 0 THEN true END"]):
        cohort = stored(timed(competing=condition), tmp_path / str(number))
        np.testing.assert_array_equal(competing(cohort, "y"), expected)
    assert not competing(stored(timed(competing=False), tmp_path), "y").any()


def test_a_blank_competing_value_is_refused_and_the_remedy_works(tmp_path):
    blanks = PEOPLE.with_columns(dead=pl.when(died=1).then(1))
    with pytest.raises(SimfexError, match=r"(?s)dead.*must be known.*coalesce"):
        stored(timed(blanks, competing="dead = 1"), tmp_path)
    cohort = stored(timed(blanks, competing="coalesce(dead = 1, false)"), tmp_path)
    assert competing(cohort, "y").sum() == len(PEOPLE.filter(died=1, sex=0))


def test_a_quarantined_competing_value_is_not_taken_for_no(tmp_path):
    spoilt = PEOPLE.filter(died=0)["id"][0]
    bad = PEOPLE.with_columns(dead=pl.when(id=spoilt).then(pl.lit("1o")).otherwise(pl.col("died").cast(pl.String)))
    cohort = stored(timed(bad, competing="coalesce(dead = 1, false)") | {"on_bad_rows": "quarantine"}, tmp_path)
    np.testing.assert_array_equal(np.isnan(cohort.outcome("y").values), PEOPLE["id"] == spoilt)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ({"value": "bmi", "risk_years": 5}, "needs a Cox model"),
        (TIMED | {"unit": None}, "needs the `unit`"),
        (TIMED | {"unit": "decades"}, "needs the `unit`"),
        (TIMED | {"risk_years": None, "competing": "died"}, "Add `risk_years`"),
        (TIMED | {"competing": " "}, "competing"),
        (TIMED | {"competing": "age"}, "age"),
        ({"date": "day", "risk_years": 5, "competing": "died"}, "follow_up.death"),
        *((TIMED | {"risk_years": years}, "risk_years") for years in ([], 0, True, [5, -1], "ten")),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, outcome, message):
    with pytest.raises(SimfexError, match=message):
        stored(synthetic.study(RECALLS, PEOPLE, outcomes={"y": outcome}), tmp_path)


def test_risks_need_a_method_that_gives_them():
    with pytest.raises(SimfexError, match=r"risk_years: add .*recall_mean"):
        load_study(timed() | {"analysis": {"methods": ["simfex"]}})


def test_a_where_that_nobody_meets_draws_a_warning(tmp_path):
    outcomes = {"none": {"value": "bmi", "where": "sex = 2"}, "some": {"value": "bmi", "where": "sex = 1"}}
    cohort = stored(synthetic.study(RECALLS, PEOPLE, outcomes=outcomes), tmp_path / "values")
    assert warned(cohort, "Nobody meets `outcomes.none.where`")
    assert not warned(cohort, "outcomes.some.where")
    coded = stored(study(EXTRACT, outcomes={"ihd": OUTCOMES["ihd"][0] | {"where": "p31 = 2"}}), tmp_path / "codes")
    assert warned(coded, "Nobody meets `outcomes.ihd.where`")
