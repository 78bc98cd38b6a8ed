"""Statistics that check the error model. D is a subject's first transformed recall minus their second."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array, blocked_gram, central_differences, row_blocks
from simfex_kernel.covariates import SINGULAR, Covariates
from simfex_kernel.error_model import ErrorModel
from simfex_kernel.inference import p_values
from simfex_kernel.panel import MIN_SUBJECTS, Panel

_QQ_LEVELS = special.ndtr(np.linspace(-3, 3, 41))
_QQ_MARGIN = 10


@dataclass(frozen=True)
class Check:
    """NaN marks what does not apply or cannot be computed. `effect_size` has no unit."""

    statistic: float = np.nan
    effect_size: float = np.nan
    p_value: float = np.nan
    t_value: float = np.nan


def _t_test(statistic: float, effect_size: float, t: float, freedom: float) -> Check:
    return Check(statistic, effect_size, 2 * special.stdtr(freedom, -abs(t)), t)


def transformed_series(model: ErrorModel) -> tuple[Array, Array]:
    """The subjects' mean transformed recall (n,), and D for those with replicates, in the original unit's scale."""
    recalls = model.sample.replicates
    values = recalls.transformed(np.array([model.lam])) * np.exp(model.lam * recalls.log_unit)
    first = recalls.starts[recalls.counts > 1]
    return recalls.sums(values)[0] / recalls.counts, values[0, first] - values[0, first + 1]


def shape(values: Array) -> tuple[Check, Check]:
    """Skewness and kurtosis as plain moments, with large-sample tests against a normal law."""
    centred = values - values.mean()
    squares = centred * centred
    n, variance = len(values), squares.mean()
    skewness, kurtosis = squares @ centred / n / variance**1.5, squares @ squares / n / variance**2
    p = p_values(np.array([skewness, kurtosis - 3]), np.sqrt(np.array([6, 24]) / n))
    return Check(skewness, skewness, p[0]), Check(kurtosis, kurtosis - 3, p[1])


def qq_points(values: Array) -> tuple[Array, Array]:
    """Levels, and standardised values there. Each is a mean of ten neighbours, and the ten most extreme are unused."""
    ordered = np.sort(values)
    half = _QQ_MARGIN // 2
    ranks = np.unique(np.rint(_QQ_LEVELS * len(values) / _QQ_MARGIN).astype(int)) * _QQ_MARGIN
    ranks = ranks[(ranks >= _QQ_MARGIN + half) & (ranks <= len(values) - _QQ_MARGIN - half)]
    means = ordered[ranks[:, None] + np.arange(-half, half)].mean(axis=1)
    return ranks / len(values), (means - values.mean()) / values.std()


def mean_shift(difference: Array) -> Check:
    """The t-test of mean(D) = 0. The effect size is in standard deviations of one recall's error."""
    mean, sd, n = difference.mean(), difference.std(ddof=1), len(difference)
    return _t_test(mean, mean / (sd / np.sqrt(2)), mean / sd * np.sqrt(n), n - 1)


def spread_trend(difference: Array, means: Array) -> Check:
    """The correlation of |D − mean(D)| with the subject's mean."""
    spread = np.abs(difference - difference.mean())
    spread, level, freedom = spread - spread.mean(), means - means.mean(), len(means) - 2
    r = spread @ level / np.sqrt((spread @ spread) * (level @ level))
    return _t_test(r, r, r * np.sqrt(freedom / (1 - r * r)), freedom)


def covariate_checks(values: Array, covariates: Covariates, adjusted: bool) -> list[Check]:
    """One F-test per covariate of `values` on it, alone or `adjusted` for the others.

    Adjusted, the statistic is the slope; alone, the correlation. The effect size is the (partial) correlation.
    A covariate with several columns gets its unsigned multiple correlation for both.
    """
    centred, n, basis = values - values.mean(), len(values), covariates.basis
    gram = basis @ basis.T
    gram = covariates.loadings @ (gram - np.outer(gram[0], gram[0]) / n) @ covariates.loadings.T
    totals = covariates.loadings @ (basis @ centred)

    def regress(columns: Array) -> tuple[Array, float, int]:
        sizes, vectors = np.linalg.eigh(gram[np.ix_(columns, columns)])
        kept = sizes > SINGULAR * n
        slopes = np.zeros(len(columns))
        slopes[columns] = vectors[:, kept] @ (totals[columns] @ vectors[:, kept] / sizes[kept])
        return slopes, centred @ centred - slopes @ totals, int(kept.sum())

    checks = []
    for term in range(len(covariates.terms)):
        own = covariates.owner == term
        slopes, residual, rank = regress(own | adjusted)
        _, without, rank_without = regress(~own & adjusted)
        tested, freedom = rank - rank_without, n - rank - 1
        if tested == 0 or freedom < 1:
            checks.append(Check())
            continue
        gain = max(without - residual, 0)
        f, r = np.divide(gain / tested, max(residual, 0) / freedom), np.sqrt(np.divide(gain, without))
        if own.sum() > 1:
            checks.append(Check(r, r, special.fdtrc(tested, freedom, f)))
        else:
            slope = (slopes[own] / covariates.scales[own])[0]
            r = np.copysign(r, slope)
            checks.append(_t_test(slope if adjusted else r, r, np.copysign(np.sqrt(f), slope), freedom))
    return checks


