"""Where the misclassification matrix Π and the true shares p come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.calculus import numerical_slopes
from simfex_kernel.correction.misclassification import misclassification
from simfex_kernel.influence import Draw
from simfex_kernel.intake.error_model import ErrorModel, Parameters
from simfex_kernel.nuisance import NuisanceInfluence
from simfex_kernel.status import RefusalError


@dataclass(frozen=True, eq=False)
class Mixing(ABC):
    """pi[a, b] = P(observed in b | truly in a). p: the shares of the true categories."""

    errors: ErrorModel
    pi: Array
    p: Array

    @abstractmethod
    def resampled(self, draw: Draw) -> tuple[Array, Array]:
        """Π and p for each resample; NaN where they cannot be estimated."""

    @property
    def nuisance(self) -> NuisanceInfluence:
        """The influence on the estimates behind Π and p."""
        return NuisanceInfluence.none(self.errors.sample.n)

    def slopes(self, function: Callable[[Array, Array], Array]) -> dict[str, Array]:
        """The derivatives of a function of Π and p in those estimates."""
        return {}

    @property
    def medians(self) -> Array:
        """Of usual intake in each true category, where the model gives them."""
        return np.full(len(self.p), np.nan)


@dataclass(frozen=True, eq=False)
class GivenMixing(Mixing):
    """The user's own, taken as known."""

    def resampled(self, draw: Draw) -> tuple[Array, Array]:
        return self.pi, self.p


def _normal_mixing(parameters: Parameters, cutpoints: Array) -> tuple[Array, Array]:
    return misclassification(parameters.standardise(cutpoints), parameters.noise_ratio)


def require_occupied(pi: Array) -> None:
    if np.isnan(pi).any():
        raise RefusalError("empty_true_category")


@dataclass(frozen=True, eq=False)
class EstimatedMixing(Mixing):
    """From the error model (Zhao and Wang's Algorithm 1)."""

    cutpoints: Array

    @classmethod
    def fit(cls, errors: ErrorModel, cutpoints: Array) -> "EstimatedMixing":
        pi, p = _normal_mixing(errors.parameters(), cutpoints)
        require_occupied(pi)
        return cls(errors, pi, p, cutpoints)

    def resampled(self, draw: Draw) -> tuple[Array, Array]:
        return _normal_mixing(ErrorModel(self.errors.sample.resampled(draw)).parameters(), self.cutpoints)

    @property
    def nuisance(self) -> NuisanceInfluence:
        return self.errors.influence

    def slopes(self, function: Callable[[Array, Array], Array]) -> dict[str, Array]:
        parameters = self.errors.parameters()
        return numerical_slopes(
            lambda nudged: function(*_normal_mixing(nudged, self.cutpoints)), parameters, parameters.steps
        )

    @property
    def medians(self) -> Array:
        return self.errors.parameters().quantiles(self.p.cumsum() - self.p / 2)
