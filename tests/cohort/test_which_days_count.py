"""An exposure's recalls and subjects are the same whichever other exposures the study lists."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pyreadstat
import pytest
from exports import cohort

from simfex.flows import SimfexError

FIELDS = {"energy": 26002, "protein": 26005, "fat": 26008, "alcohol": 26030, "fibre": 26017}
CODES = {"energy": "KCAL", "protein": "PROT", "fat": "TFAT", "alcohol": "ALCO", "fibre": "FIBE"}
PEOPLE = pl.DataFrame({"id": range(1, 121), "y": 1.0})


def days(seed):
    """Many blanks, so that some days have one intake only, and a few slipped decimals and bad cells."""
    rng = np.random.default_rng(seed)
    frame = PEOPLE.select("id").join(pl.DataFrame({"visit": [1, 2, 3]}), how="cross")
    frame = frame.filter(rng.random(len(frame)) < 0.8)
    size = len(frame)
    for name in FIELDS:
        values = rng.lognormal(4, 0.3, size) * np.where(rng.random(size) < 0.05, rng.uniform(5, 12, size), 1)
        values[rng.choice(size, 2)] = -9
        frame = frame.with_columns(pl.Series(name, values.round(2)).set(pl.Series(rng.random(size) < 0.4), None))
    return frame.with_columns(on=pl.Series([date(2020, 1, 1) + timedelta(30 * visit) for visit in frame["visit"]]))


def by_subject(frame, name):
    spread = frame.pivot("visit", index="id")
    return spread.rename({key: name(*key.split("_")) for key in spread.columns[1:]})


def sources(layout, frame):
    named = {"id": "id", "occasion": "visit", "date": "on"}
    match layout:
        case "long":
            return {"layout": "long", "sources": [frame]} | named
        case "joined":  # two files that now and then disagree on protein
            protein = pl.col("protein") + (pl.col("id") % 40 == 0)
            return {"layout": "long", "sources": [frame, frame.select("id", "visit", "on", protein)]} | named
        case "items":
            return {"layout": "long", "sources": [pl.concat([frame, frame])], "items": True} | named
        case "wide":
            return {"layout": "wide", "sources": [by_subject(frame, "{}_{}".format)], "id": "id", "date": "on"}
        case "ukb":
            frame = frame.with_columns(on=pl.when(pl.col("id") % 3 > 0).then("on"))
            fields = FIELDS | {"on": 105010}
            table = by_subject(frame, lambda name, visit: f"p{fields[name]}_i{visit}")
            return {"layout": "ukb", "sources": [table.rename({"id": "eid"})]}
        case "asa24":
            names = CODES | {"alcohol": "ALC", "id": "UserName", "on": "IntakeStartDateTime"}
            return {"layout": "asa24", "sources": [frame.rename(names)]}
    files = [
        frame.filter(visit=day).select(SEQN="id", **{f"DR{day}T{code}": name for name, code in CODES.items()})
        for day in (1, 2)
    ]
    marked = [file.with_columns(**{f"DR{day}DRSTZ": 1}) for day, file in enumerate(files, start=1)]
    return {"layout": "nhanes", "sources": marked}


def used(recalls, exposures, min_recalls):
    """For the first two exposures: each value that is analysed, with what is known of its subject's recalls."""
    outcomes = {"count": "recall_count"}
    if recalls["layout"] != "nhanes":
        outcomes |= {end: f"{end}_recall_date - DATE '2020-01-01'" for end in ("first", "last")}
    subjects, kept, _ = cohort(
        {"recalls": recalls | {"min_recalls": min_recalls, "drop_outliers": True}, "exposures": exposures}
        | {"subjects": {"sources": [PEOPLE], "id": "id"}, "outcomes": outcomes, "on_bad_rows": "quarantine"}
    )
    rows = kept.join(subjects.with_row_index("subject"), on="subject", maintain_order="left")
    found = []
    for intake in ("intake:fibre", "intake:coalesce(alcohol, 0)"):
        filled = rows.drop_nulls(intake).filter(pl.len().over("id") >= min_recalls)
        found.append(filled.select("id", intake, "^outcome:.*$").rows())
    return found


