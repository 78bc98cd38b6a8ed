"""Ten-year risks of a disease, with death as a competing event. Both rise with a nutrient, energy and age.

Each log hazard is a straight line in age and in the usual intakes on their Box-Cox scales, so hazards are proportional
on either time scale. Under `none` the nutrient affects neither cause. The analysis adjusts for energy.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from simfex.tasks.simulation import trials
from simfex.tasks.simulation.design import Cell, Estimate, Options, Scenario, Target, Truth
from simfex.tasks.simulation.eaters import EnergyEaters, draw_days, draw_people
from simfex.tasks.simulation.scenarios import FAT, draw_recall_counts
from simfex.tasks.simulation.true_risks import FollowUp, fit_cause, mean_risk
from simfex_kernel.arrays import Array
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Response

YEARS = 10.0
BOTTOM, TOP, DIFFERENCE = "risk_bottom", "risk_top", "risk_difference"
_ENTRY_AGES, _MIDDLE_AGE, _YEARS_FOLLOWED = (40, 70), 55, (8, 14)
_TIME_SCALES = ("follow_up", "age")
_CURVES = ("linear", "none")
_STANDARD_SUBJECTS = 40_000  # of each large sample; more would add time and little precision to the mean risk


class Cause(NamedTuple):
    """`rate` is the yearly hazard of a woman of 55 with mean intakes.

    The rest are log hazard ratios, which for an intake are per SD.
    """

    rate: float
    per_year_of_age: float
    nutrient: float
    energy: float
    male: float


DISEASE = Cause(rate=0.008, per_year_of_age=0.05, nutrient=0.3, energy=0.2, male=0.3)
DEATH = Cause(rate=0.007, per_year_of_age=0.09, nutrient=0.15, energy=0.15, male=0.4)


@dataclass(frozen=True)
class Followed:
    """`diseased` and `died` say which event, if either, ended each subject's follow-up."""

    people: EnergyEaters
    covariates: dict[str, Array]
    follow_up: FollowUp
    diseased: Array
    died: Array


@dataclass(frozen=True)
class Competing(Scenario):
    """With `age` as the time scale, subjects enter at their age, which is then no covariate."""

    noise: float
    categories: int
    time_scale: str
    curve: str

    flags = ("time-scale", "noise", "categories", "curve")
    methods = ("calibrated", "recall_mean")
    default_methods = ("calibrated",)

    @classmethod
    def crossed(cls, options: Options) -> list[Self]:
        return [
            cls(options.subjects(50_000), noise, categories, time_scale, curve)
            for noise, categories, time_scale, curve in product(
                options.chosen("noise", [1.6]),
                options.chosen("categories", [5]),
                options.chosen("time-scale", _TIME_SCALES, _TIME_SCALES),
                options.chosen("curve", ["linear"], _CURVES),
            )
        ]

    @property
    def labels(self) -> dict[str, Any]:
        return {
            "lambda": FAT.lam,
            "noise": self.noise,
            "categories": self.categories,
            "covariates": True,
            "time_scale": self.time_scale,
            "years": YEARS,
        }

    def _target(self, statistic: str) -> Target:
        return Target(statistic, "cox", self.curve)

    def _years_to(self, cause: Cause, people: EnergyEaters, age: Array, rng: np.random.Generator) -> Array:
        """From entry, by inverting the Gompertz cumulative hazard."""
        predictor = cause.per_year_of_age * (age - _MIDDLE_AGE) + cause.male * people.background.covariates["sex"]
        predictor += cause.energy * people.standard.energy
        if self.curve == "linear":
            predictor += cause.nutrient * people.standard.nutrient
        at_constant_hazard = rng.standard_exponential(len(age)) / (cause.rate * np.exp(predictor))
        return np.log1p(cause.per_year_of_age * at_constant_hazard) / cause.per_year_of_age

    def follow(self, n: int, rng: np.random.Generator) -> Followed:
        people = draw_people(n, rng)
        sex = people.background.covariates["sex"]
        age = rng.uniform(*_ENTRY_AGES, n)  # bounded, so that some are followed at every age that a risk covers
        to_disease, to_death = (self._years_to(cause, people, age, rng) for cause in (DISEASE, DEATH))
        years = np.minimum.reduce([to_disease, to_death, rng.uniform(*_YEARS_FOLLOWED, n)])
        covariates, entry = {"sex": sex, "age": age}, np.zeros(n)
        if self.time_scale == "age":
            covariates, entry = {"sex": sex}, age
        return Followed(people, covariates, FollowUp(entry, entry + years), years == to_disease, years == to_death)

    def error_free_risks(self, cohort: Followed) -> Array:
        """With everyone placed in the bottom category, and in the top, keeping their usual energy and covariates."""
        nutrient, energy = cohort.people.standard
        category = np.digitize(nutrient, np.quantile(nutrient, np.arange(1, self.categories) / self.categories))
        indicators = np.eye(self.categories)[1:]
        others = np.array([energy, *cohort.covariates.values()])
        others -= others.mean(axis=1, keepdims=True)
        columns = np.vstack([indicators[:, category], others])
        disease, death = (fit_cause(columns, cohort.follow_up, event) for event in (cohort.diseased, cohort.died))

        placed, entry = columns[:, :_STANDARD_SUBJECTS].copy(), cohort.follow_up.entry[:_STANDARD_SUBJECTS]
        risks = []
        for extreme in (0, -1):
            placed[: len(indicators)] = indicators[:, extreme, None]
            risks.append(mean_risk(disease, death, placed, entry, YEARS))
        return np.array(risks)

    def truths(self, seed: int, subjects: int = trials.TRUTH_SUBJECTS) -> dict[Target, Truth]:
        samples = [self.error_free_risks(self.follow(subjects, rng)) for rng in trials.truth_streams(seed)]
        bottom, top = np.transpose(samples)
        truths = {
            self._target(statistic): Truth(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))
            for statistic, values in ((BOTTOM, bottom), (TOP, top), (DIFFERENCE, top - bottom))
        }
        return truths | {self._target(DIFFERENCE): Truth(0.0)} if self.curve == "none" else truths

    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        rng = rng.spawn(len(_TIME_SCALES))[_TIME_SCALES.index(self.time_scale)]  # each has cohorts of its own
        cohort = self.follow(self.subjects, rng)
        counts = draw_recall_counts(self.subjects, rng)
        days = draw_days(cohort.people, self.noise, counts, rng)

        errors = ErrorModel(Sample(RecallValues.prepare(np.stack(days), counts)))
        covariates = Covariates.build(cohort.covariates, self.subjects)
        specification = Specification((self.categories,), "usual")
        analysis = ExposureAnalysis(ModelledExposure(errors, covariates, specification, trials.reseeded(settings, rng)))
        entry = cohort.follow_up.entry if self.time_scale == "age" else None
        causes = [
            Response(event.astype(float), cohort.follow_up.exit, entry) for event in (cohort.diseased, cohort.died)
        ]

        cells = {}
        for method, found in analysis.risks(OutcomeBatch.build("cox", covariates, causes), [YEARS]).items():
            (risk,), (se,) = found.risk, found.se
            (difference,), (difference_se,) = found.difference, found.difference_se
            cells[Cell(self._target(BOTTOM), method)] = Estimate(risk[0], se[0], found.df)
            cells[Cell(self._target(TOP), method)] = Estimate(risk[-1], se[-1], found.df)
            cells[Cell(self._target(DIFFERENCE), method)] = Estimate(difference[-1], difference_se[-1], found.df)
        return cells
