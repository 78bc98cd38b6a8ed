"""Generalised linear models (McCullagh and Nelder, 1989).

With ℓ a subject's log-likelihood as a function of the linear predictor η = xᵀβ:

    score = Σ w ℓ′(η) x        information = −Σ w ℓ″(η) x xᵀ
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from simfex_kernel.arrays import Array, weighted, weighted_mean
from simfex_kernel.design import Design
from simfex_kernel.links import Link
from simfex_kernel.outcomes.likelihood import LikelihoodModel
from simfex_kernel.outcomes.model import Baseline, Contribution, Response
from simfex_kernel.outcomes.solver import Fits
from simfex_kernel.replaceable import replaceable
from simfex_kernel.samples import PairSamples


@dataclass(frozen=True, eq=False)
class Glm(LikelihoodModel):
    offset: Array | None = None  # (F, n)

    @classmethod
    def build(
        cls, link: Link, samples: PairSamples, y: Array, outcomes: Sequence[Response], baseline: Baseline
    ) -> "Glm":
        return cls(link, samples.covariates, y, samples.weights)

    @property
    def grouping_covariates(self) -> list[str]:
        return list(self.covariates.levels)

    def one_sided(self, cases: Array, others: Array) -> Array:
        return (cases == 0) | (self.link.binary & (others == 0))

    def intercepts(self, fits: Array) -> Array:
        weights = None if self.weights is None else self.weights[fits].astype(float)
        return self.link.apply(weighted_mean(self.y[fits], weights))

    def with_offset(self, offset: Array) -> Self:
        return replace(self, offset=offset)

    def _predictor(self, design: Design, beta: Array, fits: Fits) -> Array:
        eta = design.predict(beta)
        return eta if self.offset is None else eta + self.offset[fits]

    def _weighted(self, values: Array, fits: Fits) -> Array:
        return weighted(values, None if self.weights is None else self.weights[fits])

    @replaceable
    def residuals(self, design: Design, beta: Array, fits: Fits) -> Array:
        """w ℓ′"""
        eta, y = self._predictor(design, beta, fits), self.y[fits].astype(design.dtype)
        return self._weighted(self.link.score(eta, y), fits)

    def _residuals_and_curvature(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        """w ℓ′ and −w ℓ″"""
        eta, y = self._predictor(design, beta, fits), self.y[fits].astype(design.dtype)
        slope = self.link.score(eta, y)
        return self._weighted(slope, fits), self._weighted(self.link.curvature(eta, y, slope), fits)

    @replaceable
    def score(self, design: Design, beta: Array, fits: Fits) -> Array:
        return design.sums(self.residuals(design, beta, fits))

    @replaceable
    def derivatives(self, design: Design, beta: Array, fits: Fits, first: int = 0) -> tuple[Array, Array]:
        """With the information's rows from `first` on."""
        residuals, curvature = self._residuals_and_curvature(design, beta, fits)
        return design.sums(residuals), design.gram(curvature, first)

    def exposure_derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        return self.derivatives(design, beta, fits, first=self.covariates.size)

    def contributions(self, design: Design, beta: Array, fits: Fits, directions: Array) -> Contribution:
        residuals, curvature = self._residuals_and_curvature(design, beta, fits)
        along = design.predict(directions)
        return Contribution(along * residuals[:, None], residuals, along * curvature[:, None])
