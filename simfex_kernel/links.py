"""Link functions, and each link's likelihood as a function of the linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.normal import normal_density

_EXP_LIMIT = 60  # keeps exp finite in single precision
_NEARLY_CERTAIN = 2  # on the complementary log-log scale


@dataclass(frozen=True)
class Link:
    """`score(eta, y)` is a subject's log-likelihood slope; `curvature(eta, y, score)` is minus its second derivative.

    `apply` gives NaN or ±inf outside the domain. `variance` of the mean is given where a dispersion is estimated.
    `slope` is that of `invert`, and `convexity` its second derivative over its first.
    """

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    score: Callable[[Array, Array], Array]
    curvature: Callable[[Array, Array, Array], Array]
    slope: Callable[[Array], Array]
    convexity: Callable[[Array], Array]
    binary: bool = False
    variance: Callable[[Array], Array] | None = None
    is_log: bool = False

    @property
    def weights_by_risk(self) -> bool:
        """Whether a fit weights people by their risk, as least squares does not."""
        return self.binary or self.is_log

    def _per_variance(self, eta: Array, mean: Array) -> Array | float:
        """The mean's slope over its variance."""
        return self.slope(eta) / np.maximum(mean * (1 - mean), 1e-15) if self.binary else 1.0

    def expected_score(self, eta: Array, true_mean: Array) -> Array:
        mean = self.invert(eta)
        return (true_mean - mean) * self._per_variance(eta, mean)

    def information(self, eta: Array) -> Array:
        """Fisher's, of one subject about their linear predictor."""
        return self.slope(eta) * self._per_variance(eta, self.invert(eta))


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -_EXP_LIMIT, _EXP_LIMIT))


def _logit_score(eta: Array, y: Array) -> Array:
    work = np.negative(eta)
    with np.errstate(over="ignore"):
        np.exp(work, out=work)
    work += 1
    np.reciprocal(work, out=work)
    return np.subtract(y, work, out=work)


def _logit_curvature(eta: Array, y: Array, score: Array) -> Array:
    work = np.abs(score)  # the mean or its complement, whichever y makes it
    work *= 1 - work
    return work


def _logit_slope(eta: Array) -> Array:
    mean = special.expit(eta)
    return mean * (1 - mean)


def _probit_score(eta: Array, y: Array) -> Array:
    sign = 2 * y - 1
    return sign * (2 / np.pi) ** 0.5 / special.erfcx(-sign * eta * 0.5**0.5)


def _cloglog_score(eta: Array, y: Array) -> Array:
    hazard = _exp(eta)
    with np.errstate(over="ignore"):
        return np.where(y > 0, hazard / np.expm1(hazard), -hazard)


def _cloglog_curvature(eta: Array, y: Array, score: Array) -> Array:
    return np.where(y > 0, score * (_exp(eta) + score - 1), -score)


LINKS = {
    "identity": Link(
        np.positive,
        np.positive,
        lambda eta, y: y - eta,
        lambda eta, y, score: np.ones_like(eta),
        np.ones_like,
        np.zeros_like,
        variance=np.ones_like,
    ),
    "logit": Link(
        special.logit,
        special.expit,
        _logit_score,
        _logit_curvature,
        _logit_slope,
        lambda eta: -np.tanh(eta / 2),
        binary=True,
    ),
    "probit": Link(
        special.ndtri,
        special.ndtr,
        _probit_score,
        lambda eta, y, score: score * (score + eta),
        normal_density,
        np.negative,
        binary=True,
    ),
    "cloglog": Link(
        lambda mean: np.log(-np.log1p(-mean)),
        lambda eta: -np.expm1(-np.exp(eta)),
        _cloglog_score,
        _cloglog_curvature,
        lambda eta: np.exp(eta - _exp(eta)),
        lambda eta: 1 - np.exp(np.minimum(eta, _NEARLY_CERTAIN)),
        binary=True,
    ),
    # Poisson estimating equations: with sandwich errors they suit counts, positive amounts and risk ratios alike.
    "log": Link(
        np.log,
        np.exp,
        lambda eta, y: y - _exp(eta),
        lambda eta, y, score: _exp(eta),
        np.exp,
        np.ones_like,
        variance=np.positive,
        is_log=True,
    ),
}
LINKS["cox"] = replace(LINKS["log"], variance=None)  # Cox models are corrected on the hazard-ratio scale
