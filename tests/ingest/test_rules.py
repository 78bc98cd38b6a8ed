"""Filters, each layout's own rules, expressions and contract violations."""

from datetime import date

import exports
import polars as pl
import pytest
from exports import RECALLS, SUBJECTS, UKB_VARIABLES, cohort, write
from polars.testing import assert_frame_equal
from synthetic import study

from simfex.flows import SimfexError

FIRST = pl.int_range(pl.len()) == 0


def first_is(column, value):
    return pl.when(FIRST).then(pl.lit(str(value))).otherwise(pl.col(column).cast(pl.String)).alias(column)


def removed(audit, table):
    return {loss.rule: loss.removed for loss in audit.losses if loss.table == table and loss.removed}


def test_filters_and_their_counts():
    recalls = pl.DataFrame(
        {
            "id": [1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 6],
            "visit": [3, 1, 2, 1, 2, 1, 2, 1, 2, 1, 1],
            "fat": range(11),
            "protein": 1,
        }
        | {"energy": [500, 499, 3500, 800, None, 900, 900, 900, 900, 900, 900]}
    )
    people = pl.DataFrame({"id": [1, 2, 3, 4, 7], "age": [30, 30, 10, 30, 30], "sex": [0, 1, 0, None, 0], "bmi": 1.0})
    settings = {"energy_kcal": [500, 3500], "min_recalls": 2}
    subjects, kept, audit = cohort(
        study(recalls, people, outcomes=["bmi"], recalls_=settings, subjects_={"where": "AGE >= 20"})
    )
    assert (subjects["id"].to_list(), kept["intake:fat"].to_list()) == (["1"], [2, 0])
    assert removed(audit, "subjects") == {"fails `where`": 1, "lacks covariate sex": 1, "too few usable recalls": 2}
    assert list(removed(audit, "recalls").values()) == [6, 2, 1]


def ukb(frame, **changes):
    recalls = {"layout": "ukb", "sources": [frame]} | changes.pop("recalls", {})
    return cohort({"recalls": recalls, "exposures": ["fat"]} | UKB_VARIABLES | changes)


PEOPLE = pl.DataFrame(
    {"eid": [1, 2, 3], "p31": ["Female", "Male", "Male"], "p21022": 50, "p21001_i0": 25.0, "p21001_i1": 99.0}
    | {"p26008_i0": [10, None, 30], "p26008_i1": [11, 21, None], "p26008_i3": [13, 23, 33]}
    | {"p26002_i0": [2092, None, 9000], "p26002_i1": [2091, 9000, 9000], "p26002_i3": [15000, 15000, 9000]}
    | {"p100026_i0": [None, None, "No"], "p100020_i0": "Yes", "p100020_i1": ["No", None, "Yes"], "p100020_i3": 1}
)


@pytest.mark.parametrize(
    ("settings", "fat"),
    [
        ({}, [10, 11, 13, 21, 23, None, 33]),
        ({"instances": [3, 1]}, [11, 13, 21, 23, None, 33]),
        ({"typical_diet": True}, [10, 13, 23, None, 33]),
        ({"energy_kcal": [500, 3500]}, [10, 21, None, 33]),
        ({"energy_kcal": {"female": [500, 3500], "male": [800, 4200]}}, [10, 21, 23, None, 33]),
    ],
)
def test_ukb_recall_rules(settings, fat):
    subjects, recalls, audit = ukb(PEOPLE, recalls=settings)
    assert recalls["intake:fat"].to_list() == fat
    assert subjects["outcome:bmi"].to_list() == [25] * 3
    assert removed(audit, "recalls").get("flagged as not credible") == (None if "instances" in settings else 1)


