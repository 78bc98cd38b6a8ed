"""Tests, q-values and the combination of strata."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from simfex_kernel.variance.inference import combine_strata, q_values


def test_q_values_equal_statsmodels():
    p = np.random.default_rng(0).random(200).round(2) ** 3
    assert_allclose(q_values(p), multipletests(p, method="fdr_bh")[1])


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
    expected = stats.chi2.sf(wald, 2) if np.isinf(df) else stats.f.sf(wald / 2, 2, df)
    assert got.p_heterogeneity == pytest.approx(expected)
    assert got.se**2 == pytest.approx(sizes @ covariance @ sizes / 64)


def test_a_design_cannot_test_more_differences_than_it_has_degrees_of_freedom():
    got = combine_strata(np.arange(4.0)[None], np.eye(4)[None], np.ones((1, 4)), np.zeros((1, 4, 4)), df=2)
    assert np.isnan(got.p_heterogeneity)
