"""Synthetic cohorts for a food that is not eaten every day, analysed with energy as an adjuster.

Recalls come from the two-part model that is fitted, or from one that differs in three ways at once: the chance of
intake follows a probit link, a day's chance is correlated with that day's energy, and a tenth never eat the food.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from simfex.schemas.errors import StudyError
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
    CURVES,
    EFFECTS,
    draw_outcome,
    draw_recall_counts,
    normal_quadrature,
    to_intake,
)
from simfex_kernel.arrays import Array
from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.model import Response

# The logit, the amount on the Box-Cox scale, and log energy.
_LAMBDA, _LEVELS = 0.3, np.array([0, 6.0, 7.6])
_ON_SEX, _ON_DECADE = np.array([0.8, 0.9, 0.25]), np.array([0.2, -0.2, -0.04])
_PERSON_SD = np.array([1.8, 1.2, 0.2])
_PERSON_CORRELATIONS = np.array([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])
_AMOUNT_SD, _ENERGY_SD, _AMOUNT_WITH_ENERGY = 1.6, 0.28, 0.3  # from day to day
_EATING_DAY = 0.08  # what a day with intake adds to log energy, where the fitted model holds
_CHANCE_WITH_ENERGY, _NEVER = 0.3, 0.1  # where it does not
_LOGITS_PER_PROBIT = 1.7
_MALE_SHARE, _DECADES_SD = 0.45, 0.8
_VIOLATIONS = ("none", "misspecified")
_NODES, _WEIGHTS = normal_quadrature(21)


@dataclass(frozen=True)
class FoodEaters:
    """(n,) each. logit: −∞ for those who never eat the food. amount, energy: usual levels on their transformed scales.

    usual: long-run mean intake. confounding: the part of energy and the covariates in every linear predictor.
    """

    logit: Array
    amount: Array
    energy: Array
    usual: Array
    covariates: dict[str, Array]
    confounding: Array


@dataclass(frozen=True)
class Episodic(Scenario):
    """zeros: the share of recalls without intake. All the `outcomes` are drawn for the same cohorts."""

    zeros: float
    violation: str
    categories: int
    outcomes: tuple[Association, ...]

    flags = ("zeros", "violation", "model", "curve", "categories")
    methods = default_methods = ("recall_mean", "calibrated")

    @classmethod
    def crossed(cls, options: Options) -> list[Self]:
        shares, violations = options.chosen("zeros", [0.5, 0.78]), options.chosen("violation", _VIOLATIONS, _VIOLATIONS)
        sizes = options.chosen("categories", [5])
        if "misspecified" in violations and min(*shares, 1 / max(sizes)) <= _NEVER:
            raise StudyError(
                "A tenth of the misspecified cohorts never eat the food. "
                "Choose --zeros above 0.1 and fewer than 10 --categories, or --violation none."
            )
        outcomes = associations(
            options.chosen("model", ["identity", "logit", "cox"], list(EFFECTS)),
            options.chosen("curve", ["linear", "none"], list(CURVES)),
        )
        return [
            cls(options.subjects(50_000), zeros, violation, categories, outcomes)
            for zeros in shares
            for violation in violations
            for categories in sizes
        ]

    @property
    def labels(self) -> dict[str, Any]:
        return {"zeros": self.zeros, "categories": self.categories, "covariates": True, "violation": self.violation}

    @property
    def misspecified(self) -> bool:
        return self.violation == "misspecified"

    def _chance(self, logit: Array) -> Array:
        return special.ndtr(logit / _LOGITS_PER_PROBIT) if self.misspecified else special.expit(logit)

    @cached_property
    def _mean_logit(self) -> float:
        """What gives the share of zeros."""
        sd = np.hypot(_PERSON_SD[0], _ON_DECADE[0] * _DECADES_SD)
        departures = _ON_SEX[0] * np.array([[-_MALE_SHARE], [1 - _MALE_SHARE]]) + sd * _NODES
        shares = np.array([1 - _MALE_SHARE, _MALE_SHARE]) * (1 - _NEVER * self.misspecified)
        return optimize.brentq(
            lambda mean: 1 - shares @ self._chance(mean + departures) @ _WEIGHTS - self.zeros, -20, 20
        )

    @cached_property
    def _usual_moments(self) -> tuple[float, float]:
        """About the mean and SD of usual intake. They only set the size of the effect, the same in every cohort."""
        usual = self.people(100_000, np.random.default_rng(0)).usual
        return usual.mean(), usual.std()

    def people(self, n: int, rng: np.random.Generator) -> FoodEaters:
        male, decades = rng.random(n) < _MALE_SHARE, rng.normal(0, _DECADES_SD, n)
        effects = _PERSON_SD[:, None] * (np.linalg.cholesky(_PERSON_CORRELATIONS) @ rng.standard_normal((3, n)))
        logit, amount, energy = (
            _LEVELS[:, None] + np.outer(_ON_SEX, male - _MALE_SHARE) + np.outer(_ON_DECADE, decades) + effects
        )
        logit = np.where(rng.random(n) < _NEVER * self.misspecified, -np.inf, logit + self._mean_logit)
        levels = np.linspace(amount.min(), amount.max(), 2000)
        mean_amounts = to_intake(levels[:, None] + _AMOUNT_SD * _NODES, _LAMBDA) @ _WEIGHTS
        usual = self._chance(logit) * np.interp(amount, levels, mean_amounts)
        confounding = 0.3 * (male - _MALE_SHARE) + 0.3 * decades + (energy - _LEVELS[2])
        covariates = {"sex": male.astype(int), "age": 57 + 10 * decades}
        return FoodEaters(logit, amount, energy, usual, covariates, confounding)

    def outcome(self, association: Association, people: FoodEaters, rng: np.random.Generator) -> Response:
        effect, (mean, sd) = EFFECTS[association.model], self._usual_moments
        from_food = effect.slope * CURVES[association.curve]((people.usual - mean) / sd)
        return draw_outcome(association.model, effect.level + from_food + people.confounding, rng, 1.0)

    def recalls(self, people: FoodEaters, rng: np.random.Generator) -> RecallValues:
        """Of the food and of energy."""
        counts = draw_recall_counts(len(people.usual), rng)
        whose = np.repeat(np.arange(len(counts)), counts)
        for_chance, for_amount, for_energy = rng.standard_normal((3, len(whose)))
        chance = self._chance(people.logit)[whose]
        eaten = special.ndtr(-for_chance) < chance

        with_chance = _CHANCE_WITH_ENERGY * self.misspecified
        alone = np.sqrt(1 - _AMOUNT_WITH_ENERGY**2 - with_chance**2)
        energy_error = _ENERGY_SD * (with_chance * for_chance + _AMOUNT_WITH_ENERGY * for_amount + alone * for_energy)
        if not self.misspecified:
            energy_error += _EATING_DAY * (eaten - chance)
        food = eaten * to_intake(people.amount[whose] + _AMOUNT_SD * for_amount, _LAMBDA)
        return RecallValues.prepare(np.stack([food, np.exp(people.energy[whose] + energy_error)]), counts)

    def truths(self, seed: int, subjects: int = trials.TRUTH_SUBJECTS) -> dict[Target, Truth]:
        def of_sample(rng: np.random.Generator) -> dict[Target, Truth]:
            people = self.people(subjects, rng)
            drawn = {association: self.outcome(association, people, rng) for association in self.outcomes}
            cohort = trials.batches(trials.with_effects(drawn), Covariates.build(people.covariates, subjects))
            cutpoints = quantile_cutpoints(people.usual, self.categories)
            return trials.error_free_contrasts(cohort, people.usual, cutpoints, people.energy[None])

        return trials.zero_truths(CONTRAST, self.outcomes) | trials.averaged_truths(of_sample, seed)

    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        people = self.people(self.subjects, rng)
        drawn = {association: self.outcome(association, people, rng) for association in self.outcomes}
        errors = ErrorModel(Sample(self.recalls(people, rng)))
        covariates = Covariates.build(people.covariates, self.subjects)
        specification = Specification((self.categories,), intake_model="two_part")
        analysis = ExposureAnalysis(ModelledExposure(errors, covariates, specification, trials.reseeded(settings, rng)))
        return trials.association_estimates(analysis, trials.batches(drawn, covariates))
