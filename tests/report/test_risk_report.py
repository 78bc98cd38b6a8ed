"""Absolute risks in Table 2, the methods, the page and the console."""

import docx
import polars as pl
import pytest
from risk_cohort import PEOPLE, STROKE, risk_study
from synthetic import table

from simfex.flows import run_study
from simfex.flows.console import print_results


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    outcomes = {"stroke": STROKE | {"risk_years": [5, 30]}, "alone": STROKE | {"competing": None}, "bmi": "bmi"}
    return run_study(risk_study(outcomes=outcomes), tmp_path_factory.mktemp("risks"), direct=True)


def top_risk(results):
    return table(results, "risks").filter(outcome="stroke", method="calibrated", years=5).row(-1, named=True)


def written(row, *columns):
    return "{:.0f} ({:.0f}, {:.0f})".format(*(1000 * row[column] for column in columns))


def test_table2_and_the_word_file_give_risks_per_thousand(results):
    row, sheet = top_risk(results), pl.read_csv(results / "table2.csv", infer_schema=False).filter(outcome="Stroke")
    risk = written(row, "risk", "ci_low", "ci_high")
    difference = written(row, "difference", "difference_ci_low", "difference_ci_high")
    assert sheet.filter(section="Calibrated: 5-year risk per 1,000")["Adjusted"][-1] == risk
    differences = sheet.filter(scale="difference in 5-year risk per 1,000")["Adjusted"]
    assert (differences[0], differences[-1]) == ("0 (reference)", difference)
    assert set(sheet.filter(scale="30-year risk per 1,000")["Adjusted"]) == {"no estimate"}

    document = docx.Document(results / "manuscript.docx")
    assert {risk, difference} <= {cell.text for grid in document.tables for line in grid.rows for cell in line.cells}
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert f"allows for {len(PEOPLE.filter(ended=1, stroke=0))} competing events" in text
    assert "risk of stroke was estimated over 5 and 30 years, with the event “ended”" in text
    assert "alone was estimated over 2 and 5 years. No competing event was recorded" in text
    assert "Biometrics 1990;46:813–826" in text


def test_the_console_gives_the_risks_and_says_why_one_is_lacking(results, capsys):
    print_results(results)
    printed = capsys.readouterr().out
    assert written(top_risk(results), "risk", "ci_low", "ci_high") in printed
    assert "risks at 30 years. The status is horizon_too_long" in printed


def test_the_page_draws_each_category_by_both_methods_on_one_scale(results, browse):
    page = browse(results)
    page.select_option("#pair-outcome", "stroke")
    figures = page.locator("#pair-detail figure", has_text="Cumulative incidence per 1,000")
    assert [text.split(" risk:")[0] for text in figures.locator("svg > title").all_text_contents()] == [
        "Conventional",
        "Calibrated",
    ]
    assert "usual intake (g)" in figures.nth(1).inner_text()
    heights = [
        [float(point.split(",")[1]) for point in line.get_attribute("points").split()]
        for line in figures.locator("polyline").all()
    ]
    risks = table(results, "risks").filter(outcome="stroke", years=5)["risk"]
    pixels = [(line[0] - line[-1]) / risk for line, risk in zip(heights, risks, strict=True)]
    assert pixels == pytest.approx([pixels[0]] * 6, rel=1e-3)
    page.select_option("#pair-outcome", "bmi")
    assert figures.count() == 0
