"""From a dose-response curve f to what papers report, by least squares over the law of usual intake.

The contrasts are the coefficients of the category indicators when f is projected on (indicators, adjusters,
covariates). The increment's slope is the coefficient of X when f is projected on (X, adjusters, covariates).

Call U the vector of indicators, X, adjusters and spline columns, and z the covariates. Both regressions are read from

    M = Σ w E[U Uᵀ] − S G⁻¹ Sᵀ,    S = Σ w E[U] zᵀ,    G = Σ w z zᵀ

which is the sum of squares of U that the covariates leave. The subjects of those sums are taken as given.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.categories import Comparison
from simfex_kernel.intake.model import IntakeModel, Law
from simfex_kernel.samples import PairSamples

MIN_SHARE = 1e-6  # of a true category; below it the normal equations are rounding error


@dataclass(frozen=True)
class Slopes:
    """Of some statistics: (F, s, ·) in the fit's coefficients, and (F, s, m) in the nuisance estimates."""

    in_effects: Array
    in_nuisance: Array


@dataclass(frozen=True, eq=False)
class Projection:
    """What an exposure's pairs share. `per` is the size of the increment, if one is wanted."""

    model: IntakeModel
    cutpoints: Array
    comparison: Comparison
    per: float | None

    @cached_property
    def variables(self) -> Positions:
        """U, after a constant whose products with U are E[U]."""
        return Positions(
            constant=1,
            contrasts=self.comparison.size - 1,
            increment=int(self.per is not None),
            adjusters=self.model.sample.intakes - 1,
            spline=self.model.spline_size,
        )

    def _series_under(self, law: Law) -> Array:
        """E[U Uᵀ] as a function of the predictors: (u, u, T)."""
        chebyshev, variables = self.model.predictors.chebyshev, self.variables
        points = law.points(chebyshev.nodes, self.cutpoints)
        values = np.empty((variables.size, *points.probability.shape))
        values[variables["constant"]] = 1
        values[variables["contrasts"]] = self.comparison.indicators(points.category)
        values[variables["increment"]] = points.intake / (self.per or 1)
        values[variables["adjusters"]] = points.adjusters
        values[variables["spline"]] = points.spline
        by_node = values.swapaxes(0, 1)
        products = (by_node * points.probability[:, None]) @ by_node.mT
        products[:, variables["adjusters"], variables["adjusters"]] = law.adjuster_covariance
        return chebyshev.series(np.moveaxis(products, 0, -1))

    @cached_property
    def series(self) -> Array:
        return self._series_under(self.model.law)

    @cached_property
    def series_slopes(self) -> dict[str, Array]:
        return self.model.law_slopes(self._series_under)

    @cached_property
    def predictor_slopes(self) -> Array:
        """(L, u, u, T)"""
        return self.model.predictors.chebyshev.slopes(self.series)

    @cached_property
    def varying(self) -> Array:
        """The variables whose expectation depends on the predictors."""
        return np.r_[self.variables["contrasts"], self.variables["increment"], self.variables["spline"]]

    def slope_grams_over(self, rows: Array | None) -> Array:
        """Σ w ∂E[U]/∂a z zᵀ, for the `varying` variables: (L, ·, q, q)."""
        series = self.predictor_slopes[:, 0, self.varying]
        grams = self.model.predictors.grams_over(series.reshape(-1, series.shape[-1]), rows)
        return grams.reshape(*series.shape[:2], *grams.shape[1:])

    @cached_property
    def slope_grams(self) -> Array:
        return self.slope_grams_over(None)


