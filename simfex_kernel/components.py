"""Variance components of replicated recalls (Zhao and Wang's Algorithm 1, for any number of recalls)."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array, weighted_mean
from simfex_kernel.recalls import Recalls

_SHIFTED_POSITIONS = 4  # the fifth recall and all later ones share one shift


@dataclass(frozen=True)
class Components:
    """mu, var_x, var_u: (B,). means: (B, n), each subject's mean transformed recall."""

    mu: Array
    var_x: Array
    var_u: Array
    means: Array


@dataclass(frozen=True)
class ComponentInfluence:
    """Derivatives of (mu, var_x, var_u, λ, occasion shifts...).

    own: (m, n) in each subject's weight with λ held fixed
    in_lambda: (m,) in λ
    mean_slopes: (m − 3, n) of each subject's mean in λ and in each shift
    means: (n,) those means
    """

    own: Array
    in_lambda: Array
    mean_slopes: Array
    means: Array


def _later_occasions(recalls: Recalls) -> Array:
    """Indicators of second, third, ... recalls: (S, N)."""
    position = np.minimum(np.arange(len(recalls.values)) - recalls.starts[recalls.subject], _SHIFTED_POSITIONS)
    return (position == np.arange(1, position.max() + 1)[:, None]).astype(float)


def _from_first(recalls: Recalls, values: Array) -> Array:
    return values - values[..., recalls.starts[recalls.subject]]


def _without_shifts(recalls: Recalls, values: Array, weights: Array | None) -> Array:
    """Move later recalls to the level of the first, whose scale the cutpoints are on."""
    later = _later_occasions(recalls)
    each = np.ones((1, values.shape[-1])) if weights is None else weights[:, recalls.subject]
    shifts = (each * _from_first(recalls, values)) @ later.T / np.maximum(each @ later.T, 1e-300)
    return values - shifts @ later


def fit_components(
    recalls: Recalls, values: Array, weights: Array | None, remove_shift: bool, var_u: Array | None = None
) -> Components:
    """Moment estimates from transformed `values` (B, N). A given `var_u` is used instead of the replicates."""
    if remove_shift:
        values = _without_shifts(recalls, values, weights)
    means = recalls.sums(values) / recalls.counts
    if var_u is None:
        deviations = means.take(recalls.subject, axis=1)
        deviations -= values
        within = recalls.sums(np.square(deviations, out=deviations))
        with np.errstate(invalid="ignore"):  # a resample without replicates
            var_u = weighted_mean(within, weights) / weighted_mean(recalls.counts - 1.0, weights)
    mu = weighted_mean(means, weights)
    var_x = weighted_mean((means - mu[:, None]) ** 2, weights) - var_u * weighted_mean(1 / recalls.counts, weights)
    return Components(mu, var_x, var_u, means)


def component_influence(
    recalls: Recalls, lam: float, remove_shift: bool, var_u: float | None = None
) -> ComponentInfluence:
    """Differentiate `fit_components`. A given `var_u` counts as known, so its row is zero."""
    counts, n = recalls.counts, len(recalls.counts)
    values, in_lambda, _ = boxcox.derivatives(recalls.logs, lam)
    later = _later_occasions(recalls) if remove_shift else np.empty((0, len(values)))
    size = later.sum(axis=1)

    # One column per subject, and a last one for λ: every step below is linear, so it serves both.
    rows = np.zeros((4 + len(later), n + 1))
    rows[3, n] = 1
    if len(later):
        values = _without_shifts(recalls, values[None], None)[0]
        rows[4:, :n] = recalls.sums(later * _from_first(recalls, values)) / size[:, None]
        rows[4:, n] = later @ _from_first(recalls, in_lambda) / size
    slopes = np.vstack([in_lambda, -later])
    means = recalls.sums(values[None])[0] / counts
    mean_slopes = recalls.sums(slopes) / counts

    if var_u is None:
        deviations = values - means[recalls.subject]
        within = recalls.sums(deviations[None] ** 2)[0]
        freedom = len(values) - n
        var_u = within.sum() / freedom
        rows[2] = 2 * (slopes @ deviations) / freedom @ rows[3:]
        rows[2, :n] += (within - (counts - 1) * var_u) / freedom
    centred = means - means.mean()
    rows[0] = mean_slopes.mean(axis=1) @ rows[3:]
    rows[0, :n] += centred / n
    rows[1] = spread_influence(centred, counts, var_u, mean_slopes, rows)
    return ComponentInfluence(rows[:, :n], rows[:, n], mean_slopes, means)


def spread_influence(residuals: Array, counts: Array, var_u: float, mean_slopes: Array, influence: Array) -> Array:
    """Influence on mean(residual² − var_u / R), given that on var_u, λ and the shifts (rows 2 on of `influence`)."""
    n = len(counts)
    row = np.r_[-np.mean(1 / counts), 2 * (mean_slopes @ residuals) / n] @ influence[2:]
    terms = residuals**2 - var_u / counts
    row[:n] += (terms - terms.mean()) / n
    return row