@pytest.mark.parametrize("min_recalls", [1, 2])
@pytest.mark.parametrize("layout", ["long", "joined", "items", "wide", "ukb", "asa24", "nhanes"])
def test_other_exposures_change_nothing(layout, min_recalls):
    recalls = sources(layout, days(seed=min_recalls))
    exposures = {"fibre": {}, "drink": {"value": "coalesce(alcohol, 0)"}}
    others = {"fat": {"adjust_for": ["protein"], "energy_adjustment": "density"}}
    alone = used(recalls, exposures, min_recalls)
    assert min(map(len, alone)) > 20
    assert used(recalls, exposures | others, min_recalls) == alone


def test_days_known_only_from_another_exposure_set_no_fences_and_fill_no_blanks():
    """Subjects 61 on have one completed recall, with a tenth of the fat, and one that has only fibre."""
    late = pl.col("id") > 60
    table = PEOPLE.with_columns(
        **{f"{name}_{i}": pl.when(~late).then(50.0) for name in ("energy", "protein", "sodium") for i in (1, 2)}
    ).with_columns(energy_1=50.0, fibre_1=1.0, fibre_2=1.0, fat_2=pl.when(~late).then(50.0))
    table = table.with_columns(fat_1=pl.when(late).then(5.0).when(pl.col("id") == 1).then(0.1).otherwise(50.0))
    recalls = {"layout": "wide", "sources": [table], "id": "id", "min_recalls": 2, "drop_outliers": True}
    for others in ({}, {"fibre": {}}):
        exposures = {"fat": {}, "filled": {"value": "coalesce(fat, 0)"}} | others
        _, kept, audit = cohort({"recalls": recalls, "exposures": exposures, "outcomes": {"n": "recall_count"}})
        assert 0.1 not in kept["intake:fat"]
        assert 0.0 not in kept["intake:coalesce(fat, 0)"]
        assert any("leaves them out" in warning for warning in audit.warnings) == bool(others)


def test_no_recall_is_analysed_from_after_the_last_recall_date():
    """Subject 2's second day has the exposure, but no energy to show that it was completed."""
    table = pl.DataFrame({"id": [1, 2], "energy_1": 2000, "energy_2": [2000, None], "dii_1": 1, "dii_2": 2})
    table = table.with_columns(on_1=date(2020, 1, 1), on_2=date(2021, 1, 1))
    given = {"recalls": {"layout": "wide", "sources": [table], "id": "id", "date": "on"}, "exposures": ["dii"]}
    subjects, kept, audit = cohort(given | {"outcomes": {"y": "year(last_recall_date)"}})
    assert subjects["outcome:y"].to_list() == [2021, 2020]
    assert kept["intake:dii"].to_list() == [1, 2, 1]
    assert any("so does the analysis" in warning for warning in audit.warnings)


def test_a_lone_column_named_like_a_nutrient_makes_no_recall():
    """Sodium was measured in blood at a third visit."""
    table = pl.DataFrame({"id": [1], "fat_1": 50, "fat_2": 60, "sodium_3": 140})
    table = table.with_columns(**{f"on_{visit}": date(2010 + visit, 1, 1) for visit in (1, 2, 3)})
    given = {"recalls": {"layout": "wide", "sources": [table], "id": "id", "date": "on"}, "exposures": ["fat"]}
    subjects = cohort(given | {"outcomes": {"n": "recall_count", "last": "year(last_recall_date)"}})[0]
    assert subjects.select("outcome:n", "outcome:last").row(0) == (2, 2012)


