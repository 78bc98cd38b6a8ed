"""From a dose-response curve to category contrasts: least squares on (true categories, covariates).

A subject enters only through their covariates and their expected usual intake a. Every expectation needed is a
smooth function of a, so it is interpolated by a Chebyshev series to rounding error. The subjects are then summed
once, into moments of the Chebyshev polynomials, and derivatives in the parameters need no further pass.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from simfex_kernel import spline
from simfex_kernel.arrays import Array, central_differences, rough_type, row_blocks, weighted_gram
from simfex_kernel.error_model import ErrorModel
from simfex_kernel.panel import Panel

MIN_SHARE = 1e-6  # of a true category; below it the normal equations are rounding error
_MAX_REACH = 100  # half the range of a, in standard deviations given the covariates


@dataclass(frozen=True)
class Projection:
    """point: (5,) the error model's parameters and var_z. prior: (n,) a. size: columns of the spline."""

    model: ErrorModel
    cutpoints: Array
    point: Array
    prior: Array
    basis: Array
    size: int

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = self.prior.min(), self.prior.max()
        return (low + high) / 2, max((high - low) / 2, 0.1 * np.sqrt(self.point[4]))

    @property
    def feasible(self) -> bool:
        return bool(np.isfinite(self.point).all() and self._range[1] < _MAX_REACH * np.sqrt(self.point[4]))

    @cached_property
    def _terms(self) -> int:
        return int(12 + 6 * self._range[1] / np.sqrt(self.point[4]))

    def _series(self, points: Array) -> Array:
        """Chebyshev coefficients (S, functions, terms) of P(category j), E[B], then E[B; category j], for j from 2."""
        nodes = chebyshev.chebpts1(self._terms)
        sd = np.sqrt(points[:, 1])
        means = (self._range[0] + self._range[1] * nodes - points[:, :1]) / sd[:, None]
        edges = self.model.standardise(self.cutpoints, points)
        shares, parts = spline.category_moments(means, np.sqrt(points[:, 4]) / sd, edges, self.size)
        values = [shares[:, 1:], parts.sum(axis=1), parts[:, 1:].reshape(len(points), -1, self._terms)]
        series = np.concatenate(values, axis=1) @ chebyshev.chebvander(nodes, self._terms - 1) * (2 / self._terms)
        series[..., 0] /= 2
        return series

    @cached_property
    def _own_series(self) -> Array:
        return self._series(self.point[None])[0]

    @cached_property
    def _slope_series(self) -> Array:
        return np.pad(chebyshev.chebder(self._own_series, axis=1), ((0, 0), (0, 1))) / self._range[1]

    def _polynomials(self, prior: Array) -> Array:
        values = np.empty((self._terms, len(prior)))
        values[0], values[1] = 1, (prior - self._range[0]) / self._range[1]
        done = 1
        while done < self._terms - 1:  # T(d + j) = 2 T(d) T(j) − T(d − j) doubles the degree in each step
            more = min(done, self._terms - 1 - done)
            added = values[done + 1 : done + more + 1]
            np.multiply(values[1 : more + 1], 2 * values[done], out=added)
            added -= values[done - more : done][::-1]
            done += more
        return values

    def _system(self, sums: Array, gram: Array) -> tuple[Array, Array]:
        """Normal equations from `sums` (..., functions, q), each function's total against the covariates."""
        k = len(self.cutpoints)
        shares, whole, parts = sums[..., :k, :], sums[..., k : k + self.size, :], sums[..., k + self.size :, 0]
        top = np.concatenate([shares[..., :1] * np.eye(k), shares], axis=-1)
        bottom = np.concatenate([shares.mT, np.broadcast_to(gram, (*shares.shape[:-2], *gram.shape[-2:]))], axis=-1)
        right = np.concatenate([parts.reshape(*parts.shape[:-1], k, self.size), whole.mT], axis=-2)
        return np.concatenate([top, bottom], axis=-2), right

    def weighted(self, weights: Array, gram: Array) -> Array:
        """The matrix (J − 1, size) that turns spline coefficients into contrasts, under bootstrap weights."""
        moments = np.zeros((self._terms, len(self.basis)))
        for rows in row_blocks(len(weights), 1):
            moments += self._polynomials(self.prior[rows]) @ (self.basis[:, rows] * weights[rows]).T
        left, right = self._system(self._own_series @ moments, gram)
        matrix = (np.linalg.pinv(left, hermitian=True) @ right)[: len(self.cutpoints)]
        return matrix if self._shares(moments).min() >= MIN_SHARE else matrix * np.nan

    def _shares(self, moments: Array) -> Array:
        """The true categories' shares (..., J) of the subjects behind these moments."""
        shares = moments[..., 0] @ self._own_series[: len(self.cutpoints)].T / np.maximum(moments[..., :1, 0], 1)
        return np.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)

    def _sums(self, subjects: Array | None, by_subject: Array) -> Array:
        """Σ T_d(a) z for each polynomial, then Σ g′(a) z zᵀ for the functions that meet the covariates: (·, q)."""
        q, dtype = len(self.basis), rough_type(len(self.prior))
        slopes = self._slope_series[: len(self.cutpoints) + self.size].astype(dtype)
        sums = np.zeros((self._terms + len(slopes) * q, q))
        for rows in row_blocks(len(self.prior if subjects is None else subjects), 1):
            if subjects is None:
                polynomials, basis = self._polynomials(self.prior[rows]), self.basis[:, rows]
            else:
                polynomials = self._polynomials(self.prior.take(subjects[rows]))
                basis = by_subject.take(subjects[rows], axis=0).T
            sums[: self._terms] += polynomials @ basis.T
            gram = weighted_gram(slopes @ polynomials.astype(dtype, copy=False), np.ascontiguousarray(basis, dtype))
            sums[self._terms :] += gram.reshape(-1, q)
        return sums

    @cached_property
    def _total(self) -> Array:
        return self._sums(None, self.basis.T)

    @cached_property
    def _series_slopes(self) -> Array:
        steps = np.r_[self.model.steps, 1e-5 * self.point[4]]
        return np.moveaxis(central_differences(self._series, self.point, steps), -1, 0)

    def _sample_sums(self, panel: Panel) -> Array:
        """Visit only those who have the outcome or those who lack it, whichever are fewer."""
        sums = []
        for subjects, present in panel.minorities:
            part = self._sums(subjects, panel.covariates.by_subject)
            sums.append(part if present else self._total - part)
        return np.stack(sums)

    def matrices(self, panel: Panel) -> tuple[Array, Array, Array]:
        """Each pair's matrix (F, J − 1, size), its derivatives (F, 5 + q, J − 1, size), and its true shares (F, J).

        The derivatives are in `point`, then in the coefficients of the calibration regression.
        """
        weights, k, q = panel.likelihood.weights, len(self.cutpoints), len(self.basis)
        sums = self._total[None] if weights is None else self._sample_sums(panel)
        moments, gram = sums[:, : self._terms], panel.gram[: len(sums)]
        left, right = self._system(self._own_series @ moments, gram + panel.unused[: len(sums)] * gram[:, :1, :1])
        inverse = np.linalg.pinv(left, hermitian=True)
        solution = inverse @ right

        in_regression = np.zeros((len(sums), q, len(self._own_series), q))
        in_regression[..., 0] = (self._slope_series @ moments).mT
        in_regression[:, :, : k + self.size] = sums[:, self._terms :].reshape(len(sums), -1, q, q).swapaxes(1, 2)
        changes = np.concatenate([self._series_slopes @ moments[:, None], in_regression], axis=1)
        left, right = self._system(changes, np.zeros((q, q)))
        slopes = inverse[:, None, :k] @ (right - left @ solution[:, None])
        matrix, slopes, shares = (
            np.broadcast_to(own, (len(panel.status), *own.shape[1:]))
            for own in (solution[:, :k], slopes, self._shares(moments))
        )
        return matrix, slopes, shares
