"""Under a survey design, each check is weighted and has the design's test."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from synthetic import frames, run, study, table

from simfex_kernel.influence import Influence
from simfex_kernel.intake.diagnostics import qq_points, shape
from simfex_kernel.intake.survey_tests import CheckDesign
from simfex_kernel.variance.sandwich import Sandwich
from simfex_kernel.variance.survey import SurveyDesign

CLUSTERS = 25
DESIGN = {"weight": "w", "psu": "cluster"}
EXPOSURES = {"fat": {"lambda": 0.3}}


@pytest.fixture(scope="module")
def cohort():
    """Nobody in cluster 0 has a second recall, so the checks of D are of a domain."""
    recalls, people = frames(900)
    rng = np.random.default_rng(1)
    people = people.with_columns(
        w=rng.integers(1, 5, len(people)),
        cluster=rng.integers(0, CLUSTERS, len(people)),
        site=pl.col("id") % 3,
        bmi=pl.when(pl.col("id") % 9 > 0).then("bmi"),
    )
    emptied = people.filter(cluster=0)["id"].to_list()
    return recalls.filter((pl.col("visit") == 1) | ~pl.col("id").is_in(emptied)), people


def checks_of(recalls, people, out, **changes):
    given = study(recalls, people, exposures=EXPOSURES, **changes)
    given["covariates"]["site"] = {"value": "site", "categorical": True}
    return run(given, out, "diagnostics").filter(pl.col("check") != "proportional_hazards").sort("check", "term")


@pytest.fixture(scope="module")
def weighted(cohort, tmp_path_factory):
    out = tmp_path_factory.mktemp("weighted")
    return checks_of(*cohort, out, survey=DESIGN), table(out / "results", "quantiles")


@pytest.fixture(scope="module")
def by_subject(cohort):
    recalls, people = cohort
    t = pl.col("t")
    return (
        recalls.with_columns(t=special.boxcox(recalls["fat"].to_numpy(), 0.3))
        .group_by("id")
        .agg(first=pl.col("fat").first(), raw=pl.col("fat").mean(), level=t.mean(), d=t.first() - t.shift(-1).first())
        .join(people, on="id")
        .to_pandas()
    )


def clustered(formula, data):
    """The weighted coefficients and their covariance. statsmodels does not know of the clusters that are empty."""
    fitted = smf.wls(formula, data, weights=data.w).fit(
        cov_type="cluster", cov_kwds={"groups": data.cluster.to_numpy(), "use_correction": False}
    )
    return fitted.params, fitted.cov_params() * CLUSTERS / (CLUSTERS - 1)


def test_the_tests_equal_statsmodels_cluster_robust_fits(weighted, by_subject):
    got = {(row["check"], row["term"]): row for row in weighted[0].iter_rows(named=True)}
    both = by_subject.dropna(subset="d").copy()
    both["spread"] = (both.d - np.average(both.d, weights=both.w)).abs()
    covariates = "age + sex + C(site)"
    for check, term, formula, data, coefficient in [
        ("difference_mean", "", "d ~ 1", both, "Intercept"),
        ("difference_spread", "", "spread ~ level", both, "level"),
        ("covariate_correlation", "age", "first ~ age", by_subject, "age"),
        ("difference_on_covariate", "age", f"d ~ {covariates}", both, "age"),
        ("difference_on_covariate", "sex", f"d ~ {covariates}", both, "sex"),
        ("difference_on_outcome", "bmi", f"d ~ bmi + {covariates}", both.dropna(subset="bmi"), "bmi"),
        ("difference_on_outcome", "death", f"d ~ died + {covariates}", both, "died"),
    ]:
        slopes, covariance = clustered(formula, data)
        t, row = slopes[coefficient] / np.sqrt(covariance.loc[coefficient, coefficient]), got[check, term]
        df = data.cluster.nunique() - 1
        assert_allclose([row["t_value"], row["p_value"]], [t, 2 * stats.t.sf(abs(t), df)], err_msg=check)
        if check not in ("difference_spread", "covariate_correlation"):  # whose statistics are correlations
            assert row["statistic"] == pytest.approx(slopes[coefficient])

    for check, formula, data in [
        ("difference_on_covariate", f"d ~ {covariates}", both),
        ("covariate_correlation", "first ~ C(site)", by_subject),
    ]:
        slopes, covariance = clustered(formula, data)
        sites = [name for name in slopes.index if "site" in name]
        wald = slopes[sites] @ np.linalg.solve(covariance.loc[sites, sites], slopes[sites])
        df = data.cluster.nunique() - 1
        f = wald * (df - 1) / (2 * df)
        assert got[check, "site"]["p_value"] == pytest.approx(stats.f.sf(f, 2, df - 1))


def test_whole_number_weights_give_the_statistics_of_repeated_rows(cohort, weighted, tmp_path):
    recalls, people = cohort
    copies = people.with_columns(copy=pl.int_ranges("w")).explode("copy").with_row_index("new")
    copied_recalls = recalls.join(copies.select("id", "new"), on="id").with_columns(id="new")
    repeated = checks_of(copied_recalls, copies.with_columns(id="new"), tmp_path)
    assert_allclose(weighted[0]["statistic"], repeated["statistic"])
    # The standard deviation of D divides by n − 1, and n counts subjects.
    is_mean = weighted[0]["check"] == "difference_mean"
    assert_allclose(weighted[0].filter(~is_mean)["effect_size"], repeated.filter(~is_mean)["effect_size"])
    assert_allclose(weighted[0].filter(is_mean)["effect_size"], repeated.filter(is_mean)["effect_size"], rtol=1e-3)


def test_neither_the_weights_scale_nor_row_order_matters(cohort, weighted, tmp_path):
    recalls, people = cohort
    other = checks_of(recalls, people.reverse().with_columns(pl.col("w") * 1234.5), tmp_path, survey=DESIGN)
    for column in ("statistic", "effect_size", "p_value"):
        assert_allclose(other[column], weighted[0][column])
    assert_allclose(table(tmp_path / "results", "quantiles")["probability"], weighted[1]["probability"])


def test_external_replicates_have_no_design(cohort, tmp_path):
    replicates, _ = frames(400, seed=5, recalls=(2,))
    external = {"layout": "long", "sources": [replicates.with_columns(pl.col("id") + 10**6)], "id": "id"}
    external["occasion"] = "visit"
    plain = checks_of(*cohort, tmp_path / "plain", external_replicates=external)
    surveyed = checks_of(*cohort, tmp_path / "surveyed", external_replicates=external, survey=DESIGN)
    of_main_study = (plain["check"] == "covariate_correlation").to_numpy()
    same = np.isclose(plain["p_value"], surveyed["p_value"], rtol=1e-6, atol=0)
    assert (same == ~of_main_study).all()


def survey(weights, cluster):
    design = SurveyDesign.build(np.zeros(len(cluster), int), cluster, np.array([cluster.max() + 1]))

    def covariance(influence):
        return Sandwich(design).covariance(Influence.direct(influence)).matrix

    return CheckDesign(weights / weights.mean(), covariance, lambda subjects: design.subset(subjects).df)


def oversampled(n, rng):
    """From a clustered normal population, whose upper half is three times as likely to be chosen."""
    cluster = rng.integers(60, size=n)
    values = 0.3 * rng.standard_normal(60)[cluster] + rng.standard_normal(n)
    chance = np.where(values > 0, 0.9, 0.3)
    chosen = rng.random(n) < chance
    return values[chosen], survey(1 / chance[chosen], cluster[chosen])


def test_the_shape_tests_keep_their_level_under_a_design():
    rng = np.random.default_rng(0)
    samples = [oversampled(6000, rng) for _ in range(300)]
    with_design = np.array([[check.p_value for check in shape(*sample)] for sample in samples])
    assert_allclose((with_design < 0.1).mean(axis=0), 0.1, atol=0.05)
    assert np.mean([shape(values)[0].p_value < 0.001 for values, _ in samples]) > 0.9


def test_heavy_tails_are_found_under_a_design():
    rng = np.random.default_rng(0)
    _, kurtosis = shape(rng.standard_t(6, 4000), survey(rng.lognormal(0, 0.5, 4000), rng.integers(16, size=4000)))
    assert kurtosis.p_value < 0.001


def test_weighted_qq_points_are_the_populations():
    values, design = oversampled(50_000, np.random.default_rng(0))
    levels, points = qq_points(values, design)
    repeated = np.repeat(values, np.where(values > 0, 1, 3))
    assert_allclose(points, np.quantile(stats.zscore(repeated), levels), atol=0.02)
    equal = survey(np.ones(len(values)), np.arange(len(values)))
    assert_allclose(qq_points(values, equal), qq_points(values))


def test_more_levels_than_the_design_can_test_give_no_p_value():
    rng = np.random.default_rng(0)
    design = survey(np.ones(100), np.arange(100) % 4)
    assert np.isnan(design.joint_p_value(np.ones(4), rng.standard_normal((4, 100))))
    assert 0 < design.joint_p_value(np.ones(3), rng.standard_normal((3, 100))) < 1
