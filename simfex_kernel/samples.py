"""The samples of some pairs: who, among an exposure's subjects, has each outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import SINGULAR, Array, times, weighted
from simfex_kernel.covariates import Covariates
from simfex_kernel.sums import gram


@dataclass(frozen=True, eq=False)
class PairSamples:
    """present: (F, n) who has each outcome. subject_weights: (n,) survey weights, times any bootstrap counts."""

    covariates: Covariates
    present: Array
    subject_weights: Array | None = None

    @cached_property
    def n(self) -> Array:
        """(F,) counts, which are never weighted."""
        return np.count_nonzero(self.present, axis=1)

    @cached_property
    def complete(self) -> bool:
        return bool((self.n == self.present.shape[1]).all())

    @cached_property
    def weights(self) -> Array | None:
        """(F, n), zero where the outcome is missing."""
        weights = times(None if self.complete else self.present.view(np.int8), self.subject_weights)
        return None if weights is None else np.broadcast_to(weights, self.present.shape)

    @cached_property
    def _minorities(self) -> list[Array]:
        """Those who have each outcome, or those who lack it, whichever are fewer."""
        mostly_absent = 2 * self.n < self.present.shape[1]
        return [np.flatnonzero(row == absent) for row, absent in zip(self.present, mostly_absent, strict=True)]

    def sums(self, total: Array, over: Callable[[Array], Array]) -> Array:
        """A sum over each pair's sample (F, ...), or (1, ...) if all are complete.

        `total` is the sum over everyone, and `over(rows)` that over some subjects, who are at most half.
        """
        if self.complete:
            return total[None]
        sums = []
        for rows, n in zip(self._minorities, self.n, strict=True):
            part = over(rows) if len(rows) else np.zeros_like(total)
            sums.append(part if 2 * n < self.present.shape[1] else total - part)
        return np.stack(sums)

    def weights_of(self, rows: Array | slice) -> Array | None:
        return None if self.subject_weights is None else self.subject_weights[rows]

    @cached_property
    def gram(self) -> Array:
        """Σ w z zᵀ of the covariates over each sample: (F, q, q)."""
        basis = self.covariates.basis

        def over(rows: Array) -> Array:
            columns = basis.of(rows)
            return weighted(columns, self.weights_of(rows)) @ columns.T

        total = basis.gram if self.subject_weights is None else gram(self.subject_weights[None], basis.columns)[0]
        return np.broadcast_to(self.sums(total, over), (len(self.n), *total.shape))

    @cached_property
    def inverse_gram(self) -> Array:
        distinct = self.gram[:1] if self.complete else self.gram
        return np.broadcast_to(np.linalg.pinv(distinct, rtol=SINGULAR, hermitian=True), self.gram.shape)

    @cached_property
    def rank(self) -> Array:
        """(F,) how many covariate columns each sample determines."""
        return np.rint(np.einsum("fab,fba->f", self.gram, self.inverse_gram)).astype(int)

    @property
    def lacks_covariate(self) -> Array:
        """(F,) whether a covariate, or a level of one, is constant in the sample or repeats another."""
        constant = len(set(self.covariates.owners)) < len(self.covariates.values)
        return constant | (self.rank <= len(self.covariates.owners))

    @property
    def total_weight(self) -> Array:
        return self.gram[:, 0, 0]
