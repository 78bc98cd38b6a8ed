"""What every method answers for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import StrEnum
from typing import ClassVar

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.declared import Declared, MethodUse
from simfex_kernel.influence import Draw
from simfex_kernel.methods.category_hazards import CategoryHazards
from simfex_kernel.methods.estimates import Estimates
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.methods.settings import Settings
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.samples import PairSamples


class Categorised(StrEnum):
    """The intake whose categories a method compares."""

    FIRST_RECALL = "first recall"
    MEAN_RECALL = "mean recall"
    USUAL_INTAKE = "usual intake"


class Method(Declared, ABC):
    """Building one does the work that all of an exposure's outcomes share, and may raise RefusalError."""

    summary: ClassVar[str] = ""  # one sentence for the report's reader; like `describe`, it is not inherited
    corrects: ClassVar[bool] = True  # whether it aims at categories of usual intake
    uses_matrix: ClassVar[bool] = False  # whether it rests on Π
    uses_intake_model: ClassVar[bool] = False
    takes_joint: ClassVar[bool] = False  # whether it applies to two crossed exposures
    takes_survey: ClassVar[bool] = True
    gives_increments: ClassVar[bool] = False
    gives_curve: ClassVar[bool] = False  # whether it has the statistics `curve`, `trend` and `bends`
    gives_risks: ClassVar[bool] = False  # whether it has `category_hazards`
    brings_variance: ClassVar[bool] = False  # whether it ignores the study's `variance`
    # The observed categories whose counts its estimates could reveal; none if it fits no such categories.
    fits_categories_of: ClassVar[Categorised | None] = Categorised.FIRST_RECALL

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.summary = vars(cls).get("summary", "")

    @classmethod
    def describe(cls, use: MethodUse) -> Iterator[str]:
        """Sentences for the methods section."""
        yield from ()

    @classmethod
    def sentences(cls, use: MethodUse) -> Iterator[str]:
        if cls.describes_itself():
            yield from cls.describe(use)
        else:
            yield f"We also report {cls.title} estimates, in {use.categories}."

    @classmethod
    def refits(cls, settings: Settings) -> int:
        """How often it repeats each fit, by which a run's work is judged."""
        return 0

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

    def category_hazards(self, causes: OutcomeBatch, draw: Draw | None) -> CategoryHazards:
        """For absolute risks, in the sample or in one resample. It may raise RefusalError."""
        raise NotImplementedError


def observed_shares(samples: PairSamples, category: Array, size: int) -> Array:
    """(F, J) each category's weighted share of each pair's sample."""

    def total(rows: Array | slice) -> Array:
        return np.bincount(category[rows], samples.weights_of(rows), minlength=size)

    totals = samples.sums(total(slice(None)), total)
    return np.broadcast_to(totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300), (len(samples.n), size))
