"""A person's mean amount over days with intake, from their level t on the Box-Cox scale. Both intake models use it."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array

_ERRORS, _WEIGHTS = hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_TABLE = 400
_HUGE_LOG = 100  # no amount that matters is this large, and its cube is still finite


@dataclass(frozen=True)
class Amounts:
    """m(t) = E[g⁻¹(t + ε)], by 9-point Gauss-Hermite quadrature with g⁻¹ = 0 below its domain (Tooze et al., 2006).

    `sd` is that of ε. A negative `lam` gives g⁻¹ a pole, so t + ε needs a `cap`. Amounts are in the internal unit.
    """

    lam: float
    sd: float
    cap: float = np.inf

    def _days(self, t: Array) -> tuple[Array, Array]:
        """(9, t.size) the log amounts at the nodes, and 1 + λ (t + ε), which is positive in the domain."""
        lam = boxcox.nonzero(self.lam)
        days = np.minimum(t.ravel() + self.sd * _ERRORS[:, None], self.cap)
        scaled = np.maximum(lam * days, -1 + 1e-15)
        return np.clip(np.log1p(scaled) / lam, -_HUGE_LOG, _HUGE_LOG), 1 + scaled

    def mean(self, t: Array) -> Array:
        logs, bases = self._days(t)
        return (_WEIGHTS @ (np.exp(logs) * (bases > 1e-14))).reshape(t.shape)

    def slopes(self, t: Array) -> Array:
        """(3, ...) the derivatives of `mean` in t, λ and sd, where there is no cap."""
        logs, bases = self._days(t)
        in_t = np.exp(logs) * (bases > 1e-14) / bases
        if self.lam < 1e-4:
            in_lambda = -in_t * boxcox.slope(logs, np.array(self.lam))
        else:
            in_lambda = -in_t * (bases * logs - (bases - 1) / self.lam) / self.lam
        return np.stack([_WEIGHTS @ in_t, _WEIGHTS @ in_lambda, (_WEIGHTS * _ERRORS) @ in_t]).reshape(3, *t.shape)

    def levels(self, logs: Array, low: float, high: float) -> tuple[Array, Array]:
        """The t at which log m(t) = `logs`, kept between `low` and `high`, and its derivative in `logs`."""
        from scipy.interpolate import PchipInterpolator  # slow to import, and not every run needs it

        if self.lam > 0:
            low = max(low, -1 / self.lam - self.sd * (_ERRORS[-1] - 1e-3))  # m is zero just below
        t = np.linspace(low, max(high, low + self.sd), _TABLE)
        table = boxcox.transform(np.log(np.maximum(self.mean(t), 1e-300)), self.lam)  # nearly a straight line in t
        rising = np.r_[np.diff(table) > 1e-12, True]
        inverse = PchipInterpolator(table[rising], t[rising])
        wanted = boxcox.transform(np.minimum(logs, _HUGE_LOG), self.lam)
        inside = np.clip(wanted, inverse.x[0], inverse.x[-1])
        return inverse(inside), np.where(inside == wanted, inverse(inside, 1) * (1 + self.lam * inside), 0)
