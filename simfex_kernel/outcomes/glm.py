"""Generalised linear models (McCullagh and Nelder, 1989).

With ℓ a subject's log-likelihood as a function of the linear predictor η = xᵀβ:

    score = Σ w ℓ′(η) x        information = −Σ w ℓ″(η) x xᵀ
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arithmetic.blocks import Workspace
from simfex_kernel.arithmetic.design import Design
from simfex_kernel.arithmetic.products import WeightedGram, add_row_products, combine_block, times_each
from simfex_kernel.arrays import Array, weighted_mean
from simfex_kernel.links import LINKS, Link
from simfex_kernel.outcomes.likelihood import LikelihoodModel
from simfex_kernel.outcomes.model import Baseline, Contribution, Response
from simfex_kernel.outcomes.solver import Fits
from simfex_kernel.samples import PairSamples


@dataclass(frozen=True)
class _Terms:
    """w ℓ′ and, if asked for, −w ℓ″ of some subjects (F, rows), with their columns (p, rows).

    The next block overwrites them.
    """

    rows: slice
    columns: Array
    residuals: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class Glm(LikelihoodModel):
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

    def _terms(
        self, design: Design, beta: Array, fits: Fits, space: Workspace, with_curvature: bool
    ) -> Iterator[_Terms]:
        beta, chosen = beta.astype(design.dtype), np.arange(len(self.y))[fits]
        for rows, columns in design.blocks():
            eta = combine_block(beta, columns, space.array("eta", len(beta), columns.shape[1]), space)
            if space.loops and self.link is LINKS["logit"]:
                residuals, curvature = eta, space.array("curvature", len(eta) * with_curvature, eta.shape[1])
                space.loops.logistic_terms(eta, self.y, chosen, rows.start, curvature)
            else:
                y = self.y[fits, rows].astype(design.dtype)
                residuals = self.link.score(eta, y)
                curvature = self.link.curvature(eta, y, residuals) if with_curvature else eta[:0]
            if self.weights is not None:
                weights = space.copy("weights", self.weights[fits, rows])
                residuals *= weights
                curvature *= weights[: len(curvature)]
            yield _Terms(rows, columns, residuals, curvature)

    def residuals(self, design: Design, beta: Array, fits: Fits) -> Array:
        residuals = np.empty((len(beta), design.subjects), design.dtype)
        for terms in self._terms(design, beta, fits, design.workspace(), with_curvature=False):
            residuals[:, terms.rows] = terms.residuals
        return residuals

    def score(self, design: Design, beta: Array, fits: Fits) -> Array:
        space, score = design.workspace(), np.zeros(beta.shape)
        for terms in self._terms(design, beta, fits, space, with_curvature=False):
            add_row_products(terms.residuals, terms.columns, score, space)
        return score

    def derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        return self._derivatives(design, beta, fits, first=0)

    def exposure_derivatives(self, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array]:
        return self._derivatives(design, beta, fits, first=self.covariates.size)

    def _derivatives(self, design: Design, beta: Array, fits: Fits, first: int) -> tuple[Array, Array]:
        space, score = design.workspace(), np.zeros(beta.shape)
        information = WeightedGram(len(beta), design.size, space, first)
        for terms in self._terms(design, beta, fits, space, with_curvature=True):
            add_row_products(terms.residuals, terms.columns, score, space)
            information.add(terms.curvature, terms.columns)
        return score, information.total

    def contributions(
        self, design: Design, beta: Array, fits: Fits, directions: Array, with_sensitivity: bool
    ) -> Iterator[Contribution]:
        space, flat = design.workspace(), directions.reshape(-1, design.size).astype(design.dtype)
        for terms in self._terms(design, beta, fits, space, with_sensitivity):
            along = space.array("along", len(flat), terms.columns.shape[1])
            along = combine_block(flat, terms.columns, along, space).reshape(*directions.shape[:2], -1)
            sensitivity = None
            if with_sensitivity:
                sensitivity = times_each(along, terms.curvature, space, space.array("sensitivity", *along.shape))
            yield Contribution(terms.rows, times_each(along, terms.residuals, space), terms.residuals, sensitivity)
