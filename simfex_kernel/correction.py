"""Corrected contrasts from summaries alone: SIMFEX (Zhao and Wang's Algorithm 2) and direct inversion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simfex_kernel.arrays import Array, central_differences
from simfex_kernel.extrapolation import NO_ERROR, POINTS_NEEDED, extrapolate
from simfex_kernel.links import LINKS, link_of
from simfex_kernel.misclassification import admissible_grid, mixing_operator, path_operators
from simfex_kernel.status import OK, RefusalError, all_ok, refuse

DEFAULT_GRID = (0.5, 1.0, 1.5, 2.0)
_MAX_CONDITION = 1e10


def condition_number(pi: Array, p: Array) -> float:
    return float(np.linalg.cond(mixing_operator(pi, p)))


def against_first(theta: Array) -> Array:
    """Contrasts with category 1; NaN where either coefficient is not finite."""
    theta = np.where(np.isfinite(theta), theta, np.nan)
    return theta[..., 1:] - theta[..., :1]


@dataclass(frozen=True)
class Corrector:
    """One exposure's correction. The grid is decided once and then held, in resamples too."""

    method: str
    extrapolant: str
    grid: Array

    @classmethod
    def choose(
        cls, pi: Array, p: Array, method: str, extrapolant: str, grid: Sequence[float], tolerance: float
    ) -> "Corrector":
        if method == "direct_inversion":
            if not condition_number(pi, p) < _MAX_CONDITION:
                raise RefusalError("singular_operator")
            return cls(method, extrapolant, np.empty(0))
        if method == "mcsimex" and extrapolant == "exponential":
            extrapolant = "quadratic"  # an exponential magnifies simulation noise that the jackknife does not see
        kept = admissible_grid(pi, np.asarray(grid, float), tolerance)
        if len(kept) < POINTS_NEEDED[extrapolant]:
            raise RefusalError("inadmissible_grid")
        return cls(method, extrapolant, kept)

    def operators(self, pi: Array, p: Array) -> Array:
        """The matrices that act on the naive means: (..., K, J, J), with K = 1 for direct inversion."""
        if self.method != "direct_inversion":
            return path_operators(pi, p, self.grid)
        operator = mixing_operator(pi, p)
        known = np.isfinite(operator).all(axis=(-2, -1), keepdims=True)
        return np.where(known, np.linalg.pinv(np.where(known, operator, 0)), np.nan)[..., None, :, :]

    def path(self, theta: Array, operators: Array, link: str) -> Array:
        """Category means at each grid point: (..., J, K)."""
        return (operators @ link_of(link).invert(theta)[..., None, :, None])[..., 0].mT

    def means(self, theta: Array, operators: Array, link: str, at: Array = NO_ERROR) -> Array:
        path = self.path(theta, operators, link)
        return path if self.method == "direct_inversion" else extrapolate(self.grid, path, self.extrapolant, at)

    def contrasts(self, theta: Array, operators: Array, link: str) -> Array:
        """Corrected contrasts (..., J − 1) from naive coefficients (..., J). A mean is never clipped: it gives NaN."""
        return link_contrasts(self.means(theta, operators, link)[..., 0], link)

    def status(self, theta: Array, operators: Array, link: str) -> Array:
        means = self.means(theta, operators, link)[..., 0]
        status = all_ok(means[..., 1:].shape)
        if self.extrapolant == "exponential":
            status = refuse(status, np.isnan(against_first(means)), "no_exponential_fit")
        return refuse(status, np.isnan(link_contrasts(means, link)), "outside_link_domain")

    def slopes(self, theta: Array, operators: Array, link: str, covariance: Array) -> Array:
        """The Jacobian of each pair's contrasts in its naive coefficients: (F, J − 1, J)."""
        size = theta.shape[-1]
        spread = np.sqrt(np.trace(covariance, axis1=-2, axis2=-1))[:, None]
        step = 1e-4 * np.where(spread > 0, spread, 1)
        slopes = central_differences(
            lambda nudge: self.contrasts(theta + step * nudge[:, None], operators, link), np.zeros(size), np.ones(size)
        )
        return slopes / step[..., None]


def link_contrasts(means: Array, link: str) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return against_first(link_of(link).apply(means))


def propagate(jacobian: Array, covariance: Array) -> Array:
    """The delta method."""
    return jacobian @ covariance @ jacobian.mT


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))


