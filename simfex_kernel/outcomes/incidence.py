"""Absolute risk under competing causes, standardised to a sample (Benichou and Gail, 1990; Ozenne et al., 2017).

Each subject is placed in each category in turn. With H1 and H2 their cumulative hazards of the outcome and of any
competing event, their risk is ∫ exp(−H1 − H2) dH1 from their own start. The horizon is taken in equal steps, within
each of which the two hazards are taken to keep their ratio.

Axes: C causes, the outcome first; J categories; n subjects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.baseline_hazard import BaselineHazard

STEPS = 20


@dataclass(frozen=True)
class RiskSlopes:
    """Of the J risks at the horizon.

    in_weights: (J, n) in the logarithm of each subject's weight, with the log hazards held
    in_observed: (C, J, n) in the log hazard under which the subject enters each baseline
    in_placed: (C, J, n) in their log hazard once they are placed in the category
    """

    in_weights: Array
    in_observed: Array
    in_placed: Array


@dataclass(frozen=True)
class _Step:
    """first, last: (C, n) how many of each cause's event times have passed as the step begins and ends.

    hazards: (C, J, n) over the step. surviving: (J, n) free of every cause as it begins.
    """

    first: list[Array]
    last: list[Array]
    hazards: Array
    surviving: Array

    @cached_property
    def total(self) -> Array:
        return self.hazards.sum(axis=0)

    @cached_property
    def mean_surviving(self) -> Array:
        return self.surviving * special.exprel(-self.total)

    @property
    def gain(self) -> Array:
        """(J, n) in the outcome's risk."""
        return self.hazards[0] * self.mean_surviving


@dataclass(frozen=True, eq=False)
class Incidence:
    """placed: (C, J, n) each subject's hazard ratio to the baseline, in each category. shares: (n,) summing to 1."""

    baselines: Sequence[BaselineHazard]
    placed: Array
    shares: Array
    horizon: float

    def _steps(self) -> Iterator[_Step]:
        first, surviving = [baseline.at_start for baseline in self.baselines], np.ones(self.placed.shape[1:])
        for elapsed in self.horizon * np.arange(1, STEPS + 1) / STEPS:
            last = [baseline.passed(baseline.timeline.start + elapsed) for baseline in self.baselines]
            each = zip(self.baselines, first, last, strict=True)
            rises = np.stack([baseline.cumulative[end] - baseline.cumulative[begin] for baseline, begin, end in each])
            step = _Step(first, last, self.placed * rises[:, None], surviving)
            yield step
            first, surviving = last, surviving * np.exp(-step.total)

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The mean gain in each step (STEPS, J), and each subject's whole risk (J, n)."""
        means, risks = [], np.zeros(self.placed.shape[1:])
        for step in self._steps():
            gain = step.gain
            means.append(gain @ self.shares)
            risks += gain
        return np.array(means), risks

    @property
    def curve(self) -> Array:
        """(STEPS, J) the risk after each step. The last is that at the horizon."""
        return self._gains[0].cumsum(axis=0)

    def slopes(self) -> RiskSlopes:
        risks = self._gains[1]
        to_come, in_placed = risks.copy(), np.zeros_like(self.placed)
        in_jumps = [np.zeros((len(risks), len(baseline.times))) for baseline in self.baselines]
        for step in self._steps():
            to_come -= step.gain
            # Any cause's hazard takes people from the later steps, and from the rest of this one.
            lost = to_come + step.gain * _share_later(step.total)
            in_hazards = np.stack([step.mean_surviving - lost, *[-lost] * (len(self.baselines) - 1)]) * self.shares
            in_placed += in_hazards * step.hazards
            for cause, baseline in enumerate(self.baselines):
                for j, values in enumerate(in_hazards[cause] * self.placed[cause]):
                    in_jumps[cause][j] += baseline.spanned(step.first[cause], step.last[cause], values)
        of_baselines = [baseline.slopes(slopes) for baseline, slopes in zip(self.baselines, in_jumps, strict=True)]
        in_events, in_risks = np.swapaxes(of_baselines, 0, 1)
        in_mean = self.shares * (risks - (risks @ self.shares)[:, None])
        return RiskSlopes(in_mean + (in_events + in_risks).sum(axis=0), in_risks, in_placed)


def _share_later(hazard: Array) -> Array:
    """−d log exprel(−h) / dh, which is ½ for a small hazard."""
    safe = np.clip(hazard, 1e-4, 500)
    return 1 / safe - 1 / np.expm1(safe)
