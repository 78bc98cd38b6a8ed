"""One cause's baseline hazard, by Breslow's (1974) estimator, and how it moves with each subject."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.model import Response

_ROUNDING = 1e-9  # of the longest time; times this near are tied


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each subject's follow-up, with the baseline strata laid end to end on one axis. All arrays are (n,).

    start: where their time at risk begins, and with it any horizon
    """

    start: Array
    end: Array
    stratum: Array
    is_delayed: bool
    tolerance: float

    @classmethod
    def of(cls, response: Response, stratum: Array | None, longest_horizon: float) -> "Timeline":
        end = np.nan_to_num(np.asarray(response.time))
        start = np.zeros(len(end)) if response.entry is None else np.nan_to_num(response.entry)
        stratum = np.zeros(len(end), int) if stratum is None else stratum
        span = 2 * (end.max(initial=0) + longest_horizon)
        return cls(start + span * stratum, end + span * stratum, stratum, response.entry is not None, _ROUNDING * span)

    @cached_property
    def last_seen(self) -> Array:
        """The end of the longest follow-up in each subject's stratum."""
        ends = np.zeros(self.stratum.max(initial=0) + 1)
        np.maximum.at(ends, self.stratum, self.end)
        return ends[self.stratum]


@dataclass(frozen=True, eq=False)
class BaselineHazard:
    """events, risks: (n,) each subject's weight times their event, and times their exp(η); zero if not in the fit."""

    timeline: Timeline
    events: Array
    risks: Array

    @cached_property
    def times(self) -> Array:
        return np.unique(self.timeline.end[self.events > 0])

    def passed(self, moments: Array) -> Array:
        """How many of the event times are at or before each moment."""
        return np.searchsorted(self.times, moments + self.timeline.tolerance, side="right")

    @cached_property
    def at_start(self) -> Array:
        """Without delayed entry, an event at time zero is still to come."""
        timeline = self.timeline
        return self.passed(timeline.start - (0 if timeline.is_delayed else 2 * timeline.tolerance))

    @cached_property
    def _at_end(self) -> Array:
        return self.passed(self.timeline.end)

    def spanned(self, first: Array, last: Array, values: Array) -> Array:
        """At each event time, the sum of `values` (n,) over those for whom it is after `first` and up to `last`."""
        size = len(self.times) + 1
        return (np.bincount(first, values, size) - np.bincount(last, values, size)).cumsum()[:-1]

    @cached_property
    def _total_risk(self) -> Array:
        return self.spanned(self.at_start, self._at_end, self.risks)

    @cached_property
    def _own_time(self) -> Array:
        """Of each case."""
        return np.searchsorted(self.times, self.timeline.end[self.events > 0])

    @cached_property
    def jumps(self) -> Array:
        return np.bincount(self._own_time, self.events[self.events > 0], len(self.times)) / self._total_risk

    @cached_property
    def cumulative(self) -> Array:
        """After each number of event times, from none."""
        return np.cumulative_sum(self.jumps, include_initial=True)

    def slopes(self, in_jumps: Array) -> tuple[Array, Array]:
        """From a statistic's slopes in the `jumps` (s, ·) to those in the logarithms of `events` and `risks` (s, n)."""
        per_event = in_jumps / self._total_risk
        in_events = np.zeros((len(in_jumps), len(self.events)))
        in_events[:, self.events > 0] = self.events[self.events > 0] * per_event[:, self._own_time]
        running = np.cumulative_sum(per_event * self.jumps, axis=1, include_initial=True)
        return in_events, -self.risks * (running[:, self._at_end] - running[:, self.at_start])
