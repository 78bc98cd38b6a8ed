"""Each fast sum against its one-line definition."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import simfex_kernel
from simfex_kernel.arithmetic import blocks, compiled, products
from simfex_kernel.arithmetic.intervals import scale_and_add
from simfex_kernel.calculus import invert_increasing
from simfex_kernel.intake import power
from simfex_kernel.intake.chebyshev import Chebyshev
from simfex_kernel.outcomes.intervals import Intervals
from simfex_kernel.sums import count_up_to, cross_products, group_sums, order_statistics

RNG = np.random.default_rng(0)


@pytest.fixture(params=["numpy", "compiled"])
def loops(request, monkeypatch):
    monkeypatch.setattr(blocks, "COMPILED_SAMPLE", 0 if request.param == "compiled" else 10**9)


def single(*shape):
    """With rows that are apart and start anywhere, as a block of a longer array's do."""
    return RNG.standard_normal((*shape[:-1], shape[-1] + 3), np.float32)[..., 1:-2]


def workspace():
    return blocks.Workspace(1, np.float32)


@pytest.mark.parametrize("shape", [(1, 1), (3, 4), (20, 15), (7, 54), (5, 2), (0, 4), (4, 0)])
@pytest.mark.parametrize("rows", [1, 7, 32, 992, 2501])
def test_products_of_every_shape_fill_their_result_and_nothing_beside_it(loops, shape, rows):
    left, right = single(shape[0], rows), single(shape[1], rows)
    total = np.ones((shape[0] + 4, shape[1] + 4))
    expected = total.copy()
    expected[:-4, :-4] += left.astype(float) @ right.T
    products.add_row_products(left, right, total[:-4, :-4], workspace())
    assert_allclose(total, expected, atol=2e-4)


def test_products_take_subjects_that_are_not_adjacent(loops):
    left, right = single(1000, 3).T, single(4, 2000)[:, ::2]
    assert_allclose(cross_products(left, right), left.astype(float) @ right.T, atol=2e-4)


@pytest.mark.parametrize(("fits", "size", "first"), [(1, 4, 0), (5, 4, 1), (16, 70, 0), (20, 15, 11), (5, 3, 3)])
def test_weighted_gram(loops, fits, size, first):
    weights, columns = single(fits, 300).copy(), single(size, 300).copy()
    sums = products.WeightedGram(fits, size, workspace(), first)
    sums.add(weights, columns)
    assert_allclose(sums.total, np.einsum("fi,ai,bi->fab", weights, columns[first:], columns, dtype=float), atol=2e-4)


def test_group_sums(loops):
    group, values = RNG.integers(5, size=100, dtype=np.int8), RNG.random(100)
    assert_allclose(group_sums(group, values, 7), [values[group == j].sum() for j in range(7)])


@pytest.mark.parametrize("lam", [-2, -1e-9, 0, 0.3, 2])
def test_the_box_cox_transformation(loops, lam):
    logs = np.r_[RNG.normal(0, 2, 1000), 0, -60, 60, np.nan]
    assert_allclose(power.transformed(logs, np.array(lam)), special.boxcox(np.exp(logs), lam), rtol=1e-13, atol=1e-15)


def test_the_compiled_normal_law_and_polynomials():
    z = np.r_[RNG.uniform(-12, 12, 5000), -1e30, -9, 9, 1e30]
    assert_allclose(compiled.normal_law(z), [stats.norm.cdf(z), stats.norm.pdf(z)], rtol=0, atol=1e-12)
    chebyshev, points = Chebyshev(np.zeros(1), np.ones(1), [30]), RNG.uniform(-1, 1, (1, 50))
    assert_allclose(
        chebyshev.polynomials(points, compiled.chebyshev_polynomials),
        np.cos(np.c_[:30] * np.arccos(points)),
        atol=1e-12,
    )


def test_the_compiled_exponential_keeps_single_precision_and_nan():
    eta = np.r_[RNG.uniform(-20, 20, 997), -1e9, 1e9, np.nan].astype(np.float32)[None]
    risks = np.empty_like(eta)
    compiled.risks(eta, np.ones(eta.shape, np.int8), np.arange(1), 0, risks)
    assert_allclose(risks[0], np.r_[np.exp(eta[0, :997], dtype=float), 2.0**-120, 2.0**120, np.nan], rtol=2e-6)


