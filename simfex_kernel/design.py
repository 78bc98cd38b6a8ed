"""The covariates' basis and an outcome model's design: matrices that are asked for products."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import SINGULAR, Array
from simfex_kernel.replaceable import replaceable
from simfex_kernel.sums import combine, gram


@dataclass(frozen=True, eq=False)
class Basis:
    """The covariates' columns (q, n), which all exposures share."""

    columns: Array

    @staticmethod
    @replaceable
    def build(columns: Array) -> "Basis":
        return Basis(columns)

    @property
    def dtype(self) -> np.dtype:
        """The type in which to keep many numbers for each of these subjects."""
        return self.columns.dtype

    def of(self, subjects: slice | Array) -> Array:
        """(q, ·)"""
        return self.columns[:, subjects]

    @cached_property
    def gram(self) -> Array:
        return self.columns @ self.columns.T

    @cached_property
    def inverse_gram(self) -> Array:
        return np.linalg.pinv(self.gram, rtol=SINGULAR, hermitian=True)

    def design(self, columns: Array | None = None) -> "Design":
        """Of the covariates, then an exposure's `columns` (k, n)."""
        q, n = self.columns.shape
        residuals = np.empty((0, n)) if columns is None else columns.astype(float)
        n = max(n, 1)  # an empty sample is refused later
        means = residuals.sum(axis=1) / n
        residuals -= means[:, None]
        scales = np.sqrt(np.vecdot(residuals, residuals) / n)
        scales = np.where(scales > SINGULAR * np.abs(means), scales, 1 + np.abs(means))  # a constant stays at zero
        slopes = residuals @ self.columns.T @ self.inverse_gram
        residuals -= slopes @ self.columns
        variances, axes = np.linalg.eigh(residuals @ residuals.T / n / np.outer(scales, scales))
        varies = variances > SINGULAR
        whitening = (axes / np.sqrt(np.where(varies, variances, 1))).T / scales
        regression = slopes + means[:, None] * np.eye(q)[0]
        return Design(self, self.columns, whitening @ residuals, regression, whitening, whitening[~varies] @ slopes)


@dataclass(frozen=True, eq=False)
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

    @property
    def subjects(self) -> int:
        return self.covariates.shape[1]

    @property
    def size(self) -> int:
        return len(self.covariates) + len(self.exposure)

    @property
    def dtype(self) -> np.dtype:
        return self.exposure.dtype

    @property
    def columns(self) -> Array:
        """(p, n)"""
        return np.vstack([self.covariates, self.exposure])

    @property
    def rounded(self) -> "Design":
        """The same design, for work in which six digits for each subject are enough."""
        return self

    @property
    def exposure_effects(self) -> Array:
        """(k, p): from coefficients of this design to those of the columns as they were given."""
        return np.hstack([np.zeros_like(self.regression), self.whitening.T])

    @property
    def covariate_effects(self) -> Array:
        """(q, p): likewise, to those of the covariates beside the columns as they were given."""
        return np.eye(len(self.covariates), self.size) - self.regression.T @ self.exposure_effects

    def predict(self, coefficients: Array) -> Array:
        """(..., p) to (..., n)."""
        return combine(coefficients, self.columns)

    def sums(self, weights: Array) -> Array:
        """Σ_i weights[f, i] x_i: (F, p)."""
        return weights @ self.columns.T

    def gram(self, weights: Array, first: int = 0) -> Array:
        """Rows `first` on of Σ_i weights[f, i] x_i x_iᵀ: (F, p − first, p)."""
        return gram(weights, self.columns, first)
