"""Intervals, tests and the combination of strata."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simfex_kernel.variance.inference import log_interval, share_interval
from simfex_kernel.variance.strata import combine_strata, heterogeneity_df


def test_strata_combine_by_size_with_cochrans_test():
    sizes = np.array([300, 100, 0])
    got = combine_strata(
        np.array([[1.0, 2.0, np.nan]]), np.diag([0.09, 0.16, np.nan])[None], sizes[None], np.diag(sizes)[None]
    )
    assert got.estimate == 1.25
    assert got.se**2 == pytest.approx(0.75**2 * 0.09 + 0.25**2 * 0.16 + 0.75 * 0.25 / 400)
    assert got.p_heterogeneity == pytest.approx(2 * stats.norm.sf(1 / 0.5))


@pytest.mark.parametrize("df", [np.inf, 15])
def test_correlated_strata_are_tested_by_the_wald_test_of_their_differences(df):
    rng = np.random.default_rng(0)
    estimate, root, sizes = rng.standard_normal(3), rng.standard_normal((3, 8)) / 5 + 0.2, np.array([1.0, 2, 5])
    covariance, differences = root @ root.T, np.diff(np.eye(3), axis=0)
    got = combine_strata(estimate[None], covariance[None], sizes[None], np.zeros((1, 3, 3)), df)
    wald = differences @ estimate @ np.linalg.solve(differences @ covariance @ differences.T, differences @ estimate)
    expected = stats.chi2.sf(wald, 2) if np.isinf(df) else stats.f.sf(wald * (df - 1) / (2 * df), 2, df - 1)
    assert got.p_heterogeneity == pytest.approx(expected)
    assert got.se**2 == pytest.approx(sizes @ covariance @ sizes / 64)


def test_a_design_cannot_test_more_differences_than_it_has_degrees_of_freedom():
    got = combine_strata(np.arange(4.0)[None], np.eye(4)[None], np.ones((1, 4)), np.zeros((1, 4, 4)), df=2)
    assert np.isnan(got.p_heterogeneity)


def test_strata_that_cut_across_the_units_keep_the_whole_samples_degrees_of_freedom():
    for strata in (2, 3, 8):
        subjects = np.random.default_rng(strata).integers(50, 5000, (200, strata))
        assert (heterogeneity_df(subjects, np.full(subjects.shape, 15.0), np.full(200, 15.0)) == 15).all()
    assert np.isinf(heterogeneity_df(np.array([[50, 900]]), np.full((1, 2), np.inf), np.array([np.inf]))).all()


def test_two_strata_in_different_units_get_welchs_degrees_of_freedom():
    variances, df = 1 / np.array([100, 900]), np.array([2.0, 18.0])
    got = heterogeneity_df(np.array([[100, 900, 0]]), np.array([[*df, 0]]), np.array([21.0]))
    assert got == pytest.approx(variances.sum() ** 2 / (variances**2 / df).sum())


def test_a_share_at_either_end_gets_the_exact_limit_rounded_up():
    share, se = np.array([0, 1e-16, 1, 0.3]), np.array([0, 1e-12, 0, 0.02])
    low, high = share_interval(share, se, np.full(4, np.inf), np.full(4, 1000))
    assert 0.003 < stats.binomtest(0, 1000).proportion_ci().high < 0.004
    assert_allclose([low[:3], high[:3]], [[0, 0, 0.996], [0.004, 0.004, 1]])
    assert_allclose([low[3], high[3]], [0.2623, 0.3406], atol=1e-4)


def test_a_percentile_of_zero_has_an_interval():
    low, high = log_interval(np.array([0.0, 2.0]), np.array([0.0, 0.1]), np.full(2, np.inf))
    assert_allclose([low, high], [[0, 2 * np.exp(-0.098)], [0, 2 * np.exp(0.098)]], rtol=1e-5)
