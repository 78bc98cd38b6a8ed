"""The result of a diagnostic check, and the rule by which it is flagged."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array


@dataclass(frozen=True)
class Check:
    """NaN marks what does not apply or cannot be computed. `effect_size` has no unit."""

    statistic: float = np.nan
    effect_size: float = np.nan
    p_value: float = np.nan
    t_value: float = np.nan


def t_test(statistic: float, effect_size: float, t: float, df: float) -> Check:
    return Check(statistic, effect_size, 2 * special.stdtr(df, -abs(t)), t)


def wald_tail(statistic: Array, terms: Array | int, df: Array | float) -> Array:
    """The p-value of Wald's statistic W for k terms.

    With d degrees of freedom, (d − k + 1) W / (d k) is F(k, d − k + 1) (Korn and Graubard, 1990). It is NaN for more
    terms than d.
    """
    denominator = df - terms + 1
    with np.errstate(invalid="ignore", divide="ignore"):
        adjusted = special.fdtrc(terms, denominator, statistic * denominator / np.multiply(df, terms))
    return np.where(np.isinf(df), special.chdtrc(terms, statistic), np.where(denominator >= 1, adjusted, np.nan))


class Reach(Enum):
    """The methods whose estimates a failed check concerns."""

    ALL = auto()
    CORRECTED = auto()
    MATRIX = auto()
    INTAKE_MODEL = auto()


@dataclass(frozen=True)
class Rule:
    """A check is flagged when its test is significant and its absolute effect size reaches `threshold`.

    per_outcome: whether its terms are outcomes, each flagged separately
    has_test: if not, its size alone decides
    """

    threshold: float
    flag: str = ""
    reach: Reach = Reach.CORRECTED
    pooled_only: bool = False
    per_outcome: bool = False
    has_test: bool = True
