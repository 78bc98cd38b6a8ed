"""From the means of observed categories to those of true ones: SIMFEX (Zhao and Wang), and direct inversion."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.calculus import central_differences
from simfex_kernel.categories import Comparison
from simfex_kernel.correction.extrapolation import NO_ERROR, POINTS_NEEDED, extrapolate
from simfex_kernel.correction.misclassification import admissible_grid, mixing_operator, path_operators
from simfex_kernel.links import Link
from simfex_kernel.status import RefusalError, all_ok, refuse

DEFAULT_GRID = (0.5, 1.0, 1.5, 2.0)
_MAX_CONDITION = 1e10


def condition_number(pi: Array, p: Array) -> float:
    return float(np.linalg.cond(mixing_operator(pi, p)))


@dataclass(frozen=True)
class Corrector(ABC):
    """One exposure's correction. `theta` (..., J) holds the naive coefficients, one per category, on the link scale.

    grid: the admissible powers of Π. It is decided once and then held, in resamples too.
    """

    comparison: Comparison
    grid: Array

    @abstractmethod
    def operators(self, pi: Array, p: Array) -> Array:
        """The matrices (..., K, J, J) that act on the naive means."""

    @abstractmethod
    def means(self, theta: Array, operators: Array, link: Link) -> Array:
        """The corrected mean of each category: (..., J)."""

    def path(self, theta: Array, operators: Array, link: Link) -> Array:
        """Each operator times g⁻¹(θ): (..., J, K)."""
        naive_means = link.invert(theta)[..., None, :, None]
        return (operators @ naive_means)[..., 0].mT

    def on_link_scale(self, means: Array, link: Link) -> Array:
        """Contrasts of g(mean). A mean outside the link's domain is never clipped: it gives NaN."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.comparison.contrasts(link.apply(means))

    def contrasts(self, theta: Array, operators: Array, link: Link) -> Array:
        """(..., J − 1)"""
        return self.on_link_scale(self.means(theta, operators, link), link)

    def status(self, theta: Array, operators: Array, link: Link) -> Array:
        contrasts = self.contrasts(theta, operators, link)
        return refuse(all_ok(contrasts.shape), np.isnan(contrasts), "outside_link_domain")

    def slopes(self, theta: Array, operators: Array, link: Link, scale: Array) -> Array:
        """The Jacobian (F, J − 1, J) of the contrasts in θ. `scale` (F,) is the size of a change that matters."""
        size = theta.shape[-1]
        step = 1e-4 * np.where(scale > 0, scale, 1)[:, None]

        def nudged(nudges: Array) -> Array:
            return self.contrasts(theta + step * nudges[:, None], operators, link)

        return central_differences(nudged, np.zeros(size), np.ones(size)) / step[..., None]


@dataclass(frozen=True)
class Extrapolation(Corrector):
    """Algorithm 2 of Zhao and Wang: follow A(Π^η, Πᵀp) g⁻¹(θ) along the grid, and read its extrapolant at η = −1."""

    extrapolant: str

    @classmethod
    def choose(
        cls, comparison: Comparison, pi: Array, extrapolant: str, grid: Sequence[float], tolerance: float
    ) -> "Extrapolation":
        kept = admissible_grid(pi, np.asarray(grid, float), tolerance)
        if len(kept) < POINTS_NEEDED[extrapolant]:
            raise RefusalError("inadmissible_grid")
        return cls(comparison, kept, extrapolant)

    def operators(self, pi: Array, p: Array) -> Array:
        return path_operators(pi, p, self.grid)

    def means(self, theta: Array, operators: Array, link: Link) -> Array:
        return extrapolate(self.grid, self.path(theta, operators, link), self.extrapolant, NO_ERROR)[..., 0]

    def status(self, theta: Array, operators: Array, link: Link) -> Array:
        status = super().status(theta, operators, link)
        if self.extrapolant != "exponential":
            return status
        unsolved = self.comparison.either(np.isnan(self.means(theta, operators, link)))
        return np.where(unsolved, "no_exponential_fit", status)


@dataclass(frozen=True)
class Inversion(Corrector):
    """A(Π, p)⁻¹ g⁻¹(θ): exact if the outcome depends on intake only through its category, but very unstable."""

    @classmethod
    def choose(cls, comparison: Comparison, pi: Array, p: Array) -> "Inversion":
        if not condition_number(pi, p) < _MAX_CONDITION:
            raise RefusalError("singular_operator")
        return cls(comparison, np.empty(0))

    def operators(self, pi: Array, p: Array) -> Array:
        operator = mixing_operator(pi, p)
        known = np.isfinite(operator).all(axis=(-2, -1), keepdims=True)
        inverse = np.where(known, np.linalg.pinv(np.where(known, operator, 0)), np.nan)
        return inverse[..., None, :, :]

    def means(self, theta: Array, operators: Array, link: Link) -> Array:
        return self.path(theta, operators, link)[..., 0]
