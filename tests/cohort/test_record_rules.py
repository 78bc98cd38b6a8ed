"""Bad codes and dates, warnings, privacy and the cache, for outcomes from records."""

from datetime import date

import numpy as np
import polars as pl
import pyreadstat
import pytest
from exports import cohort

from simfex.schemas.errors import InputError, StudyError
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage import cohort_store
from simfex.tasks.cohort.storage.stored import StoredCohort
from simfex.tasks.screen.preview import preview_study

PEOPLE = pl.DataFrame({"id": [7001, 7002, 7003], "born": date(1950, 1, 1), "seen": date(2009, 1, 1)})
RECALLS = pl.DataFrame({"id": [7001, 7002, 7003, 7003], "day": [date(2010, 1, 1)] * 3 + [date(2010, 1, 11)], "fat": 50})
EVENTS = pl.DataFrame({"id": [7001, 7002], "code": ["I21.4", "E11"], "date": ["2010-01-31", "2012-01-01"]})
UKB = pl.DataFrame(
    {"eid": [7001, 7002, 7003], "p26008_i1": 50.0, "p105010_i1": "2011-01-01", "p53_i0": "2008-01-01"}
    | {"p41270": ["E119|I214", "I214", None], "p41280_a0": ["2012-01-01", "2011-01-11", None]}
    | {"p41280_a1": ["2011-01-21", None, None]}
)


def study(events=EVENTS, table=None, **changes):
    return {
        "recalls": {"layout": "long", "sources": [RECALLS], "id": "id", "occasion": "day"},
        "subjects": {"sources": [PEOPLE]} | changes.pop("subjects", {}),
        "exposures": ["fat"],
        "follow_up": {"end": "2010-12-31"} | changes.pop("follow_up", {}),
        "records": {"gp": {"sources": [events]} | (table or {})},
        "outcomes": {"mi": {"icd10": ["I21"]}},
    } | changes


def ukb(frame=UKB, **changes):
    return {
        "recalls": {"layout": "ukb", "sources": [frame]},
        "exposures": ["fat"],
        "follow_up": {"end": "DATE '2011-12-31'"} | changes.pop("follow_up", {}),
        "outcomes": {"mi": {"icd10": ["I21"]}},
    } | changes


def stored(given, folder):
    return StoredCohort(cohort_store.Ingested(load_study(given), folder / "work").cohort())


def times(given, folder, name="mi"):
    return np.nan_to_num(stored(given, folder).outcome(name).time, nan=-1).tolist()


def warnings(given):
    return " ".join(cohort(given)[2].warnings)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        *(
            ({"icd10": [code]}, "is not an ICD-10 code")
            for code in ("I2", "I2O", "410", "I20-25", "I20 I21", "I20 to I25")
        ),
        ({"icd10": "I20, I21"}, "List each one separately"),
        ({"icd10": "I20 Angina, I21 Infarction"}, "List each one separately"),
        ({"icd9": ["I21"]}, "is not an ICD-9 code"),
        ({"icd10": ["I25-I20"]}, "runs backwards"),
        ({"icd9": ["800-V01"]}, "Write two ranges"),
        ({"icd10": ["I21"], "value": "born"}, "give either"),
        ({"icd10": ["I21"], "records": ["pg", "gp"]}, "there are no records `pg`"),
        ({"date": "seen", "records": ["gp"]}, "`records` says where"),
        ({"icd10": []}, "give either"),
        ({"link": "logit"}, "give either"),
        ({"icd10": ["I21"], "link": "logit"}, "`link: logit` needs a `value`"),
        ({"time": "id", "event": "1", "link": "log"}, "`link: log` needs a `value`"),
        ({"value": "id", "link": "cox"}, "`link: cox` needs `time` and `event`"),
    ],
)
def test_malformed_outcomes_are_refused(outcome, message):
    with pytest.raises(StudyError, match=message):
        load_study(study(outcomes={"mi": outcome}))


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (study() | {"follow_up": None}, StudyError, "need the day on which the records end"),
        (study(records={}), StudyError, "`outcomes.mi` needs them"),
        (study(table={"code": "icd"}), StudyError, "Set `records.gp.code`"),
        (study(follow_up={"start": "id"}), InputError, "`follow_up.start` must be a date"),
        (study(follow_up={"birth": "DATE '2050-01-01'"}), InputError, "birth must not follow the start"),
        (study(EVENTS.with_columns(pl.col("id") + 50)), InputError, "ids must overlap"),
        (study(EVENTS.with_columns(code=pl.Series(["I21", "E11 I21"]))), InputError, "ICD-9 code; 1 row"),
        (study(EVENTS.with_columns(date=pl.Series(["2010-01-31", "2010-02-30"]))), InputError, "a date; 1 row"),
        (study(EVENTS.with_columns(date=pl.lit("01/02/2010"))), InputError, "date_order"),
        (study(EVENTS.with_columns(date=18_000), on_bad_rows="quarantine"), InputError, "must be a date; 2 row"),
        (ukb(UKB.drop("p41280_a1")), InputError, "line up with their dates in field 41280; 1 row"),
        (ukb(UKB.with_columns(p41280_a2=pl.lit("2011-05-05"))), InputError, "line up with their dates.*3 row"),
        (ukb(UKB.drop("p41280_a0", "p41280_a1")), StudyError, "Add field 41280"),
        (ukb(UKB.drop("p41270")), StudyError, "has no records `hospital`"),
        (ukb(UKB.drop("p105010_i1")), StudyError, "follow_up.start: this needs the recalls' dates"),
        (ukb(outcomes={"c": {"icd10": "C50", "records": "cancer"}}), StudyError, "has no records `cancer`"),
    ],
)
def test_bad_input_is_explained_without_ids_or_values(given, error, message):
    with pytest.raises(error, match=message) as raised:
        cohort(given)
    assert not any(secret in str(raised.value) for secret in ("700", "E11", "2010-0", "2011-0"))