@pytest.mark.parametrize(
    ("column", "values", "expression", "expected"),
    [
        ("p20116_i0", [2, -3, 0], "p20116_i0 = 2", [1, None, 0]),
        ("p20116_i0", ["Current", "Prefer not to answer", "Never"], "p20116_i0 = 2", [1, None, 0]),
        ("p20116_i0", [2, -3, 0], "p20116_i0 = 'Current'", [1, None, 0]),
        ("p20116_i0", [2, 1, 0], "length(CASE p20116_i0 WHEN 0 THEN 'Never' ELSE 'ever' END)", [4, 4, 5]),
        ("p21000_i0", ["British", "Irish", "Chinese"], "p21000_i0 LIKE '%ish'", [1, 1, 0]),
        ("p21000_i0", ["British", "Do not know", "Chinese"], "p21000_i0", [1001, None, 5]),
        ("p22189", [-1.0, -3.0, 2.0], "p22189", [-1, -3, 2]),
        ("p1160_i0", [7, -1, -3], "p1160_i0", [7, None, None]),
        ("p1160_i0", ["7", "Do not know", "Prefer not to answer"], "p1160_i0", [7, None, None]),
        ("p4194_i0", [-1.0, -3.0, 0.5], "p4194_i0", [-1, -3, 0.5]),
        ("p40000_i0", ["2020-01-03", None, "2020-02-01"], "p40000_i0 - DATE '2020-01-01'", [2, None, 31]),
    ],
)
def test_ukb_codes_and_labels(column, values, expression, expected):
    subjects = ukb(PEOPLE.with_columns(pl.Series(column, values)), outcomes={"y": expression})[0]
    assert subjects["outcome:y"].to_list() == expected


def test_ukb_nutrient_sets_are_never_pooled():
    both = PEOPLE.with_columns(p100004_i0=1, p100004_i2=2, p100007_i0=3)
    assert ukb(both)[1]["intake:fat"].drop_nulls().to_list() == [10, 11, 13, 21, 23, 33]
    assert ukb(both, recalls={"nutrient_set": "older"})[1]["intake:fat"].drop_nulls().to_list() == [1, 2, 1, 2, 2]
    assert ukb(both, exposures="all")[1].columns[:2] == ["intake:energy", "intake:fat"]
    with pytest.raises(SimfexError, match="100007 with `nutrient_set: older`"):
        ukb(both, exposures=["polyunsaturated_fat"])


def test_ukb_titles_that_both_sets_use_are_ambiguous():
    titled = exports.ukb("titles").select(pl.exclude("^Free sugar.*$"))
    with pytest.raises(SimfexError, match="ambiguous"):
        ukb(titled)
    assert len(ukb(titled, recalls={"nutrient_set": "older"})[1]) == len(RECALLS)


def test_nhanes_keeps_reliable_recalls_of_any_cycle():
    early = pl.DataFrame(
        {"SEQN": [1, 2], "DRDDRSTS": [1, 2], "DRXTTFAT": [5, 6], "DRDTSODI": [50, 60], "DRXTKCAL": 900}
    )
    day1 = pl.DataFrame(
        {"SEQN": [3, 4], "DR1DRSTZ": [1, 1], "DR1TTFAT": [7, 0], "DR1TSODI": [70, 0], "DR1TKCAL": [900, 0]}
    )
    day2 = pl.DataFrame({"SEQN": [3, 4], "DR2DRSTZ": [None, 1], "DR2TTFAT": [8, 9], "DR2TKCAL": 900})
    recalls = {
        "layout": "nhanes",
        "sources": [early, day1, day2],
        "energy_kcal": {"female": [500, 3500], "male": [800, 4200]},
    }
    people = pl.DataFrame({"SEQN": [1, 2, 3, 4], "y": 1, "RIAGENDR": [1, 2, 1, 2]})
    _, kept, audit = cohort(
        {"recalls": recalls, "subjects": {"sources": [people]}, "exposures": "all", "outcomes": ["y"]}
    )
    assert kept.select("intake:fat", "intake:sodium").rows() == [(5, 50), (7, 70), (9, None)]
    assert "has no `sodium`" in audit.warnings[0]


