"""MCSIMEX against SIMFEX, and against a loop of statsmodels refits."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg
from synthetic import analyse, arrays, exposure_of

from simfex_kernel.methods.matrix import PATHS


def test_mcsimex_path_converges_to_the_deterministic_one():
    gaps = []
    for n, simulations in ((2000, 5), (100_000, 20)):
        data = arrays(n)
        unrelated = type(data)(data.usual, data.values, data.counts, np.roll(data.age, 1), np.roll(data.group, 1))
        got = analyse(
            unrelated,
            "identity",
            [unrelated.outcome("identity", effect=1)],
            methods=("simfex", "mcsimex"),
            simulations=simulations,
        )
        simulated, exact = (got[method].tables[PATHS]["contrast"][0, 0] for method in ("mcsimex", "simfex"))
        gaps.append(np.abs(simulated[1:] - exact).max())
    assert gaps[1] < 0.01 < gaps[0]


@pytest.mark.parametrize("model", ["identity", "logit"])
def test_mcsimex_equals_a_loop_of_statsmodels_refits(model):
    data, simulations, grid = arrays(500), 6, [0.5, 1, 1.5, 2]
    outcome, exposure = data.outcome(model, missing=0.1), exposure_of(data, 3)
    family = sm.families.Gaussian() if model == "identity" else sm.families.Binomial()

    def refit(category):
        design = np.column_stack([np.ones(data.n), category == 1, category == 2, data.z])
        fitted = sm.GLM(outcome.values, design, family, missing="drop").fit(tol=1e-12)
        return fitted.params[1:3], fitted.bse[1:3] ** 2

    path = [refit(exposure.category)]
    for point, eta in enumerate(grid):
        power = np.maximum(linalg.fractional_matrix_power(exposure.mixing.pi, eta).real, 0)
        limits = (power / power.sum(axis=1, keepdims=True)).cumsum(axis=1)[exposure.category]
        draws = (np.random.default_rng([0, 2, point, b]).random(data.n) for b in range(simulations))
        estimates, variances = zip(*(refit((u[:, None] >= limits).sum(axis=1)) for u in draws), strict=True)
        path.append((np.mean(estimates, axis=0), np.mean(variances, axis=0) - np.var(estimates, axis=0, ddof=1)))
    estimate, variance = np.polyval(np.polyfit([0, *grid], np.reshape(path, (5, 4)), 2), -1).reshape(2, 2)
    got = analyse(data, model, [outcome], 3, methods=("mcsimex",), simulations=simulations)["mcsimex"]
    assert_allclose(got.values[0], estimate, atol=1e-7)
    assert_allclose(np.diag(got.covariance.matrix[0]), variance, rtol=1e-5)


def test_mcsimex_never_extrapolates_its_noise_exponentially():
    data = arrays(400)
    options = {"methods": ("mcsimex",), "simulations": 5}
    one, other = (
        analyse(data, "identity", [data.outcome("identity")], extrapolant=extrapolant, **options)["mcsimex"]
        for extrapolant in ("exponential", "quadratic")
    )
    assert_allclose(one.values, other.values)