@dataclass(frozen=True)
class Correction:
    """The result of `correct`. Leading axes are those of `theta`.

    estimate: (..., J − 1) categories 2 to J against category 1, on the link scale; NaN where refused
    se: the same shape; None without a covariance
    status: the same shape; "ok" or the reason for the NaN
    grid: the admissible points that were used
    condition_number: of A(Π, p), which direct inversion inverts
    """

    estimate: Array
    se: Array | None
    status: Array
    grid: Array
    condition_number: float


def correct(
    theta: ArrayLike,
    pi: ArrayLike,
    p: ArrayLike,
    *,
    link: str = "identity",
    covariance: ArrayLike | None = None,
    method: str = "simfex",
    extrapolant: str = "quadratic",
    grid: Sequence[float] = DEFAULT_GRID,
    tolerance: float = 0.01,
) -> Correction:
    """Correct the naive category coefficients of any number of outcomes that share one exposure.

    theta: (..., J) one coefficient per observed category on the link scale, with covariates centred
    pi: (J, J), where pi[a, b] = P(observed in b | truly in a), from any nuisance model
    p: (J,) the shares of the true categories
    link: identity, logit, probit, cloglog, log or cox
    covariance: (..., J, J) of `theta`. The standard errors then treat `pi` and `p` as known.
    method: simfex or direct_inversion
    extrapolant: linear, quadratic or exponential
    tolerance: a grid point is kept when no entry of its power of `pi` is below minus this

    Raises ValueError for malformed arguments. What the data cannot support gets a status instead.
    """
    theta, pi, p = (np.asarray(given, float) for given in (theta, pi, p))
    _check(theta, pi, p, grid, tolerance)
    for name, given, known in (
        ("link", link, (*LINKS, "cox")),
        ("method", method, ("simfex", "direct_inversion")),
        ("extrapolant", extrapolant, tuple(POINTS_NEEDED)),
    ):
        if given not in known:
            raise ValueError(f"{name} must be one of {', '.join(known)}; got {given!r}")
    size = len(p)
    shape, flat = (*theta.shape[:-1], size - 1), theta.reshape(-1, size)
    if not link_of(link).binary:  # the level then has no effect on contrasts, and could only overflow
        flat = flat - flat[:, :1]
    if covariance is not None:
        covariance = np.asarray(covariance, float)
        if covariance.shape != (*theta.shape, size) or not np.isfinite(covariance).all():
            raise ValueError(f"covariance must be finite with shape {(*theta.shape, size)}; got {covariance.shape}")
        covariance = covariance.reshape(-1, size, size)
        values = np.linalg.eigvalsh(covariance)
        if (values[:, 0] < -1e-8 * np.abs(values[:, -1])).any():
            raise ValueError("covariance must be positive semidefinite")

    estimate = np.full(shape, np.nan)
    se = None if covariance is None else estimate.copy()
    try:
        corrector = Corrector.choose(pi, p, method, extrapolant, grid, tolerance)
    except RefusalError as refusal:
        status = refuse(all_ok(shape), True, refusal.status)
        return Correction(estimate, se, status, np.empty(0), condition_number(pi, p))
    operators = corrector.operators(pi, p)
    status = corrector.status(flat, operators, link).reshape(shape)
    estimate = corrector.contrasts(flat, operators, link).reshape(shape)
    if covariance is not None:
        errors = standard_errors(propagate(corrector.slopes(flat, operators, link, covariance), covariance))
        se = np.where(status == OK, errors.reshape(shape), np.nan)
    return Correction(estimate, se, status, corrector.grid, condition_number(pi, p))


def _check(theta: Array, pi: Array, p: Array, grid: Sequence[float], tolerance: float) -> None:
    if p.ndim != 1 or len(p) < 2 or pi.shape != (len(p), len(p)) or theta.shape[-1:] != p.shape:
        raise ValueError(f"theta, pi and p must be (..., J), (J, J) and (J,); got {theta.shape}, {pi.shape}, {p.shape}")
    if not np.isfinite(theta).all():
        raise ValueError("theta must be finite; leave out the pairs whose naive fit failed")
    if not ((pi >= 0).all() and np.allclose(pi.sum(axis=1), 1, rtol=0, atol=1e-6)):
        raise ValueError("each row of pi must be probabilities that sum to 1; rows are true categories, so try pi.T")
    if not ((p > 0).all() and abs(p.sum() - 1) <= 1e-6 and (p @ pi > 0).all()):
        raise ValueError("p must be positive and sum to 1, and every observed category must be possible")
    if len(set(grid)) < len(grid) or not all(0 <= eta < np.inf for eta in grid) or not len(grid) or not tolerance >= 0:
        raise ValueError("grid must hold distinct points of 0 or more, and tolerance must be 0 or more")
