"""The categories of each subject's mean recall."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import analyse, arrays

DATA = replace(arrays(400), counts=np.full(400, 2))
OUTCOME = DATA.outcome("identity")


def recall_mean(days, *arguments, weights=None, **options):
    data = replace(DATA, values=np.ravel(days))
    sample = data.sample(pooled_weights=weights)
    got = analyse(data, "identity", [OUTCOME], *arguments, sample=sample, methods=("recall_mean",), **options)
    return got["recall_mean"]


def with_zeros(count):
    """Everyone else eats on one day of the two."""
    return np.column_stack([np.zeros(400), np.maximum(np.arange(1.0, 401) - count, 0)])


@pytest.mark.parametrize(
    ("zeros", "size", "expected"),
    [
        (40, 4, [100] * 4),
        (100, 4, [100] * 4),
        (101, 4, [101, 100, 99, 100]),
        (250, 4, [250, 50, 50, 50]),
        (300, 2, [300, 100]),
    ],
)
def test_those_without_intake_are_a_category_once_they_overfill_one(zeros, size, expected):
    got = recall_mean(with_zeros(zeros), size)
    assert list(got.observed.subjects[0]) == expected
    means = np.split(with_zeros(zeros).mean(axis=1), np.cumsum(expected)[:-1])
    assert_allclose(got.categories.medians, [np.median(of_category) for of_category in means])
    assert set(got.status.flat) == {"ok"}


def test_the_share_without_intake_is_weighted():
    weights = np.where(np.arange(400) < 70, 3.0, 1)
    got = recall_mean(with_zeros(70), weights=weights)
    assert got.observed.subjects[0, 0] == 70
    assert_allclose(got.categories.shares[0], np.array([210, 110, 110, 110]) / 540, atol=1.01 / 540)


def test_a_mean_within_rounding_error_of_a_cutpoint_goes_up():
    days = np.repeat([[0.1, 0.2], [0.1, 0.7], [0.1, 0.7 - 1e-8], [0.4, 0.9]], 100, axis=0)
    assert days[100].mean() < 0.4
    assert list(recall_mean(days, 2, (0.4,)).observed.subjects[0]) == [200, 200]


def test_tied_cutpoints_leave_the_increment():
    got = recall_mean(np.maximum(with_zeros(0), 300), per=10)
    assert list(got.status[0]) == ["tied_cutpoints"] * 3 + ["ok"]
    assert np.isfinite(got.se("increment")).all()


@pytest.mark.parametrize("value", [0.0, 0.3])
def test_equal_means_are_refused(value):
    assert set(recall_mean(np.full(800, value), per=10).status.flat) == {"no_variation"}
