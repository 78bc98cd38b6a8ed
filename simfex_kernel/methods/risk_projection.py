"""From a dose-response curve to what papers report, on links other than the identity.

An ordinary Cox or logistic fit weights people by their risk. So the contrasts and the increment are the coefficients
that such a fit would find in a population that follows the curve; see `ordinary_fit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.categories import Comparison
from simfex_kernel.intake.projection import MIN_SHARE, Slopes
from simfex_kernel.intake.quadrature import FewPoints, Quadrature
from simfex_kernel.links import Link
from simfex_kernel.methods.ordinary_fit import Cells, OrdinaryModel, Population, square_root
from simfex_kernel.outcomes.risk_profile import RiskProfile

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class RiskProjection:
    """effects: (F, k) the coefficients of the spline, then the adjusters. per: the increment's size, if one is wanted.

    Its statistics are the `contrasts`, any `increment`, and for a log link the `levels`: each category's log hazard
    against the mean hazard of people with the same covariates.
    """

    quadrature: Quadrature
    comparison: Comparison
    per: float | None
    link: Link
    profiles: Sequence[RiskProfile]
    effects: Array

    @cached_property
    def positions(self) -> Positions:
        levels = 0 if self.link.binary else self.comparison.size
        return Positions(contrasts=self.comparison.size - 1, increment=int(self.per is not None), levels=levels)

    def _cell_weights(self, risk: RiskProfile) -> Array:
        """(G, T)"""
        weights = self.quadrature.grid.tally(risk.subjects, risk.weights, risk.group, len(risk.levels))
        if not weights.any():  # an outcome without cases, which is refused anyway
            return weights + 1
        return weights * self.quadrature.tilt(self.link.information(risk.levels) @ weights, risk.covariate_mean)

    @cached_property
    def _cells(self) -> Cells:
        model, weights = self.quadrature.model, np.stack([self._cell_weights(risk) for risk in self.profiles])
        direction = self.effects[:, model.spline_size :] @ square_root(self.quadrature.fitted.unexplained)
        return Cells(
            link=self.link,
            weights=weights / weights.sum(axis=(1, 2), keepdims=True),
            levels=np.stack([risk.levels for risk in self.profiles]),
            covariates=self.quadrature.covariates,
            direction=direction / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-100),
        )

    def _models(self, law: FewPoints, effects: Array) -> dict[str, OrdinaryModel]:
        population = Population(self._cells, law, effects)
        models = {"contrasts": OrdinaryModel(population, self.comparison.indicators(law.points.category))}
        if self.per is not None:
            models["increment"] = OrdinaryModel(population, law.points.intake[None] / self.per)
        return models

    @cached_property
    def _fitted(self) -> dict[str, OrdinaryModel]:
        return self._models(self.quadrature.fitted, self.effects)

    @cached_property
    def _solutions(self) -> dict[str, Array]:
        with np.errstate(all="ignore"):  # a wild curve leaves no solution, which gives NaN
            return {name: model.solve() for name, model in self._fitted.items()}

    @property
    def feasible(self) -> Array:
        """(F,) whether every category has some of those who carry the information."""
        points = self.quadrature.fitted.points
        by_category = points.probability @ (np.arange(self.comparison.size) == points.category.T)
        return (self._cells.weights.sum(axis=1) @ by_category).min(axis=1) >= MIN_SHARE

    @cached_property
    def values(self) -> Array:
        """(F, s)"""
        parts = {name: solution[:, : self.positions.sizes[name]] for name, solution in self._solutions.items()}
        if self.positions.has("levels"):
            reference = self._reference_level(self._fitted["contrasts"], self._solutions["contrasts"])
            parts["levels"] = reference[:, None] + np.insert(parts["contrasts"], self.comparison.reference, 0, axis=1)
        return self.positions.assemble(parts)

    def _node_levels(self, model: OrdinaryModel, solution: Array) -> Array:
        """(F, T) of the reference category. The adjusters, whose law is normal, are averaged over."""
        population, covariates = model.population, solution[:, model.adjusters.stop : -1]
        adjuster_effects = population.adjuster_effects + solution[:, model.adjusters]
        of_adjusters = np.vecdot(adjuster_effects @ population.law.adjuster_covariance, adjuster_effects) / 2
        of_covariates = covariates[:, :1] + covariates[:, 1:] @ self._cells.covariates.columns
        return population.covariate_part[:, 0] + of_covariates + of_adjusters[:, None]

    def _reference_level(self, model: OrdinaryModel, solution: Array) -> Array:
        return np.vecdot(self._cells.weights[:, 0], self._node_levels(model, solution))

    def level_departures(self, outcome: int) -> Array:
        """(n,) what each subject adds to the `levels`, which are those of the average case."""
        at_nodes = self._node_levels(self._fitted["contrasts"], self._solutions["contrasts"])[outcome]
        return (at_nodes - self._cells.weights[outcome, 0] @ at_nodes)[self.quadrature.grid.node]

    def slopes(self) -> Slopes:
        """By the implicit function theorem. Who is in each cell is taken as given."""
        with np.errstate(all="ignore"):
            changes = self._equation_slopes()
            moved = {
                name: model.response(self._solutions[name], changes[:, self._equations_at[name]])
                for name, model in self._fitted.items()
            }
        parts = {name: slopes[:, : self.positions.sizes[name]] for name, slopes in moved.items()}
        if self.positions.has("levels"):
            reference = changes[:, self._equations_at["level"]] + self._level_in_solution[:, None] @ moved["contrasts"]
            parts["levels"] = reference + np.insert(parts["contrasts"], self.comparison.reference, 0, axis=1)
        slopes, columns = np.nan_to_num(self.positions.assemble(parts, axis=-2)), self.effects.shape[1]
        return Slopes(slopes[..., :columns], slopes[..., columns:])

    @property
    def _level_in_solution(self) -> Array:
        """(F, p). The level is quadratic in the solution, so these differences are exact."""
        model, solution = self._fitted["contrasts"], self._solutions["contrasts"]
        differences = [
            self._reference_level(model, solution + step) - self._reference_level(model, solution - step)
            for step in np.eye(solution.shape[1])
        ]
        return np.stack(differences, axis=1) / 2

    @cached_property
    def _equations_at(self) -> Positions:
        return Positions(**{name: solution.shape[1] for name, solution in self._solutions.items()}, level=1)

    def _equations(self, law: FewPoints, effects: Array) -> Array:
        """The scores, and the reference's level, with the solutions held."""
        models = self._models(law, effects)
        scores = [model.score(self._solutions[name]) for name, model in models.items()]
        return np.column_stack([*scores, self._reference_level(models["contrasts"], self._solutions["contrasts"])])

    def _equation_slopes(self) -> Array:
        """(F, ·, k + m)"""
        quadrature, model, effects = self.quadrature, self.quadrature.model, self.effects
        at_fit = self._equations(quadrature.fitted, effects)
        scales = _STEP / np.sqrt(np.r_[np.ones(model.spline_size), np.diagonal(model.law.adjuster_covariance)])
        in_effects = [(self._equations(quadrature.fitted, effects + step) - at_fit) for step in np.diag(scales)]
        in_nuisance = model.law_slopes(lambda law: self._equations(quadrature.under(law), effects), at_fit)

        # A predictor's coefficient moves the predictor, among those who carry the information, by their covariate.
        steps, covariates = _STEP * model.smoothness, np.stack([risk.covariate_mean for risk in self.profiles])
        shifted = np.stack([self._equations(quadrature.under(model.law, step), effects) for step in np.diag(steps)], -1)
        in_coefficients = ((shifted - at_fit[..., None]) / steps)[..., None] * covariates[:, None, None]
        positions = model.estimated.nuisance.positions
        in_coefficients = in_coefficients.reshape(*at_fit.shape, -1)
        unused = positions.sizes["coefficients"] - in_coefficients.shape[-1]
        in_nuisance["coefficients"] = np.pad(in_coefficients, ((0, 0), (0, 0), (0, unused)))
        return np.concatenate([np.stack(in_effects, axis=-1) / scales, positions.assemble(in_nuisance)], axis=-1)
