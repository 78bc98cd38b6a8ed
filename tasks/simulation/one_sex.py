"""A disease of men, who eat more than women, with a curve that is steep at women's intakes and flatter at men's.

An ordinary fit reads the curve where the cases are. A summary that weights everyone alike is too large.
With `adjust_for` energy, the outcome also rises with usual energy; without, energy plays no part.
"""

from dataclasses import dataclass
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
from simfex.tasks.simulation.eaters import EnergyEaters, draw_days, draw_people
from simfex.tasks.simulation.scenarios import FAT, draw_outcome, draw_recall_counts, long_run_mean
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

_SEX_GAP = 1.0  # in standard deviations of usual intake
_PER = 10.0  # grams
# Per SD on the Box-Cox scale: the curve's slope at the lowest intakes and at the highest, and energy's.
_STEEPEST, _FLATTEST, _ON_ENERGY = 0.8, 0.2, 0.2
_LEVELS = {"logit": -1.3, "cox": -1.7}  # about a quarter of men are cases
_CURVES = ("saturating", "none")
_ADJUSTERS = ("none", "energy")


def saturating(standard: Array) -> Array:
    """Its slope falls along a logistic curve, gently enough for a spline to follow."""
    return _FLATTEST * standard - (_STEEPEST - _FLATTEST) * (np.logaddexp(0, -2 * standard) - np.log(2)) / 2


@dataclass(frozen=True)
class OneSex(Scenario):
    """women_risk: women's hazard or odds over that of men with the same intakes. At zero, every case is a man."""

    noise: float
    categories: int
    adjust_for: str
    women_risk: float
    outcomes: tuple[Association, ...]

    flags = ("adjust-for", "women-risk", "noise", "categories", "model", "curve")
    methods = ("calibrated", "recall_mean", "naive")
    default_methods = ("recall_mean", "calibrated")

    @classmethod
    def crossed(cls, options: Options) -> list[Self]:
        outcomes = associations(
            options.chosen("model", list(_LEVELS), list(_LEVELS)), options.chosen("curve", _CURVES, _CURVES)
        )
        return [
            cls(options.subjects(50_000), noise, categories, adjust_for, women_risk, outcomes)
            for noise, categories, adjust_for, women_risk in product(
                options.chosen("noise", [1.6]),
                options.chosen("categories", [5]),
                options.chosen("adjust-for", _ADJUSTERS, _ADJUSTERS),
                options.chosen("women-risk", [0.02]),
            )
        ]

    @property
    def labels(self) -> dict[str, Any]:
        return {
            "lambda": FAT.lam,
            "noise": self.noise,
            "categories": self.categories,
            "covariates": True,
            "adjust_for": self.adjust_for,
            "women_risk": self.women_risk,
            "per": _PER,
        }

    @property
    def has_energy(self) -> bool:
        return self.adjust_for == "energy"

    def people(self, n: int, rng: np.random.Generator) -> EnergyEaters:
        return draw_people(n, rng, _SEX_GAP)

    def outcome(self, association: Association, people: EnergyEaters, rng: np.random.Generator) -> Response:
        covariates = people.background.covariates
        of_women = np.log(self.women_risk) if self.women_risk else -np.inf
        predictor = _LEVELS[association.model] + np.where(covariates["sex"], 0, of_women)
        predictor += 0.03 * (covariates["age"] - 57)
        if self.has_energy:
            predictor += _ON_ENERGY * people.standard.energy
        if association.curve == "saturating":
            predictor += saturating(people.standard.nutrient)
        return draw_outcome(association.model, predictor, rng, noise_sd=1.0)

    def truths(self, seed: int, subjects: int = trials.TRUTH_SUBJECTS) -> dict[Target, Truth]:
        effects = [association for association in self.outcomes if association.curve != "none"]

        def of_sample(rng: np.random.Generator) -> dict[Target, Truth]:
            people = self.people(subjects, rng)
            drawn = {association: self.outcome(association, people, rng) for association in effects}
            cohort = trials.batches(drawn, Covariates.build(people.background.covariates, subjects))
            usual = long_run_mean(people.standard.nutrient, self.noise)
            energy = people.standard.energy if self.has_energy else None
            truths = trials.error_free_contrasts(cohort, usual, quantile_cutpoints(usual, self.categories), energy)
            for batch in cohort:
                slopes, variances = trials.error_free_effect(batch.outcomes, usual[None] / _PER, energy)
                for association, slope, variance in zip(batch.associations, slopes, variances, strict=True):
                    truths[Target(trials.INCREMENT, *association)] = Truth(slope, np.sqrt(variance))
            return truths

        # With no association the truth is known to be zero, so those outcomes are not drawn.
        zeros = trials.zero_truths(CONTRAST, self.outcomes) | trials.zero_truths(trials.INCREMENT, self.outcomes)
        return zeros | trials.averaged_truths(of_sample, seed) if effects else zeros

    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        rng = rng.spawn(len(_ADJUSTERS))[_ADJUSTERS.index(self.adjust_for)]  # each has cohorts of its own
        people = self.people(self.subjects, rng)
        drawn = {association: self.outcome(association, people, rng) for association in self.outcomes}
        counts = draw_recall_counts(self.subjects, rng)
        days = draw_days(people, self.noise, counts, rng)

        errors = ErrorModel(Sample(RecallValues.prepare(np.stack(days) if self.has_energy else days.nutrient, counts)))
        covariates = Covariates.build(people.background.covariates, self.subjects)
        specification = Specification((self.categories,), "usual", per=_PER)
        analysis = ExposureAnalysis(ModelledExposure(errors, covariates, specification, trials.reseeded(settings, rng)))
        return trials.association_estimates(analysis, trials.batches(drawn, covariates))
