"""Fields with several values, in every shape that exports give them, and UK Biobank's other codes."""

import json
from datetime import date

import polars as pl
import pytest
from tables import evaluated, evaluator, warnings_of

from simfex.schemas.errors import InputError, StudyError
from simfex.tasks.cohort.expressions.sql import Purpose

DIAGNOSES = [["C509", "I251"], ["I251"], None, ["E119", "I10", "K219"]]
LABELS = {1: "Heart attack", 4: "High blood pressure", -7: "None of the above", -3: "Prefer not to answer"}
PROBLEMS = [[1, 4], [4], [-7], [-3], None]


def used_for(purpose, text, columns, **options):
    subjects = evaluator(columns, layout="ukb")
    expression = subjects.prepare(text, "y", purpose)
    everyone = pl.repeat(True, len(subjects.merged.ids), eager=True)
    return subjects.evaluate(expression, everyone, **options).to_list()


def in_array_columns(field, lists):
    return {f"{field}-0.{i}": [ticked[i] if ticked and i < len(ticked) else None for ticked in lists] for i in range(3)}


SHAPES = {
    "list": lambda field, lists: {f"p{field}": lists},
    "bars": lambda field, lists: {f"p{field}": [ticked and "|".join(map(str, ticked)) for ticked in lists]},
    "JSON": lambda field, lists: {f"p{field}": [ticked and json.dumps(ticked) for ticked in lists]},
    "Python": lambda field, lists: {f"p{field}": [ticked and str(ticked) for ticked in lists]},
    "array columns": in_array_columns,
}


def ukb(text, columns, **options):
    return evaluated(text, columns, layout="ukb", **options)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_diagnoses(shape):
    columns = SHAPES[shape](41270, DIAGNOSES)
    for text in (
        "list_contains(p41270, 'I251')",
        "'I251' IN p41270",
        "p41270 LIKE '%I25%'",
        "regexp_matches(lower(p41270), 'i2[0-5]')",
        "len(list_filter(p41270, lambda code: code LIKE 'I25%')) > 0",
        "len(list_filter(p41270, code -> left(code, 3) = 'I25')) > 0",
        "len([code FOR code IN p41270 IF code = 'I251']) > 0",
        "list_has_any(['I251', 'I252'], p41270)",
    ):
        assert ukb(text, columns) == [True, True, None, False], text
    assert ukb("len(p41270)", columns) == [2, 1, None, 3]
    assert ukb("p41270[2]", columns) == ["I251", None, None, "I10"]
    assert ukb("p41270 IS NULL", columns) == [False, False, True, False]
    for text in ("p41270 = 'I251'", "p41270 LIKE 'I25%'", "left(p41270, 3) IN ('I25')", "starts_with(p41270, 'I')"):
        with pytest.raises(StudyError, match=r"several values.*list_contains"):
            ukb(text, columns)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("labelled", [False, True])
def test_several_answers_as_codes_or_labels(shape, labelled):
    answers = [ticked and [LABELS[code] for code in ticked] for ticked in PROBLEMS] if labelled else PROBLEMS
    columns = SHAPES[shape](6150, answers)
    for text in ("list_contains(p6150_i0, 4)", "4 IN p6150_i0", "list_contains(p6150_i0, 'High blood pressure')"):
        assert ukb(text, columns) == [True, True, False, None, None], text
    with pytest.raises(StudyError, match="several"):
        ukb("p6150_i0 = 4", columns)


def test_the_first_array_column_keeps_its_meaning_where_that_is_right():
    pressures = {"p4080_i0_a0": [120, 150], "p4080_i0_a1": [130, None]}
    assert ukb("p4080_i0", pressures) == ukb("p4080_i0_a0", pressures) == [120, 150]
    assert "only the first" in warnings_of("p4080_i0 >= 140", pressures, layout="ukb")[0]
    for text in ("p4080_i0_a0", "(p4080_i0 + p4080_i0_a1) / 2"):
        assert warnings_of(text, pressures, layout="ukb") == []
    assert ukb("list_avg(p4080_i0)", pressures) == [125, 150]
    assert ukb("p6138_i0 = 1", in_array_columns(6138, [[1, 2], [2, 3]])) == [True, False]
    assert ukb("p6138_i0", {"p6138_i0": ["1|2", "3"]}, categorical=True) == ["1|2", "3"]


