"""Cox models with Breslow's ties and delayed entry; score residuals as in Lin and Wei (1989)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from simfex_kernel.arrays import Array, Precision, rough_type, row_blocks, weighted_gram
from simfex_kernel.design import Design, Fits, column_sums, predict
from simfex_kernel.glm import InfluenceBlock


@dataclass(frozen=True)
class RiskSets:
    """Times as ranks among the distinct event times, found once, so that no pass needs the subjects sorted.

    A subject is at risk at event time t (from 1) when entry < t ≤ exit.
    """

    exit: Array
    entry: Array | None
    times: int
    cases: Array

    @classmethod
    def build(cls, time: Array, event: Array, entry: Array | None) -> "RiskSets":
        times = np.unique(time[event > 0])
        ranks = np.searchsorted(times, time, side="right")
        entered = None if entry is None else np.searchsorted(times, entry, side="right")
        return cls(ranks, entered, len(times) + 1, np.flatnonzero(event))

    def subset(self, subjects: Array) -> "RiskSets":
        cases = (subjects.cumsum() - 1)[self.cases[subjects[self.cases]]]
        return RiskSets(self.exit[subjects], None if self.entry is None else self.entry[subjects], self.times, cases)

    @cached_property
    def _patterns(self) -> list[sparse.csc_array]:
        n = len(self.exit)
        return [
            sparse.csc_array((np.ones(n), ranks.astype(np.int32), np.arange(n + 1, dtype=np.int32)), (self.times, n))
            for ranks in (self.exit, self.entry)
            if ranks is not None
        ]

    def total(self, weights: Array, columns: Array | None = None) -> Array:
        """Weighted sums over those at risk at each time: (T,), or (T, p) for `columns` (n, p)."""
        if columns is None:
            sums = [pattern @ weights for pattern in self._patterns]
        else:
            sums = [sparse.csc_array((weights, s.indices, s.indptr), s.shape) @ columns for s in self._patterns]
        return np.cumsum((sums[0] if self.entry is None else sums[0] - sums[1])[::-1], axis=0)[::-1]

    def while_at_risk(self, cumulative: Array, rows: slice = slice(None)) -> Array:
        """What a running total (..., T) gains during each subject's follow-up: (..., rows)."""
        gained = cumulative.take(self.exit[rows], axis=-1)
        if self.entry is not None:
            gained -= cumulative.take(self.entry[rows], axis=-1)
        return gained


@dataclass(frozen=True)
class _Hazard:
    """risk, expected, events: (n,), weighted. deaths, step: (T,). means: (T, p) of the columns among those at risk."""

    risk: Array
    expected: Array
    events: Array
    deaths: Array
    step: Array
    means: Array


@dataclass(frozen=True)
class Cox:
    """y: (F, n) event indicators, zero where missing. weights: as for `Glm`."""

    y: Array
    weights: Array | None
    risk_sets: tuple[RiskSets, ...]
    model: str = "cox"

    def subset(self, subjects: Array) -> "Cox":
        weights = None if self.weights is None else np.compress(subjects, self.weights, axis=1)
        return Cox(np.compress(subjects, self.y, axis=1), weights, tuple(s.subset(subjects) for s in self.risk_sets))

    def repeated(self, outcome: int, weights: Array) -> "Cox":
        y = np.broadcast_to(self.y[outcome], weights.shape)
        return replace(self, y=y, weights=weights, risk_sets=(self.risk_sets[outcome],) * len(weights))

    def _hazards(self, design: Design, beta: Array, fits: Fits, with_means: bool) -> Iterator[_Hazard]:
        eta = np.empty((len(beta), design.rows))
        shared = design.exposure.ndim == 2
        by_subject = np.empty((design.rows, design.size if with_means else 0))
        for rows in row_blocks(design.rows):
            block = design.block(rows, np.float64, fits)
            eta[:, rows] = predict(beta, block)
            if with_means and shared:
                by_subject[rows] = block.T
        for fit, risk in zip(np.arange(len(self.y))[fits], eta, strict=True):
            sets, events = self.risk_sets[fit], self.y[fit]
            np.exp(np.clip(risk, -300, 300, out=risk), out=risk)
            if self.weights is not None:
                risk *= self.weights[fit]
                events = events * self.weights[fit]
            cases = sets.cases
            deaths = np.bincount(sets.exit[cases], events[cases], sets.times)
            with np.errstate(divide="ignore", invalid="ignore"):  # a diverging fit; the solver steps back from NaN
                at_risk = np.where(deaths > 0, sets.total(risk), np.inf)
                step = deaths / at_risk
                means = np.empty((0, 0))
                if with_means:
                    columns = by_subject if shared else np.vstack([design.covariates, design.exposure[fit]]).T
                    means = sets.total(risk, columns) / at_risk[:, None]
                expected = sets.while_at_risk(step.cumsum())
                expected *= risk
            yield _Hazard(risk, expected, events, deaths, step, means)

    def evaluate(
        self,
        design: Design,
        beta: Array,
        fits: Fits,
        score_type: Precision,
        information_type: Precision | None,
        first: int = 0,
    ) -> tuple[Array, Array]:
        """As `Glm.evaluate`. The score is the columns' sum weighted by martingale residuals."""
        total, information = np.zeros(beta.shape), np.zeros((*beta.shape, design.size))
        residuals = np.empty((len(beta), design.rows), score_type)
        expected = np.empty(residuals.shape, information_type)
        for place, hazard in enumerate(self._hazards(design, beta, fits, information_type is not None)):
            np.subtract(hazard.events, hazard.expected, out=residuals[place])
            if information_type is not None:
                expected[place] = hazard.expected
                information[place] = -(hazard.means.T * hazard.deaths) @ hazard.means
        for rows in row_blocks(design.rows):
            block = design.block(rows, score_type, fits)
            total += column_sums(residuals[:, rows], block)
            if information_type is not None:
                information += weighted_gram(expected[:, rows], design.block(rows, information_type, fits), first)
        information[:, :first, :first] = 0
        return total, information

    def influence(
        self, design: Design, beta: Array, fits: Fits, directions: Array, sensitive: bool
    ) -> Iterator[InfluenceBlock]:
        dtype = rough_type(design.rows)
        risk, expected = np.empty((2, len(beta), design.rows), dtype)
        means, running = [], []
        for place, hazard in enumerate(self._hazards(design, beta, fits, True)):
            risk[place], expected[place] = hazard.risk, hazard.expected
            mean = directions[place] @ hazard.means.T
            means.append(mean.astype(dtype))
            running.append((mean * hazard.step).cumsum(axis=1).astype(dtype))
        risk_sets = [self.risk_sets[fit] for fit in np.arange(len(self.y))[fits]]
        for rows in row_blocks(design.rows):
            influence = directions.astype(dtype) @ design.block(rows, dtype)
            events: Array = self.y[fits, rows].astype(dtype)
            sensitivity = influence * expected[:, None, rows]
            for place, sets in enumerate(risk_sets):
                sensitivity[place] -= risk[place, rows] * sets.while_at_risk(running[place], rows)
                influence[place] -= means[place].take(sets.exit[rows], axis=1)
            influence *= events[:, None]
            influence -= sensitivity
            yield InfluenceBlock(rows, influence, sensitivity, events - expected[:, rows])
