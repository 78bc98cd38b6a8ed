"""Checks by least squares: does intake, or the difference D between two recalls, depend on a covariate or an outcome?

Each class holds the work that exposures with the same subjects share. Under a survey design the fits are weighted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from simfex_kernel.arrays import SINGULAR, Array, weighted
from simfex_kernel.checks import Check, t_test
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.diagnostics import Series
from simfex_kernel.intake.survey_tests import CheckDesign, weights_of
from simfex_kernel.replaceable import replaceable
from simfex_kernel.samples import PairSamples
from simfex_kernel.status import MIN_SUBJECTS
from simfex_kernel.sums import gram


@dataclass(frozen=True)
class _Term:
    """One covariate's regression. Each row combines the covariates' basis into a centred column.

    fitted: (rank, q) orthonormal columns that span all the regressors
    tested: (·, q) orthonormal columns that span what this covariate adds to the others
    per_unit: from the coefficient of the tested column to the covariate's slope; None if it has several columns
    """

    fitted: Array
    tested: Array
    per_unit: float | None


@dataclass(frozen=True, eq=False)
class CovariateRegression:
    """One F-test per covariate of a series on it, alone or `adjusted` for the others.

    Adjusted, the statistic is the slope; alone, the correlation. The effect size is the (partial) correlation.
    A covariate with several columns gets its unsigned multiple correlation for both.
    """

    covariates: Covariates
    adjusted: bool
    survey: CheckDesign | None = None

    @cached_property
    def _gram(self) -> Array:
        if self.survey is None:
            return self.covariates.basis.gram
        return gram(self.survey.weights[None], self.covariates.columns)[0]

    def _orthonormal(self, columns: Array) -> Array:
        """Columns with the same span, whose sums of products are the identity."""
        sizes, axes = np.linalg.eigh(columns @ self._gram @ columns.T)
        kept = sizes > SINGULAR * self._gram[0, 0]
        return (axes[:, kept] / np.sqrt(sizes[kept])).T @ columns

    @cached_property
    def _terms(self) -> list[_Term]:
        covariates, products = self.covariates, self._gram
        columns = covariates.loadings.copy()
        columns[:, 0] -= columns @ products[0] / products[0, 0]  # centred among these subjects
        terms = []
        for name in covariates.values:
            belongs = covariates.owners == name
            others = self._orthonormal(columns[~belongs & self.adjusted])
            tested = self._orthonormal(columns[belongs] - columns[belongs] @ products @ others.T @ others)
            per_unit = None
            if belongs.sum() == 1 and len(tested):
                per_unit = 1 / (tested @ products @ columns[belongs].T * covariates.scales[belongs]).item()
            terms.append(_Term(np.vstack([others, tested]), tested, per_unit))
        return terms

    def checks(self, values: Array) -> list[Check]:
        series = Series(values, self.survey)
        totals = self.covariates.columns @ weighted(series.centred, weights_of(self.survey))
        return [self._check(term, series, totals) for term in self._terms]

    def _check(self, term: _Term, series: Series, totals: Array) -> Check:
        n, tested = len(series), len(term.tested)
        df = n - len(term.fitted) - 1.0
        if tested == 0 or df < 1:
            return Check()
        effects, all_effects = term.tested @ totals, term.fitted @ totals
        explained = effects @ effects
        unexplained = np.maximum(n * series.variance - all_effects @ all_effects, 0)
        r = np.sqrt(explained / (explained + unexplained))

        if self.survey is None:
            f = (explained / tested) / (unexplained / df)
            p = special.fdtrc(tested, df, f)
        else:
            basis = self.covariates.columns
            residuals = series.centred - all_effects @ term.fitted @ basis
            influence = term.tested @ basis * (self.survey.weights * residuals)
            f = explained / np.sum(self.survey.se(influence) ** 2)  # t², and used only for one column
            p, df = self.survey.joint_p_value(effects, influence), self.survey.df
        if term.per_unit is None:
            return Check(r, r, p)
        slope = effects.item() * term.per_unit
        r, t = np.copysign([r, np.sqrt(f)], slope)
        return t_test(slope if self.adjusted else r, r, t, df)


@replaceable
def weighted_totals(values: Array, weights: Array | None, basis: Array) -> tuple[Array, Array]:
    """Σ w v z (F, q) and Σ w v² (F,), under each row of `weights`. Without any, F is 1."""
    each = weighted(values[None], weights)
    return each @ basis.T, each @ values


@dataclass(frozen=True)
class OutcomeRegression:
    """D on each of F outcomes and the covariates, among the m subjects who are `replicated`.

    weights: (F, m) zero where the outcome is missing; None if all are 1
    residuals: (F, m) of each outcome on the covariates, zero where it is missing
    inverse: (F, q, q) of the covariates' sums of products
    n: (F,) subjects. fewest: cases or non-cases of a binary outcome, whichever are fewer; otherwise n.
    """

    replicated: Array
    survey: CheckDesign | None
    binary: Array
    basis: Array
    weights: Array | None
    total_weight: Array
    residuals: Array
    inverse: Array
    n: Array
    fewest: Array

    @classmethod
    def prepare(
        cls, samples: PairSamples, values: Array, binary: Array, replicated: Array, survey: CheckDesign | None = None
    ) -> "OutcomeRegression":
        """`values` (F, n) are the outcomes or events, zero where missing. `survey` is that of all n subjects."""
        survey = survey and survey.subset(replicated)
        among = PairSamples(
            samples.covariates.subset(replicated), np.compress(replicated, samples.present, axis=1), weights_of(survey)
        )
        basis, n, weights = among.covariates.columns, among.n, among.weights
        outcomes = np.compress(replicated, values, axis=1).astype(float)
        present = None if among.complete else among.present
        cases = outcomes.sum(axis=1)

        products, inverse = among.gram, among.inverse_gram
        outcomes -= weighted((cases / np.maximum(n, 1))[:, None], present)  # centring keeps digits
        coefficients = np.matvec(inverse, weighted(outcomes, weights) @ basis.T)
        residuals = weighted(outcomes - coefficients @ basis, present)
        is_determined = np.vecdot(residuals, residuals) <= 1e-20 * np.vecdot(outcomes, outcomes)
        residuals[is_determined] = 0
        return cls(
            replicated=replicated,
            survey=survey,
            binary=binary,
            basis=basis,
            weights=weights,
            total_weight=products[:, 0, 0],
            residuals=residuals,
            inverse=inverse,
            n=n,
            fewest=np.where(binary, np.minimum(cases, n - cases), n),
        )

    @cached_property
    def _weighted_residuals(self) -> Array:
        return weighted(self.residuals, weights_of(self.survey))

    @cached_property
    def _outcome_squares(self) -> Array:
        return np.vecdot(self._weighted_residuals, self.residuals)

    @cached_property
    def _df(self) -> Array:
        return self.n - np.linalg.matrix_rank(self.inverse, hermitian=True) - 1

    @cached_property
    def _design_df(self) -> Array:
        """Of those who have each outcome."""
        assert self.survey is not None and self.weights is not None
        return np.array([self.survey.df_among(weights > 0) for weights in self.weights])

    def _on_covariates(self, difference: Array) -> tuple[Array, Array]:
        """D on the covariates alone, in each outcome's sample: coefficients (F, q), and the sum of squares left."""
        totals, squares = weighted_totals(difference, self.weights, self.basis)
        coefficients = np.matvec(self.inverse, totals)
        return coefficients, squares - np.vecdot(totals, coefficients)

    def checks(self, difference: Array) -> list[Check]:
        """The effect size is the change in D, in its SDs, from non-case to case or over two SDs of the outcome."""
        coefficients, difference_squares = self._on_covariates(difference)
        outcome_squares, df = self._outcome_squares, self._df
        can_fit = (self.n >= MIN_SUBJECTS) & (df > 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            slope = np.where(can_fit, self._weighted_residuals @ difference / outcome_squares, np.nan)
            if self.survey is None:
                unexplained = difference_squares - slope**2 * outcome_squares
                se = np.sqrt(unexplained / df / outcome_squares)
            else:
                errors = difference - coefficients @ self.basis - slope[:, None] * self.residuals
                se = self.survey.se(self._weighted_residuals * errors / outcome_squares[:, None])
                df = self._design_df
            span = np.where(self.binary, 1, 2 * np.sqrt(outcome_squares / self.total_weight))
            effect = slope * span / np.sqrt(difference_squares / self.total_weight)
            return [t_test(*row) for row in zip(slope, effect, slope / se, df, strict=True)]
