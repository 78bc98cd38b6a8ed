"""Code lists and records as people write them. Each synthetic subject has one record."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from exports import cohort

from simfex.schemas.errors import InputError, StudyError
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
from simfex.tasks.cohort.storage.stored import StoredCohort
from simfex.tasks.screen.preview import preview_study

CODES = ["C43.9", "C44", "C44.3", "C50.9", "I10X", "I60.9", "I63.9", "I64", "I64X", "I69.8", "I70.0", "173.3", "174.9"]


def study(codes=CODES, outcome=None, column="code", days=date(2015, 1, 1), table=None, **changes):
    people = pl.DataFrame({"id": range(7001, 7001 + len(codes))})
    events = people.with_columns(pl.Series(column, codes), date=days)
    return {
        "recalls": {"layout": "long", "sources": [people.with_columns(day=date(2010, 1, 1), fat=50)], "occasion": "day"}
        | {"id": "id"},
        "subjects": {"sources": [people]},
        "exposures": ["fat"],
        "follow_up": {"end": "2020-12-31"},
        "records": {"gp": {"sources": [events], "code": column} | (table or {})},
        "outcomes": {"y": outcome or {"icd10": "A00-Z99"}},
        "disclosure": {"min_count": 0},
    } | changes


def stored(given, folder):
    return StoredCohort(Ingested(load_study(given), folder / "work").cohort())


def matched(given, folder, codes=CODES, name="y"):
    return [codes[place] for place in np.flatnonzero(stored(given, folder).outcome(name).values == 1)]


def warnings(given):
    return " ".join(cohort(given)[2].warnings)


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [
        ({"icd10": "I60.x-I69.x"}, ["I60.9", "I63.9", "I64", "I64X", "I69.8"]),
        ({"icd10": ["I60.xx", "I63.-", "I69.*"]}, ["I60.9", "I63.9", "I69.8"]),
        ({"icd10": "I64X"}, ["I64", "I64X"]),
        ({"icd10": "I64.X", "exact": True}, ["I64", "I64X"]),
        ({"icd10": "I10.0-I15.9"}, ["I10X"]),
        ({"icd10": "I63.0-I64.9"}, ["I63.9", "I64", "I64X"]),
        ({"icd9": "173.x"}, ["173.3"]),
        ({"icd10": "C00-C97", "except": "C44"}, ["C43.9", "C50.9"]),
        ({"icd10": "C00-C97", "except": ["C44.3", "C45-C96"]}, ["C43.9", "C44"]),
        ({"icd10": "C00-C97", "icd9": "140-208", "except": ["C44", 173]}, ["C43.9", "C50.9", "174.9"]),
        ({"icd10": ["C44", "C50.x", "I63-I64"], "exact": True}, ["C44", "C50.9", "I63.9", "I64", "I64X"]),
        ({"icd10": "C44.x", "except": "C44", "exact": True}, ["C44.3"]),
    ],
)
def test_lists_match_the_right_records(tmp_path, outcome, expected):
    assert matched(study(outcome=outcome), tmp_path) == expected


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        *(
            ({"icd10": text}, "under `except`")
            for text in (
                "C00-C97 excluding C44",
                "C00-C97 All cancers (excl. non-melanoma skin)",
                "C00-C97 Cancer other than skin",
                "C00-C97 non-skin cancer",
                "C00-C97 Cancers (non-melanoma)",
                "C43-C44 Nonmelanoma skin cancer",
                "C00-C97 Cancer less NMSC",
                "C00-C97 Cancer w/o skin",
                "C00-C97 Cancer, ex. skin",
                "C00-C97 Cancer with the exception of skin",
                "C34 Non small cell lung cancer",
                "I21 non-fatal infarction",
                "C16 Stomach, except cardia",
                "E11 without complications",
                "I21 not NSTEMI",
                "C50 in women only",
                "C50.9 Breast, excluding men",
                "C64 excluding children",
                "except C44",
            )
        ),
        ({"icd9": "140-208 except 173"}, "under `except`"),
        *(
            ({"icd10": text}, "List each one separately")
            for text in ("I21 Infarction with I22", "I21.0 and .1", "I20 to 25", "G30.1† F00.1*", "I21 (ICD-9 410)")
        ),
        ({"icd10": "G30.."}, "is a Read code"),
        ({"icd10": "C10F."}, "is a Read code"),
        ({"icd9": 312327}, "OMOP"),
        ({"icd10": "C00-C97", "except": "D44"}, "leaves nothing out"),
        ({"icd10": "E00-E90", "icd9": "E800-E999", "except": "E849"}, "could be ICD-10 or ICD-9"),
        ({"value": "id", "except": "C44"}, "apply to `icd10`"),
    ],
)
def test_a_list_never_loses_text_that_matters(outcome, message):
    with pytest.raises(StudyError, match=message):
        load_study(study(outcome=outcome))


TITLED = [
    "C64 Malignant neoplasm of kidney, except renal pelvis",
    "D51.0 Vitamin B12 deficiency anaemia due to intrinsic factor deficiency",
    "E11.9 Without complications",
    "I64 Stroke, not specified as haemorrhage or infarction",
    "L23.7 Allergic contact dermatitis due to plants, except food",
    "M81 Osteoporosis without pathological fracture",
    "Z03.89 Encounter for observation for other suspected diseases and conditions ruled out",
]


def test_real_titles_are_dropped_in_lists_and_records(tmp_path):
    assert matched(study(TITLED, {"icd10": TITLED}), tmp_path, TITLED) == TITLED


@pytest.mark.parametrize(
    "text",
    [
        "C44 Non-melanoma skin cancer",
        "C45-C97 Non-skin cancers",
        "C82-C85 Non-Hodgkin lymphoma",
        "C16.1-C16.6 Non-cardia cancer",
        "E11 Non-insulin-dependent diabetes mellitus",
        "I20-I25 Fatal and non-fatal heart disease",
        "I21.4 Non-ST elevation infarction",
    ],
)
def test_a_name_with_non_is_only_a_title(text):
    assert load_study(study(outcome={"icd10": text})).outcomes["y"].icd10 == [text.split()[0].replace(".", "")]


def test_a_record_with_a_placeholder_for_its_only_date_is_undated():
    days = pl.Series([date(9999, 12, 31), date(1800, 1, 1), date(2015, 1, 1)])
    counts = cohort(study(["I21"] * 3, days=days))[2].outcomes[0]
    assert (counts.n, counts.cases, counts.undated) == (1, 1, 2)


def test_the_remedy_for_a_second_column_of_codes_finds_its_cases():
    given = study(["I21", None], {"icd10": "I21", "icd9": "410"})
    table = given["records"]["gp"]
    table["sources"] = [table["sources"][0].with_columns(old=pl.Series([None, "410"]))]
    assert "icd9_code" in warnings(given)
    table["icd9_code"] = "old"
    assert cohort(given)[2].outcomes[0].cases == 2


def test_an_exception_of_one_revision_draws_a_warning():
    cancer = {"icd10": "C00-C97", "icd9": "140-208"}
    assert "only one revision" in warnings(study(outcome=cancer | {"except": "C44"}))
    assert warnings(study(outcome=cancer | {"except": ["C44", "173"]})) == ""


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(
            (study([*CODES, text]), "just one ICD")
            for text in ("G20+ F02.3*", "G30.1†F00.1*", "G20 Parkinson's with F02.3", "I21.0,E11.9", "I21 MI; 410")
        ),
        (study([*CODES, "I21 not confirmed"]), "must not deny"),
        (study([*CODES, "I21 Infarction, ruled out"]), "must not deny"),
        (study(["G30..", "G301."]), "not Read codes"),
        (study(["G30..00", "G301.00"]), "not Read codes"),
        (study(["G30", "G301", "C10F"]), "not Read codes"),
        (study(["G30", "G301", "G30z"]), "not Read codes"),
        (study(["G30", "XE0Uh"]), "not Read codes"),
        (study(["G30", "H33", "22K", "44P", "Eu32"]), "not Read codes"),
        (study(["G30", "H33"], column="read_2"), "holds Read codes"),
        (study(["K401"], column="oper4"), "holds OPCS"),
        (study([312327, 0]), "OMOP"),
        (study(["I21", "22298006"]), "SNOMED"),
        (study(["410", "38.9", "8.45", "42"]), "leading zeros"),
        (study([*CODES, "410"], table={"coding": "icd10"}), "other revision"),
    ],
)
def test_a_whole_kind_of_code_is_never_quarantined(given, message):
    for policy in ("stop", "quarantine"):
        with pytest.raises(InputError, match=message) as raised:
            cohort(given | {"on_bad_rows": policy})
        assert "on_bad_rows: quarantine" not in str(raised.value)


def test_unusual_icd_codes_are_not_taken_for_read_codes(tmp_path):
    codes = ["G43E0", "C91Z0", "I21A1", "G20XD", "F001A", "R69X6", "W19XXXA", "X590", "i10x", "I489B", "E849.00"]
    assert matched(study(codes), tmp_path, codes) == codes


def ukb(cell):
    frame = pl.DataFrame({"eid": [7001], "p26008_i1": 50.0, "p105010_i1": "2011-01-01", "p41280_a0": "2012-01-01"})
    given = study(records={}, subjects={}, recalls={"layout": "ukb"})
    given["recalls"]["sources"] = [frame.with_columns(p41270=pl.lit(cell))]
    return given


def test_uk_biobanks_titles_may_mention_a_code_but_not_list_one():
    assert cohort(ukb("A17.0 Tuberculous meningitis (G01*)"))[2].outcomes[0].cases == 1
    for cell in ("G20+ F02.3*", "I21.0 Acute infarction, E11.9 Without complications"):
        with pytest.raises(InputError, match="just one ICD-10 code"):
            cohort(ukb(cell))


def test_icd9_numbers_are_noticed_in_any_array_column():
    given = ukb("I21")
    icd9 = {"p41271_a0": pl.lit("V103"), "p41271_a1": 389, "p41281_a0": "p41280_a0", "p41281_a1": "p41280_a0"}
    given["recalls"]["sources"][0] = given["recalls"]["sources"][0].with_columns(**icd9)
    assert "leading zeros" in warnings(given)


def groups(rows, **settings):
    table = pl.DataFrame(rows, schema=["name", "icd10", "except"], orient="row").cast(pl.String)
    return study(phenome={"groups": table, "min_cases": 1} | settings)


def test_groups_may_be_exact(tmp_path):
    phecodes = [("skin", "C44", None), ("skin", "C44.9", None), ("face", "C44.3", None)]
    assert matched(groups(phecodes, exact=True), tmp_path, name="skin") == ["C44"]
    assert matched(groups(phecodes), tmp_path, name="skin") == ["C44", "C44.3"]
    assert "phecode" in warnings(groups(phecodes))
    assert warnings(groups(phecodes, exact=False)) == warnings(groups(phecodes[::2])) == ""


def test_groups_leave_codes_out_by_their_column(tmp_path):
    assert matched(groups([("cancer", "C00-C97", "C44")]), tmp_path, name="cancer") == ["C43.9", "C50.9"]
    for cell in ("C00-C97 excluding C44", "C00-C97 except skin", "C00-C97, not C44"):
        with pytest.raises(StudyError, match="`except` is a column"):
            cohort(groups([("cancer", cell, None)]))


def test_a_column_of_exclusions_by_another_name_draws_a_warning():
    given = groups([("cancer", "C00-C97", "C44")])
    assert warnings(given) == ""
    given["phenome"]["groups"] = given["phenome"]["groups"].rename({"except": "Excluded codes"})
    assert "name it `except`" in warnings(given)


def spread(last, count=100):
    return pl.Series([last - timedelta(15 * number) for number in range(count)])


def test_records_that_stop_early_draw_a_warning_without_a_date():
    early = {"codes": ["I21"] * 100, "days": spread(date(2015, 12, 16))}
    assert "The last records in `gp`" in (warning := warnings(study(**early)))
    assert "2015" not in warning
    assert warnings(study(**early, table={"end": "2015-12-31"})) == ""
    assert warnings(study(["I21"] * 100, days=spread(date(2020, 11, 1)))) == ""
    assert warnings(study(["I21"] * 5, days=spread(date(2015, 12, 16), 5))) == ""


def test_deaths_that_do_not_end_follow_up_draw_a_warning():
    given = study()
    assert "followed beyond their record" in warnings(given | {"records": {"death": given["records"]["gp"]}})


DIAGNOSES = pl.DataFrame({"id": [7001, 7001, 7002], "stay": [0, 1, 0], "code": ["E11", "I21", "I21"]})
STAYS = pl.DataFrame({"id": [7002, 7001, 7001], "stay": ["0", "1", "0"]}).with_columns(
    date=pl.Series(["2010-01-03", "2010-01-11", "2010-01-02"])
)


def joined(stays=STAYS, key="stay", **changes):
    table = {"sources": [DIAGNOSES], "join": {"sources": [stays], "key": key}}
    return study(["I21"] * 2, {"icd10": "I21"}, table=table, **changes)


def test_a_join_pairs_rows_within_the_subject(tmp_path):
    assert stored(joined(), tmp_path).outcome("y").time.tolist() == [10, 2]
    assert stored(joined(pl.concat([STAYS, STAYS])), tmp_path).outcome("y").time.tolist() == [10, 2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (joined(key="id"), "must tell a subject's rows apart"),
        (joined(key="episode"), "Set `records.gp.join.key`"),
        (joined(STAYS.tail(2)), "each diagnosis must have its row"),
        (joined(STAYS.head(1), on_bad_rows="quarantine"), "each diagnosis must have its row"),
        (study(table={"sources": [DIAGNOSES, STAYS]}), "join the other"),
        (study(table={"sources": [], "end": "2015-01-01"}), "add `sources`"),
        (study(table={"coding": "icd9", "icd9_code": "code"}), "remove `coding`"),
    ],
)
def test_a_bad_join_is_explained(given, message):
    with pytest.raises((InputError, StudyError), match=message):
        cohort(given)


def test_the_cache_and_withdrawals_reach_the_joined_table(tmp_path):
    given = joined(tmp_path / "stays.csv")
    for name, section in {
        "recalls": given["recalls"],
        "people": given["subjects"],
        "gp": given["records"]["gp"],
    }.items():
        section["sources"][0].write_csv(tmp_path / f"{name}.csv")
        section["sources"] = [tmp_path / f"{name}.csv"]
    STAYS.write_csv(tmp_path / "stays.csv")
    assert stored(given, tmp_path).outcome("y").time.tolist() == [10, 2]
    (tmp_path / "stays.csv").write_text(STAYS.write_csv().replace("01-03", "01-04"))
    assert stored(given, tmp_path).outcome("y").time.tolist() == [10, 3]
    (tmp_path / "stays.csv").write_text("id,stay,date\n7002,0,2010-01-04\n7001,0,never\n7001,0,2010-01-05\n")
    (tmp_path / "gone.txt").write_text("7001\n")
    given["subjects"]["withdrawals"] = tmp_path / "gone.txt"
    assert stored(given, tmp_path).outcome("y").time.tolist() == [3]
    assert preview_study(load_study(given)).tables["Records"][0]["diagnoses"] == 1


def test_scattered_bad_codes_may_be_quarantined_but_not_one_that_recurs():
    many = ["I21"] * 100
    assert cohort(study([*many, "I2O", "l21?"], on_bad_rows="quarantine"))[2].outcomes[0].cases == 100
    with pytest.raises(InputError, match="must be an ICD"):
        cohort(study([*many, *["infarction"] * 5], on_bad_rows="quarantine"))