def stratum_gaps(pooled: ErrorModel, stratum: ErrorModel, cutpoints: Array) -> tuple[Check, Check]:
    """The largest absolute gaps in Π and in p, each with a delta-method test and Bonferroni's bound over the cells."""

    def cells(parameters: Array) -> Array:
        pi, p = pooled.mixing(cutpoints, parameters)
        return np.concatenate([pi, p[..., None, :]], axis=-2)

    whole, part = (model.influence[0][:4] for model in (pooled, stratum))
    shared = whole[:, np.flatnonzero(np.asarray(stratum.sample.stratum))] @ part[:, : len(stratum.means)].T
    covariance = np.block([[whole @ whole.T, shared], [shared.T, part @ part.T]])
    slopes = [central_differences(cells, model.parameters, model.steps) for model in (pooled, stratum)]
    jacobian = np.concatenate([-slopes[0], slopes[1]], axis=-1)
    gaps = np.abs(cells(stratum.parameters) - cells(pooled.parameters))
    p = p_values(gaps, np.sqrt(np.abs(np.vecdot(jacobian @ covariance, jacobian))))
    checks = [
        Check(gap.max(), gap.max(), np.minimum(own.flat[gap.argmax()] * gap.size, 1))
        for gap, own in ((gaps[:-1], p[:-1]), (gaps[-1], p[-1]))
    ]
    return checks[0], checks[1]


@dataclass(frozen=True)
class OutcomeRegression:
    """Least squares of D on each outcome and the covariates, with what exposures that share `replicated` share."""

    panel: Panel
    replicated: Array
    basis: Array
    present: Array | None
    residuals: Array
    inverse: Array
    n: Array
    fewest: Array  # cases or non-cases of a binary outcome, whichever are fewer; otherwise n

    @classmethod
    def prepare(cls, panel: Panel, replicated: Array) -> "OutcomeRegression":
        likelihood = panel.likelihood
        basis, y = (np.compress(replicated, rows, axis=1) for rows in (panel.covariates.basis, likelihood.y))
        present = None if likelihood.weights is None else np.compress(replicated, likelihood.weights, axis=1)
        gram = np.broadcast_to(blocked_gram(present, basis), (len(y), len(basis), len(basis)))
        inverse = np.linalg.pinv(gram, rtol=SINGULAR, hermitian=True)
        residuals = y - (inverse @ (y @ basis.T)[..., None])[..., 0] @ basis
        if present is not None:
            residuals *= present
        explained = np.vecdot(residuals, residuals) <= 1e-20 * np.square(y, dtype=float).sum(axis=1)
        residuals[explained] = 0
        n = fewest = gram[:, 0, 0]
        if panel.counted is not None:
            cases = np.compress(replicated, panel.counted, axis=1).sum(axis=1)
            fewest = np.where(panel.binary, np.minimum(cases, n - cases), n)
        return cls(panel, replicated, basis, present, residuals, inverse, n, np.rint(fewest))

    def checks(self, difference: Array) -> list[Check]:
        """The effect size is the change in D, in its SDs, from non-case to case or over two SDs of the outcome."""
        columns = np.vstack([self.basis * difference, difference**2])
        sums = np.zeros((len(self.n), len(columns)))
        for rows in row_blocks(len(difference)):
            block = columns[:, rows]
            sums += block.sum(axis=1) if self.present is None else self.present[:, rows].astype(float) @ block.T
        spread = sums[:, -1] - np.einsum("fa,fab,fb->f", sums[:, :-1], self.inverse, sums[:, :-1])
        squares = np.vecdot(self.residuals, self.residuals)
        freedom = self.n - np.linalg.matrix_rank(self.inverse, hermitian=True) - 1
        with np.errstate(invalid="ignore", divide="ignore"):
            slope = np.where((self.n >= MIN_SUBJECTS) & (freedom > 0), self.residuals @ difference / squares, np.nan)
            t = slope * np.sqrt(squares * freedom / (spread - slope**2 * squares))
            span = np.where(self.panel.binary, 1, 2 * np.sqrt(squares / self.n))
            effect = slope * span / np.sqrt(spread / self.n)
        return [_t_test(*row) for row in zip(slope, effect, t, freedom, strict=True)]
