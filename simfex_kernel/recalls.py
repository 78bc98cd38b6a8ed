"""One exposure's recalls, ready for the Box-Cox scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array

MAX_ZERO_SHARE = 0.05


@dataclass(frozen=True)
class Recalls:
    """Each subject's recalls in order, one subject after another.

    values: (N,) in the exposure's unit, with zeros replaced unless `episodic`
    counts: (n,) recalls per subject, each at least 1
    was_zero: (N,) which values were zero
    log_unit: log of the internal unit. Working near 1 keeps results free of the user's unit.
    """

    values: Array
    counts: Array
    was_zero: Array
    log_unit: float
    episodic: bool

    @classmethod
    def prepare(cls, values: Array, counts: Array, log_unit: float | None = None) -> "Recalls":
        was_zero = values == 0
        episodic = bool(was_zero.sum() > MAX_ZERO_SHARE * len(values))
        if was_zero.any() and not episodic:
            values = np.where(was_zero, values[~was_zero].min() / 2, values)
        if log_unit is None:
            log_unit = 0.0 if episodic or not len(values) else float(np.log(values[counts.cumsum() - counts]).mean())
        return cls(values, counts, was_zero, log_unit, episodic)

    def subset(self, subjects: Array) -> "Recalls":
        """The subjects in a boolean mask, on the same scale and with the same stand-in for zero."""
        kept = subjects[self.subject]
        return Recalls(self.values[kept], self.counts[subjects], self.was_zero[kept], self.log_unit, self.episodic)

    @cached_property
    def starts(self) -> Array:
        return self.counts.cumsum() - self.counts

    @cached_property
    def subject(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def first(self) -> Array:
        return self.values[self.starts]

    @cached_property
    def logs(self) -> Array:
        return np.log(self.values) - self.log_unit

    @property
    def replicated(self) -> int:
        return int(np.count_nonzero(self.counts > 1))

    def sums(self, values: Array) -> Array:
        """Per-subject sums: (B, N) to (B, n)."""
        return np.stack([np.bincount(self.subject, row, len(self.counts)) for row in values])

    def transformed(self, lam: Array) -> Array:
        """All recalls on the internal Box-Cox scale of each λ: (B, N)."""
        return boxcox.transform(self.logs, lam[:, None])


def adjust_for_energy(values: Sequence[Array], energies: Sequence[Array], method: str) -> list[Array]:
    """Each study's recalls per 1,000 kcal (`density`), or at the first study's geometric mean energy (`residual`).

    The residual method (Willett and Stampfer, 1986) regresses log intake on log energy over the first study's
    positive recalls, so that external replicates share its scale.
    """
    positive = values[0] > 0
    reference, slope = 1000.0, 1.0
    if method == "residual" and positive.any():
        logs = np.log(energies[0][positive])
        reference, logs = np.exp(logs.mean()), logs - logs.mean()
        slope = logs @ np.log(values[0][positive]) / (logs @ logs) if logs @ logs > 1e-12 else 0.0
    adjusted = [own * (reference / energy) ** slope for own, energy in zip(values, energies, strict=True)]
    # A nutrient proportional to energy leaves only rounding noise, which must not pass for variation.
    if positive.any() and np.ptp(adjusted[0][positive]) < 1e-9 * adjusted[0].max():
        adjusted[0] = np.where(positive, adjusted[0].max(), 0.0)
    return adjusted


def quantile_cutpoints(first: Array, categories: int) -> Array:
    """Linear-interpolation quantiles. Whole-number positions make a cutpoint that falls on a value equal it exactly."""
    below, remainder = np.divmod((len(first) - 1) * np.arange(1, categories), categories)
    ordered = np.sort(first)
    above = np.minimum(below + 1, len(first) - 1)
    return ordered[below] + (ordered[above] - ordered[below]) * remainder / categories


def categorise(first: Array, cutpoints: Array) -> Array:
    """Categories from 0; a value equal to a cutpoint goes up."""
    category = np.zeros(len(first), np.int8)
    for cutpoint in cutpoints:
        category += first >= cutpoint
    return category
