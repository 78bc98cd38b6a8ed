"""Following the report's advice leads somewhere, and the page shows what a registered class declares."""

import json
import sys
from pathlib import Path

import polars as pl
from commands import simfex
from synthetic import frames, study, table, write_study

from simfex.flows import run_study
from simfex.schemas.results import TABLES
from simfex.tasks.report.cautions import lacking_estimates
from simfex.tasks.report.findings import energy_notice
from simfex.tasks.report.run import Run
from simfex_kernel.status import REASONS

RECALLS, PEOPLE = frames(400, recalls=(2, 3))
JOINT = [{"exposures": ["fat", "protein"], "categories": 2}]


def ran(folder, recalls=RECALLS, **changes):
    results = run_study(study(recalls, PEOPLE, outcomes=["bmi"], **changes), folder, direct=True)
    return Run({name: table(results, name) for name in TABLES}, json.loads((results / "manifest.json").read_text()))


def test_joint_exposures_get_the_remedy_that_is_open_to_them(tmp_path, browse):
    analysis = {"methods": ["naive", "simfex", "calibrated"], "adjust_for": ["energy"], "resamples": 5}
    recalls = RECALLS.with_columns(energy=pl.col("energy") * (0.6 + pl.col("id") % 11 / 10))
    run, reason = ran(tmp_path, recalls, analysis=analysis, joint_exposures=JOINT), REASONS["takes_no_adjusters"]
    single, joint = (note.text for note in lacking_estimates(run))
    assert f"Remedy: {reason.remedy}. First affected: fat and BMI" in single
    assert f"Remedy: {reason.joint_remedy}. First affected: fat × protein and BMI" in joint
    page = browse(tmp_path / "results")
    page.evaluate("openPair('fat x protein', 'bmi')")
    assert reason.joint_remedy in page.inner_text("#pair-detail")


def test_a_food_is_not_said_to_be_corrected_by_a_method_that_was_not_run(tmp_path):
    recalls = RECALLS.with_columns(fish=pl.col("fat") * (pl.int_range(pl.len()) % 3 == 0))
    run = ran(tmp_path, recalls, exposures={"fish": {"adjust_for": []}}, analysis={"methods": ["naive"]})
    (note,) = lacking_estimates(run)
    assert "model corrects" not in note.text
    assert "Add calibrated to analysis.methods" in note.text
    assert "any exposure's own adjust_for" in energy_notice(run).text


def test_the_page_draws_each_methods_curve(tmp_path, browse):
    changes = {"exposures": {"fat": {"intake_model": "wordless"}}, "analysis": {"methods": ["halved", "calibrated"]}}
    outcomes = {"death": {"time": "years", "event": "died", "link": "efron"}}
    given = write_study(tmp_path, RECALLS, PEOPLE, outcomes=outcomes, **changes)
    command = [sys.executable, Path(__file__).parents[1] / "extensions.py"]
    simfex("run", given, "--out", tmp_path, "--direct", command=command)
    page = browse(tmp_path / "results")
    titles = [title.split(":")[0] for title in page.locator("#pair-detail svg > title").all_text_contents()]
    assert titles == ["By category", "Dose-response, halved", "Dose-response, calibrated"]
    assert page.inner_text("#associations").count("P for nonlinearity") == 2
    assert "goes with higher risk of death" in page.inner_text("#findings")
    assert "comes from the wordless model" in page.inner_text("#exposure-detail")
