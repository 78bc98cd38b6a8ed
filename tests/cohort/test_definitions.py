"""Named expressions, computed columns and placeholder dates."""

from datetime import date

import polars as pl
import pytest
import tables

from simfex.schemas.errors import StudyError
from simfex.tasks.cohort.expressions.syntax import MAX_DEPTH

EVERYONE = pl.Series([True] * 3)


def evaluator(**columns):
    return tables.evaluator(pl.DataFrame({"#": [1, 2, 3]} | columns), layout="ukb")


@pytest.mark.parametrize("months", [[1, 12, None], ["January", "December", None]])
def test_definitions_build_on_each_other(months):
    variables = evaluator(p34=[1950, 1960, 1970], p52=months, p31=[0, 1, 1], unused="x")
    variables.define("born", "make_date(p34, p52, 15)", "born")
    variables.define("Next", "born + 1", "next")
    variables.define("sex", "p31", "sex")
    variables.define("never", "error(unused)", "never")
    expression = variables.prepare("CASE WHEN sex = 'Male' THEN next END", "y")
    assert sorted(variables.keys(expression)) == ["p31_i0", "p34_i0", "p52_i0"]
    assert variables.evaluate(expression, EVERYONE).to_list() == [None, date(1960, 12, 16), None]
    assert "unused" not in variables.merged.tables[0].frame.columns


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"p34": "1"}, "already the name"),
        ({"a": "a + 1"}, "defined by itself"),
        ({"a": "b", "b": "p34"}, "defined after it"),
        ({"a": "b", "b": "a"}, "defined after it"),
        ({"a": "p43"}, "no column `p43`"),
    ],
)
def test_bad_definitions(definitions, message):
    variables = evaluator(p34=1950)
    with pytest.raises(StudyError, match=message):
        for name, text in definitions.items():
            variables.define(name, text, name)
        variables.prepare("p34", "y")


def test_computed_columns_give_way_to_real_ones():
    variables = evaluator(recall_count=[7, 8, 9])
    variables.declare("recall_count", "last_recall_date")
    variables.define("start", "last_recall_date + recall_count::INT", "start")
    expression = variables.prepare("day(start)", "y")
    assert variables.computed(expression) == ["last_recall_date"]
    variables.provide("recall_count", pl.Series([0, 0, 0]))
    variables.provide("last_recall_date", pl.Series([date(2010, 1, day) for day in (1, 2, 3)]))
    assert variables.evaluate(expression, pl.Series([True, False, True])).to_list() == [8, 12]


@pytest.mark.parametrize(
    "cells",
    [
        ["2015-03-04", "2037-07-07", None],
        [date(2015, 3, 4), date(1902, 2, 2), None],
        ["2015-03-04", "Code has event date matching participant's date of birth", None],
    ],
)
def test_a_placeholder_is_not_a_date(cells):
    variables = evaluator(p131306=cells)
    expression = variables.prepare("p131306", "y")
    assert variables.evaluate(expression, EVERYONE).to_list() == [date(2015, 3, 4), None, None]
    assert variables.placeholders(expression).to_list() == [False, True, False]
    variables.merged.tables[0].violations.settle()


def chain(step, length):
    """Each definition is `step` of the two before it."""
    subjects = evaluator(d0=[1, 2, 3])
    for i in range(1, length + 1):
        subjects.define(f"d{i}", step.format(f"d{i - 1}", f"d{max(i - 2, 0)}"), f"d{i}")
    return subjects.evaluate(subjects.prepare(f"d{length}", "y"), EVERYONE).to_list()


def test_definitions_that_fork_are_each_computed_once():
    assert chain("{} + {}", 25) == [196418, 2 * 196418, 3 * 196418]  # the 27th Fibonacci number


@pytest.mark.parametrize(("step", "limit"), [("{} + 1", "500 definitions"), ("{0} || {0}", "1,000,000 names")])
def test_chains_have_limits(step, limit):
    with pytest.raises(StudyError, match=limit):
        chain(step, 600)


@pytest.mark.parametrize(("before", "after"), [("", "+x"), ("1/(", ")"), ("", "::DOUBLE"), ("abs(", ")")])
def test_nesting_has_a_limit(before, after):
    def nested(depth):
        subjects = evaluator(x=[1, 1, 1])
        return subjects.evaluate(subjects.prepare(f"{before * depth}x{after * depth}", "y"), EVERYONE)

    assert nested(MAX_DEPTH)[0] == (MAX_DEPTH + 1 if after == "+x" else 1)
    for depth in (480, 3000):
        with pytest.raises(StudyError, match=f"limit of {MAX_DEPTH} levels"):
            nested(depth)


def test_nesting_that_doubles_the_work_has_limits():
    with pytest.raises(StudyError, match="CASE over 8"):
        evaluator(x=1).prepare("CASE " * 40 + "x" + " WHEN 1 THEN 1 WHEN 2 THEN 2 END" * 40, "y")
    with pytest.raises(StudyError, match="nullif over 15"):
        evaluator(x=1).prepare("nullif(" * 40 + "x" + ", 9)" * 40, "y")


def test_ids_in_an_expression_draw_a_warning():
    subjects = tables.evaluator(pl.DataFrame({"#": [1, 2, 3], "x": 1}))
    subjects.prepare("x IN (1, 2) AND id IS NOT NULL", "plain")
    assert not subjects.warnings
    subjects.prepare("id NOT IN (1, 2)", "subjects.where")
    assert "seems to name participants" in subjects.warnings[0]
