"""The misclassification matrix of two crossed exposures."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from synthetic import Arrays, exposure_of, intake

from simfex_kernel.correction.joint import joint_misclassification
from simfex_kernel.correction.misclassification import misclassification

EDGES = (np.array([-0.7, 0.5]), np.array([-1.0, 0.0, 0.8]))


@pytest.mark.parametrize("noise", [(1.5, 0.7), (0.02, 4.0)])
def test_joint_matrix_of_independent_exposures_is_the_kronecker_product(noise):
    pi, p = joint_misclassification(EDGES, np.array(noise), 0, 0)
    first, second = (oracle.misclassification(edges, 0, 1, ratio) for edges, ratio in zip(EDGES, noise, strict=True))
    assert_allclose(pi, np.kron(first[0], second[0]), atol=1e-7)
    assert_allclose(p, np.kron(first[1], second[1]), atol=1e-8)


@pytest.mark.parametrize(("correlation_x", "correlation_u"), [(0.6, 0.8), (-0.4, 0.3), (0.93, -0.5)])
def test_joint_matrix_matches_a_large_simulation(correlation_x, correlation_u):
    rng, n, noise = np.random.default_rng(0), 3_000_000, np.array([1.5, 0.7])
    usual, error = (rng.multivariate_normal([0, 0], [[1, r], [r, 1]], n) for r in (correlation_x, correlation_u))
    true, seen = (
        4 * np.digitize(intakes[:, 0], EDGES[0]) + np.digitize(intakes[:, 1], EDGES[1])
        for intakes in (usual, usual + error * np.sqrt(noise))
    )
    pi, p = joint_misclassification(EDGES, noise, correlation_x, correlation_u)
    expected = n * pi * p[:, None]
    assert (
        np.abs((np.bincount(12 * true + seen, minlength=144).reshape(12, 12) - expected) / np.sqrt(expected + 1)).max()
        < 4.5
    )
    assert_allclose(
        (pi * p[:, None]).reshape(3, 4, 3, 4).sum(axis=(1, 3)) / p.reshape(3, 4).sum(axis=1)[:, None],
        misclassification(EDGES[0], 1.5)[0],
        atol=1e-6,
    )


def test_joint_model_estimates_both_correlations():
    rng, counts = np.random.default_rng(0), np.tile([1, 2, 3], 20_000)
    usual, error = (
        rng.multivariate_normal([0, 0], [[1, r], [r, 1]], size) for r, size in ((0.3, len(counts)), (0.7, counts.sum()))
    )
    values = intake(8 + np.repeat(usual, counts, axis=0) + error).T * [[1], [1000]]
    exposure = exposure_of(Arrays(usual, values, counts, rng.random(len(counts)), counts), (3, 3))
    assert_allclose(exposure.errors.correlations(), [0.3, 0.7], atol=0.015)
    assert_allclose(np.bincount(exposure.category) / len(counts), exposure.mixing.p @ exposure.mixing.pi, atol=0.004)