@pytest.mark.parametrize("columns", [1, 6])
def test_sums_over_intervals(loops, columns):
    entry, exit_ = np.sort(RNG.integers(0, 31, (2, 200)), axis=0)
    holds = (entry[:, None] < np.arange(1, 31)) & (np.arange(1, 31) <= exit_[:, None])
    intervals, weights = Intervals.build(entry, exit_, 30), RNG.random(200)
    values, amounts = RNG.standard_normal((columns, 200)), RNG.standard_normal((columns, 30))
    assert_allclose(intervals.over_subjects(weights), weights @ holds, atol=1e-12)
    assert_allclose(intervals.over_subjects(weights, values), values * weights @ holds, atol=1e-12)
    assert_allclose(intervals.over_points(amounts[0], weights), amounts[0] @ holds.T * weights, atol=1e-12)
    assert_allclose(intervals.over_points(amounts, weights), amounts @ holds.T * weights, atol=1e-12)
    gains = values.copy()
    scale_and_add(gains, weights**2, intervals, amounts, weights, compiled)
    assert_allclose(gains, amounts @ holds.T * weights + values * weights**2, atol=1e-12)


@pytest.mark.parametrize("points", [0, 1, 2, 7, 64])
def test_count_up_to(loops, points):
    values = np.r_[RNG.integers(-2, 2 * points + 2, 3000), np.nan]
    grid = 2.0 * np.arange(points)
    assert_array_equal(count_up_to(grid, values), np.searchsorted(grid, values, side="right"))


@pytest.mark.parametrize("values", [RNG.lognormal(0, 3, 30_000), RNG.integers(-3, 4, 30_000) / 7, np.ones(30_000)])
def test_order_statistics(values):
    ranks = np.r_[0, RNG.integers(30_000, size=40), 29_999].reshape(2, -1)
    assert_array_equal(order_statistics(values, ranks), np.sort(values)[ranks])


def test_a_series_in_two_variables_follows_a_smooth_function_and_its_slopes():
    chebyshev = Chebyshev(np.array([1.0, -2.0]), np.array([2.0, 0.5]), [20, 13])
    points = chebyshev.centre[:, None] + chebyshev.reach[:, None] * RNG.uniform(-1, 1, (2, 50))
    series, (x, y) = chebyshev.series(np.sin(chebyshev.nodes[0]) * np.exp(chebyshev.nodes[1])), points
    assert_allclose(series @ chebyshev.polynomials(points), np.sin(x) * np.exp(y), atol=1e-12)
    slopes = chebyshev.slopes(series) @ chebyshev.polynomials(points)
    assert_allclose(slopes, [np.cos(x) * np.exp(y), np.sin(x) * np.exp(y)], atol=1e-10)


def test_an_increasing_function_is_inverted_and_stops_at_the_grids_ends():
    targets = np.r_[1e-9, RNG.random(30), 0.5, 1 - 1e-9]
    expected = np.clip(special.ndtri(targets), -4, 4)
    assert_allclose(invert_increasing(special.ndtr, targets, np.linspace(-4, 4, 5)), expected, atol=1e-10)


_USE_A_LOOP = """
import numpy as np
from simfex_kernel.arithmetic import compiled
assert compiled.count_up_to(np.arange(3.0), np.array([1.5]))[0] == 2
print(compiled.__file__, sum(compiled.count_up_to.stats.cache_hits.values()))
"""


def test_compiled_loops_are_cached_from_a_read_only_install_and_run_without_any_cache(tmp_path):
    """A file in a folder's place cannot be written into, even by root."""
    copy = tmp_path / "simfex_kernel"
    shutil.copytree(Path(simfex_kernel.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "arithmetic/compiled/__pycache__").touch()
    (tmp_path / "no_cache").touch()

    def cache_hits(cache):
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-c", _USE_A_LOOP]
        used, hits = subprocess.check_output(command, cwd=tmp_path, env=env | {"XDG_CACHE_HOME": str(cache)}).split()
        assert Path(used.decode()).is_relative_to(copy)
        return int(hits)

    assert [cache_hits(tmp_path / name) for name in ("cache", "cache", "no_cache")] == [0, 1, 0]
    with (copy / "arithmetic/compiled/elementary.py").open("a") as file:
        file.write("# an upgrade of what the loops are made from\n")
    assert cache_hits(tmp_path / "cache") == 0
