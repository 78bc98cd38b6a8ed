"""The counts of the methods, the flow chart, the tables and the console are those of the fits."""

import json
import re
from datetime import date, timedelta

import docx
import polars as pl
import pytest
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.flows.console import print_results

RECALLS, PEOPLE = frames(400)
PLACE = pl.col("id") - PEOPLE["id"][0]
DEATH = {"time": "years", "event": "died", "unit": "years"}


def written(folder, recalls, people=PEOPLE, **changes):
    """The results, and the Word file's text. The calibrated method has no counts by category to add up."""
    options = {"exposures": ["fat"], "outcomes": {"death": DEATH}, "analysis": {"methods": ["calibrated"]}}
    results = run_study(study(recalls, people, **options | changes), folder, direct=True)
    document = docx.Document(results / "manuscript.docx")
    cells = [cell.text for sheet in document.tables for row in sheet.rows for cell in row.cells]
    return results, "\n".join([paragraph.text for paragraph in document.paragraphs] + cells)


def known_for(**sizes):
    return RECALLS.with_columns(**{name: pl.when(size > PLACE).then("fat") for name, size in sizes.items()})


def test_an_exposure_that_some_lack(tmp_path, capsys):
    people = PEOPLE.with_columns(years=pl.when(PLACE % 20 > 0).then("years"), age=pl.when(PLACE < 390).then("age"))
    recalls = known_for(vitamin_d=230)
    results, text = written(tmp_path, recalls, people, exposures=["fat", "vitamin_d"])
    for label, name, size in (("fat", "fat", 390), ("vitamin D", "vitamin_d", 230)):
        kept = people.filter(size > PLACE).drop_nulls("years")
        n, cases, years = len(kept), kept["died"].sum(), kept["years"].sum()
        assert table(results, "samples").filter(exposure=name).row(0)[2:] == (n, cases, pytest.approx(years))
        assert set(table(results).filter(exposure=name)["n"]) == {n}
        had = f"{cases} had this outcome during {years:,.0f} person-years (mean {years / n:.1f} years)."
        assert f"Among {n} participants analysed for {label}, {had}" in text
        assert f"Among {n} participants, {had}" in text
        assert f"Death, with {label}: {n} analysed, {cases} cases, {years:,.0f} person-years" in text
        days = recalls.filter(size > PLACE)["id"].value_counts()["count"]
        assert f"{size} participants with usable recalls of {label} gave {days.mean():.1f} recalls" in text
        assert f"on average, and {(days > 1).sum()} gave two or more" in text
    for words in (
        "390 participants in the cohort",
        "160 with no usable recall of vitamin D",
        "20 with missing data\n152 with no usable recall of vitamin D",
        "We analysed 218 to 370 participants, depending on the exposure.",
        "The analyses had 218 of these participants",
    ):
        assert words in text
    print_results(results)
    assert "Analysed 218 to 370 of 400 subjects, depending on the exposure." in capsys.readouterr().out


def test_many_samples_are_given_as_ranges(tmp_path):
    sizes = {"a": 400, "b": 350, "c": 300, "d": 250}
    _, text = written(tmp_path, known_for(**sizes), exposures=list(sizes))
    cases = f"{PEOPLE[:250]['died'].sum()} to {PEOPLE['died'].sum()}"
    assert f"Among 250 to 400 participants (depending on the exposure), {cases} had this outcome" in text
    assert f"Death: 250 to 400 analysed, {cases} cases" in text
    assert "Up to 150 with no usable recall of the exposure" in text


def test_a_few_who_lack_the_exposure_cannot_be_found_by_subtraction(tmp_path):
    people = PEOPLE.with_columns(age=pl.when(PLACE < 377).then("age"))
    _, text = written(tmp_path, known_for(fat=375), people)
    assert "Death: 375 analysed" in text
    assert "Some with no usable recall of fat (number not shown)" in text
    assert not re.search(r"(?<![Aa]bout )\b(377|400)\b", text)


def test_the_methods_say_what_was_discarded_and_how_records_were_read(tmp_path):
    row = pl.int_range(pl.len())
    recalls = RECALLS.with_columns(fat=pl.when(row % 130 == 9).then(pl.format("{}O", row)).otherwise("fat"))
    days = [date(2011, 1, 1) + timedelta(18 * i) for i in range(200)]
    diagnoses = pl.DataFrame({"id": PEOPLE["id"][::2], "spell": 1, "code": ["C509", "C509", "C61", "C449"] * 50})
    episodes = diagnoses.select("id", "spell", began=pl.Series(days), admitted=pl.Series(days))
    clinic = {"sources": [diagnoses], "join": {"sources": [episodes], "key": ["spell"]}, "date": ["began", "admitted"]}
    results, text = written(
        tmp_path,
        recalls,
        on_bad_rows="quarantine",
        records={"clinic": clinic | {"end": "DATE '2020-12-31'"}},
        follow_up={"start": "DATE '2010-01-01'", "end": "DATE '2022-10-31'"},
        outcomes={
            "cancer": {"icd10": ["C00-C97"], "except": ["C44"]},
            "prostate": {"icd10": ["C61"], "exact": True, "where": "sex = 1"},
        },
    )
    (entry,) = json.loads((results / "manifest.json").read_text())["quarantined"]
    for words in (
        f"{recalls['fat'].str.ends_with('O').sum()} in column “fat” of {entry['source']} ({entry['rule']})",
        "ICD-10 C00–C97 (except C44) in the clinic records",
        "A single code did not include its subdivisions",
        "only in those who met the condition “sex = 1”",
        " not eligible for this outcome",
        "linked to the episode with the same “spell”, and dated by “began” or, failing that, “admitted”",
        "the clinic records on 31 December 2020",
    ):
        assert words in text