def test_an_extract_without_nutrients_goes_by_the_questionnaires_other_answers():
    table = pl.DataFrame({"eid": [1, 2], "p100240_i0": 1, "p100240_i1": [None, 1], "p100390_i1": [0, None]})
    given = {"recalls": {"layout": "ukb", "sources": [table]}, "outcomes": {"y": "recall_count"}}
    for others in ({}, {"p100390": {}}):
        subjects, kept, _ = cohort(given | {"exposures": {"coffee": {"value": "coalesce(p100240, 0)"}} | others})
        assert subjects["outcome:y"].to_list() == [2, 2]
        assert kept["intake:coalesce(p100240, 0)"].to_list() == [1, 0, 1, 1]


def servings(value, cells, **more):
    """One subject for each cell. All but the last completed the questionnaire."""
    energy = [9000] * (len(cells) - 1) + [None]
    table = pl.DataFrame({"eid": range(1, len(cells) + 1), "p100170_i0": cells, "p26002_i0": energy, "y": 1} | more)
    given = {"recalls": {"layout": "ukb", "sources": [table]}, "outcomes": ["y"]}
    return cohort(given | {"exposures": {"x": {"value": value}}})[1].to_series().to_list()


CODED = [None, 1, 555, 444, 200, 600, 111, None]
LABELLED = [None, "1", "half", "Quarter", "2+", "6+", "varied", None]


@pytest.mark.parametrize("cells", [CODED, LABELLED])
@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("p100170", [0, 1, 0.5, 0.25, 2, 6, None]),
        ("coalesce(p100170, 0)", [0, 1, 0.5, 0.25, 2, 6, None]),
        ("200 * p100170", [0, 200, 100, 50, 400, 1200, None]),
        ("CASE WHEN p100170 IS NULL THEN 0 ELSE 1 END", [0, 1, 1, 1, 1, 1, None]),
        ("CASE p100170 WHEN 555 THEN 0.5 WHEN 600 THEN 7 WHEN 1 THEN 1 ELSE 0 END", [0, 1, 0.5, 0, 0, 7, None]),
    ],
)
def test_webq_servings(value, expected, cells):
    assert servings(value, cells) == expected


@pytest.mark.parametrize("cells", [CODED, LABELLED])
def test_webq_servings_in_an_expression_of_the_subjects(cells):
    table = {"eid": range(1, 9), "p100170_i0": cells, "p26002_i0": [9000] * 7 + [None], "p26008_i1": 1}
    given = {"recalls": {"layout": "ukb", "sources": [pl.DataFrame(table)]}, "exposures": ["fat"]}
    subjects = cohort(given | {"outcomes": {"y": "p100170_i0"}})[0]
    assert subjects["outcome:y"].to_list() == [0, 1, 0.5, 0.25, 2, 6, None, None]


def test_servings_that_a_typed_file_has_renumbered(tmp_path):
    table = pl.DataFrame({"eid": [1, 2, 3], "p100170_i0": [1, 2, 3], "p26002_i0": 9000, "y": 1}).cast(pl.Float64)
    labels = {"p100170_i0": {1: "half", 2: "1", 3: "6+"}}
    pyreadstat.write_dta(table, str(tmp_path / "ukb.dta"), variable_value_labels=labels)
    given = {"recalls": {"layout": "ukb", "sources": [tmp_path / "ukb.dta"]}, "exposures": ["p100170"]}
    assert cohort(given | {"outcomes": ["y"]})[1]["intake:p100170"].to_list() == [0.5, 1, 6]


def test_servings_need_their_own_column_and_a_sign_of_completion():
    assert servings("coalesce(p100170, 0) + 0 * energy", [2, None], p26002_i1=[9000, None]) == [2, None]
    with pytest.raises(SimfexError, match="one of the field's codes"):
        servings("p100170", [250, 500, None])
    table = pl.DataFrame({"eid": [1, 2], "p100170_i0": [1, None], "y": 1})
    with pytest.raises(SimfexError, match="Add field 105010"):
        cohort({"recalls": {"layout": "ukb", "sources": [table]}, "exposures": ["p100170"], "outcomes": ["y"]})


