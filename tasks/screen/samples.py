"""From the stored cohort to the kernel's arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import polars as pl

from simfex.schemas import analysis as keys
from simfex.schemas.study import Study
from simfex.tasks.cohort.storage.stored import StoredCohort, StoredRecalls
from simfex.tasks.screen.cache import Tables, load_entry
from simfex.tasks.screen.plan import ERROR_MODEL, Block, Job
from simfex.tasks.screen.strata import ALL, WHOLE, Grouping, Stratum, groupings, strata_of
from simfex_kernel.arrays import Array
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.energy import EnergyAdjustment
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues, UsableRecalls
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.variance.sampling import Independent, Sampling
from simfex_kernel.variance.survey import SurveyDesign


def kernel_settings(analysis: keys.Analysis) -> Settings:
    given = analysis.model_dump(include={own.name for own in fields(Settings)})
    given.update(methods=tuple(analysis.methods), grid=tuple(analysis.grid))
    return Settings(**given)


def _specification(job: Job) -> Specification:
    first = next(iter(job.components.values()))
    return Specification(
        categories=tuple(int(part.categories or 0) for part in job.components.values()),
        cutpoints=tuple(first.cutpoints) if isinstance(first.cutpoints, list) else str(first.cutpoints),
        reference=(first.reference or 1) - 1,
        per=first.per,
        thresholds=tuple(first.thresholds),
        own_matrix=None if first.pi is None else (np.array(first.pi), np.array(first.p)),
        intake_model=first.intake_model,
    )


def covariate_values(column: pl.Series) -> Array:
    """Text becomes level codes from 0, in order of the levels' names."""
    if column.dtype == pl.String:
        column = column.cast(pl.Enum(column.unique().sort())).to_physical().cast(pl.Int64)
    return column.to_numpy()


@dataclass(frozen=True, eq=False)
class CohortData:
    """What a block's exposures share."""

    block: Block
    _covariates: dict[tuple[Stratum, str], Covariates] = field(default_factory=dict, init=False)
    _adjuster_lambdas: dict[str, tuple[Array, float]] = field(default_factory=dict, init=False)

    @property
    def study(self) -> Study:
        return self.block.study

    @cached_property
    def stored(self) -> StoredCohort:
        return StoredCohort(self.block.cohort)

    @cached_property
    def covariate_columns(self) -> dict[str, pl.Series]:
        return {name: self.stored.covariate(name) for name in self.study.covariates}

    @cached_property
    def strata(self) -> dict[Grouping, list[Stratum]]:
        """The whole cohort first."""
        return {own: strata_of(own, self.covariate_columns) for own in (WHOLE, *groupings(self.study))}

    @cached_property
    def weights(self) -> Array | None:
        survey = self.stored.survey()
        return None if survey is None else survey.weight / survey.weight.mean()

    @cached_property
    def sampling(self) -> Sampling:
        survey = self.stored.survey()
        if survey is None:
            return Independent(self.block.cohort.size)
        return SurveyDesign.build(survey.stratum, survey.psu, survey.units_per_stratum)

    def covariates(self, stratum: Stratum, model: str, subjects: Array) -> Covariates:
        """For the stratum's part of `subjects`, a mask over the cohort. Exposures with the same sample share them."""
        key, subjects = (stratum, model), stratum.of(subjects)
        if key not in self._covariates:
            names = [name for name in self.study.covariate_sets[model] if name not in stratum.grouping.covariates]
            values = {name: stratum.of(covariate_values(self.covariate_columns[name])) for name in names}
            self._covariates[key] = Covariates.build(values, len(subjects))
        return self._covariates[key] if subjects.all() else self._covariates[key].subset(subjects)

    def _shared_lambdas(self, job: Job, days: "_Days") -> Array:
        """(K,) an adjuster's λ is that found for the last exposure, if it had the same recalls. The rest are NaN."""
        known = dict.fromkeys(job.components | job.adjusters, np.nan)
        for name, (rows, lam) in self._adjuster_lambdas.items():
            if name in job.adjusters and np.array_equal(rows, days.usable.rows):
                known[name] = lam
        return np.array(list(known.values()))

    def load(self, job: Job) -> "LoadedExposure":
        study, stored, parts = self.study, self.stored, list((job.components | job.adjusters).values())
        main = _Days.read(stored.recalls, parts, study.recalls.min_recalls, first_only=stored.external is not None)
        subjects = main.usable.subjects
        weights = None if self.weights is None else self.weights[subjects]
        adjustments = [main.adjustment(k, part, weights) for k, part in enumerate(parts)]
        pooled, external = main.recalls(adjustments), None
        if stored.external is not None and study.external_replicates is not None:
            days = _Days.read(stored.external, parts, study.external_replicates.min_recalls, first_only=False)
            external = days.recalls(adjustments, pooled.log_units)
        earlier = load_entry(job.folder / ERROR_MODEL)
        sample = Sample(
            pooled=pooled,
            pooled_weights=weights,
            external=external,
            fixed_lambdas=np.array([np.nan if part.lambda_ is None else part.lambda_ for part in parts]),
            remove_shift=study.analysis.remove_occasion_shift,
            known_lambdas=earlier["lambdas"]["lambda"].to_numpy() if earlier else self._shared_lambdas(job, main),
        )
        for name, lam in zip(job.adjusters, sample.lambdas[len(job.components) :], strict=True):
            self._adjuster_lambdas[name] = main.usable.rows, lam
        return LoadedExposure(self, job, subjects, sample, earlier or {})


