"""A new intake model, outcome model, method or variance is a class and one line that lists it; see extensions.py."""

import re
import sys
from pathlib import Path

import docx
import polars as pl
import pytest
from commands import simfex
from numpy.testing import assert_allclose
from synthetic import frames, study, table, top, write_study

from simfex.flows import run_study
from simfex_kernel.methods import METHODS

ROOT = Path(__file__).parents[1]
RECALLS, SUBJECTS = frames(400)
SUBJECTS = SUBJECTS.with_columns(pl.col("years").ceil())  # so that times are tied
DEATH = {"time": "years", "event": "died", "unit": "years"}
ONE_PART_WORDS = "independent normal day-to-day error"


def extended(folder, **changes):
    command = [sys.executable, ROOT / "tests/extensions.py"]
    simfex("run", write_study(folder, RECALLS, SUBJECTS, **changes), "--out", folder, "--direct", command=command)
    return folder / "results"


def word_text(results):
    document = docx.Document(results / "manuscript.docx")
    cells = [cell.text for sheet in document.tables for row in sheet.rows for cell in row.cells]
    return " ".join([paragraph.text for paragraph in document.paragraphs] + cells)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    changes = {"exposures": {"fat": {"cutpoints": "usual"}}, "outcomes": {"bmi": "bmi", "death": DEATH}}
    given = study(RECALLS, SUBJECTS, analysis={"ties": "efron"}, **changes)
    return run_study(given, tmp_path_factory.mktemp("plain"), direct=True)


@pytest.fixture(scope="module")
def beside(tmp_path_factory):
    """The new parts beside the built-in ones."""
    return extended(
        tmp_path_factory.mktemp("beside"),
        exposures={
            "fat": {"intake_model": "usual_cutpoints", "cutpoints": "usual"},
            "protein": {"intake_model": "usual_cutpoints", "categories": 3},
        },
        outcomes={"bmi": {"value": "bmi", "link": "hundredths"}, "death": DEATH | {"link": "efron"}},
        analysis={"methods": ["reversed", "calibrated", "halved"], "variance": "doubled"},
    )


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return extended(
        tmp_path_factory.mktemp("alone"),
        exposures={"fat": {"intake_model": "wordless", "cutpoints": "usual"}},
        outcomes=["bmi"],
        analysis={"methods": ["halved"]},
    )


def test_a_method_a_link_and_a_variance_reach_the_results(plain, beside):
    naive, got = top(table(plain), method="naive"), top(table(beside), method="reversed")
    assert (got["estimate"], got["se"]) == pytest.approx((-100 * naive["estimate"], 200 * naive["se"]))
    text = word_text(beside)
    assert "came from twice a sandwich estimator," in text
    assert "We also report reversed estimates" in text
    assert "Naive estimates" not in text


@pytest.mark.parametrize(("name", "column"), [("curves", "estimate"), ("trends", "slope")])
def test_a_second_calibrated_method_has_its_curves_beside_the_first_or_alone(plain, beside, alone, name, column):
    def of(results, method):
        return table(results, name).filter(exposure="fat", outcome="bmi", method=method)[column].to_numpy()

    whole = of(plain, "calibrated")
    assert len(whole)
    assert_allclose([of(beside, "calibrated") / 100, of(beside, "halved") / 50], [whole, whole], atol=1e-9)
    assert_allclose(of(alone, "halved") * 2, whole, atol=1e-9)


def test_a_method_brings_its_table_flag_refusal_and_words(beside, alone):
    bends = pl.read_csv(beside / "bends.csv")
    assert bends.select("outcome", "term").rows() == [("bmi", 1), ("bmi", 2), ("death", 1), ("death", 2)]
    assert_allclose(bends["ci_high"], bends["estimate"] + 1.959964 * bends["se"], rtol=1e-6)
    assert "halved_2x" in top(table(beside), method="halved")["flags"].split(";")
    assert set(table(beside).filter(exposure="protein", method="halved")["status"]) == {"needs_fifths"}
    page = (beside / "report.html").read_text()
    for words in ("This estimate was cut in two.", "nly fifths can be halved", "is half of the calibrated one"):
        assert words in page
    text = word_text(alone)
    assert "Halved estimates used 5 categories" in text
    assert "P for nonlinearity" in text
    assert "regression calibration (Carroll" not in text


def test_a_survival_model_can_be_selected_and_brings_its_check(plain, beside):
    expected, got = (top(table(results), outcome="death") for results in (plain, beside))
    assert (got["link"], got["ratio"]) == ("efron", pytest.approx(expected["ratio"]))
    assert "drifting" in got["flags"]
    assert table(beside, "outcomes").filter(outcome="death")["person_years"].item() == SUBJECTS["years"].sum()
    text = word_text(beside)
    assert "Every tie was shared out." in text
    assert "Breslow" not in text


def test_an_intake_model_brings_its_table_and_never_takes_anothers_words(plain, beside, alone):
    nuisance = table(beside, "nuisance").filter(exposure="fat").row(0, named=True)
    reliability = table(beside, "reliability").filter(exposure="fat")["reliability"]
    assert_allclose(reliability, [nuisance["var_x"] / (nuisance["var_x"] + nuisance["var_u"] / k) for k in (1, 2)])
    assert top(table(beside), exposure="protein", category=3)["cutpoint_rule"] == "usual"
    assert ONE_PART_WORDS in word_text(plain)
    assert "Correlation calculated from faulty data" in word_text(beside)
    assert "came from the wordless model" in word_text(alone)
    assert ONE_PART_WORDS not in word_text(beside) + word_text(alone)


def test_the_pipeline_names_no_registered_method_or_survival_model():
    """The simulations ask for methods by name, as a user would. `simfex` is also the product's name."""
    names = "|".join({*METHODS, "cox", "one_part"} - {"simfex"})
    paths = [path for folder in ("flows", "tasks") for path in (ROOT / folder).rglob("*.*")]
    sources = [path for path in paths if path.suffix in (".py", ".js", ".html") and "simulation" not in path.parts]
    assert len(sources) > 100
    assert [path.name for path in sources if re.search(rf"[\"']({names})[\"']", path.read_text())] == []
