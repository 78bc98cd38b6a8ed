"""The basis and the design of a sample that fills several blocks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arithmetic.blocks import Workspace, aligned, aligned_rows, is_blocked, row_blocks, working_type
from simfex_kernel.arithmetic.products import WeightedGram, add_row_products
from simfex_kernel.arrays import Array
from simfex_kernel.design import Basis, Design


def basis(columns: Array) -> Basis | None:
    return BlockedBasis(columns) if is_blocked(columns.shape[1]) else None


@dataclass(frozen=True, eq=False)
class BlockedBasis(Basis):
    @property
    def dtype(self) -> np.dtype:
        return np.dtype(working_type(self.columns.shape[1]))

    @cached_property
    def working(self) -> Array:
        """The columns in the precision that suits their size."""
        if self.dtype == self.columns.dtype:
            return self.columns
        working = aligned_rows(self.columns.shape, self.dtype)
        working[...] = self.columns
        return working

    @cached_property
    def _by_subject(self) -> Array:
        """(n, q), from which scattered subjects are quick to gather."""
        return np.ascontiguousarray(self.columns.T)

    def of(self, subjects: slice | Array) -> Array:
        return self.columns[:, subjects] if isinstance(subjects, slice) else self._by_subject.take(subjects, axis=0).T

    def design(self, columns: Array | None = None) -> "BlockedDesign":
        return BlockedDesign(**vars(super().design(columns)))


@dataclass(frozen=True, eq=False)
class BlockedDesign(Design):
    """Its products are made in its own precision a block at a time, and added in double."""

    basis: BlockedBasis

    @cached_property
    def rounded(self) -> "BlockedDesign":
        exposure = self.exposure.astype(self.basis.dtype, copy=False)
        return replace(self, covariates=self.basis.working, exposure=exposure)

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
            predicted[:, rows] = np.matmul(flat, columns, out=space.array("rows", len(flat), columns.shape[1]))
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