def test_asa24_status_and_items_file():
    totals = exports.asa24().with_columns(RecallStatus=pl.when(FIRST).then(5).otherwise(2))
    given = study(totals, SUBJECTS, recalls_={"layout": "asa24", "id": None, "occasion": None}, subjects_={"id": "id"})
    assert removed(cohort(given)[2], "recalls")["incomplete recall"] == 1
    given["recalls"]["sources"] = [totals.with_columns(FoodCode=1)]
    with pytest.raises(SimfexError, match="Items file"):
        cohort(given)


def test_all_takes_the_numeric_columns_of_a_generic_table():
    for recalls, subjects, layout in (
        (RECALLS.with_columns(note=pl.lit("x")), SUBJECTS, {}),
        (exports.wide(), [], {"layout": "wide", "occasion": None}),
    ):
        kept = cohort(study(recalls, subjects, exposures="all", recalls_=layout))[1]
        assert kept.columns[:-2] == ["intake:fat", "intake:protein", "intake:energy"]


@pytest.mark.parametrize(
    ("values", "expression", "expected"),
    [
        (["a", "b", None], "x = 'a'", [1, 0, None]),
        (["250", "401", "E11"], "x LIKE '25%'", [1, 0, 0]),
        (["250", "401", "0401"], "x LIKE '4%'", [0, 1, 0]),
        (["9", "10", "NA"], "x > 9.5 AND 'a' = 'a'", [0, 1, None]),
        ([45.0, 59.0, None], "x // 10", [4, 5, None]),
        (["Yes", "no", ""], "x", [1, 0, None]),
        ([date(2020, 1, 2), None, None], "x IS NOT NULL", [1, 0, 0]),
        ([None, None, None], "coalesce(x, DATE '2020-01-02') - DATE '2020-01-01'", [1, 1, 1]),
        ([1.0, float("nan"), 3.0], "X + x >= 4", [0, None, 1]),
        (["1", "2", "?"], "TRY_CAST(x AS DOUBLE)", [1, 2, None]),
    ],
)
def test_expressions(values, expression, expected):
    people = SUBJECTS.head(3).with_columns(x=pl.Series(values))
    assert cohort(study(RECALLS, people, outcomes={"y": expression}))[0]["outcome:y"].to_list() == expected


def test_a_columns_whole_name_needs_no_quotes():
    people = SUBJECTS.rename({"bmi": "BMI (kg/m²)"})
    subjects = cohort(study(RECALLS, people, outcomes={"a": "bmi (kg/m²)", "b": '"BMI (kg/m²)" + 0'}))[0]
    assert subjects["outcome:a"].to_list() == subjects["outcome:b"].to_list() == SUBJECTS["bmi"].to_list()


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("bmii", "Did you mean `bmi`?"),
        ("bmi >", "not a SQL expression"),
        ("bmi; SELECT 1", "one expression"),
        ("(SELECT count(*) FROM read_csv('absent.csv'))", "no query"),
        ("bmi FROM 'absent.csv'", "no query"),
        ("TIMESTAMP '2020-01-01 10:00' - make_date(age, 1, 1)", "date_diff"),
        ("nonsense(bmi)", "does not exist"),
        ("avg(bmi)", "OVER ()"),
        ("error(CAST(id AS TEXT))", "fails on some rows"),
        ("'a' || age", "must be a number"),
        ("ln(bmi * 0)", "must be finite"),
    ],
)
def test_bad_expressions(expression, message):
    with pytest.raises(SimfexError) as error:
        cohort(study(RECALLS, SUBJECTS, outcomes={"y": expression}))
    assert message in str(error.value)
    assert "73000" not in str(error.value)


