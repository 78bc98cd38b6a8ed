"""Subsets of the covariates, which are shared to save memory."""

import numpy as np
from numpy.testing import assert_array_equal

from simfex_kernel.covariates import Covariates


def test_a_subset_is_shared_only_for_the_same_subjects():
    age = np.random.default_rng(0).normal(size=30)
    whole, chosen = Covariates.build({"age": age}, 30), np.arange(30) % 2 == 0
    first = whole.subset(chosen)
    assert whole.subset(chosen.copy()) is first

    chosen[:] = ~chosen  # as many subjects, in the same array
    second = whole.subset(chosen)
    assert_array_equal(second.values["age"], age[1::2])
    assert_array_equal(second.columns, whole.columns[:, 1::2])
    assert_array_equal(second.subset(np.arange(15) < 4).values["age"], age[1:9:2])
