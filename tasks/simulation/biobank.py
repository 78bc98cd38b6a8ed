"""A biobank's design: 1 to 5 recalls, intake that depends on sex, and each cohort's observed cutpoints."""

from dataclasses import dataclass

import numpy as np

from simfex.tasks.simulation.design import Association
from simfex.tasks.simulation.one_intake import Defaults, OneIntake, People
from simfex.tasks.simulation.scenarios import (
    CURVES,
    EFFECTS,
    EXPLAINED_BY_SEX,
    FAT,
    draw_background,
    draw_outcome,
    draw_recall_counts,
)
from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.model import Response


@dataclass(frozen=True)
class Biobank(OneIntake):
    defaults = Defaults(
        subjects=50_000,
        lam=FAT.lam,
        noise=1.6,
        covariates=True,
        models=("identity", "logit", "cox"),
        curves=tuple(CURVES),
    )

    @property
    def var_u(self) -> float:
        return self.noise * self.intake.variance

    @property
    def cutpoints(self) -> None:
        return None

    def people(self, n: int, rng: np.random.Generator) -> People:
        personal = self.standard_draws("heavy_intake", n, rng)
        background = draw_background(n, rng)
        standard = background.in_intake + np.sqrt(1 - EXPLAINED_BY_SEX) * personal
        return People(self.intake.transformed(standard), background.covariates, background.in_outcome)

    def outcome(self, association: Association, people: People, rng: np.random.Generator) -> Response:
        standard = (people.usual - self.intake.mean) / self.intake.sd
        effect = EFFECTS[association.model]
        predictor = effect.level + effect.slope * CURVES[association.curve](standard)
        return draw_outcome(association.model, predictor + people.confounding, rng, noise_sd=1.0)

    def recall_counts(self, n: int, rng: np.random.Generator) -> Array:
        return draw_recall_counts(n, rng)