VIOLATIONS = {
    "duplicate recall": (
        pl.concat([RECALLS, RECALLS[:1]]),
        SUBJECTS,
        "r.csv, column `visit`: each subject and occasion must occur once; 2 row",
    ),
    "negative": (
        RECALLS.with_columns(first_is("fat", -987.6)),
        SUBJECTS,
        "r.csv, column `fat`: must not be negative; 1 row",
    ),
    "unparseable": (
        RECALLS.with_columns(first_is("fat", "987.6g")),
        SUBJECTS,
        "r.csv, column `fat`: must be a number; 1 row",
    ),
    "infinite": (RECALLS.with_columns(first_is("fat", "inf")), SUBJECTS, "r.csv, column `fat`: must be finite; 1 row"),
    "no id": (RECALLS.with_columns(first_is("id", "")), SUBJECTS, "r.csv, column `id`: every row needs an id; 1 row"),
    "no occasion": (
        RECALLS.with_columns(first_is("visit", "")),
        SUBJECTS,
        "r.csv, column `visit`: every recall needs an occasion; 1 row",
    ),
    "duplicate subject": (
        RECALLS,
        pl.concat([SUBJECTS, SUBJECTS[:1]]),
        "s.csv, column `id`: each subject must have one row; 2 row",
    ),
    "bad covariate": (
        RECALLS,
        SUBJECTS.with_columns(first_is("age", "987.6y")),
        "s.csv, column `age`: must be a number; 1 row",
    ),
    "negative time": (
        RECALLS,
        SUBJECTS.with_columns(first_is("years", -987.6)),
        "s.csv, column `years`: must not be negative; 1 row",
    ),
}


@pytest.mark.parametrize("kind", VIOLATIONS)
def test_violations_stop_the_run_unless_quarantined(tmp_path, kind):
    recalls, subjects, message = VIOLATIONS[kind]
    given = study(write(recalls, tmp_path / "r.csv"), write(subjects, tmp_path / "s.csv"))
    with pytest.raises(SimfexError) as error:
        cohort(given)
    assert message in str(error.value)
    assert not any(secret in str(error.value) for secret in ("73000", "987.6"))
    assert [entry.rows for entry in cohort(given | {"on_bad_rows": "quarantine"})[2].quarantined] == [int(message[-5])]


def test_a_quarantined_value_leaves_the_other_exposures_alone():
    kept = cohort(study(VIOLATIONS["negative"][0], SUBJECTS, on_bad_rows="quarantine"))[1]
    assert_frame_equal(kept, cohort(study(RECALLS.with_columns(first_is("fat", "")), SUBJECTS))[1])


@pytest.mark.parametrize(
    ("subjects", "message"),
    [
        ([SUBJECTS.with_columns(pl.col("died") + 1)], "column `died`: must be 0 or 1"),
        ([SUBJECTS.with_columns(pl.col("id") + 1000)], "ids must overlap"),
        ([SUBJECTS.drop("bmi"), SUBJECTS.select(pl.col("id") + 1000, "bmi")], "ids must overlap"),
    ],
)
def test_what_quarantine_cannot_mend(subjects, message):
    with pytest.raises(SimfexError, match=message):
        cohort(study(RECALLS, subjects, on_bad_rows="quarantine"))


def test_a_column_in_two_files_must_agree():
    assert len(cohort(study(RECALLS, [SUBJECTS.drop("bmi"), SUBJECTS.select("id", "age", "bmi")[5:]]))[0]) == 300
    with pytest.raises(SimfexError, match="column `age`: must agree between the files; 300 row"):
        cohort(study(RECALLS, [SUBJECTS, SUBJECTS.select("id", pl.col("age") + 1)]))


def test_follow_up_rules():
    people = SUBJECTS[:3].with_columns(years=pl.Series([0, 5, None]), start=pl.Series([0, 1, 1]), died=1)
    outcomes = {"a": {"time": "years", "event": "died"}, "b": {"time": "years", "event": "died", "entry": "start"}}
    subjects = cohort(study(RECALLS, people, outcomes=outcomes))[0]
    assert subjects.select("outcome:a", "outcome:b").rows() == [(1, None), (1, 1), (None, None)]
    with pytest.raises(SimfexError, match="must not precede entry"):
        cohort(study(RECALLS, people.with_columns(start=3), outcomes=outcomes))


