"""A survey like two cycles of NHANES: strata, clusters, two recalls, and selection that depends on the outcome.

Each sample draws two clusters from each of 30 strata. Strata and clusters differ in intake, and clusters in outcome.
Within a cluster, the ill are likelier to be chosen, and more so if their intake is high. The weights undo that.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
from scipy import special

from simfex.tasks.simulation import trials
from simfex.tasks.simulation.design import Association, Cell, Estimate, Options, Scenario, Target, Truth, associations
from simfex.tasks.simulation.scenarios import (
    CURVES,
    EFFECTS,
    EXPLAINED_BY_SEX,
    FAT,
    draw_background,
    draw_outcome,
    long_run_mean,
    to_intake,
)
from simfex_kernel.arrays import Array
from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.model import Response
from simfex_kernel.variance.survey import SurveyDesign

STRATA, CLUSTERS_PER_STRATUM = 30, 2
PERCENTILES = (10, 90)
# Shares of the variance of usual intake.
_BETWEEN_STRATA, _BETWEEN_CLUSTERS = 0.03, 0.05
_CLUSTER_SD_IN_OUTCOME = 0.2
# Chances of being chosen. Ill means a case, or a continuous outcome over 1, which is about a fifth of people.
_WELL, _ILL, _ILL_WITH_HIGH_INTAKE = 0.3, 0.6, 0.9
_CANDIDATES_PER_SUBJECT = {"identity": 2.56, "logit": 2.53, "probit": 2.53, "cox": 2.85}  # one over the mean chance
_SECOND_RECALL_SHARE = 0.88


@dataclass(frozen=True)
class ClusteredPeople:
    """(n,) each. standard: usual intake on the Box-Cox scale, in standard deviations. cluster: numbered throughout."""

    cluster: Array
    standard: Array
    covariates: dict[str, Array]
    outcome: Response

    def subset(self, chosen: Array) -> "ClusteredPeople":
        covariates = {name: values[chosen] for name, values in self.covariates.items()}
        return ClusteredPeople(self.cluster[chosen], self.standard[chosen], covariates, self.outcome.subset(chosen))


@dataclass(frozen=True)
class SurveyScenario(Scenario):
    """Selection depends on the outcome, so a scenario has only one. A sample has about `subjects` subjects."""

    noise: float
    categories: int
    association: Association

    flags = ("noise", "categories", "model", "curve")
    methods = tuple(name for name, method in METHODS.items() if method.takes_survey)
    default_methods = ("calibrated",)

    @classmethod
    def crossed(cls, options: Options) -> list[Self]:
        outcomes = associations(
            options.chosen("model", ["identity", "logit", "cox"], list(EFFECTS)),
            options.chosen("curve", ["linear"], list(CURVES)),
        )
        choices = product(options.chosen("noise", [1.6]), options.chosen("categories", [5]), outcomes)
        return [cls(options.subjects(10_000), noise, categories, outcome) for noise, categories, outcome in choices]

    @property
    def labels(self) -> dict[str, Any]:
        return {
            "lambda": FAT.lam,
            "noise": self.noise,
            "categories": self.categories,
            "covariates": True,
            "violation": "none",
            "selected_on": self.association.model,
        }

    def population(self, n: int, clusters_per_stratum: int, rng: np.random.Generator) -> ClusteredPeople:
        """Some people from newly drawn clusters, before any selection."""
        clusters = STRATA * clusters_per_stratum
        cluster = rng.integers(clusters, size=n)
        of_strata = special.ndtri((np.arange(STRATA) + 0.5) / STRATA)
        of_strata *= np.sqrt(_BETWEEN_STRATA) / of_strata.std()
        of_clusters = np.repeat(of_strata, clusters_per_stratum) + rng.normal(0, np.sqrt(_BETWEEN_CLUSTERS), clusters)
        personal = rng.normal(0, np.sqrt(1 - EXPLAINED_BY_SEX - _BETWEEN_STRATA - _BETWEEN_CLUSTERS), n)
        background = draw_background(n, rng)
        standard = background.in_intake + of_clusters[cluster] + personal

        model, curve = self.association
        predictor = EFFECTS[model].level + EFFECTS[model].slope * CURVES[curve](standard) + background.in_outcome
        predictor += rng.normal(0, _CLUSTER_SD_IN_OUTCOME, clusters)[cluster]
        return ClusteredPeople(
            cluster, standard, background.covariates, draw_outcome(model, predictor, rng, noise_sd=1.0)
        )

    def sample(self, rng: np.random.Generator) -> tuple[ClusteredPeople, Array]:
        """Those chosen, and their weights."""
        candidates = round(self.subjects * _CANDIDATES_PER_SUBJECT[self.association.model])
        people = self.population(candidates, CLUSTERS_PER_STRATUM, rng)
        ill, high_intake = people.outcome.values >= 1, people.standard > 0
        chance = np.select([ill & high_intake, ill], [_ILL_WITH_HIGH_INTAKE, _ILL], _WELL)
        chosen = rng.random(candidates) < chance
        return people.subset(chosen), 1 / chance[chosen]

    def _recalls(self, people: ClusteredPeople, rng: np.random.Generator) -> RecallValues:
        counts = 1 + (rng.random(len(people.standard)) < _SECOND_RECALL_SHARE)
        days = np.repeat(people.standard, counts) + rng.normal(0, np.sqrt(self.noise), counts.sum())
        return RecallValues.prepare(to_intake(FAT.transformed(days), FAT.lam), counts)

    def truths(self, seed: int, subjects: int = trials.TRUTH_SUBJECTS) -> dict[Target, Truth]:
        def of_sample(rng: np.random.Generator) -> dict[Target, Truth]:
            # So many clusters leave people all but independent.
            people = self.population(subjects, clusters_per_stratum=subjects // STRATA, rng=rng)
            cohort = trials.batches({self.association: people.outcome}, Covariates.build(people.covariates, subjects))
            cutpoints = quantile_cutpoints(people.standard, self.categories)
            truths = trials.error_free_contrasts(cohort, people.standard, cutpoints)
            for percentile in PERCENTILES:
                truths[Target(f"p{percentile}")] = self._true_percentile(people, percentile / 100)
            return truths

        return trials.averaged_truths(of_sample, seed)

    def _true_percentile(self, people: ClusteredPeople, level: float) -> Truth:
        """Its error is half the distance between the quantiles one binomial standard error to either side."""
        levels = level + np.sqrt(level * (1 - level) / len(people.standard)) * np.array([-1, 0, 1])
        below, at, above = long_run_mean(np.quantile(people.standard, levels), self.noise)
        return Truth(at, (above - below) / 2)

    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        people, weights = self.sample(rng)
        recalls, covariates = self._recalls(people, rng), Covariates.build(people.covariates, len(weights))
        stratum, psu = np.divmod(people.cluster, CLUSTERS_PER_STRATUM)
        design = SurveyDesign.build(stratum, psu, np.full(STRATA, CLUSTERS_PER_STRATUM))
        specification = Specification((self.categories,), "usual")
        settings = replace(trials.reseeded(settings, rng), usual_intake="mean")

        cells: dict[Cell, Estimate] = {}
        for variant, used, sampling in (("weighted", weights / weights.mean(), design), ("unweighted", None, None)):
            exposure = ModelledExposure(ErrorModel(Sample(recalls, used)), covariates, specification, settings)
            analysis = ExposureAnalysis(exposure, sampling)
            cohort = trials.batches({self.association: people.outcome}, covariates, used)
            cells |= trials.association_estimates(analysis, cohort, variant)
            cells |= trials.percentile_estimates(analysis, PERCENTILES, variant)
        return cells
