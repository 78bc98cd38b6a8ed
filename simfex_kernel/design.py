"""The columns of an outcome model: covariates, then the exposure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, Precision

Fits = Array | slice


@dataclass(frozen=True)
class Design:
    """covariates: (q, n)
    exposure: (k, n), or (F, k, n) when each fit has its own; equal to `whitening` @ (given columns − `centre`)
    """

    covariates: Array
    exposure: Array
    centre: Array
    whitening: Array

    @classmethod
    def build(cls, covariates: Array, columns: Array | None = None) -> "Design":
        """Decorrelate the exposure's columns, which keeps the information matrix well conditioned."""
        n = covariates.shape[1]
        if columns is None:
            return cls(covariates, np.empty((0, n)), np.empty(0), np.empty((0, 0)))
        centre = (columns if columns.ndim == 2 else columns[0]).mean(axis=1)
        centred = columns - centre[:, None]
        typical = centred if columns.ndim == 2 else centred[0]
        values, vectors = np.linalg.eigh(typical @ typical.T / n)
        whitening = (vectors / np.sqrt(np.where(values > 1e-12, values, 1))).T
        return cls(covariates, whitening @ centred, centre, whitening)

    @property
    def rows(self) -> int:
        return self.covariates.shape[1]

    @property
    def size(self) -> int:
        return len(self.covariates) + len(self.centre)

    @property
    def exposure_effects(self) -> Array:
        """(k, p): turns coefficients into those of the exposure's columns as they were given."""
        return np.hstack([np.zeros((len(self.centre), len(self.covariates))), self.whitening.T])

    @cached_property
    def _single(self) -> Array:
        return np.concatenate([self.covariates, self.exposure], dtype=np.float32)

    def block(self, rows: slice, dtype: Precision, fits: Fits = slice(None)) -> Array:
        """(p, rows), or (F, p, rows)."""
        covariates = self.covariates[:, rows]
        if self.exposure.ndim == 2 and dtype is np.float32:
            return self._single[:, rows]
        if self.exposure.ndim == 2:
            return np.concatenate([covariates, self.exposure[:, rows]], dtype=dtype)
        exposure = self.exposure[fits, :, rows]
        shared = np.broadcast_to(covariates, (len(exposure), *covariates.shape))
        return np.concatenate([shared, exposure], axis=1, dtype=dtype)


def predict(coefficients: Array, block: Array) -> Array:
    """(F, p) to (F, rows)."""
    return coefficients @ block if block.ndim == 2 else (coefficients[:, None] @ block)[:, 0]


def column_sums(weights: Array, block: Array) -> Array:
    """(F, rows) to (F, p)."""
    return weights @ block.T if block.ndim == 2 else (block @ weights[..., None])[..., 0]
