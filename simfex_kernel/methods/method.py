"""What every method answers for."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.methods.estimates import Estimates
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.samples import PairSamples


class Method(ABC):
    """Building one does the work that all of an exposure's outcomes share, and may raise RefusalError."""

    title: ClassVar[str]
    corrects: ClassVar[bool] = True  # whether it aims at categories of usual intake
    uses_matrix: ClassVar[bool] = False  # whether it rests on Π
    takes_joint: ClassVar[bool] = False  # whether it applies to two crossed exposures
    takes_survey: ClassVar[bool] = True
    gives_increments: ClassVar[bool] = False
    # The observed categories whose counts its estimates could reveal; none if it fits no such categories.
    fits_categories_of: ClassVar[str | None] = "first recall"

    def __init__(self, exposure: ModelledExposure) -> None:
        self.exposure = exposure
        self.comparison = exposure.comparison

    @classmethod
    def positions(cls, exposure: ModelledExposure) -> Positions:
        """The statistics that have a row even when they are refused."""
        increment = cls.gives_increments and exposure.specification.per is not None
        return Positions(contrasts=exposure.comparison.size - 1, increment=int(increment))

    @classmethod
    def cutpoint_rule(cls, exposure: ModelledExposure) -> str:
        return exposure.specification.cutpoint_rule

    @abstractmethod
    def estimate(self, pairs: Pairs) -> Estimates: ...

    def tested(self, estimates: Estimates, df: float) -> Estimates:
        """With any tests and flags that need the variance."""
        return estimates


def observed_shares(samples: PairSamples, category: Array, size: int) -> Array:
    """(F, J) each category's weighted share of each pair's sample."""

    def total(rows: Array | slice) -> Array:
        return np.bincount(category[rows], samples.weights_of(rows), minlength=size)

    totals = samples.sums(total(slice(None)), total)
    return np.broadcast_to(totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300), (len(samples.n), size))
