"""The result of a diagnostic check."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Check:
    """NaN marks what does not apply or cannot be computed. `effect_size` has no unit."""

    statistic: float = np.nan
    effect_size: float = np.nan
    p_value: float = np.nan
    t_value: float = np.nan


def t_test(statistic: float, effect_size: float, t: float, df: float) -> Check:
    return Check(statistic, effect_size, 2 * special.stdtr(df, -abs(t)), t)
