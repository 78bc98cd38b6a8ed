"""What a reviewer reads of a cohort with hospital records, a food, a rare level and a few undated diagnoses."""

import datetime
import json

import docx
import numpy as np
import polars as pl
import pytest
from synthetic import table

from simfex.flows import run_study
from simfex.tasks.report.cautions import flagged
from simfex.tasks.report.flow_chart import flow_chart
from simfex.tasks.report.run import Run

N, PREVALENT, UNDATED = 1200, 60, 3


def extract():
    rng, place = np.random.default_rng(0), np.arange(N)
    usual, liking = rng.normal(0, 0.3, N), rng.normal(0, 1.5, N)
    is_case = rng.random(N) < np.where(abs(usual) > 0.3, 0.7, 0.1)  # a U-shaped risk
    days = [str(datetime.date(2012, 1, 1) + datetime.timedelta(int(day))) for day in rng.integers(0, 3000, N)]
    days[: PREVALENT + UNDATED] = ["2005-01-01"] * PREVALENT + ["1902-02-02"] * UNDATED
    is_case[: PREVALENT + UNDATED], is_case[-8:] = True, False
    columns = {
        "eid": 7_000_000 + place,
        "p31": place % 2,
        "centre": np.where(place < N - 8, "town", "island"),
        "p41270": ["I214" if case else None for case in is_case],
        "p41280_a0": [day if case else None for day, case in zip(days, is_case, strict=True)],
    }
    for i in range(3):
        eats = rng.random(N) < 1 / (1 + np.exp(0.5 - liking))
        columns[f"p26008_i{i}"] = 70 * np.exp(usual + rng.normal(0, 0.2, N))
        columns[f"p26030_i{i}"] = eats * rng.lognormal(3 + 0.2 * liking + rng.normal(0, 0.3, N), 0.5)
        columns[f"p105010_i{i}"] = [f"2011-0{i + 1}-01"] * N
    return pl.DataFrame(columns)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = {
        "recalls": {"layout": "ukb", "sources": [extract()]},
        "exposures": {"fat": {"per": 10}, "alcohol": {"categories": 3}},
        "covariates": {
            "sex": {"value": "p31", "categorical": True},
            "centre": {"value": "centre", "categorical": True},
        },
        "follow_up": {"end": "DATE '2022-10-31'"},
        "outcomes": {"infarction": {"icd10": ["I21"]}},
        "analysis": {"methods": ["naive", "recall_mean", "calibrated"], "cutpoints": "usual", "subgroups": ["sex"]},
    }
    return run_study(study, tmp_path_factory.mktemp("paper"), direct=True)


@pytest.fixture(scope="module")
def document(results):
    return docx.Document(results / "manuscript.docx")


def prose(document):
    return " ".join(paragraph.text for paragraph in document.paragraphs)


def test_the_methods_name_only_the_records_and_estimates_that_there_are(document):
    assert "the first record of ICD-10 I21 in hospital inpatient records." in prose(document)
    naive = "first recall alone, in 5 categories at quantiles of fitted usual intake; there was no such estimate for"
    assert f"{naive} alcohol." in prose(document)


def test_the_flow_chart_merges_a_small_loss_with_the_one_that_covers_for_it(results, document):
    assert table(results, "outcomes").select("prevalent", "undated").row(0) == (None, None)
    chart = "\n".join(cell.text for row in document.tables[0].rows for cell in row.cells)
    assert f"{PREVALENT + UNDATED} with a record before follow-up or with an undated record" in chart


def altered(results, *names, **columns):
    tables = {path.stem: pl.read_parquet(path) for path in results.glob("*.parquet")}
    tables |= {name: tables[name].with_columns(**columns) for name in names}
    return Run(tables, json.loads((results / "manifest.json").read_text()))


def test_a_sum_of_hidden_losses_that_is_small_stays_hidden(results):
    (outcome,) = flow_chart(altered(results, "outcomes", "samples", n=N - 4)).branches
    assert outcome.exclusions == ["Some with a record before follow-up or with an undated record (number not shown)"]


def test_a_warning_says_when_only_a_subgroup_is_flagged(results):
    where = (pl.col("stratum") == "sex=1") | (pl.col("exposure") == "alcohol")
    run = altered(results, "contrasts", flags=pl.when(where).then(pl.lit("few_cases")).otherwise(pl.lit("")))
    assert "Affected: fat and infarction, in a subgroup only; alcohol and infarction." in next(flagged(run)).text


def test_the_subgroups_have_their_cases(document):
    people = extract()[PREVALENT + UNDATED :]
    rows = [[cell.text for cell in row.cells] for sheet in document.tables for row in sheet.rows]
    for code, name in enumerate(("Sex: Female", "Sex: Male")):
        subgroup = people.filter(p31=code)
        assert next(row[1:3] for row in rows if row[0] == name) == [str(len(subgroup)), str(subgroup["p41270"].count())]


def test_a_caution_names_the_covariate_and_a_finding_its_bend(results, document):
    assert "its subjects were left out of the fit. This concerns centre." in prose(document)
    assert "See the curve, which may bend (P for nonlinearity" in (results / "report.html").read_text()


def test_the_density_of_a_food_is_wide_enough_to_see_and_a_normal_one_keeps_its_shape(results, browse):
    page, zs = browse(results), np.linspace(-1.96, 1.96, 81)

    def heights(intakes):
        found = page.evaluate("([zs, xs]) => windowedDensity(zs, xs).y", [zs.tolist(), intakes.tolist()])
        return np.array(found) / max(found)

    assert heights(50 + 10 * zs) == pytest.approx(np.exp(-(zs**2) / 2), abs=0.02)
    assert (heights(np.exp(2.5 * zs)) > 0.05).sum() >= 5
