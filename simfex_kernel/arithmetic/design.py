"""The columns of an outcome model, covariates first, handed out in blocks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arithmetic.blocks import Workspace, aligned, aligned_rows, row_blocks, working_type
from simfex_kernel.arithmetic.products import WeightedGram, add_row_products, combine_block
from simfex_kernel.arrays import SINGULAR, Array


@dataclass(frozen=True)
class Basis:
    """The covariates' columns (q, n), with the other arrangements of them that all exposures share."""

    columns: Array

    @cached_property
    def working(self) -> Array:
        if (dtype := working_type(self.columns.shape[1])) == self.columns.dtype:
            return self.columns
        working = aligned_rows(self.columns.shape, dtype)
        working[...] = self.columns
        return working

    @cached_property
    def _by_subject(self) -> Array:
        """(n, q), from which scattered subjects are quick to gather."""
        return np.ascontiguousarray(self.columns.T)

    def of(self, subjects: slice | Array) -> Array:
        """(q, ·)"""
        return self.columns[:, subjects] if isinstance(subjects, slice) else self._by_subject.take(subjects, axis=0).T

    @cached_property
    def gram(self) -> Array:
        return self.columns @ self.columns.T

    @cached_property
    def inverse_gram(self) -> Array:
        return np.linalg.pinv(self.gram, rtol=SINGULAR, hermitian=True)


@dataclass(frozen=True)
class Design:
    """exposure = whitening @ (the given columns − regression @ covariates)

    So the exposure's columns are uncorrelated with each other and with the covariates, and have variance 1. The
    information matrix is then well conditioned, and its shape is known before any fit.
    """

    basis: Basis
    covariates: Array
    exposure: Array
    regression: Array
    whitening: Array
    determined: Array  # (·, q) combinations of the covariates that equal a combination of the given columns

    @classmethod
    def build(cls, basis: Basis, columns: Array | None = None) -> "Design":
        q, n = basis.columns.shape
        residuals = np.empty((0, n)) if columns is None else columns.astype(float)
        n = max(n, 1)  # an empty sample is refused later
        means = residuals.sum(axis=1) / n
        residuals -= means[:, None]
        scales = np.sqrt(np.vecdot(residuals, residuals) / n)
        scales = np.where(scales > SINGULAR * np.abs(means), scales, 1 + np.abs(means))  # a constant stays at zero
        slopes = residuals @ basis.columns.T @ basis.inverse_gram
        residuals -= slopes @ basis.columns
        variances, axes = np.linalg.eigh(residuals @ residuals.T / n / np.outer(scales, scales))
        varies = variances > SINGULAR
        whitening = (axes / np.sqrt(np.where(varies, variances, 1))).T / scales
        regression = slopes + means[:, None] * np.eye(q)[0]
        return cls(basis, basis.columns, whitening @ residuals, regression, whitening, whitening[~varies] @ slopes)

    @property
    def subjects(self) -> int:
        return self.covariates.shape[1]

    @property
    def size(self) -> int:
        return len(self.covariates) + len(self.exposure)

    @property
    def dtype(self) -> np.dtype:
        return self.exposure.dtype

    @cached_property
    def working(self) -> "Design":
        """The same design in the precision that suits its size. Models compute in their design's precision."""
        covariates = self.basis.working
        return replace(self, covariates=covariates, exposure=self.exposure.astype(covariates.dtype, copy=False))

    @property
    def exposure_effects(self) -> Array:
        """(k, p): from coefficients of this design to those of the columns as they were given."""
        return np.hstack([np.zeros_like(self.regression), self.whitening.T])

    @property
    def covariate_effects(self) -> Array:
        """(q, p): likewise, to those of the covariates beside the columns as they were given."""
        return np.eye(len(self.covariates), self.size) - self.regression.T @ self.exposure_effects

    def workspace(self) -> Workspace:
        return Workspace(self.subjects, self.dtype)

    def _block(self, rows: slice) -> tuple[slice, Array]:
        columns = aligned((self.size, rows.stop - rows.start), self.dtype)
        return rows, np.concatenate([self.covariates[:, rows], self.exposure[:, rows]], out=columns)

    @cached_property
    def _kept_blocks(self) -> list[tuple[slice, Array]]:
        return list(map(self._block, row_blocks(self.subjects)))

    def blocks(self) -> Iterable[tuple[slice, Array]]:
        """Some subjects at a time, with their columns (p, rows). Those of the working precision are kept."""
        if self.dtype == working_type(self.subjects):
            return self._kept_blocks
        return map(self._block, row_blocks(self.subjects))

    def predict(self, coefficients: Array) -> Array:
        """(..., p) to (..., n)."""
        flat = coefficients.reshape(-1, self.size).astype(self.dtype)
        predicted, space = aligned((len(flat), self.subjects), self.dtype), self.workspace()
        for rows, columns in self.blocks():
            # Made in the cache, and then written to memory a row at a time.
            predicted[:, rows] = combine_block(flat, columns, space.array("rows", len(flat), columns.shape[1]), space)
        return predicted.reshape(*coefficients.shape[:-1], self.subjects)

    def sums(self, weights: Array) -> Array:
        """Σ_i weights[f, i] x_i: (F, p)."""
        total, space = np.zeros((len(weights), self.size)), self.workspace()
        for rows, columns in self.blocks():
            add_row_products(weights[:, rows].astype(self.dtype, copy=False), columns, total, space)
        return total

    def gram(self, weights: Array, first: int = 0) -> Array:
        """Rows `first` on of Σ_i weights[f, i] x_i x_iᵀ: (F, p − first, p)."""
        space = self.workspace()
        sums = WeightedGram(len(weights), self.size, space, first)
        for rows, columns in self.blocks():
            sums.add(space.copy("weights", weights[:, rows]), columns)
        return sums.total