@dataclass(frozen=True)
class _Days:
    """The recalls on which an exposure and all its adjusters are usable: their values (K, N), and energy if needed."""

    usable: UsableRecalls
    values: Array
    energy: Array

    @classmethod
    def read(cls, stored: StoredRecalls, parts: Sequence[keys.Exposure], min_recalls: int, first_only: bool) -> "_Days":
        values = np.stack([stored.intake(part) for part in parts])
        filled = ~np.isnan(values).any(axis=0)
        needs_energy = any(part.energy_adjustment != "none" for part in parts)
        if needs_energy:
            filled &= stored.energy > 0
        usable = UsableRecalls.choose(stored.subject, filled, min_recalls, first_only)
        values = values if usable.rows.all() else np.compress(usable.rows, values, axis=1)
        return cls(usable, values, stored.energy[usable.rows] if needs_energy else np.empty(0))

    @property
    def counts(self) -> Array:
        return self.usable.counts[self.usable.subjects]

    def adjustment(self, k: int, part: keys.Exposure, weights: Array | None) -> EnergyAdjustment | None:
        match part.energy_adjustment:
            case "density":
                return EnergyAdjustment.density()
            case "percent":
                return EnergyAdjustment.percent(float(part.kcal_per_unit or 0))
            case "residual":
                each = None if weights is None else np.repeat(weights, self.counts)
                return EnergyAdjustment.residual(self.values[k], self.energy, each)
        return None

    def recalls(self, adjustments: Sequence[EnergyAdjustment | None], log_units: Array | None = None) -> RecallValues:
        values = [
            own if by is None else by.apply(own, self.energy) for own, by in zip(self.values, adjustments, strict=True)
        ]
        return RecallValues.prepare(np.stack(values), self.counts, log_units)


@dataclass(frozen=True, eq=False)
class LoadedExposure:
    """subjects: who in the cohort is in the exposure's sample. earlier: what the error-model step stored, if it ran."""

    data: CohortData
    job: Job
    subjects: Array
    sample: Sample
    earlier: Tables

    def _start(self, stratum: Stratum, model: str) -> Array | None:
        stored = self.earlier["starts"].filter(stratum=stratum.label, model=model) if self.earlier else ()
        return stored["start"][0].to_numpy() if isinstance(stored, pl.DataFrame) and len(stored) else None

    @cached_property
    def _sampling(self) -> Sampling:
        return self.data.sampling.subset(self.subjects)

    @cached_property
    def whole(self) -> ExposureAnalysis:
        """In the whole sample, under the model with most covariates."""
        model = self.data.study.fullest_model
        covariates, settings = (
            self.data.covariates(ALL, model, self.subjects),
            kernel_settings(self.data.study.analysis),
        )
        exposure = ModelledExposure(
            ErrorModel(self.sample), covariates, _specification(self.job), settings, start=self._start(ALL, model)
        )
        return ExposureAnalysis(exposure, self._sampling)

    def analyses(self, stratum: Stratum) -> Iterator[tuple[str, ExposureAnalysis]]:
        """One for each model. They share the stratum's error model."""
        whole, errors = self.whole.exposure, self.whole.exposure.errors
        if stratum.subjects is not None:
            errors = ErrorModel(self.sample.within(stratum.subjects[self.subjects]))
        for model in self.data.study.covariate_sets:
            if stratum is ALL and model == self.data.study.fullest_model:
                yield model, self.whole
            else:
                exposure = whole.under(self.data.covariates(stratum, model, self.subjects), errors)
                yield model, ExposureAnalysis(replace(exposure, start=self._start(stratum, model)), self._sampling)
