"""The paper's identities, Π itself, and the public `correct`."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from simfex_kernel import correct
from simfex_kernel.categories import Comparison
from simfex_kernel.correction.corrector import Extrapolation, Inversion
from simfex_kernel.correction.extrapolation import extrapolate
from simfex_kernel.correction.misclassification import (
    admissible_grid,
    matrix_powers,
    misclassification,
    mixing_operator,
    path_operators,
)
from simfex_kernel.correction.recovery import recovery

GRID = np.array([0.5, 1, 1.5, 2])
PI, P = misclassification(np.array([-1.2, -0.3, 0.4, 1.5]), 1.5)
THETA = np.array([-0.6, -0.45, -0.4, -0.2, -0.1])


def quantile_edges(size):
    return special.ndtri(np.arange(1, size) / size)


@pytest.mark.parametrize("edges", [[0.0], [-1.0, 0.0, 2.5], quantile_edges(10), [3.0, 4.0]])
@pytest.mark.parametrize("noise", [0.05, 0.8, 6.0])
def test_pi_equals_numerical_integration(edges, noise):
    for got, expected in zip(
        misclassification(np.array(edges), noise), oracle.misclassification(edges, 0, 1, noise), strict=True
    ):
        assert_allclose(got, expected, atol=1e-8)


def category_level_cohort(means, n=2_000_000):
    rng = np.random.default_rng(0)
    true = rng.choice(5, n, p=P)
    seen = (rng.random(n)[:, None] > PI.cumsum(axis=1)[true, :-1]).sum(axis=1)
    return np.bincount(seen, means[true]) / np.bincount(seen)


def test_mixing_relation_gives_the_observed_means():
    assert_allclose(category_level_cohort(THETA), mixing_operator(PI, P) @ THETA, atol=1e-3)


def test_lemma_1_and_its_contrast_form():
    contrast, lift = np.column_stack([-np.ones(4), np.eye(4)]), np.eye(5)[:, 1:]
    first = mixing_operator(PI, P)
    for added, power in zip(path_operators(PI, P, GRID), matrix_powers(PI, GRID + 1), strict=True):
        whole = mixing_operator(power, P)
        assert_allclose(added @ first, whole, atol=1e-12)
        assert_allclose((contrast @ added @ lift) @ (contrast @ first @ lift), contrast @ whole @ lift, atol=1e-12)


def test_identity_link_equals_extrapolating_the_contrast_operator():
    contrast, lift = np.column_stack([-np.ones(4), np.eye(4)]), np.eye(5)[:, 1:]
    path = [contrast @ operator @ lift @ (contrast @ THETA) for operator in path_operators(PI, P, GRID)]
    assert_allclose(correct(THETA + 100, PI, P).estimate, np.polyval(np.polyfit(GRID, path, 2), -1), atol=1e-10)


@pytest.mark.parametrize("link", list(oracle.LINKS))
@pytest.mark.parametrize(
    "how", [{}, {"extrapolant": "linear"}, {"extrapolant": "exponential"}, {"method": "direct_inversion"}]
)
def test_no_misclassification_changes_nothing(link, how):
    result = correct(THETA, np.eye(5), P, link=link, covariance=np.eye(5), **how)
    assert_allclose(result.estimate, THETA[1:] - THETA[0], atol=1e-10)
    assert_allclose(result.se, np.sqrt(2), rtol=1e-6)


def test_identical_replicates_give_the_identity_matrix():
    assert_allclose(misclassification(quantile_edges(5), 0.0)[0], np.eye(5), atol=1e-12)


@pytest.mark.parametrize("link", list(oracle.LINKS))
def test_many_pairs_in_one_call_equal_the_slow_way(link):
    thetas = THETA + np.random.default_rng(0).normal(0, 0.03, (2, 3, 5))
    expected = [[oracle.simfex(link, theta, PI, P) for theta in row] for row in thetas]
    assert_allclose(correct(thetas, PI, P, link=link).estimate, expected, atol=1e-9)
    linear = correct(THETA, PI, P, link=link, extrapolant="linear", grid=[0, 1, 3])
    assert_allclose(linear.estimate, oracle.simfex(link, THETA, PI, P, [0, 1, 3], 1), atol=1e-9)


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_direct_inversion_recovers_the_true_means_under_category_level_error(link):
    means = oracle.LINKS[link].inverse(THETA)
    exact = correct(oracle.LINKS[link](oracle.operator(PI, P) @ means), PI, P, link=link, method="direct_inversion")
    assert_allclose(exact.estimate, THETA[1:] - THETA[0], atol=1e-10)
    assert exact.condition_number == pytest.approx(np.linalg.cond(oracle.operator(PI, P)))
    sampled = correct(oracle.LINKS[link](category_level_cohort(means)), PI, P, link=link, method="direct_inversion")
    assert_allclose(sampled.estimate, THETA[1:] - THETA[0], atol=0.02)


@pytest.mark.parametrize(
    ("noise", "observed", "shares"),
    [
        (0.2, False, (0.876, 1.039, 1.111)),
        (0.8, False, (0.658, 0.876, 1.220)),
        (1.5, True, (0.493, 0.688, 1.162)),
        (3.0, True, (0.334, 0.484, 1.170)),
    ],
)
def test_recovery_equals_the_shares_found_by_quadrature(noise, observed, shares):
    edges = quantile_edges(5) * (np.sqrt(1 + noise) if observed else 1)
    pi, p = misclassification(edges, noise)
    correctors = (
        Extrapolation.choose(Comparison(5), pi, "quadratic", GRID, 0.01),
        Inversion.choose(Comparison(5), pi, p),
    )
    assert_allclose([recovery(edges, noise, corrector) for corrector in (None, *correctors)], shares, atol=6e-4)


def test_a_slightly_negative_power_is_kept_unless_the_rule_is_strict():
    pi, p = misclassification(quantile_edges(5), 0.2)
    assert -0.01 < matrix_powers(pi, GRID)[0].min() < 0
    assert list(correct(THETA, pi, p).grid) == [0.5, 1, 1.5, 2]
    assert list(correct(THETA, pi, p, tolerance=0).grid) == [1, 1.5, 2]


def test_powers_that_are_not_real_refuse_the_quadratic():
    pi = np.array([[0.3, 0.7], [0.8, 0.2]])
    assert list(admissible_grid(pi, GRID, 0.01)) == [1, 2]
    result = correct([0, 1], pi, [0.5, 0.5])
    assert list(result.status) == ["inadmissible_grid"]
    assert np.isnan(result.estimate).all()


@pytest.mark.parametrize("method", ["simfex", "direct_inversion"])
def test_a_mean_outside_the_domain_refuses_its_row_and_is_not_clipped(method):
    result = correct(
        special.logit([0.5, 0.4, 0.3, 0.1, 0.001]), PI, P, link="logit", method=method, covariance=np.eye(5) / 100
    )
    assert result.status[-1] == "outside_link_domain"
    assert np.array_equal(np.isnan(result.estimate), result.status != "ok")
    assert np.array_equal(np.isnan(result.se), result.status != "ok")


def test_a_singular_operator_is_refused():
    assert list(correct([0, 1], np.full((2, 2), 0.5), [0.5, 0.5], method="direct_inversion").status) == [
        "singular_operator"
    ]


def test_exponential_extrapolant_equals_nonlinear_least_squares():
    def curve(eta, a, b, c):
        return a + b * np.exp(c * eta)

    path = curve(GRID, 1, 2, -0.7) + np.array([0.01, -0.02, 0.01, 0.003])
    fitted, _ = optimize.curve_fit(curve, GRID, path, [1, 2, -0.7], xtol=1e-14, ftol=1e-14)
    got = extrapolate(GRID, np.array([path, 3 - GRID]), "exponential")
    assert_allclose(got[:, 0], [curve(-1, *fitted), 4], rtol=1e-6)


def test_an_exponential_without_a_solution_gets_a_status():
    assert np.isnan(extrapolate(GRID, np.array([[0, 1, 0.9, 0.8]]), "exponential")).all()
    result = correct(np.random.default_rng(0).normal(size=(50, 5)), PI, P, extrapolant="exponential")
    assert set(result.status.flat) == {"ok", "no_exponential_fit"}
    assert np.array_equal(np.isnan(result.estimate), result.status != "ok")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pi": PI.T}, "try pi.T"),
        ({"p": 2 * P}, "sum to 1"),
        ({"theta": THETA[:4]}, "must be"),
        ({"link": "logistic"}, "logit"),
        ({"theta": THETA * np.nan}, "finite"),
        ({"covariance": np.eye(4)}, "shape"),
        ({"covariance": -np.eye(5)}, "semidefinite"),
        ({"grid": [-1, 1, 2]}, "0 or more"),
    ],
)
def test_malformed_arguments_are_explained(change, message):
    with pytest.raises(ValueError, match=message):
        correct(**({"theta": THETA, "pi": PI, "p": P} | change))
