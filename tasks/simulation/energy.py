"""A nutrient confounded by energy. Usual intakes, and the errors of one day, each correlate at 0.8 with energy's.

Every outcome rises with usual energy. The exposure is the nutrient itself, its percent of energy, or its residual.
A person's true exposure X is their long-run mean of that daily quantity. Under `linear` the outcome's predictor is
linear in X at a given usual energy; under `none` it depends on energy and the covariates alone.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple, Self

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
from simfex.tasks.simulation.scenarios import (
    EFFECTS,
    EXPLAINED_BY_SEX,
    FAT,
    Background,
    UsualIntake,
    draw_background,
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

CORRELATION = 0.8
ENERGY = UsualIntake(lam=0.26, mean=23.9, variance=2.5)  # a median of 2,000 kcal, varying by 22% between people
# Energy's var_u / var_x. Were it the nutrient's, adjusting for noisy energy would leave no confounding to correct.
_ENERGY_NOISE = 1.0
_KCAL_PER_GRAM = 9
_PER = {"none": 10.0, "percent": 5.0, "residual": 10.0}  # the increment, by energy adjustment
# energy_ignored: the analysis has no `adjust_for`.
# curved_energy: outcomes are linear in kcal, where the analysis takes energy on its Box-Cox scale.
_VIOLATIONS = ("none", "energy_ignored", "curved_energy")


class Pair(NamedTuple):
    nutrient: Array
    energy: Array


@dataclass(frozen=True)
class EnergyEaters:
    """`standard` holds their usual intakes on the Box-Cox scales, in standard deviations from the mean."""

    standard: Pair
    background: Background


@dataclass(frozen=True)
class Population:
    """What is fixed for all cohorts: the energy adjustment that defines X, and the mean and SD of X."""

    adjustment: EnergyAdjustment
    mean: float
    sd: float


def _correlated(first: Array, independent: Array, correlation: float) -> Array:
    return correlation * first + np.sqrt(1 - correlation**2) * independent


def draw_people(n: int, rng: np.random.Generator) -> EnergyEaters:
    background = draw_background(n, rng)
    within_sex = (CORRELATION - EXPLAINED_BY_SEX) / (1 - EXPLAINED_BY_SEX)  # sex gives the rest of the correlation
    nutrient, other = np.sqrt(1 - EXPLAINED_BY_SEX) * rng.standard_normal((2, n))
    energy = _correlated(nutrient, other, within_sex)
    return EnergyEaters(Pair(background.in_intake + nutrient, background.in_intake + energy), background)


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

    def _day(self, usual: Pair, nutrient_error: Array, other_error: Array) -> Pair:
        """In grams and kcal, from standardised usual intakes and two independent standard normal errors."""
        energy_error = _correlated(nutrient_error, other_error, CORRELATION)
        nutrient = FAT.transformed(usual.nutrient + np.sqrt(self.noise) * nutrient_error)
        energy = ENERGY.transformed(usual.energy + np.sqrt(_ENERGY_NOISE) * energy_error)
        return Pair(to_intake(nutrient, FAT.lam), to_intake(energy, ENERGY.lam))

    def days(self, people: EnergyEaters, counts: Array, rng: np.random.Generator) -> Pair:
        usual = Pair(*np.repeat(people.standard, counts, axis=1))
        return self._day(usual, *rng.standard_normal((2, counts.sum())))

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
            days = self._day(people.standard, node, nodes[:, None])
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
            cohort = trials.batches(self.draw_outcomes(people, exposure, rng), covariates)
            cutpoints = quantile_cutpoints(exposure, self.categories)
            return trials.error_free_contrasts(cohort, exposure, cutpoints, adjusters=self._acting_energy(people))

        increments = {
            Target(trials.INCREMENT, *association): Truth(self.true_increment(association))
            for association in self.outcomes
        }
        if all(
            association.curve == "none" for association in self.outcomes
        ):  # known to be zero, so nothing need be drawn
            return {Target(CONTRAST, *association): Truth(0.0) for association in self.outcomes} | increments
        return trials.averaged_truths(of_sample, seed) | increments

    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        rng = rng.spawn(len(_PER))[list(_PER).index(self.energy_adjustment)]  # each has cohorts of its own
        people = draw_people(self.subjects, rng)
        drawn = self.draw_outcomes(people, self.true_exposure(people, population_of(self).adjustment), rng)
        counts = draw_recall_counts(self.subjects, rng)
        days = self.days(people, counts, rng)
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
    adjustment = scenario.adjustment(scenario.days(people, np.full(n, 4), rng))
    exposure = scenario.true_exposure(people, adjustment)
    return Population(adjustment, exposure.mean(), exposure.std())