def test_quarantine_trusts_no_date_of_a_person_whose_codes_do_not_line_up(tmp_path):
    assert times(ukb(), tmp_path) == [20, 10, 364]
    shifted = UKB.with_columns(p41270=pl.Series(["I214", "I214", None]))
    assert times(ukb(shifted, on_bad_rows="quarantine"), tmp_path) == [-1, 10, 364]


def test_files_that_disagree_on_a_date_violate_the_contract():
    given = ukb()
    given["recalls"]["sources"].append(UKB.select("eid", pl.col("p41280_a1").str.replace("-21", "-22")))
    with pytest.raises(InputError, match="must line up"):
        cohort(given)


def test_a_date_outcome_tells_a_placeholder_from_a_blank(tmp_path):
    for placeholder in ("2037-07-07", "Code has no event date"):
        frame = UKB.with_columns(p131298=pl.Series([placeholder, "2011-01-06", None]))
        assert times(ukb(frame, outcomes={"mi": {"date": "p131298"}}), tmp_path) == [-1, 5, 364]
    both = {"mi": {"date": "p131298", "icd10": "I21"}}
    assert times(ukb(frame.with_columns(p131298=pl.lit("2011-01-16")), outcomes=both), tmp_path) == [15, 10, 15]


def test_a_survival_model_may_be_named(tmp_path):
    assert times(study(outcomes={"mi": {"icd10": "I21", "link": "cox"}}), tmp_path) == [30, 364, 354]


def test_a_record_without_a_date_leaves_its_subject_out(tmp_path):
    assert times(study(), tmp_path) == [30, 364, 354]
    assert times(study(EVENTS.with_columns(date=None)), tmp_path) == [-1, 364, 354]


def test_a_table_without_rows_has_no_cases(tmp_path):
    assert times(study(EVENTS.clear(), phenome={}), tmp_path) == [364, 364, 354]


def test_an_unknown_start_is_counted_as_missing():
    counts = cohort(study(follow_up={"start": "CASE WHEN id > 7001 THEN last_recall_date END"}))[2].outcomes[0]
    assert (counts.n, counts.cases, counts.missing) == (2, 0, 1)


def test_lettered_icd9_codes_need_their_coding(tmp_path):
    events = EVENTS.with_columns(code=pl.Series(["E849.0", "410"]))
    outcomes = {"fibrosis": {"icd10": "E84"}, "place": {"icd9": "E849"}}
    assert "taken for ICD-10" in warnings(study(events, outcomes=outcomes))
    declared = study(events, {"coding": "icd9"}, outcomes=outcomes)
    assert (times(declared, tmp_path, "fibrosis")[0], times(declared, tmp_path, "place")[0]) == (364, 30)
    assert "leading zeros" in warnings(study(events.with_columns(code=389)))


