"""Warnings about synthetic NHANES cycles that are stacked."""

import polars as pl
import pytest
from exports import cohort

FIRST_IDS = {3: 21_005, 4: 31_127, 5: 41_475, 6: 51_624, 8: 73_557, 9: 83_732, 12: 130_378}


def cycle(number):
    row = pl.int_range(100, eager=True)
    cause = pl.Series([1, 2, 5 if number < 9 else 10, 10, None] * 20)
    people = {"SEQN": FIRST_IDS[number] + row, "SDDSRVYR": number, "UCOD_LEADING": cause, "months": 10 + row}
    recalls = {"DR1DRSTZ": 1, "DR1TMOIS": 2000, "DR1TSODI": 3000, "DR1TTFAT": 70} | (
        {"DR1TVD": 5} if number > 4 else {}
    )
    return pl.DataFrame(people | recalls | ({"told": row % 2} if number != 4 else {}))


def warnings(numbers, exposures=("fat",), outcome="months", change=lambda table: table):
    tables = [change(cycle(number)) for number in numbers]
    given = {
        "recalls": {"layout": "nhanes", "sources": tables},
        "subjects": {"sources": tables, "define": {"cause": "coalesce(UCOD_LEADING, 0)"}},
        "exposures": exposures,
        "outcomes": {"y": outcome},
    }
    return " ".join(text for text in cohort(given)[2].warnings if "simple one" not in text)


def death(event, **more):
    return {"time": "months", "event": event} | more


@pytest.mark.parametrize(
    ("numbers", "exposures", "expected"),
    [
        ((3, 4), ["water"], "plain drinking water"),
        ((5, 6), ["sodium"], "before 2009"),
        ((5, 6), {"salt": {"value": "2.5 * sodium"}}, "`salt` changes meaning"),
        ((4, 5), ["vitamin_d"], "2005-06 has no values of `vitamin_d`"),
        ((8, 12), ["fat"], "caution"),
    ],
)
def test_intakes_that_differ(numbers, exposures, expected):
    assert expected in warnings(numbers, exposures)


def test_cycles_that_agree_draw_no_warning():
    assert warnings((4, 5), ["water", "sodium"]) == ""
    assert warnings((8, 9), outcome=death("cause IN (1, 2)")) == ""
    assert warnings((8, 9), outcome=death("cause = 5", where="SDDSRVYR < 9")) == ""


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.drop("SDDSRVYR"),
        lambda table: table.with_columns(SDDSRVYR=pl.format("NHANES {} release", 1997 + 2 * pl.col("SDDSRVYR"))),
    ],
)
def test_a_cycle_is_known_by_its_label_or_its_ids(change):
    assert "plain drinking water" in warnings((3, 4), ["water"], change=change)


@pytest.mark.parametrize(
    ("numbers", "outcome", "expected"),
    [
        ((8, 9), death("cause = 5"), "files of 2015-18"),
        ((8, 9), death("cause IN (1, 5)"), "files of 2015-18"),
        ((9,), death("cause = 5"), "files of 2015-18"),
        ((4, 5), {"value": "told", "link": "logit"}, "missing for everyone in NHANES 2005-06"),
        ((4, 5), {"value": "coalesce(told, 0)", "link": "logit"}, "no case in NHANES 2005-06"),
    ],
)
def test_outcomes_that_a_cycle_cannot_have(numbers, outcome, expected):
    assert expected in warnings(numbers, outcome=outcome)
