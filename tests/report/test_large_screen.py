"""A phenome screen of 30,000 pairs. Its tables are made up, by copying one fitted pair."""

import json

import numpy as np
import polars as pl
import pytest
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.schemas.results import TABLES
from simfex.tasks.report.documents import render_documents

ANALYSIS = {"methods": ["naive", "recall_mean", "calibrated"], "adjust_for": ["energy"]}


def one_pair(folder):
    outcomes = {"death": {"time": "years", "event": "died"}}
    options = {"exposures": {"fat": {"per": 10}}, "models": {"minimal": ["sex"], "full": ["sex", "age"]}}
    results = run_study(study(*frames(800), outcomes=outcomes, analysis=ANALYSIS, **options), folder, direct=True)
    return {name: table(results, name) for name in TABLES}, json.loads((results / "manifest.json").read_text())


def enlarged(tables, manifest, exposures, diseases):
    """Every number differs between pairs, so that none is cheaper to store than a real one."""
    rng = np.random.default_rng(0)
    names = [f"nutrient_{i}" for i in range(exposures)]
    codes = ["death", *sorted(f"{'ABCDEFGHIJKLMN'[i % 14]}{i // 14:02}" for i in range(diseases))]

    def copied(rows, column, values):
        return pl.DataFrame({column: values}).join(rows.drop(column), how="cross", maintain_order="left_right")

    large = {}
    for name, rows in tables.items():
        if name == "diagnostics":
            rows = pl.concat(
                [
                    rows.filter(pl.col("term") != "death"),
                    copied(rows.filter(term="death"), "term", codes).select(rows.columns),
                ]
            )
        rows = copied(rows, "outcome", codes) if "outcome" in rows.columns else rows
        rows = copied(rows, "exposure", names) if "exposure" in rows.columns else rows
        if name == "characteristics":
            rows = rows.with_columns(covariate=pl.when(covariate="fat").then("exposure").otherwise("covariate"))
        if "outcome" in rows.columns or name == "diagnostics":
            noise = pl.Series(rng.uniform(0.9, 1, len(rows)))
            rows = rows.with_columns(pl.col(pl.Float64).exclude("percentile", "per", "low", "high") * noise)
        large[name] = rows
    p = pl.Series(rng.random(len(large["contrasts"])) ** 2)
    large["contrasts"] = large["contrasts"].with_columns(p_value=p, q_value=pl.when("leading").then(p**0.3))
    resolved = manifest["study"] | {
        "exposures": dict.fromkeys(names, manifest["study"]["exposures"]["fat"]),
        "outcomes": manifest["study"]["outcomes"] | {code: {"icd10": [code], "icd9": []} for code in codes[1:]},
        "phenome": {"min_cases": 200},
    }
    return large, manifest | {"study": resolved}


@pytest.fixture(scope="module")
def screen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    tables, manifest = enlarged(*one_pair(folder / "out"), exposures=30, diseases=999)
    for name, content in render_documents(tables, manifest).items():
        (folder / name).write_bytes(content)
    return folder, tables


def test_the_page_is_under_10_mb_and_leads_from_a_chapter_to_each_pair(screen, browse):
    folder, tables = screen
    assert (folder / "report.html").stat().st_size < 10_000_000
    page = browse(folder)
    assert "of 30,000 pairs" in page.inner_text("#shown")
    assert "the 20 strongest findings and the named outcomes" in page.inner_text("#coverage")
    assert "have all their figures" in page.inner_text("#omitted")

    page.locator("#overview rect", has_text="Nutrient 7, circulatory").click()
    assert "of 71 pairs" in page.inner_text("#shown")
    triangles = page.locator("#overview path:has(title)")
    assert triangles.count() == 1000
    triangles.filter(has_text="and I21:").dispatch_event("click")
    assert page.inner_text("#pair-title") == "Pair: nutrient 7 and I21"
    row = tables["contrasts"].filter("leading", exposure="nutrient_7", outcome="I21", model="full", method="calibrated")
    assert f"{np.exp(row['estimate'].item()):.2f} (" in page.inner_text("#pair-detail")


def test_table_2_covers_the_named_outcome_and_the_strongest_findings(screen):
    folder, tables = screen
    best = tables["contrasts"].filter("leading", model="full", method="calibrated").sort("p_value").head(20)
    expected = {(f"Nutrient {i}", "Death") for i in range(30)}
    expected |= {
        (e.replace("nutrient_", "Nutrient "), o.capitalize()) for e, o in best.select("exposure", "outcome").rows()
    }
    assert set(pl.read_csv(folder / "table2.csv", infer_schema=False).select("exposure", "outcome").rows()) == expected
