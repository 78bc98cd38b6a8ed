"""A nutrient confounded by energy. Usual intakes, and the errors of one day, each correlate at 0.8 with energy's.

Every outcome rises with usual energy. The exposure is the nutrient itself, its percent of energy, or its residual.
A person's true exposure X is their long-run mean of that daily quantity. Under `linear` the outcome's predictor is
linear in X at a given usual energy; under `none` it depends on energy and the covariates alone.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, Self

import numpy as np

from simfex.tasks.simulation import trials
from simfex.tasks.simulation.design import (
    CONTRAST,
    Association,
    Cell,
    Estimate,
    Options,
    Scenario,
    Target,
    Truth,
    associations,
)
from simfex.tasks.simulation.eaters import ENERGY, EnergyEaters, Pair, draw_days, draw_people, one_day
from simfex.tasks.simulation.scenarios import (
    EFFECTS,
    FAT,
    draw_outcome,
    draw_recall_counts,
    normal_quadrature,
    to_intake,
)
from simfex_kernel.arrays import Array
from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.energy import EnergyAdjustment
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.model import Response

_KCAL_PER_GRAM = 9
_PER = {"none": 10.0, "percent": 5.0, "residual": 10.0}  # the increment, by energy adjustment
# energy_ignored: the analysis has no `adjust_for`.
# curved_energy: outcomes are linear in kcal, where the analysis takes energy on its Box-Cox scale.
_VIOLATIONS = ("none", "energy_ignored", "curved_energy")


@dataclass(frozen=True)
class Population:
    """What is fixed for all cohorts: the energy adjustment that defines X, and the mean and SD of X."""

    adjustment: EnergyAdjustment
    mean: float
    sd: float


@dataclass(frozen=True)
class Energy(Scenario):
    """`noise` is the nutrient's var_u / var_x."""

    noise: float
    categories: int
    energy_adjustment: str
    violation: str
    outcomes: tuple[Association, ...]

    flags = ("energy-adjustment", "noise", "categories", "model", "curve", "violation")
    methods = tuple(name for name, method in METHODS.items() if not method.uses_matrix)
    default_methods = ("recall_mean", "calibrated")

    @classmethod
    def crossed(cls, options: Options) -> list[Self]:
        outcomes = associations(
            options.chosen("model", ["identity", "logit", "cox"], list(EFFECTS)),
            options.chosen("curve", ["linear", "none"], ["linear", "none"]),
        )
        return [
            cls(options.subjects(50_000), noise, categories, adjustment, violation, outcomes)
            for noise, categories, adjustment, violation in product(
                options.chosen("noise", [1.6]),
                options.chosen("categories", [5]),
                options.chosen("energy-adjustment", list(_PER), list(_PER)),
                options.chosen("violation", ["none"], _VIOLATIONS),
            )
        ]

    @property
    def labels(self) -> dict[str, Any]:
        return {
            "lambda": FAT.lam,
            "noise": self.noise,
            "categories": self.categories,
            "covariates": True,
            "violation": self.violation,
            "energy_adjustment": self.energy_adjustment,
            "per": _PER[self.energy_adjustment],
        }

    def adjustment(self, days: Pair) -> EnergyAdjustment:
        """As a study finds it from its own recalls."""
        if self.energy_adjustment == "residual":
            return EnergyAdjustment.residual(days.nutrient, days.energy, None)
        if self.energy_adjustment == "percent":
            return EnergyAdjustment.percent(_KCAL_PER_GRAM)
        return EnergyAdjustment(reference=1.0, slope=0.0)

    def true_exposure(self, people: EnergyEaters, adjustment: EnergyAdjustment) -> Array:
        """X, by quadrature over a day's two errors."""
        nodes, weights = normal_quadrature(4)
        exposure = np.zeros(len(people.standard.nutrient))
        for node, weight in zip(nodes, weights, strict=True):
            days = one_day(people.standard, self.noise, node, nodes[:, None])
            exposure += weight * weights @ adjustment.apply(days.nutrient, days.energy)
        return exposure

    def _acting_energy(self, people: EnergyEaters) -> Array:
        """Usual energy in standard deviations, on the scale in which the outcomes are linear."""
        if self.violation != "curved_energy":
            return people.standard.energy
        nodes, weights = normal_quadrature(9)
        at_nodes = to_intake(ENERGY.transformed(nodes), ENERGY.lam)
        mean = at_nodes @ weights
        sd = np.sqrt((at_nodes - mean) ** 2 @ weights)
        return (to_intake(ENERGY.transformed(people.standard.energy), ENERGY.lam) - mean) / sd

    def draw_outcomes(
        self, people: EnergyEaters, exposure: Array, rng: np.random.Generator
    ) -> dict[Association, Response]:
        """A standard deviation of energy has the same effect as one of the exposure."""
        population, energy, drawn = population_of(self), self._acting_energy(people), {}
        for association in self.outcomes:
            effect = EFFECTS[association.model]
            predictor = effect.level + effect.slope * energy + people.background.in_outcome
            if association.curve == "linear":
                predictor += effect.slope * (exposure - population.mean) / population.sd
            drawn[association] = draw_outcome(association.model, predictor, rng, noise_sd=1.0)
        return drawn

    def true_increment(self, association: Association) -> float:
        """The ordinary fit on X and usual energy is the model that drew the outcome, so its slope is known."""
        if association.curve == "none":
            return 0.0
        return EFFECTS[association.model].slope / population_of(self).sd * _PER[self.energy_adjustment]

    def truths(self, seed: int, subjects: int = trials.TRUTH_SUBJECTS) -> dict[Target, Truth]:
        def of_sample(rng: np.random.Generator) -> dict[Target, Truth]:
            people = draw_people(subjects, rng)
            exposure = self.true_exposure(people, population_of(self).adjustment)
            covariates = Covariates.build(people.background.covariates, subjects)
            cohort = trials.batches(trials.with_effects(self.draw_outcomes(people, exposure, rng)), covariates)
            cutpoints = quantile_cutpoints(exposure, self.categories)
            return trials.error_free_contrasts(cohort, exposure, cutpoints, adjusters=self._acting_energy(people))

        increments = {
            Target(trials.INCREMENT, *association): Truth(self.true_increment(association))
            for association in self.outcomes
        }
        contrasts = trials.zero_truths(CONTRAST, self.outcomes)
        if any(association.curve != "none" for association in self.outcomes):
            contrasts |= trials.averaged_truths(of_sample, seed)
        return contrasts | increments

    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        rng = rng.spawn(len(_PER))[list(_PER).index(self.energy_adjustment)]  # each has cohorts of its own
        people = draw_people(self.subjects, rng)
        drawn = self.draw_outcomes(people, self.true_exposure(people, population_of(self).adjustment), rng)
        counts = draw_recall_counts(self.subjects, rng)
        days = draw_days(people, self.noise, counts, rng)
        exposure = self.adjustment(days).apply(days.nutrient, days.energy)

        covariates = Covariates.build(people.background.covariates, self.subjects)
        cohort = trials.batches(drawn, covariates)
        specification = Specification((self.categories,), "usual", per=_PER[self.energy_adjustment])
        settings = replace(trials.reseeded(settings, rng), usual_intake="mean")
        intakes = [exposure] if self.violation == "energy_ignored" else [exposure, days.energy]
        errors = ErrorModel(Sample(RecallValues.prepare(np.stack(intakes), counts)))
        return trials.association_estimates(
            ExposureAnalysis(ModelledExposure(errors, covariates, specification, settings)), cohort
        )


@cache
def population_of(scenario: Energy) -> Population:
    """From one large sample, which each process draws once."""
    rng, n = np.random.default_rng(0), 500_000
    people = draw_people(n, rng)
    adjustment = scenario.adjustment(draw_days(people, scenario.noise, np.full(n, 4), rng))
    exposure = scenario.true_exposure(people, adjustment)
    return Population(adjustment, exposure.mean(), exposure.std())
