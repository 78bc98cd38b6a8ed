"""External replicates, joint exposures and energy adjustment, from the study file to the results."""

import json

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from synthetic import frames, run, study, table, top


def with_external(recalls, people, outside, **changes):
    external = {"layout": "long", "sources": [outside], "id": "id", "occasion": "visit"}
    return study(
        recalls.filter(visit=1), people, exposures=["fat"], outcomes=["bmi"], external_replicates=external, **changes
    )


@pytest.mark.parametrize("variance", ["sandwich", "bootstrap"])
def test_external_replicates_agree_with_internal_ones_and_fewer_widen_the_interval(tmp_path, variance):
    recalls, people = frames(12_000, recalls=[2])
    people = people.with_columns(bmi=pl.col("bmi") + 4 * pl.col("usual"))
    outside, _ = frames(12_000, seed=1, recalls=[2])
    analysis = {"variance": variance, "resamples": 100}
    internal = run(study(recalls, people, exposures=["fat"], outcomes=["bmi"]), tmp_path)
    external = [
        run(with_external(recalls, people, outside[: 2 * n], analysis=analysis), tmp_path) for n in (12_000, 1000, 150)
    ]
    for method in ("simfex", "calibrated"):
        rows = [top(contrasts, method=method) for contrasts in external]
        assert rows[0]["estimate"] == pytest.approx(
            top(internal, method=method)["estimate"], abs=2.5 * rows[0]["se"], rel=0
        )
        assert rows[0]["se"] < 0.03 * rows[0]["estimate"]
        assert rows[0]["se"] < rows[1]["se"] < rows[2]["se"]
    assert len({top(contrasts, method="naive")["se"] for contrasts in external}) == 1


def test_external_replicates_take_lambda_from_the_main_study_and_variances_from_their_own(tmp_path):
    (recalls, people), (outside, _) = frames(), frames(800, seed=1, var_u=0.5)
    got = run(with_external(recalls, people, outside, analysis={"strata": ["sex"]}), tmp_path, "nuisance")
    assert top(table(tmp_path / "results"), stratum="combined")["flags"] == ""
    assert got["lambda"][0] == pytest.approx(run(study(recalls, people), tmp_path, "nuisance")["lambda"][0])
    alone = run(study(outside, people, exposures={"fat": {"lambda": got["lambda"][0]}}), tmp_path, "nuisance")
    assert_allclose(got.select("mu", "var_x", "var_u").row(0), alone.select("mu", "var_x", "var_u").row(0))
    assert_allclose(got["var_u"], got["var_u"][0])
    assert set(got["source"]) == {"external"}


def test_joint_exposures(tmp_path):
    recalls, people = frames(5000)
    analysis = {"resamples": 15, "strata": ["sex"]}
    rows = run(
        study(recalls, people, joint_exposures=[["fat", "protein"]], outcomes=["bmi"], analysis=analysis), tmp_path
    )
    joint = rows.filter(exposure="fat x protein", stratum="all")
    assert joint.select("method", "category").rows() == [(m, c) for m in ("naive", "simfex") for c in range(2, 10)]
    first = recalls.filter(visit=1)
    fat, protein = (np.digitize(first[name], np.quantile(first[name], [1 / 3, 2 / 3])) for name in ("fat", "protein"))
    design = np.column_stack([np.eye(9)[3 * fat + protein], people.select("age", "sex")])
    theta = sm.OLS(people["bmi"].to_numpy(), design).fit().params[:9]
    assert_allclose(joint["estimate"][:8], theta[1:] - theta[0], atol=1e-9)
    assert joint["estimate"][13:].mean() > 1.2 * joint["estimate"][5:8].mean() > 0
    assert (joint["se"][8:] > joint["se"][:8]).all()
    assert joint["failed_resamples"].to_list() == [0] * 16
    assert np.shape(table(tmp_path / "results", "nuisance").filter(exposure="fat x protein")["pi"].to_list()) == (
        3,
        9,
        9,
    )
    assert_allclose(table(tmp_path / "results", "joint").select("correlation_x", "correlation_u"), 0, atol=0.1)