@dataclass(frozen=True, eq=False)
class Projected:
    """The projection over some pairs' samples. Leading axes are F, or 1 if the samples are all the same."""

    projection: Projection
    samples: PairSamples

    @cached_property
    def _moments(self) -> Array:
        predictors = self.projection.model.predictors
        return self.samples.sums(predictors.moments, predictors.moments_over)

    @cached_property
    def _totals(self) -> Array:
        """S (F, u, q)"""
        return self.projection.series[0] @ self._moments

    @cached_property
    def _regression(self) -> Array:
        """G⁻¹ Sᵀ (F, q, u)"""
        return self.samples.inverse_gram[: len(self._moments)] @ self._totals.mT

    @cached_property
    def shares(self) -> Array:
        """(F, J) of the true categories."""
        comparison, variables = self.projection.comparison, self.projection.variables
        totals = self._totals[:, :, 0]
        compared = totals[:, variables["contrasts"]] / np.maximum(totals[:, variables["constant"]], 1e-300)
        return np.insert(compared, comparison.reference, 1 - compared.sum(axis=1), axis=1)

    @property
    def feasible(self) -> Array:
        return self.shares.min(axis=1) >= MIN_SHARE

    @cached_property
    def _squares(self) -> Array:
        """M (F, u, u)"""
        squares = np.einsum("abt,ft->fab", self.projection.series, self._moments[..., 0])
        squares -= self._totals @ self._regression
        return np.where(self.feasible[:, None, None], squares, np.eye(squares.shape[-1]))

    def _solve(self, target: str) -> tuple[Array, Array]:
        """Regress the spline on `target` and the adjusters.

        Returns rows (F, ·, u) of M⁻¹ for the target, and each spline column's residual as weights (F, u, size) on U.
        The target's coefficients are those rows times M's spline columns, and any change δM moves them by
        rows @ δM @ weights.
        """
        variables, squares = self.projection.variables, self._squares
        regressors = np.r_[variables[target], variables["adjusters"]]
        inverse = np.linalg.inv(squares[:, regressors[:, None], regressors])
        rows = np.zeros((len(squares), variables.sizes[target], variables.size))
        rows[..., regressors] = inverse[:, : variables.sizes[target]]
        weights = np.zeros((len(squares), variables.size, variables.sizes["spline"]))
        weights[:, variables["spline"]] = np.eye(variables.sizes["spline"])
        weights[:, regressors] = -inverse @ squares[:, regressors, variables["spline"]]
        return rows, weights

    def matrix(self, target: str) -> Array:
        """(F, ·, size) from spline coefficients to the `contrasts` or the `increment`."""
        rows, _ = self._solve(target)
        return rows @ self._for(target, self._squares)[:, :, self.projection.variables["spline"]]

    def _for(self, target: str, squares: Array) -> Array:
        """The contrasts do not use X, which is NaN where long-run mean intake is not finite."""
        unused = self.projection.variables["increment"]
        if target == "increment":
            return squares
        squares = squares.copy()
        squares[..., unused, :], squares[..., unused] = 0, 0
        return squares

    @cached_property
    def _square_slopes(self) -> Array:
        """δM in each nuisance estimate: (F, m, u, u). δM = Σ w δE[U Uᵀ] − δS G⁻¹ Sᵀ − its transpose."""
        projection, moments = self.projection, self._moments
        positions, size = projection.model.estimated.nuisance.positions, projection.variables.size
        slopes = np.zeros((len(moments), positions.size, size, size))
        crossed = np.zeros_like(slopes)
        for name, series in projection.series_slopes.items():
            series = np.moveaxis(series, -1, 0)
            slopes[:, positions[name]] = np.einsum("mabt,ft->fmab", series, moments[..., 0])
            crossed[:, positions[name]] = series[:, 0] @ (moments @ self._regression)[:, None]

        # A coefficient of a predictor moves each subject's predictor by their covariate.
        grams = self.samples.sums(projection.slope_grams, projection.slope_grams_over)
        first = positions["coefficients"].start
        used = slice(first, first + len(projection.predictor_slopes) * moments.shape[-1])
        in_predictors = projection.predictor_slopes @ moments[:, None, None]
        slopes[:, used] = np.moveaxis(in_predictors, -1, 2).reshape(len(moments), -1, size, size)
        through_totals = (grams @ self._regression[:, None, None]).swapaxes(2, 3)
        crossed[:, used, projection.varying] = through_totals.reshape(len(moments), -1, len(projection.varying), size)
        return slopes - crossed - crossed.mT

    def slopes(self, target: str, coefficients: Array) -> Array:
        """(F, ·, m) of `matrix` @ `coefficients` (F, size) in the nuisance estimates."""
        rows, weights = self._solve(target)
        residual = weights @ coefficients[..., None]
        return rows @ (self._for(target, self._square_slopes) @ residual[:, None])[..., 0].mT
