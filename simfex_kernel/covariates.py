"""Error-free covariates as an orthonormal basis, so that their units and reference levels cannot matter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array

SINGULAR = 1e-10  # an eigenvalue this small beside the largest is zero


@dataclass(frozen=True)
class Covariates:
    """terms: one (n,) array per covariate; integers are the level codes of a categorical one
    basis: (q, n) a row of ones, then uncorrelated rows of variance 1 that span the covariates
    loadings: (columns, q) gives each covariate column, centred and divided by `scales`, from the basis
    owner: (columns,) the term that each column belongs to
    """

    terms: tuple[Array, ...]
    basis: Array
    loadings: Array
    scales: Array
    owner: Array

    @classmethod
    def build(cls, terms: Sequence[Array], n: int) -> "Covariates":
        blocks = [_columns(term) for term in terms]
        columns = np.vstack([np.empty((0, n)), *blocks])
        owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        columns -= columns.mean(axis=1, keepdims=True)
        scales = np.sqrt(np.vecdot(columns, columns) / n)
        columns /= scales[:, None]
        values, vectors = np.linalg.eigh(columns @ columns.T / n)
        kept = values > SINGULAR * values.max(initial=0)
        basis = np.ones((1 + kept.sum(), n))
        np.matmul((vectors[:, kept] / np.sqrt(values[kept])).T, columns, out=basis[1:])
        loadings = np.column_stack([np.zeros(len(values)), vectors[:, kept] * np.sqrt(values[kept])])
        return cls(tuple(terms), basis, loadings, scales, owner)

    @cached_property
    def by_subject(self) -> Array:
        """The basis as (n, q), from which scattered subjects are quick to gather."""
        return np.ascontiguousarray(self.basis.T)

    def subset(self, subjects: Array) -> "Covariates":
        rows = np.flatnonzero(subjects)
        return replace(self, terms=tuple(term.take(rows) for term in self.terms), basis=self.basis.take(rows, axis=1))

    def collinear(self, rank: int, present: Array | slice) -> bool:
        """Whether a sample's rank is short for another reason than a constant covariate or an absent level."""
        if rank == 1 + len(self.owner):
            return False
        return rank < 1 + sum(_freedom(term[present]) for term in self.terms)


def _freedom(term: Array) -> int:
    if term.dtype.kind == "f":
        return int(len(term) > 0 and term.min() < term.max())
    return max(int(np.count_nonzero(np.bincount(term))) - 1, 0)


def _columns(term: Array) -> Array:
    if term.dtype.kind == "f":
        return term[None][: _freedom(term)]
    return term == np.flatnonzero(np.bincount(term))[1:, None]


def null_projectors(gram: Array, sizes: Array) -> Array:
    """Projectors (F, q, q) onto the directions that samples of these sizes (F,) say nothing about.

    Adding one to a singular system makes it solvable and leaves those coefficients where they are.
    """
    values, vectors = np.linalg.eigh(gram)
    return (vectors * (values <= SINGULAR * sizes[:, None])[:, None]) @ vectors.mT