def test_a_field_named_without_its_instance():
    cancers = {"p40006_i0": ["C44"], "p40006_i1": ["C50"]}
    assert "several instances" in warnings_of("p40006 LIKE 'C5%'", cancers, layout="ukb")[0]
    assert warnings_of("p40006_i0 LIKE 'C5%'", cancers, layout="ukb") == []


def test_codes_and_dates_line_up_across_a_gap():
    columns = in_array_columns(41270, [["C509", None, "I251"], ["I251"]])
    columns |= in_array_columns(41280, [["2011-01-01", None, "2012-02-02"], ["2037-07-07"]])
    assert ukb("p41280[list_position(p41270, 'I251')]", columns) == [date(2012, 2, 2), None]


def test_lists_in_any_layout():
    assert evaluated("list_sum(x)", {"x": pl.Series([[6.1], [], None], dtype=pl.List(pl.Float32))}) == [6.1, None, None]
    assert evaluated("x = 2", {"x": [[2], [3], None]}) == [True, False, None]
    assert evaluated("x = 'yes'", {"x": ["either|or", "yes"]}) == [False, True]
    for text, cells in (("x = 4", ["1|4", "4"]), ("x = 'b'", ["a|b", "b"]), ("x", [[1, 2], [3]])):
        with pytest.raises(StudyError, match="several"):
            evaluated(text, {"x": cells})


@pytest.mark.parametrize("placeholder", ["2037-07-07", "Code has no event date"])
def test_a_placeholder_is_a_diagnosis_without_a_date(placeholder):
    columns = {"p131306": ["2015-01-01", placeholder, None]}
    assert ukb("p131306 IS NOT NULL", columns, is_outcome=True) == [True, True, False]
    assert used_for(Purpose.EVENT, "p131306 IS NOT NULL", columns, is_outcome=True) == [True, None, False]
    assert ukb("coalesce(year(p131306) > 2010, false)", columns, is_outcome=True) == [True, None, False]
    exit_year = "year(coalesce(p131306, DATE '2022-10-31'))"
    assert used_for(Purpose.TIME, exit_year, columns) == [2015, None, 2022]
    assert ukb("p131306 IN ('2037-07-07', '1900-01-01')", columns, is_outcome=True) == [False, True, None]
    assert "`p131306`" in warnings_of("year(p131306)", columns, layout="ukb")[0]


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("p31", [1, 2]),
        ("p20116_i0", ["Never", "3"]),
        ("p52", [12, 13]),
        ("p21001_i0", [25.5, -9.0]),
        ("list_contains(p6150_i0, 4)", ["1|9", "4"]),
    ],
)
def test_a_code_that_a_field_cannot_have_is_refused(text, cells):
    name = text.removeprefix("list_contains(").removesuffix(", 4)")
    with pytest.raises(InputError, match=f"column `{name}`: must") as error:
        ukb(text, {name: cells})
    assert ("quarantine" in str(error.value)) == (name == "p21001_i0")


def test_servings_of_a_webq_item():
    """A blank is none only in a completed questionnaire, and 555 is a half."""
    subjects = evaluator({"p26002_i0": [9000, 9000, 9000, None], "p104450_i0": [555, None, 2, None]}, layout="ukb")
    expression = subjects.prepare("p104450_i0", "y")
    subjects.merged.want("p26002_i0")
    assert subjects.evaluate(expression, pl.Series([True] * 4)).to_list() == [0.5, 0, 2, None]
