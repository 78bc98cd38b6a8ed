"""Every agreement with R that the manual claims. values.R printed values.json, so these tests need no R."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from synthetic import table

from simfex.flows import run_study

pytestmark = pytest.mark.r

R = json.loads((Path(__file__).parent / "values.json").read_text())
COHORT = Path(__file__).parents[1] / "released/92f4607/studies"
SIZE = 900
COVARIATES = {
    "age": "age",
    "sex": {"value": "sex", "categorical": True},
    "region": {"value": "region", "categorical": True},
}
DESIGN = {"weight": "weight", "strata": "stratum", "psu": "psu"}
DEATH = {"time": "years", "event": "died"}
DEATH_BY_AGE = {"time": "age + years", "entry": "age", "event": "died"}
SURVEY_OUTCOMES = {
    "bmi": "bmi",
    "waist": "waist",
    "obese": {"value": "bmi >= 28", "link": "logit"},
    "visits": {"value": "visits", "link": "log"},
    "death": DEATH,
}


def results_of(out, where=None, analysis=None, **changes):
    """The uncorrected fit of fixed categories of the first recall, which is what R's functions can fit."""
    study = {
        "recalls": {"layout": "long", "sources": [str(COHORT / "recalls.csv")], "id": "id", "occasion": "visit"},
        "subjects": {"sources": [str(COHORT / "subjects.csv")], "where": where},
        "exposures": {"fat": {"cutpoints": [50.05, 75.05]}},
        "covariates": COVARIATES,
        "analysis": {"methods": ["naive"]} | (analysis or {}),
    }
    return run_study(study | changes, out, direct=True)


def assert_agrees(rows, expected, columns=("estimate", "se")):
    for column in columns:
        relative, absolute = (1e-4, 0) if column == "p_value" else (1e-6, 1e-6)  # a small p magnifies rounding
        found = rows.sort("category")[column].to_numpy()
        assert_allclose(found, expected[column], rtol=relative, atol=absolute, err_msg=column)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_models_are_those_of_coxph(ties, tmp_path):
    rounded = {"time": "(years + age / 10) - age / 10", "event": "died"}
    outcomes = {"plain": DEATH, "entry": DEATH_BY_AGE, "rounded": rounded}
    contrasts = table(results_of(tmp_path, outcomes=outcomes, analysis={"ties": ties}))
    for outcome in outcomes:
        assert_agrees(contrasts.filter(outcome=outcome), R["cox"][ties][outcome])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_baseline_strata_are_those_of_coxph(ties, tmp_path):
    analysis = {"ties": ties, "baseline_strata": ["region"]}
    contrasts = table(results_of(tmp_path, outcomes={"death": DEATH_BY_AGE}, analysis=analysis))
    assert_agrees(contrasts, R["cox"][ties]["baseline_strata"])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_weights_enter_ties_as_in_coxph(ties, tmp_path):
    results = results_of(
        tmp_path, outcomes={"death": DEATH_BY_AGE}, survey={"weight": "weight"}, analysis={"ties": ties}
    )
    expected = R["cox"][ties]["weighted"]
    # Each subject is a sampling unit, so the design has a factor n / (n − 1) that coxph has not.
    assert_agrees(table(results), expected | {"se": np.sqrt(SIZE / (SIZE - 1)) * np.array(expected["se"])})


def test_efron_is_the_default_of_coxph():
    assert R["cox_by_default"] == R["cox"]["efron"]["plain"] != R["cox"]["breslow"]["plain"]


def test_a_level_without_cases_gives_the_estimate_of_glm_and_coxph(tmp_path):
    died_elsewhere = "died = 1 AND region <> 'west'"
    outcomes = {
        "no_cases": {"value": died_elsewhere, "link": "logit"},
        "all_cases": {"value": "bmi >= 28 OR region = 'west'", "link": "logit"},
        "no_events": {"time": "years", "event": died_elsewhere},
    }
    contrasts = table(results_of(tmp_path, outcomes=outcomes))
    assert contrasts["flags"].str.contains("level_without_cases").all()
    for outcome in outcomes:
        assert_agrees(contrasts.filter(outcome=outcome), R["levels_without_cases"][outcome], ["estimate"])


