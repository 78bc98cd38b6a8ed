"""What is and is not an expression, undefined arithmetic, blanks, spellings and the clock."""

import unicodedata
from datetime import date

import duckdb
import numpy as np
import polars as pl
import pytest
from tables import evaluated, warnings_of

from simfex.schemas.errors import StudyError
from simfex.tasks.cohort.expressions import sql

NUMBERS = {"a": [0.0, 3.0, -4.0], "b": [0.0, 0.0, 2.0]}


@pytest.mark.parametrize(
    "text",
    [
        "a WHERE b > 0",
        "a ORDER BY b",
        "a LIMIT 1",
        "a GROUP BY ALL",
        "a HAVING true",
        "a QUALIFY true",
        "a USING SAMPLE 1",
        "a WINDOW w AS ()",
        "DISTINCT a",
        "a b",
        "a AS c",
        "a, b",
        "a,",
        "a;",
        "a UNION SELECT b",
        "a + $1",
        "#1",
        "COLUMNS('a')",
    ],
)
def test_only_one_expression_is_accepted(text):
    with pytest.raises(StudyError, match=r"y: .*(CASE WHEN|not a SQL expression)"):
        evaluated(text, NUMBERS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a / b", [None, None, -2]),
        ("a / b >= 30", [None, None, False]),
        ("a / b^2 < 30 -- a comment", [None, None, True]),
        ("a // b", [None, None, -2]),
        ("a % b = 0", [None, None, True]),
        ("fdiv(a, b) > 0", [None, None, False]),
        ("1 / (1 / b)", [None, None, 2]),
        ("a / 0.0", [None] * 3),
        ("coalesce(a / b, 7)", [7, 7, -2]),
        ("CASE WHEN sqrt(a) > 1 THEN 1 WHEN sqrt(a) IS NULL THEN 2 ELSE 0 END", [0, 1, 2]),
        ("a^0.5 > 1", [False, True, None]),
        ("b * ln(b) > 0", [None, None, True]),
        ("greatest(ln(a), 0) > 1", [False, True, False]),
        ("avg(a / b) OVER ()", [-2] * 3),
        ("a > quantile_cont(a, 1 / 2) OVER ()", [False, True, False]),
        ("ntile(1 + 2) OVER (ORDER BY a - b)", [2, 3, 1]),
        ("day(DATE '2020-01-10' + a::INT - INTERVAL 1 DAY)", [9, 12, 5]),
        ("list_transform([a], x -> x / b)[1]", [None, None, -2]),
    ],
)
def test_undefined_arithmetic_is_missing(text, expected):
    assert evaluated(text, NUMBERS) == expected


def test_a_long_sum():
    assert evaluated(" + ".join(["a / b"] * 200) + " < 0", NUMBERS) == [None, None, True]


@pytest.mark.parametrize("seed", range(5))
def test_defined_arithmetic_is_left_as_duckdb_has_it(seed):
    rng = np.random.default_rng(seed)
    frame = pl.DataFrame({"a": rng.uniform(1, 2, 5), "b": rng.uniform(1, 2, 5)})

    def draw(depth):
        if depth == 0:
            return rng.choice(["a", "b", "6.10", "1e-1", "3"])
        form = rng.choice(["{} + {}", "{} * {}", "{} / ({})", "sqrt({}) / {}", "abs({} - -{})", "least({}, {})"])
        return form.format(draw(depth - 1), draw(depth - 1))

    text = f"a + {draw(4)}"
    with duckdb.connect() as connection:
        connection.register("frame", frame.to_arrow())
        assert evaluated(text, frame) == connection.sql(f"SELECT {text} FROM frame").pl().to_series().to_list()


@pytest.mark.parametrize(
    "text",
    [
        "current_date - born",
        "CURRENT_TIMESTAMP",
        "year(today())",
        "now() > x",
        "year(age(born))",
        "x > ago(INTERVAL 1 YEAR)",
        "list_filter(x, lambda y: random() < 0.5)",
        "hash(uuid())",
    ],
)
def test_the_clock_and_chance_are_volatile(text):
    assert sql.is_volatile(text)


@pytest.mark.parametrize(
    "text", ["age", "year(age(a, b))", "date_diff('day', a, b) + 1", "nullif(x, 'now()')", "BMI (kg/m²)", "today"]
)
def test_other_expressions_are_not(text):
    assert not sql.is_volatile(text)


def test_the_clock_can_be_read():
    assert evaluated("current_date > born", {"born": [date(2000, 1, 1), date(2999, 1, 1)]}) == [True, False]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1, "x = 1"),
        (1.5, "(x > 1)::INT"),
        (True, "x"),
        ("a", "x = 'a'"),
        (date(2020, 1, 1), "x < DATE '2021-01-01'"),
        (["a"], "list_contains(x, 'a')"),
        (1, "coalesce(x > 5, false) OR x = 1"),
    ],
)
def test_a_condition_that_is_missing_for_many_is_warned_of(value, text):
    assert "coalesce" in warnings_of(text, {"x": [value] * 10 + [None] * 10})[0]
    assert warnings_of(text, {"x": [value] * 19 + [None]}) == []
    assert warnings_of(f"coalesce({text}, false)", {"x": [value] * 10 + [None] * 10}) == []


SPELLINGS = ["Saint Étienne", "saint étienne", "saint étienne", unicodedata.normalize("NFD", "Saint\u00a0 Étienne")]


@pytest.mark.parametrize(
    "text", ["x = 'Saint Étienne'", "x IN ('saint étienne')", "x LIKE 'Saint%'", "list_contains(x, 'Saint Étienne')"]
)
def test_spellings_of_a_level_are_one_level(text):
    columns = {"x": [*SPELLINGS, "Leeds"]}
    assert evaluated(text, columns) == [True] * 4 + [False]
    assert "`x`, levels that differ only" in warnings_of(text, columns)[0]
    assert "tienne" not in warnings_of(text, columns)[0]


def test_a_level_takes_its_commonest_spelling_in_any_row_order_and_across_files():
    for cells in (SPELLINGS, SPELLINGS[::-1]):
        assert evaluated("x", {"x": cells}, categorical=True) == ["saint étienne"] * 4
    assert evaluated("x = 'Leeds'", {"x": ["Leeds", "York"]}, {"x": ["LEEDS", "york"], "z": 1}) == [True, False]


def test_spellings_that_an_expression_tells_apart_stay_apart():
    assert evaluated("CASE x WHEN 'AA' THEN 0 WHEN 'Aa' THEN 1 WHEN 'aa' THEN 2 END", {"x": ["aa", "AA", "Aa"]}) == [
        2,
        0,
        1,
    ]
    assert evaluated("x", {"x": ["1 2", "12", "a"]}, categorical=True) == ["1 2", "12", "a"]


@pytest.mark.parametrize("kind", [int, float, str])
def test_compact_dates(kind):
    columns = {"start": [kind(20091231), None], "stop": [kind(20100102), kind(20100211)]}
    assert "`stop` seems to hold dates" in warnings_of("stop - start", columns)[0]
    for text in ("stop::DATE - CAST(start AS DATE)", "date_diff('day', start, stop)"):
        assert (evaluated(text, columns), warnings_of(text, columns)) == ([2, None], [])
    assert evaluated("day(strptime(stop::TEXT, '%Y%m%d'))", columns) == [2, 11]
    assert warnings_of("x", {"x": [kind(31122009), kind(1022010)]})
    assert not warnings_of("x", {"x": [kind(20109999), kind(20100211)]})