def test_a_withdrawn_persons_bad_row_is_neither_reported_nor_kept(tmp_path):
    (tmp_path / "w.csv").write_text("7300001")
    given = study(VIOLATIONS["negative"][0], SUBJECTS, subjects_={"withdrawals": tmp_path / "w.csv"})
    assert cohort(given)[2].quarantined == []


@pytest.mark.parametrize(
    "change",
    [{"covariates": {"age": "21022"}}, {"subjects": {"where": "21022-0.0 >= 60"}}, {"outcomes": {"y": "31-0.0 = p31"}}],
)
def test_a_ukb_field_number_is_not_taken_for_a_constant(change):
    with pytest.raises(SimfexError, match="For the field, write p"):
        ukb(PEOPLE, **change)


def test_the_not_credible_flag_must_be_a_flag_and_its_absence_is_noted():
    assert "100026 at instance 1, 3" in ukb(PEOPLE)[2].warnings[0]
    with pytest.raises(SimfexError, match="filled only on recalls that are not credible"):
        ukb(PEOPLE.with_columns(p100026_i0=pl.Series(["Yes", "Yes", "No"])))


def test_conditions_on_text_that_would_silently_change_the_sample():
    people = SUBJECTS.with_columns(
        cause=pl.when(pl.col("died") == 1).then(pl.lit("I21")), sex=pl.col("sex").replace_strict({0: "Woman", 1: "M"})
    )
    warned = [
        cohort(study(RECALLS, people, outcomes={"y": {"time": "years", "event": event}}))[2].warnings
        for event in ("cause LIKE 'I%'", "coalesce(cause LIKE 'I%', false)")
    ]
    assert "write coalesce" in warned[0][0]
    assert warned[1] == []
    with pytest.raises(SimfexError, match="another case"):
        cohort(study(RECALLS, people, subjects_={"where": "sex != 'm'"}))
    with pytest.raises(SimfexError, match="neither female nor male"):
        cohort(study(RECALLS, people, recalls_={"energy_kcal": {"female": [1, 9000], "male": [1, 9000]}}))


def test_the_word_none_can_be_a_level():
    subjects = cohort(study(RECALLS, SUBJECTS.with_columns(sex=pl.col("sex").replace_strict({0: "None", 1: "1"}))))[0]
    assert (len(subjects), set(subjects["covariate:sex"])) == (300, {"None", "1"})


def test_files_that_continue_each_other():
    one, other = SUBJECTS[:151], SUBJECTS[150:].with_columns(pl.col("died") == 1, extra=1)
    assert_frame_equal(cohort(study(RECALLS, [one, other]))[0], cohort(study(RECALLS, SUBJECTS))[0])
    with pytest.raises(SimfexError, match="column `sex`: the files must code it alike"):
        cohort(study(RECALLS, [one, other.with_columns(sex=pl.lit("male"))]))


def test_a_wide_column_that_misses_the_pattern_is_named():
    given = study(exports.wide().rename({"fat_1": "fat_baseline"}), [], recalls_={"layout": "wide", "occasion": None})
    assert "`fat_baseline` does not fit" in cohort(given)[2].warnings[0]


def test_energy_in_kilojoules_is_converted_or_warned_about():
    recalls = RECALLS.with_columns(EnergykJ=pl.col("energy") * 4.184, total=pl.col("energy") * 4.184)
    named, unnamed = (
        cohort(study(recalls, SUBJECTS, recalls_={"energy": name, "energy_kcal": [500, 6000]}))
        for name in ("EnergykJ", "total")
    )
    assert named[1]["energy"].to_list() == RECALLS["energy"].to_list()
    assert "kJ" in unnamed[2].warnings[0]


def test_all_leaves_out_identifiers():
    recalls = RECALLS.with_columns(nhs=pl.col("id") * 7, recall_id=pl.int_range(pl.len()), lipid=pl.col("fat"))
    assert cohort(study(recalls, SUBJECTS, exposures="all"))[1].columns[:-2] == [
        "intake:fat",
        "intake:protein",
        "intake:energy",
        "intake:lipid",
    ]
