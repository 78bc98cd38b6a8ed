"""The design of Zhao and Wang's simulation: two recalls, and cutpoints fixed at the quantiles of true intake."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from simfex.tasks.simulation.design import Association
from simfex.tasks.simulation.one_intake import Defaults, OneIntake, People
from simfex.tasks.simulation.scenarios import CURVES, Effect, draw_outcome, normal_quadrature, to_intake
from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.model import Response

# On an exposure with mean 5 and SD 1.
_EFFECTS = {
    "identity": Effect(0.0, 0.105),
    "logit": Effect(-0.42, np.log(1.5)),
    "probit": Effect(-0.42, 0.19),
    "cox": Effect(-2.5, 0.2),
}


@dataclass(frozen=True)
class Paper(OneIntake):
    defaults = Defaults(
        subjects=1000, lam=1.0, noise=0.8, covariates=False, models=("identity", "logit", "probit"), curves=("linear",)
    )

    def _moments(self, transformed_variance: float) -> tuple[float, float]:
        """The mean and variance of intake on the original scale."""
        nodes, weights = normal_quadrature(60)
        values = to_intake(self.intake.mean + np.sqrt(transformed_variance) * nodes, self.intake.lam)
        mean = float(values @ weights)
        return mean, float((values - mean) ** 2 @ weights)

    @cached_property
    def var_u(self) -> float:
        """The paper's noise ratio is on the original scale."""
        var_x = self.intake.variance
        _, of_usual = self._moments(var_x)

        def excess(var_u: float) -> float:
            _, of_recall = self._moments(var_x + var_u)
            return of_recall - (1 + self.noise) * of_usual

        return float(optimize.brentq(excess, 0, 20))

    @property
    def cutpoints(self) -> Array:
        levels = np.arange(1, self.categories) / self.categories
        return to_intake(self.intake.transformed(special.ndtri(levels)), self.intake.lam)

    def people(self, n: int, rng: np.random.Generator) -> People:
        usual = self.intake.transformed(self.standard_draws("heavy_intake", n, rng))
        if not self.covariates:
            return People(usual, {}, np.zeros(n))
        z = rng.standard_normal(n)
        return People(usual, {"z": z}, 0.5 * z)

    def outcome(self, association: Association, people: People, rng: np.random.Generator) -> Response:
        mean, variance = self._moments(self.intake.variance)
        standard = (to_intake(people.usual, self.intake.lam) - mean) / np.sqrt(variance)
        effect = _EFFECTS[association.model]
        predictor = effect.level + effect.slope * (5 + CURVES[association.curve](standard))
        return draw_outcome(association.model, predictor + people.confounding, rng, noise_sd=0.75)

    def recall_counts(self, n: int, rng: np.random.Generator) -> Array:
        return np.full(n, 2)
