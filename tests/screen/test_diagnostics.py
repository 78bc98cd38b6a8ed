"""Each check equals its textbook form, fires on a planted violation, and is quiet on a clean cohort."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from synthetic import frames, intake, run, study, table, top

from simfex.tasks.screen.checks import RULES

OF_TWO_PARTS = {"days_observed", "days_fitted", "amount_skewness", "amount_kurtosis", "mean_observed", "mean_fitted"}
PLANTED = [name for name in RULES if name not in OF_TWO_PARTS and name != "proportional_hazards"]


def test_the_statistics_equal_scipy_and_statsmodels(tmp_path):
    recalls, people = frames()
    people = people.with_columns(site=pl.col("id") % 3, bmi=pl.when(pl.col("id") % 9 > 0).then("bmi"))
    given = study(recalls, people, analysis={"strata": ["sex"]})
    given["covariates"]["site"] = {"value": "site", "categorical": True}
    checks = run(given, tmp_path, "diagnostics").filter(exposure="fat")
    got = {(row["check"], row["term"]): (row["statistic"], row["p_value"]) for row in checks.iter_rows(named=True)}
    nuisance = table(tmp_path / "results", "nuisance")
    t = pl.col("t")
    data = (
        recalls.with_columns(t=special.boxcox(recalls["fat"].to_numpy(), nuisance["lambda"][0]))
        .group_by("id")
        .agg(
            w=pl.col("fat").first(),
            raw_mean=pl.col("fat").mean(),
            transformed_mean=t.mean(),
            difference=t.first() - t.shift(-1).first(),
        )
        .join(people, on="id")
        .to_pandas()
    )
    for name in ("raw_mean", "transformed_mean", "difference"):
        assert got[f"{name}_skewness", ""][0] == pytest.approx(stats.skew(data[name].dropna()))
        assert got[f"{name}_kurtosis", ""][0] == pytest.approx(stats.kurtosis(data[name].dropna(), fisher=False))
    both = data.dropna(subset="difference")
    assert_allclose(got["difference_mean", ""], [both.difference.mean(), stats.ttest_1samp(both.difference, 0).pvalue])
    assert_allclose(
        got["difference_spread", ""],
        stats.pearsonr((both.difference - both.difference.mean()).abs(), both.transformed_mean),
    )
    assert_allclose(got["covariate_correlation", "age"], stats.pearsonr(data.w, data.age))
    fitted = smf.ols("difference ~ age + sex + C(site)", both).fit()
    for name in ("age", "sex"):
        assert_allclose(got["difference_on_covariate", name], [fitted.params[name], fitted.pvalues[name]])
    assert got["difference_on_covariate", "site"][1] == pytest.approx(fitted.f_test(np.eye(5)[1:3]).pvalue)
    for outcome, column in (("bmi", "bmi"), ("death", "died")):
        fitted = smf.ols(f"difference ~ {column} + age + sex + C(site)", both).fit()
        assert_allclose(got["difference_on_outcome", outcome], [fitted.params[column], fitted.pvalues[column]])
    for name in ("pi", "p"):
        by_stratum = np.array(nuisance[name].to_list())
        assert_allclose(
            checks.filter(check=f"{name}_gap")["statistic"],
            [np.abs(by_stratum[i] - by_stratum[0]).max() for i in (1, 2)],
        )


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """One exposure for each violation, and a clean one, in a cohort of 200,000."""
    n, rng = 200_000, np.random.default_rng(0)
    sex, age, usual = rng.integers(0, 2, n), rng.normal(0, 1, n), rng.normal(0, 1, n)
    bmi = 0.3 * usual + rng.normal(0, 1, n)
    error, first = rng.normal(0, 1, (2, n)), np.array([[1], [0]])
    kinds = {
        "clean": usual + error,
        "transformed_mean_skewness": (rng.exponential(1.5, n) - 1.5) + 0.5 * error,
        "transformed_mean_kurtosis": rng.laplace(0, 1, n) + 0.5 * error,
        "difference_skewness": usual + first * (rng.exponential(1, n) - 1) + 0.3 * error,
        "difference_kurtosis": usual + rng.standard_t(6, (2, n)),
        "difference_mean": usual + error + 0.2 * first,
        "difference_spread": usual + error * np.exp(0.2 * usual),
        "difference_on_covariate": usual + error + 0.15 * (first - 0.5) * age,
        "difference_on_outcome": usual + error + 0.15 * first * bmi,
        "covariate_correlation": usual + error + 0.5 * age,
        "pi_gap": usual + error * (0.6 + 0.8 * sex),
        "p_gap": usual + error + 0.6 * sex,
    }
    recalls = {"id": np.tile(np.arange(n), 2), "visit": np.repeat([1, 2], n)} | {
        k: intake(30 + transformed.ravel()) for k, transformed in kinds.items()
    }
    people = pl.DataFrame({"id": range(n), "sex": sex, "age": age, "bmi": bmi, "other": rng.normal(0, 1, n)})
    # Estimating λ would absorb much of a planted skew, as it is meant to.
    exposures = {name: {} if name == "clean" else {"lambda": 0.3} for name in kinds}
    outcomes = {"bmi": "bmi", "other": "other", "obese": {"value": "bmi > 1", "link": "logit"}}
    out = tmp_path_factory.mktemp("planted")
    contrasts = run(
        study(pl.DataFrame(recalls), people, exposures=exposures, outcomes=outcomes, analysis={"strata": ["sex"]}), out
    )
    return contrasts, table(out / "results", "diagnostics")


def test_a_clean_cohort_of_200000_raises_no_flag(planted):
    contrasts, checks = planted
    assert set(checks.filter(exposure="clean")["check"]) == set(PLANTED)
    assert not checks.filter(exposure="clean")["flagged"].any()
    assert set(contrasts.filter(exposure="clean")["flags"]) == {""}


@pytest.mark.parametrize("check", [name for name in PLANTED if RULES[name].flag])
def test_a_planted_violation_is_flagged_and_reaches_its_contrasts(planted, check):
    contrasts, checks = planted
    assert checks.filter(exposure=check, check=check)["flagged"].any()
    assert RULES[check].flag in top(contrasts, exposure=check, method="simfex")["flags"].split(";")
    assert (RULES[check].flag in top(contrasts, exposure=check, method="naive")["flags"]) == (
        check == "difference_on_outcome"
    )


def test_flags_reach_only_what_they_affect(planted):
    contrasts, _ = planted
    assert top(contrasts, exposure="difference_on_outcome", outcome="other")["flags"] == ""
    assert top(contrasts, exposure="covariate_correlation")["flags"] == ""
    assert top(contrasts, exposure="p_gap", method="simfex", stratum="combined")["flags"] == ""


def test_a_hazard_ratio_that_fades_flags_only_its_own_pair(tmp_path):
    recalls, people = frames(4000)
    rng = np.random.default_rng(0)
    early = 3 * rng.standard_exponential(len(people)) * np.exp(8 - people["usual"].to_numpy())
    people = people.with_columns(fading=np.where(early < 1, early, 1 + rng.exponential(3, len(people))))
    outcomes = {"fading": {"time": "fading", "event": "fading < 5"}, "death": {"time": "years", "event": "died"}}
    contrasts = run(study(recalls, people, outcomes=outcomes), tmp_path)
    flagged = contrasts.filter(pl.col("flags").str.contains("hazards_not_proportional"))
    assert flagged.select("exposure", "outcome").unique().rows() == [("fat", "fading")]
    assert set(flagged["method"]) == set(contrasts["method"])


def test_a_removed_shift_is_still_diagnosed_but_flags_no_contrast(tmp_path):
    recalls, people = frames()
    shifted = recalls.with_columns(pl.col("fat") * 0.8 ** (pl.col("visit") - 1))
    kept, removed = (
        run(study(shifted, people, analysis={"remove_occasion_shift": removed}), tmp_path) for removed in (False, True)
    )
    assert (top(kept)["flags"], top(removed)["flags"]) == ("occasion_shift", "")
    assert table(tmp_path / "results", "diagnostics").filter("flagged")["check"].to_list() == ["difference_mean"]


def test_identical_replicates_leave_nothing_to_correct(tmp_path):
    recalls, people = frames()
    rows = run(study(recalls.with_columns(pl.col("fat").first().over("id")), people), tmp_path)
    assert top(rows, method="simfex")["estimate"] == pytest.approx(top(rows, method="naive")["estimate"])