def test_an_exposure_joined_with_its_own_double_is_refused(tmp_path):
    recalls, people = frames()
    rows = run(
        study(recalls.with_columns(protein=2 * pl.col("fat")), people, joint_exposures=[["fat", "protein"]]), tmp_path
    )
    assert set(rows.filter(exposure="fat x protein")["status"]) == {"empty_category"}


def through_energy(n=30_000):
    """Fat is a share of energy that is unrelated to it, and BMI depends on usual energy alone."""
    rng = np.random.default_rng(0)
    energy, share = rng.normal(7.6, 0.2, n), rng.normal(-3.3, 0.15, n)
    daily = np.repeat(energy, 2) + rng.normal(0, 0.25, 2 * n)
    fat = np.exp(daily + np.repeat(share, 2) + rng.normal(0, 0.2, 2 * n))
    recalls = pl.DataFrame(
        {"id": np.repeat(np.arange(n), 2), "visit": np.tile([1, 2], n), "fat": fat, "energy": np.exp(daily)}
    )
    return recalls, pl.DataFrame({"id": range(n), "bmi": 5 * energy + rng.normal(0, 1, n), "kcal": np.exp(daily[::2])})


def test_a_nutrient_that_acts_only_through_energy_has_no_adjusted_contrast(tmp_path):
    exposures = {kind: {"column": "fat", "energy_adjustment": kind} for kind in ("none", "density", "residual")}
    rows = run(study(*through_energy(), exposures=exposures, covariates={}, outcomes=["bmi"]), tmp_path)
    for method in ("naive", "simfex", "calibrated"):
        assert top(rows, exposure="none", method=method)["estimate"] > 1
        for kind in ("density", "residual"):
            adjusted = top(rows, exposure=kind, method=method)
            assert abs(adjusted["estimate"]) < min(0.1, 3 * adjusted["se"])


def test_adjusted_intakes_are_those_of_the_textbook(tmp_path):
    recalls, people = through_energy(500)
    recalls = recalls.with_columns(energy=pl.when(pl.col("id") > 9).then("energy").otherwise(0))
    exposures = {kind: {"column": "fat", "energy_adjustment": kind} for kind in ("density", "residual")}
    got = run(study(recalls, people, exposures=exposures, covariates={}, outcomes=["bmi"]), tmp_path, "nuisance")
    fat, energy = recalls[20:].select("fat", "energy").to_numpy().T
    residual = np.exp(sm.OLS(np.log(fat), sm.add_constant(np.log(energy))).fit().resid + np.log(fat).mean())
    assert_allclose(
        got["cutpoints"].to_list(),
        [np.quantile(adjusted[::2], [0.2, 0.4, 0.6, 0.8]) for adjusted in (1000 * fat / energy, residual)],
    )
    assert got.select("n", "unit").rows() == [(490, "g per 1,000 kcal"), (490, "g at mean energy")]


def test_energy_as_a_covariate_is_warned_about(tmp_path):
    rows = run(
        study(*through_energy(500), exposures=["fat"], covariates={"total": "kcal / 1000"}, outcomes=["bmi"]), tmp_path
    )
    assert "energy_covariate" in top(rows)["flags"]
    warnings = json.loads((tmp_path / "results/manifest.json").read_text())["warnings"]
    assert any("Covariate `total` looks like energy" in warning for warning in warnings)


def test_with_external_replicates_each_exposure_takes_its_first_usable_recall(tmp_path):
    recalls, people = frames(recalls=[3])
    recalls = recalls.with_columns(fat=pl.when((pl.col("visit") > 1) | (pl.col("id") % 2 == 0)).then("fat"))
    firsts = recalls.drop_nulls("fat").unique("id", keep="first").with_columns(visit=1)
    given = with_external(firsts, people, frames(seed=1)[0])
    expected = run(given, tmp_path)
    given["recalls"]["sources"] = [recalls]
    assert_allclose(run(given, tmp_path / "all")["estimate"], expected["estimate"])
