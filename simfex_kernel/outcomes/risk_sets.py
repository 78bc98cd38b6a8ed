"""Who is at risk at each event, with delayed entry, strata and ties."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.intervals import Intervals
from simfex_kernel.outcomes.model import Response
from simfex_kernel.sums import count_up_to

_SAME_TIME = 1e-9  # of the typical event time: closer times differ only by rounding error


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Times as ranks among the distinct event times, found once, so that no pass needs the subjects sorted.

    The strata follow each other along one axis of times, so a stratum is just a later entry.

    cases: (C,) the subjects with an event, in order along that axis
    case_time: (C,) their place on it, from 0. case_rank: (C,) the rank of their time across all strata.
    """

    intervals: Intervals
    cases: Array
    case_time: Array
    case_rank: Array

    @classmethod
    def build(cls, outcome: Response, stratum: Array | None) -> "RiskSets":
        time, cases = np.asarray(outcome.time), np.flatnonzero(outcome.values > 0)
        times = np.unique(time[cases])
        margin = _SAME_TIME * np.median(np.abs(times)) if len(times) else 0
        times = times[np.diff(times, prepend=-np.inf) > margin] - margin
        exit_ = count_up_to(times, time)
        entry = np.zeros_like(exit_) if outcome.entry is None else count_up_to(times, outcome.entry)
        cases = cases[entry[cases] < exit_[cases]]
        rank, count = exit_, len(times)
        if stratum is not None:
            offset = stratum * (len(times) + 1)
            times = np.unique(offset[cases] + exit_[cases])
            entry = count_up_to(times, offset + entry)
            exit_, count = count_up_to(times, offset + exit_), len(times)
        cases = cases[np.argsort(exit_[cases], kind="stable")]
        return cls(Intervals.build(entry, exit_, count), cases, exit_[cases] - 1, rank[cases])

    @cached_property
    def _bounds(self) -> Array:
        return np.searchsorted(self.case_time, np.arange(self.intervals.points + 1))

    def by_time(self, per_case: Array) -> Array:
        """Sums over tied cases: (..., C) to (..., times)."""
        running = np.cumulative_sum(per_case, axis=-1, include_initial=True, dtype=float)
        return np.diff(running.take(self._bounds, axis=-1))

    def over_ties(self, per_case: Array) -> Array:
        """For each case, the sum over those tied with it, itself included."""
        return self.by_time(per_case).take(self.case_time, axis=-1)


@dataclass(frozen=True, eq=False)
class Steps:
    """The partial likelihood's terms, one for each case.

    Breslow (1974) keeps d tied cases at risk throughout. Efron (1977) takes k / d of each of them away at the k-th
    term, and gives each term their mean weight, as R's coxph does.

    case_weights, mass: (C,) each case's weight, and each term's. gone: (C,) k / d; None for Breslow.
    """

    sets: RiskSets
    case_weights: Array
    mass: Array
    gone: Array | None

    @classmethod
    def build(cls, sets: RiskSets, weights: Array | None, ties: str) -> "Steps":
        case_weights = np.ones(len(sets.cases)) if weights is None else weights[sets.cases].astype(float)
        if ties == "breslow":
            return cls(sets, case_weights, case_weights, None)
        counted = case_weights > 0
        tied = sets.by_time(counted)
        earlier = counted.cumsum() - counted - (tied.cumsum() - tied)[sets.case_time]
        each = counted / np.maximum(tied, 1)[sets.case_time]
        return cls(sets, case_weights, sets.over_ties(case_weights) * each, earlier * each)

    def at_risk(self, weights: Array, columns: Array | None = None) -> Array:
        """Σ weights (n,), times `columns` (c, n) if given, over each term's risk set: (C,) or (c, C)."""
        sets = self.sets
        totals = sets.intervals.over_subjects(weights, columns).take(sets.case_time, axis=-1)
        if self.gone is None:
            return totals
        of_cases = weights[sets.cases] if columns is None else weights[sets.cases] * columns.take(sets.cases, axis=-1)
        return totals - self.gone * sets.over_ties(of_cases)

    def while_gone(self, amounts: Array, weights: Array) -> Array | float:
        """(..., C) the part of `amounts` at each case's time for which Efron's rule has it gone, times its weight."""
        return 0.0 if self.gone is None else weights[self.sets.cases] * self.sets.over_ties(self.gone * amounts)

    def while_at_risk(self, amounts: Array, weights: Array) -> Array:
        """Σ amounts (..., C) over the terms that have each subject at risk, times their weight: (..., n)."""
        totals = self.sets.intervals.over_points(self.sets.by_time(amounts), weights)
        if self.gone is not None:
            totals[..., self.sets.cases] -= self.while_gone(amounts, weights)
        return totals

    def tied_mean(self, per_term: Array) -> Array:
        """For each case, the mean over the terms of its time."""
        if self.gone is None:
            return per_term
        return self.sets.over_ties(self.mass * per_term) / np.maximum(self.sets.over_ties(self.mass), 1e-300)
