"""Error-free covariates as an orthonormal basis, so that their units and reference levels cannot matter."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import SINGULAR, Array
from simfex_kernel.design import Basis


@dataclass(eq=False)
class Covariates:
    """values: each covariate's (n,) values; integers are the level codes of a categorical one
    basis: a row of ones, then uncorrelated rows of variance 1 that span the covariates
    loadings: (columns, q) gives each covariate column, centred and divided by `scales`, from the basis
    owners: (columns,) the name of the covariate that each column belongs to

    It is not frozen, because it remembers its last subset. Nothing else in it changes.
    """

    values: Mapping[str, Array]
    basis: Basis
    loadings: Array
    scales: Array
    owners: Array
    _last_subset: tuple[Array, "Covariates"] | None = field(default=None, init=False, repr=False)

    @classmethod
    def build(cls, values: Mapping[str, Array], n: int) -> "Covariates":
        blocks = [_columns(covariate) for covariate in values.values()]
        owners = np.repeat(np.array(list(values), object), [len(block) for block in blocks])
        columns = np.vstack([np.empty((0, n)), *blocks])
        columns -= columns.mean(axis=1, keepdims=True)
        scales = np.sqrt(np.vecdot(columns, columns) / n)
        columns /= scales[:, None]
        variances, axes = np.linalg.eigh(columns @ columns.T / n)
        kept = variances > SINGULAR * variances.max(initial=0)
        spreads, axes = np.sqrt(variances[kept]), axes[:, kept]
        basis = np.ones((1 + len(spreads), n))
        np.matmul((axes / spreads).T, columns, out=basis[1:])
        loadings = np.column_stack([np.zeros(len(columns)), axes * spreads])
        return cls(dict(values), Basis.build(basis), loadings, scales, owners)

    @property
    def columns(self) -> Array:
        """(q, n)"""
        return self.basis.columns

    @property
    def size(self) -> int:
        return len(self.columns)

    def without(self, names: Collection[str]) -> "Covariates":
        kept = {name: values for name, values in self.values.items() if name not in names}
        return Covariates.build(kept, self.columns.shape[1])

    def subset(self, subjects: Array) -> "Covariates":
        """The last one is kept, since exposures and batches of outcomes often ask for the same subjects."""
        if self._last_subset is not None and np.array_equal(self._last_subset[0], subjects):
            return self._last_subset[1]
        rows = np.flatnonzero(subjects)
        values = {name: covariate.take(rows) for name, covariate in self.values.items()}
        subset = replace(self, values=values, basis=Basis.build(self.columns.take(rows, axis=1)))
        self._last_subset = subjects.copy(), subset
        return subset

    @cached_property
    def levels(self) -> dict[str, Array]:
        """Level codes of the categorical covariates, and of numbers with only two values, which act alike."""
        levels = {}
        for name, covariate in self.values.items():
            if covariate.dtype.kind != "f":
                levels[name] = covariate
            elif len(covariate) and ((covariate == covariate.min()) | (covariate == covariate.max())).all():
                levels[name] = (covariate == covariate.max()).astype(np.intp)
        return levels

    def closest(self, direction: Array) -> str:
        """The covariate that is most correlated with this combination (q,) of the basis."""
        return str(self.owners[np.abs(self.loadings @ direction).argmax()])

    def collinear(self, gram: Array, present: Array | slice) -> tuple[str, ...]:
        """The covariates that determine each other among those `present`, whose sums of squares are `gram`.

        One of them must be wholly determined. A covariate that is constant there, a level that is absent, and two
        levels that hold the same people, as levels for missing values often do, only cost a column.
        """
        centred = gram - np.outer(gram[0], gram[0]) / gram[0, 0]
        products = self.loadings @ centred @ self.loadings.T

        def rank(columns: Array) -> int:
            return int((np.linalg.eigvalsh(products[np.ix_(columns, columns)]) > SINGULAR * gram[0, 0]).sum())

        whole = rank(np.ones(len(self.owners), bool))
        if whole == len(self.owners):
            return ()
        added = {name: whole - rank(self.owners != name) for name in self.values}
        involved = tuple(name for name, covariate in self.values.items() if added[name] < _df(covariate[present]))
        return involved if any(added[name] == 0 for name in involved) else ()


def _df(values: Array) -> int:
    if values.dtype.kind == "f":
        return int(len(values) > 0 and values.min() < values.max())
    return max(int(np.count_nonzero(np.bincount(values))) - 1, 0)


def _columns(values: Array) -> Array:
    if values.dtype.kind == "f":
        return values[None][: _df(values)]
    return values == np.flatnonzero(np.bincount(values))[1:, None]
