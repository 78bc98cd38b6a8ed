"""One study's recalls of an exposure and its adjusters, ready for the Box-Cox scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array
from simfex_kernel.replaceable import replaceable

MAX_ZERO_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class RecallValues:
    """Each subject's recalls in order, one subject after another.

    values: (K, N) in each intake's unit, zeros included
    counts: (n,) recalls per subject, each at least 1
    episodic: (K,) whether over 5% of the values are zero
    stand_ins: (K,) what replaces a zero on the Box-Cox scale: half the smallest positive value
    log_units: (K,) logarithms of the internal units. Working near 1 keeps results free of the user's unit.
    """

    values: Array
    counts: Array
    episodic: Array
    stand_ins: Array
    log_units: Array

    @classmethod
    def prepare(cls, values: Array, counts: Array, log_units: Array | None = None) -> "RecallValues":
        values = np.atleast_2d(values)
        positive = values > 0
        episodic = np.count_nonzero(~positive, axis=1) > MAX_ZERO_SHARE * values.shape[1]
        smallest = np.where(positive, values, np.inf).min(axis=1, initial=np.inf)
        stand_ins = np.where(np.isfinite(smallest), smallest / 2, 1)
        if log_units is None:
            firsts = values[:, counts.cumsum() - counts]
            log_units = np.array([np.log(intake[intake > 0]).mean() if intake.any() else 0.0 for intake in firsts])
        return cls(values, counts, episodic, stand_ins, log_units)

    def subset(self, subjects: Array) -> "RecallValues":
        """The subjects in a boolean mask, on the same scale and with the same stand-ins for zero."""
        values = np.compress(subjects[self.subject], self.values, axis=1)
        return replace(self, values=values, counts=self.counts[subjects])

    @cached_property
    def starts(self) -> Array:
        """(n,) where each subject's recalls begin."""
        return self.counts.cumsum() - self.counts

    @cached_property
    def subject(self) -> Array:
        """(N,) whose each recall is."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def first(self) -> Array:
        """(K, n) each subject's first recall, W. Zeros are replaced unless the intake is episodic."""
        lowest = np.where(self.episodic, 0, self.stand_ins)
        return np.maximum(self.values.take(self.starts, axis=1), lowest[:, None])

    @cached_property
    def logs(self) -> Array:
        """(K, N) in the internal units, with zeros replaced."""
        return np.log(np.maximum(self.values, self.stand_ins[:, None])) - self.log_units[:, None]

    @cached_property
    def first_logs(self) -> Array:
        return self.logs.take(self.starts, axis=1)

    @property
    def replicated(self) -> int:
        return int(np.count_nonzero(self.counts > 1))

    @replaceable
    def transformed(self, lam: Array) -> Array:
        """(..., K, N) on the Box-Cox scales of `lam` (..., K)."""
        return boxcox.transform(self.logs, lam[..., None])

    @replaceable
    def sums(self, values: Array) -> Array:
        """Per subject: (..., N) to (..., n)."""
        sums = np.empty((*values.shape[:-1], len(self.counts)))
        for row in np.ndindex(values.shape[:-1]):
            sums[row] = np.bincount(self.subject, values[row], len(self.counts))
        return sums

    def means(self, values: Array) -> Array:
        return self.sums(values) / self.counts

    @cached_property
    def plain_means(self) -> Array:
        """(K, n) of the values as they were reported."""
        return self.means(self.values)


@dataclass(frozen=True)
class UsableRecalls:
    """rows: (all recalls,) which are used. counts: (all subjects,) how many each has; 0 for those left out."""

    rows: Array
    counts: Array

    @classmethod
    def choose(cls, subject: Array, filled: Array, min_recalls: int, first_only: bool) -> "UsableRecalls":
        """The `filled` recalls of subjects who have `min_recalls` of them, or just each subject's first."""
        rows = filled.copy()
        if first_only:
            candidates = np.flatnonzero(filled)
            later = candidates[1:][np.diff(subject[candidates]) == 0]
            rows[later] = False
        counts = np.bincount(subject if rows.all() else subject[rows], minlength=subject[-1] + 1)
        if min_recalls > 1:
            counts[counts < min_recalls] = 0
            rows &= counts[subject] > 0
        return cls(rows, counts)

    @property
    def subjects(self) -> Array:
        return self.counts > 0
