"""Scores, information and influence of generalised linear models, many fits at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simfex_kernel.arrays import Array, Precision, rough_type, row_blocks, weighted_gram
from simfex_kernel.design import Design, Fits, column_sums, predict
from simfex_kernel.links import LINKS


@dataclass(frozen=True)
class InfluenceBlock:
    """Some subjects' part in the estimating equations, along d directions of each fit.

    influence: (F, d, rows) the subject's score
    sensitivity: (F, d, rows) minus the change in the total score per unit of the subject's linear predictor
    residual: (F, rows) what multiplies the subject's columns in the total score
    """

    rows: slice
    influence: Array
    sensitivity: Array | None
    residual: Array


@dataclass(frozen=True)
class Glm:
    """y: (F, n), zero where missing. weights: (F, n) presence or bootstrap counts; None when all are 1."""

    model: str
    y: Array
    weights: Array | None

    def subset(self, subjects: Array) -> "Glm":
        weights = None if self.weights is None else np.compress(subjects, self.weights, axis=1)
        return replace(self, y=np.compress(subjects, self.y, axis=1), weights=weights)

    def repeated(self, outcome: int, weights: Array) -> "Glm":
        """One outcome under each row of weights."""
        return replace(self, y=np.broadcast_to(self.y[outcome], weights.shape), weights=weights)

    def _terms(self, eta: Array, fits: Fits, rows: slice, curved: bool) -> tuple[Array, Array | None]:
        link, y = LINKS[self.model], self.y[fits, rows].astype(eta.dtype, copy=False)
        score = link.score(eta, y)
        curvature = link.curvature(eta, y, score) if curved else None
        if self.weights is not None:
            weights = self.weights[fits, rows].astype(eta.dtype, copy=False)
            score *= weights
            if curvature is not None:
                curvature *= weights
        return score, curvature

    def evaluate(
        self,
        design: Design,
        beta: Array,
        fits: Fits,
        score_type: Precision,
        information_type: Precision | None,
        first: int = 0,
    ) -> tuple[Array, Array]:
        """The score (F, p) and the observed information (F, p, p), which stays zero without a type.

        The information among the `first` columns is left out, for a caller who knows it.
        """
        total, information = np.zeros(beta.shape), np.zeros((*beta.shape, design.size))
        beta = beta.astype(score_type)
        for rows in row_blocks(design.rows, len(beta)):
            block = design.block(rows, score_type, fits)
            score, curvature = self._terms(predict(beta, block), fits, rows, information_type is not None)
            total += column_sums(score, block)
            if curvature is not None and information_type is not None:
                information += weighted_gram(
                    curvature.astype(information_type, copy=False), design.block(rows, information_type, fits), first
                )
        return total, information

    def influence(
        self, design: Design, beta: Array, fits: Fits, directions: Array, sensitive: bool
    ) -> Iterator[InfluenceBlock]:
        dtype = rough_type(design.rows)
        beta, directions = beta.astype(dtype), directions.astype(dtype)
        for rows in row_blocks(design.rows, len(beta)):
            block = design.block(rows, dtype)
            score, curvature = self._terms(beta @ block, fits, rows, sensitive)
            position = directions @ block
            sensitivity = None if curvature is None else position * curvature[:, None]
            position *= score[:, None]
            yield InfluenceBlock(rows, position, sensitivity, score)
