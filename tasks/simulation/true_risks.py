"""Absolute risks from error-free intake. They are the yardstick of the kernel's, so they use none of its arithmetic."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simfex_kernel.arrays import Array

_NEWTON_STEPS, _TOLERANCE = 25, 1e-6
_INTERVALS = 20  # of the horizon, within each of which the two hazards are taken to keep their ratio


class FollowUp(NamedTuple):
    """(n,) each, on the analysis's time scale. A subject is at risk after `entry`, up to and at `exit`."""

    entry: Array
    exit: Array


@dataclass(frozen=True)
class CauseFit:
    """One cause's Cox model. `baseline` is Breslow's cumulative hazard: zero, and then at each of the event `times`."""

    coefficients: Array
    times: Array
    baseline: Array

    def cumulative(self, at: Array) -> Array:
        return self.baseline[np.searchsorted(self.times, at, "right")]


def fit_cause(columns: Array, follow_up: FollowUp, event: Array) -> CauseFit:
    """By Newton's method, from `columns` (p, n) and whether each subject had the `event`."""
    times, events = np.unique(follow_up.exit[event], return_counts=True)
    first, beyond = (np.searchsorted(times, end, "right") for end in follow_up)  # the event times at risk

    def over_risk_sets(values: Array) -> Array:
        joining, leaving = (np.bincount(end, values, len(times) + 1) for end in (first, beyond))
        return np.cumsum((leaving - joining)[::-1])[::-1][1:]  # from the last, where the sums are smallest

    coefficients = np.zeros(len(columns))
    for _ in range(_NEWTON_STEPS):
        relative = np.exp(coefficients @ columns)
        at_risk = over_risk_sets(relative)
        means = np.array([over_risk_sets(relative * column) for column in columns]) / at_risk
        baseline = np.r_[0, np.cumsum(events / at_risk)]
        expected = relative * (baseline[beyond] - baseline[first])
        information = (columns * expected) @ columns.T - (means * events) @ means.T
        step = np.linalg.solve(information, columns @ (event - expected))
        if np.abs(step).max() < _TOLERANCE:
            return CauseFit(coefficients, times, baseline)
        coefficients = coefficients + step
    raise ArithmeticError("The Cox model of error-free intake did not converge.")


def mean_risk(disease: CauseFit, death: CauseFit, columns: Array, entry: Array, years: float) -> float:
    """The chance of the disease before death and within `years` of entry, averaged over subjects with these columns."""
    ends = entry + np.linspace(0, years, _INTERVALS + 1)[:, None]
    of_disease, of_death = (
        np.diff(cause.cumulative(ends), axis=0) * np.exp(cause.coefficients @ columns) for cause in (disease, death)
    )
    of_either = of_disease + of_death
    free_at_start = np.exp(of_either - np.cumsum(of_either, axis=0))
    share_of_disease = np.divide(of_disease, of_either, out=np.zeros_like(of_either), where=of_either > 0)
    return float((free_at_start * -np.expm1(-of_either) * share_of_disease).sum(axis=0).mean())