def test_value_labels_give_the_codes(tmp_path):
    labels = {"code": {1: "I21.4 Acute", 2: "E11"}}
    pyreadstat.write_dta(
        EVENTS.with_columns(code=pl.Series([1, 2])), str(tmp_path / "gp.dta"), variable_value_labels=labels
    )
    assert times(study(tmp_path / "gp.dta"), tmp_path) == [30, 364, 354]


def test_a_code_that_matches_nobody_draws_a_warning():
    assert warnings(study()) == ""
    assert "icd10 I12, icd9 410 matches nobody" in warnings(
        study(outcomes={"mi": {"icd10": ["I21", "I12"], "icd9": 410}})
    )


def test_fields_that_the_extract_lacks_draw_warnings():
    assert all(field in warnings(ukb()) for field in ("40000", "191", "40001", "40006"))


BY_HAND = {"event": "1", "time": "date_diff('day', start, DATE '2020-01-01')"}


@pytest.mark.parametrize(
    ("given", "warns"),
    [
        (study(), False),
        (study(follow_up={"start": "first_recall_date"}), True),
        (study(follow_up={"start": "first_recall_date", "lag_years": 1}), False),
        (study(subjects={"define": {"start": "seen"}}, outcomes={"y": BY_HAND}), True),
        (study(subjects={"define": {"start": "born"}}, outcomes={"y": BY_HAND}), False),
        (study(subjects={"define": {"start": "last_recall_date"}}, outcomes={"y": BY_HAND}), False),
        (ukb(), False),
        (ukb(follow_up={"start": "p53_i0"}), True),
        (ukb(UKB.drop("p105010_i1"), follow_up={"start": "p53_i0"}), True),
        (ukb(UKB.drop("p105010_i1").rename({"p26008_i1": "p26008_i0"}), follow_up={"start": "p53_i0"}), False),
        (ukb(subjects={"define": {"start": "p53_i0"}}, outcomes={"y": BY_HAND}), True),
        (ukb(subjects={"define": {"start": "greatest(p53_i0, p105010_i1)"}}, outcomes={"y": BY_HAND}), False),
    ],
)
def test_follow_up_that_starts_before_the_last_recall_draws_a_warning(given, warns):
    assert ("immortal" in warnings(given)) == warns


def test_the_phenome_names_no_rare_disease(tmp_path):
    given = study(outcomes={}, phenome={"min_cases": 1})
    published = stored(given, tmp_path).cohort.model_dump_json()
    assert "I21" not in published
    assert "was raised to `disclosure.min_count`" in published
    assert list(stored(given | {"disclosure": {"min_count": 0}}, tmp_path).cohort.outcomes) == ["I21"]


def test_a_phenome_cannot_take_the_name_of_an_outcome():
    with pytest.raises(StudyError, match="same name"):
        cohort(study(outcomes={"I21": "id"}, phenome={"min_cases": 1}, disclosure={"min_count": 0}))


@pytest.fixture
def on_disk(tmp_path):
    """A study of files only, which can be cached."""
    for name, frame in {"recalls": RECALLS, "people": PEOPLE, "gp": EVENTS}.items():
        frame.write_csv(tmp_path / f"{name}.csv")
    (tmp_path / "groups.csv").write_text("name,icd10\nheart,I21\n")
    (tmp_path / "gone.txt").write_text("1\n")
    subjects = {"sources": [tmp_path / "people.csv"], "withdrawals": tmp_path / "gone.txt"}
    given = study(tmp_path / "gp.csv", subjects=subjects, disclosure={"min_count": 0})
    given["recalls"]["sources"] = [tmp_path / "recalls.csv"]
    return given | {"phenome": {"min_cases": 1, "groups": tmp_path / "groups.csv"}}


