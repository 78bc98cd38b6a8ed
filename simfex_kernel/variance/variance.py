"""What every variance answers for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.declared import Declared, VarianceUse
from simfex_kernel.influence import Estimator
from simfex_kernel.variance.sampling import Sampling


@dataclass(frozen=True)
class Covariance:
    """matrix: (F, s, s)
    failed: (F, s) how many of `refits` gave no estimate, for a variance that makes any
    shared: (F, ·, U) for the statistics that are combined across strata, if the strata are not independent.
        The covariance of two strata's estimates is the sum of the products of theirs.
    """

    matrix: Array
    failed: Array | None = None
    refits: int = 0
    shared: Array | None = None

    @property
    def se(self) -> Array:
        return np.sqrt(np.maximum(np.diagonal(self.matrix, axis1=-2, axis2=-1), 0))


@dataclass(eq=False)
class Variance(Declared, ABC):
    """For one exposure in one stratum.

    sampling: of the exposure's whole sample. stratum: a mask over it. external: subjects in an external study.
    """

    sampling: Sampling
    stratum: Array | None = None
    external: int = 0
    resamples: int = 500
    seed: int = 0

    @classmethod
    def describe(cls, use: VarianceUse) -> str:
        """What completes "Standard errors came from ..."."""
        return cls.title

    @classmethod
    def phrase(cls, use: VarianceUse) -> str:
        return cls.describe(use) if cls.describes_itself() else cls.title

    @classmethod
    def refits(cls, resamples: int) -> int:
        """How often it repeats each fit, by which a run's work is judged."""
        return 0

    @property
    def links_strata(self) -> bool:
        """Whether this is a stratum whose estimates are correlated with other strata's."""
        return self.stratum is not None and (self.sampling.shares_units or self.external > 0)

    @cached_property
    def analysed(self) -> Sampling:
        """Of the stratum."""
        return self.sampling if self.stratum is None else self.sampling.subset(self.stratum)

    @abstractmethod
    def covariances(self, estimators: Mapping[str, Estimator]) -> dict[str, Covariance]:
        """They come together so that work which they share is done once."""
