"""Exposures as expressions, adjusters, and the energy in a unit of each."""

import exports
import polars as pl
import pytest
from exports import RECALLS, SUBJECTS

from simfex.schemas.errors import SimfexError
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.extract import read_extract

LAYOUTS = {
    "long": {"layout": "long", "sources": [RECALLS], "id": "id", "occasion": "visit"},
    "wide": {"layout": "wide", "sources": [exports.wide()], "id": "id"},
    "ukb": {"layout": "ukb", "sources": [exports.ukb()]},
    "nhanes": {"layout": "nhanes", "sources": [exports.nhanes(1), exports.nhanes(2)]},
    "asa24": {"layout": "asa24", "sources": [exports.asa24()]},
}


def extract(exposures, recalls="long", **more):
    recalls = LAYOUTS[recalls] if isinstance(recalls, str) else LAYOUTS["long"] | {"sources": [recalls]}
    subjects = {"sources": [SUBJECTS], "id": "id"}
    given = {"recalls": recalls, "subjects": subjects, "exposures": exposures, "outcomes": ["bmi"]}
    return read_extract(load_study(given | more))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_expression_in_every_layout_and_in_external_replicates(layout):
    text = "(fat + PROTEIN) / Energy"
    read = extract({"share": {"value": text}}, layout, external_replicates=LAYOUTS[layout])
    days = RECALLS.filter(pl.col("visit") <= (2 if layout == "nhanes" else 3))
    expected = sorted((days["fat"] + days["protein"]) / days["energy"])
    for recalls in (read.recalls, read.external):
        assert sorted(recalls[f"intake:{text}"]) == pytest.approx(expected)
        assert "intake:fat" not in recalls.columns


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b", [3, 1, None, 0]),
        ("a / b", [0.5, None, None, None]),
        ("greatest(a, b)", [2, 1, None, 0]),
        ("a + coalesce(b, 0)", [3, 1, 5, 0]),
        ("0.3 * a - 0.1 * a - 0.2 * a", [0, 0, 0, 0]),
    ],
)
def test_missing_terms_and_division_by_zero(text, expected):
    days = pl.DataFrame({"id": SUBJECTS["id"][0], "visit": range(4), "a": [1.0, 1, 5, 0], "b": [2, 0, None, 0]})
    assert extract({"x": {"value": text}}, days).recalls[f"intake:{text}"].to_list() == expected


@pytest.mark.parametrize(
    ("layout", "exposure", "unit", "factor"),
    [
        ("long", {"column": "fat"}, "g", 9),
        ("long", {"value": "protein"}, "g", 4),
        ("long", {"value": "fat + protein", "kcal_per_unit": 6}, "g", 6),
        ("long", {"value": "fat / protein", "kcal_per_unit": 6}, None, 6),
        ("nhanes", {"value": "DR1TTFAT + (fat)"}, "g", 9),
        ("asa24", {"column": "PROT"}, "g", 4),
        ("ukb", {"value": "p26012 + free_sugar"}, "g", 4),
    ],
)
def test_unit_and_energy_per_unit(layout, exposure, unit, factor):
    analysis = {"energy_adjustment": "percent", "adjust_for": ["energy"]}
    read = extract({"x": exposure}, layout, analysis=analysis)
    assert (read.exposures["x"].unit, read.exposures["x"].kcal_per_unit) == (unit, factor)
    assert read.adjusters["energy"].kcal_per_unit is None
    assert not read.recalls["energy"].has_nulls()


def test_the_shared_list_skips_an_exposure_under_any_name():
    analysis = {"energy_adjustment": "percent", "adjust_for": ["DR1TKCAL", "fat"]}
    read = extract({"lipid": "TFAT", "protein": {}}, "nhanes", analysis=analysis)
    assert [exposure.adjust_for for exposure in read.exposures.values()] == [["DR1TKCAL"], None]
    assert [(adjuster.column, adjuster.kcal_per_unit) for adjuster in read.adjusters.values()] == [
        ("energy", None),
        ("fat", 9),
    ]


def test_a_table_of_ones_own_may_call_energy_something_else():
    read = extract(["kcal", "fat"], RECALLS.rename({"energy": "kcal"}), analysis={"adjust_for": ["energy"]})
    assert [exposure.adjust_for for exposure in read.exposures.values()] == [[], None]


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ({"value": "fat + protien"}, "exposures.x.value.*`protien`.*Did you mean `protein`"),
        ({"value": "protein - 9 * fat"}, "must not be negative"),
        ({"value": "fat > 3"}, "must give an amount"),
        ({"value": "2"}, "names no intake"),
        ({"value": "fat / avg(fat) OVER ()"}, "one recall at a time"),
        ({"value": "fat + protein", "energy_adjustment": "percent"}, "kcal_per_unit"),
        ({"column": "fat", "unit": "mg", "energy_adjustment": "percent"}, "kcal_per_unit"),
        ({"column": "energy", "energy_adjustment": "percent"}, "percent of itself"),
        ({"column": "fat", "adjust_for": ["x"]}, "itself"),
        ({"column": "fat", "adjust_for": ["Fat"]}, "itself"),
        ({"column": "fat", "adjust_for": ["energy", "Energy"]}, "same intake"),
        ({"column": "fat", "adjust_for": ["enrgy"]}, "exposures.x.adjust_for.*Did you mean `energy`"),
    ],
)
def test_refusals(exposure, message):
    with pytest.raises(SimfexError, match=message):
        extract({"x": exposure})