def test_the_cache_follows_records_and_groups(tmp_path, on_disk):
    first = stored(on_disk, tmp_path)
    assert stored(on_disk, tmp_path).cohort == first.cohort
    assert {"gp.csv", "groups.csv"} <= {entry.name for entry in first.cohort.audit.inputs}
    (tmp_path / "groups.csv").write_text("name,icd10\ncardiac,I21\n")
    renamed = stored(on_disk, tmp_path)
    assert renamed.outcome_digest("cardiac") == first.outcome_digest("heart")
    EVENTS.with_columns(date=pl.lit("2010-01-30")).write_csv(tmp_path / "gp.csv")
    assert stored(on_disk, tmp_path).outcome_digest("mi") != first.outcome_digest("mi")


def test_a_withdrawn_persons_records_leave_no_trace(tmp_path, on_disk):
    assert stored(on_disk, tmp_path).cohort.audit.outcomes[0].cases == 1
    (tmp_path / "gone.txt").write_text("7001\n")
    (tmp_path / "gp.csv").write_text(EVENTS.write_csv() + "7001,nonsense,never\n")
    after = stored(on_disk | {"on_bad_rows": "quarantine"}, tmp_path).cohort
    assert ([entry.cases for entry in after.audit.outcomes], after.audit.quarantined) == ([0], [])
    assert list((tmp_path / "work/cohort").glob("events-*")) == [after.events]
    assert pl.read_ipc(after.events).is_empty()


def test_check_shows_records_and_losses():
    tables = preview_study(load_study(study(follow_up={"lag_years": 0.5, "birth": "born"}))).tables
    assert tables["Records"][0]["diagnoses"] == 2
    assert tables["Follow-up"][0]["time scale"] == "age"
    assert tables["Outcomes"] == [
        {"outcome": "mi", "model": "cox", "present": 2, "missing": 0, "cases": 0}
        | {"person-years": 1, "prevalent": 1, "of them in the lag": 1}
    ]


@pytest.mark.parametrize("given", [ukb(), study()])
def test_all_exposures_work_with_recall_dates(tmp_path, given):
    assert times(given | {"exposures": "all"}, tmp_path) == times(given, tmp_path)


def test_all_exposures_of_a_wide_table_work_with_recall_dates(tmp_path):
    wide = PEOPLE.with_columns(fat_1=50, fat_2=60, day_1=date(2009, 6, 1), day_2=date(2010, 1, 1))
    recalls = {"layout": "wide", "sources": [wide], "id": "id", "date": "day"}
    assert times(study(recalls=recalls, exposures="all"), tmp_path) == [30, 364, 364]


@pytest.mark.parametrize("spell", [pl.col("id").cast(pl.String), pl.col("id").cast(pl.Int16), pl.col("id") * 1.0])
@pytest.mark.parametrize("stranger", [1, -1, 30_000])
def test_records_find_their_subjects_whatever_the_type_of_their_ids(tmp_path, spell, stranger):
    events = pl.concat([EVENTS.head(1).with_columns(id=pl.lit(stranger, pl.Int64)), EVENTS]).with_columns(spell)
    assert times(study(events), tmp_path) == [30, 364, 354]


def test_records_may_come_in_several_files(tmp_path):
    assert times(study(table={"sources": [EVENTS.tail(1), EVENTS.head(1)]}), tmp_path) == [30, 364, 354]


@pytest.mark.parametrize(
    "change",
    [
        {"follow_up": {"end": "current_date"}},
        {"covariates": {"age": "date_diff('year', born, today())"}},
        {"outcomes": {"noise": "random()"}},
    ],
)
def test_a_study_that_reads_the_clock_is_never_served_from_the_cache(tmp_path, on_disk, change):
    assert stored(on_disk | change, tmp_path).cohort.subjects != stored(on_disk | change, tmp_path).cohort.subjects


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("disease,icd10\nheart,I21\n", "needs the columns `name`"),
        ("name,codes\nheart,I21\n", "needs a column `icd10` or `icd9`"),
        ("name,icd10\nheart,I21\n,I22\n", "needs a `name`"),
        ("name,icd10\nheart,I21 I2\n", "group `heart`"),
        ("name,icd10\nheart,I21\nlung,\n", "`lung` has no codes"),
    ],
)
def test_a_bad_table_of_groups_is_refused(tmp_path, text, message):
    (tmp_path / "groups.csv").write_text(text)
    with pytest.raises(StudyError, match=message):
        cohort(study(phenome={"groups": tmp_path / "groups.csv"}))