def test_weighted_quantiles_are_those_of_svyquantile(tmp_path):
    analysis = {"methods": list(R["quintiles"])}
    results = results_of(tmp_path, exposures=["fat"], outcomes=["bmi"], survey=DESIGN, analysis=analysis)
    for method, expected in R["quintiles"].items():
        cutpoints = table(results, "categories").filter(method=method)["high"].drop_nulls()
        assert_allclose(cutpoints.to_numpy(), expected, rtol=1e-10)


@pytest.fixture(scope="module")
def surveys(tmp_path_factory):
    """Contrasts for each of R's designs. The women are in every sampling unit; the coast is in half of them."""

    def contrasts(**changes):
        options = {"covariates": {"age": "age"}, "outcomes": SURVEY_OUTCOMES, "survey": DESIGN}
        return table(results_of(tmp_path_factory.mktemp("survey"), analysis={"ties": "efron"}, **options | changes))

    return {
        "all": contrasts(),
        "women": contrasts(where="sex = 0"),
        "coast": contrasts(where="coast = 1"),
        "lonely": contrasts(survey=DESIGN | {"psu": "CASE WHEN stratum = 6 THEN 1 ELSE psu END"}),
    }


@pytest.mark.parametrize("design", R["survey"])
def test_estimates_and_standard_errors_are_those_of_svyglm_and_svycoxph(design, surveys):
    for outcome in SURVEY_OUTCOMES:
        assert_agrees(surveys[design].filter(outcome=outcome), R["survey"][design][outcome])


@pytest.mark.parametrize("design", R["survey"])
def test_intervals_have_the_degrees_of_freedom_of_degf(design, surveys):
    for outcome in SURVEY_OUTCOMES:  # waist is missing in one stratum
        rows, expected = surveys[design].filter(outcome=outcome), R["survey"][design][outcome]
        assert set(rows["degrees_of_freedom"]) == {expected["degf"]}
        assert_agrees(rows, expected, ["ci_low", "ci_high", "p_value"])


def test_heterogeneity_is_the_adjusted_wald_test_of_an_interaction(tmp_path):
    covariates = {name: COVARIATES[name] for name in ("age", "region")}
    analysis = {"subgroups": ["region"]}
    contrasts = table(results_of(tmp_path, covariates=covariates, outcomes=["bmi"], survey=DESIGN, analysis=analysis))
    found = contrasts.filter(stratum="combined:region", category=3)["p_heterogeneity"].item()
    assert found == pytest.approx(R["heterogeneity"]["p_value"], rel=1e-5)


def test_the_two_part_model_is_the_maximum_of_its_likelihood_in_r(tmp_path):
    results = results_of(
        tmp_path,
        exposures={"fish": {"lambda": 0.3}},
        covariates={name: COVARIATES[name] for name in ("age", "sex")},
        analysis={"methods": ["calibrated"], "remove_occasion_shift": True},
    )
    terms, expected = table(results, "two_part"), R["two_part"]

    def estimates(part, *parameters):
        return [terms.filter(part=part, parameter=parameter)["estimate"].item() for parameter in parameters]

    for part in ("chance", "amount"):
        found = estimates(part, "intercept", "covariate:age", "covariate:sex=1", "later_recall")
        assert_allclose(found, expected[part], rtol=1e-3)
    variances = estimates("chance", "person_variance") + estimates("amount", "person_variance", "day_variance")
    assert_allclose(variances, expected["variances"], rtol=1e-3)
    assert_allclose(estimates("amount", "person_correlation:chance"), expected["correlation"], rtol=1e-3)
    usual = table(results, "distribution").filter(pl.col("statistic").is_in(list(expected["usual"])))
    assert dict(usual.select("statistic", "estimate").rows()) == pytest.approx(expected["usual"], rel=3e-3)
