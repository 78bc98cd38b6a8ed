"""The sums over risk sets of one Cox fit.

With risk r_i = w_i exp(η_i), a term c of the partial likelihood has mass m_c, total risk S_c and mean columns x̄_c.
A sum for subject i runs over the terms that have i at risk.
"""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.risk_sets import Steps


@dataclass(frozen=True, eq=False)
class Hazard:
    """risk: (n,). inverse_total: (C,) 1 / S_c, zero for a term without mass."""

    steps: Steps
    risk: Array
    inverse_total: Array

    @classmethod
    def of(cls, steps: Steps, risk: Array) -> "Hazard":
        total = steps.at_risk(risk)
        return cls(steps, risk, np.divide(1, total, out=np.zeros_like(total), where=steps.mass > 0))

    @property
    def jumps(self) -> Array:
        """(C,) m_c / S_c, the steps of the baseline hazard."""
        return self.steps.mass * self.inverse_total

    def expected(self) -> Array:
        """(n,) each subject's expected events, r_i Σ m_c / S_c."""
        return self.steps.while_at_risk(self.jumps, self.risk)

    def residuals(self, expected: Array) -> Array:
        """(n,) the martingale residuals, w_i event_i − expected_i."""
        residuals = -expected
        residuals[self.steps.sets.cases] += self.steps.case_weights
        return residuals

    def means(self, columns: Array) -> Array:
        """x̄_c of `columns` (c, n): (c, C)."""
        return self.steps.at_risk(self.risk, columns) * self.inverse_total

    def schoenfeld(self, columns: Array, means: Array) -> Array:
        """(c, C) the Schoenfeld residuals: each case's columns, less their `means` at that time."""
        return columns.take(self.steps.sets.cases, axis=1) - self.steps.tied_mean(means)

    def sensitivity(self, columns: Array, means: Array, expected: Array) -> Array:
        """(c, n) r_i Σ (x_i − x̄_c) m_c / S_c: how fast each column's score falls as η_i rises."""
        return columns * expected - self.steps.while_at_risk(means * self.jumps, self.risk)
