"""The shortcuts of large screens under each option, against the careful way."""

import subprocess
import sys

import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from synthetic import frames, study, table, write_study

from simfex.flows import run_study
from simfex.tasks.screen import blocks as screen_blocks
from simfex_kernel.arithmetic import blocks

RECALLS, SUBJECTS = frames(20_011)
SUBJECTS = SUBJECTS.with_columns(pl.when(pl.col("id") % 9 > 0).then("bmi"), weight=1 + pl.col("id") % 3)
EXTERNAL = {"layout": "long", "sources": [frames(900, seed=1)[0]], "id": "id", "occasion": "visit"}
METHODS = {"methods": ["naive", "recall_mean", "simfex", "calibrated"]}
OPTIONS = {
    "adjusters and shifts": {"analysis": METHODS | {"adjust_for": ["protein"], "remove_occasion_shift": True}},
    "weights": {"survey": {"weight": "weight", "strata": "id % 3"}},
    "sampling units and subgroups": {
        "survey": {"weight": "weight", "strata": "id % 3", "psu": "id % 30"},
        "analysis": METHODS | {"subgroups": ["sex"]},
    },
    "external replicates": {"external_replicates": EXTERNAL},
    "bootstrap": {"analysis": METHODS | {"variance": "bootstrap", "resamples": 10, "ties": "efron"}},
    "episodic": {"recalls": RECALLS.with_columns(pl.col("fat") * (pl.int_range(pl.len()).shuffle(0) % 3 > 0))},
}


@pytest.mark.parametrize("option", OPTIONS)
def test_compiled_single_precision_moves_nothing_that_matters(tmp_path, monkeypatch, option):
    given = {"recalls": RECALLS, "exposures": {"fat": {"per": 10}}, "analysis": METHODS} | OPTIONS[option]
    monkeypatch.setattr(screen_blocks, "is_heavy", lambda blocks: False)  # worker processes would not see these limits

    def results(limit):
        monkeypatch.setattr(blocks, "LARGE_SAMPLE", limit)
        monkeypatch.setattr(blocks, "COMPILED_SAMPLE", limit)
        return run_study(study(subjects=SUBJECTS, **given), tmp_path / str(limit), direct=True)

    quick, careful = results(9_000), results(10**9)
    for name in ("contrasts", "increments", "curves", "distribution"):
        got, expected = table(quick, name), table(careful, name)
        assert expected["se"].count()
        assert not got["se"].equals(expected["se"])
        assert_allclose(got["estimate"], expected["estimate"], rtol=1e-9, atol=1e-6)
        assert_allclose(got["se"], expected["se"], rtol=1e-4)


def test_an_adjuster_is_shared_only_by_exposures_with_the_same_recalls(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMFEX_WORKERS", "1")
    recalls, subjects = frames(600)
    recalls = recalls.with_columns(root=pl.col("fat").sqrt(), patchy=pl.when(pl.col("id") % 4 > 0).then("fat"))

    def contrasts(*exposures):
        given = study(recalls, subjects, exposures=list(exposures), analysis={"adjust_for": ["protein"]})
        return table(run_study(given, tmp_path / "-".join(exposures), direct=True)).drop("q_value")

    together = contrasts("fat", "root", "patchy")
    assert together.filter(method="calibrated")["se"].is_not_null().all()
    for name in ("root", "patchy"):
        assert_frame_equal(together.filter(exposure=name), contrasts(name), check_exact=True)


def test_few_subjects_never_wait_for_the_compiler_however_many_recalls_they_have(tmp_path):
    recalls, subjects = frames(blocks.COMPILED_SAMPLE // 4, recalls=(5,))
    path = write_study(tmp_path, recalls, subjects, exposures=["fat"])
    script = "import sys, simfex.flows as f; f.run_study(*sys.argv[1:], direct=True); print('numba' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, path, tmp_path / "out"], text=True)
    assert printed.split()[-1] == "False"