@pytest.mark.parametrize(
    ("first", "second", "kept"),
    [([1] + [0] * 9, [0] * 10, 19), (["Yes"] + ["No"] * 9, [None] * 10, 19), ([0] * 10, [0] * 10, 20)],
)
def test_zero_is_a_credible_recall(first, second, kept):
    table = {"eid": range(1, 11), "p26008_i0": 1, "p26008_i1": 2, "p100026_i0": first, "p100026_i1": second, "y": 1}
    recalls = {"layout": "ukb", "sources": [pl.DataFrame(table)]}
    assert len(cohort({"recalls": recalls, "exposures": ["fat"], "outcomes": ["y"]})[1]) == kept


FOODS = {"id": [1, 1, 1, 2, 2], "visit": [1, 1, 2, 1, 1], "fat": ["1", "2", "4", "8", "16"]}


def summed(changes, value="fat", on_bad_rows="quarantine", **settings):
    recalls = {"layout": "long", "sources": [pl.DataFrame(FOODS | changes)], "id": "id", "occasion": "visit"}
    given = {"recalls": recalls | {"items": True} | settings, "subjects": {"sources": [PEOPLE], "id": "id"}}
    given |= {"exposures": {"x": {"value": value}}, "outcomes": ["y"], "on_bad_rows": on_bad_rows}
    return cohort(given)[1].to_series().to_list()


@pytest.mark.parametrize(
    ("changes", "value", "expected"),
    [
        ({"visit": [None, 1, 2, 1, 1]}, "fat", [24]),
        ({"visit": ["x", "1", "2", "1", "1"]}, "fat", [24]),
        ({"fat": ["1g", "2", "4", "8", "16"]}, "coalesce(fat, 0)", [None, 4, 24]),
        ({"fat": ["-9", "2", "4", "8", "16"]}, "CASE WHEN fat > 1 THEN fat ELSE 0 END", [None, 4, 24]),
        ({"fat": [None, "2", "4", "8", "16"]}, "coalesce(sum(fat), 0)", [None, 4, 24]),
        ({"fat": [None, "2", "4", "8", "16"]}, "coalesce(fat, 0)", [2, 4, 24]),
        ({"Day": [1, 2, 3, 1, 1]}, "fat", [4, 24]),
        ({"date": ["2020-01-01 08:00", "2020-01-01 12:30", "2020-02-01", None, "2020-01-01"]}, "fat", [3, 4, 24]),
    ],
)
def test_part_of_a_day_is_never_the_whole(changes, value, expected):
    assert summed(changes, value) == expected


def test_foods_that_cannot_be_made_into_days():
    with pytest.raises(SimfexError, match="every row needs an id"):
        summed({"id": [None, 1, 1, 2, 2]})
    with pytest.raises(SimfexError, match="column `eaten`: the foods of one recall must be of one day; 2 row"):
        summed({"eaten": [date(2020, 1, day) for day in (1, 2, 3, 1, 1)]}, on_bad_rows="stop", date="eaten")
    many = {"id": np.repeat(range(1, 11), 20), "visit": 1, "fat": 1}
    for changes in ({"visit": ([None] + [1] * 19) * 10}, {"fat": ([-9] + [1] * 19) * 10}):
        with pytest.raises(SimfexError, match="most days must be left whole; 10 row"):
            summed(many | changes)


def test_an_asa24_recall_is_incomplete_if_any_of_its_foods_says_so():
    items = pl.DataFrame(
        {"UserName": 1, "RecallNo": [1, 1, 2, 3], "RecallStatus": [2, 5, 5, 2], "FoodCode": 1, "TFAT": [1, 2, 4, 8]}
        | {"IntakeStartDateTime": ["1/31/2021", "1/31/2021", "2/28/2021", "2/28/2021"]}
    )
    assert summed({}, layout="asa24", sources=[items], id=None, occasion=None) == [8]
