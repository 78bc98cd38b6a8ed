"""The fitting step: a block of exposures against a batch of outcomes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from simfex.schemas.results import POOLED
from simfex.tasks.disclosure.threshold import Threshold
from simfex.tasks.screen.blocks import Block
from simfex.tasks.screen.cache import Tables, save_pairs
from simfex.tasks.screen.pair_rows import PairRows, StratumEstimates
from simfex.tasks.screen.pair_totals import PairTotals
from simfex.tasks.screen.risk_rows import Causes, RiskTables
from simfex.tasks.screen.samples import CohortData, LoadedExposure
from simfex.tasks.screen.strata import ALL, Stratum
from simfex_kernel.arrays import Array
from simfex_kernel.checks import Check
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.diagnostics import differences
from simfex_kernel.intake.regression_checks import OutcomeRegression
from simfex_kernel.intake.survey_tests import CheckDesign
from simfex_kernel.methods.checks import check_design, model_checks, standardised_exposure
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Baseline, Response

_BATCH_OUTCOMES = 24
_BATCH_CELLS = 16_000_000  # outcomes × subjects, which bounds the memory of their scores


@dataclass(eq=False)
class _Batch:
    """Outcomes of one kind."""

    names: Sequence[str]
    outcomes: OutcomeBatch
    _regression: OutcomeRegression | None = None

    def regression(self, replicated: Array, survey: CheckDesign | None) -> OutcomeRegression:
        """Exposures with the same replicated subjects share it."""
        if self._regression is None or not np.array_equal(replicated, self._regression.replicated):
            batch = self.outcomes
            self._regression = OutcomeRegression.prepare(batch.samples, batch.values, batch.binary, replicated, survey)
        return self._regression


@dataclass(frozen=True, eq=False)
class _Prepared:
    """The block's outcomes in one sample, under one model. `causes` are for those that have `risk_years`."""

    covariates: Covariates
    batches: list[_Batch]
    causes: list[Causes]


@dataclass(eq=False)
class BlockOutcomes:
    """The block's outcomes with their covariate-only fits, which exposures with the same sample share."""

    data: CohortData
    _built: dict[tuple[Stratum, str], _Prepared] = field(default_factory=dict)

    @cached_property
    def _columns(self) -> dict[str, Response]:
        names = dict.fromkeys(name for spec in self.data.block.specs for name in spec.outcomes)
        return {name: Response(**vars(self.data.stored.outcome(name))) for name in names}

    @cached_property
    def _competing(self) -> dict[str, Response | None]:
        """For each outcome that has `risk_years`; None where its competing event is unknown."""
        stored = self.data.stored
        return {
            name: replace(given, values=stored.competing(name, given.values)) if stored.knows_competing(name) else None
            for name, given in self._columns.items()
            if stored.cohort.outcomes[name].risk_years
        }

    @property
    def has_risks(self) -> bool:
        return bool(self._competing)

    @cached_property
    def totals(self) -> PairTotals:
        return PairTotals.of(self.data.block.cohort, self._columns)

    def _batch_names(self) -> Iterator[tuple[str, list[str]]]:
        cohort = self.data.block.cohort
        most = max(min(_BATCH_OUTCOMES, _BATCH_CELLS // cohort.size), 1)
        for kind in dict.fromkeys(cohort.outcomes[name].model for name in self._columns):
            alike = [name for name in self._columns if cohort.outcomes[name].model == kind]
            count = math.ceil(len(alike) / most)
            yield from ((kind, alike[i::count]) for i in range(count))

    def prepared(self, stratum: Stratum, model: str, subjects: Array) -> _Prepared:
        data, key = self.data, (stratum, model)
        covariates = data.covariates(stratum, model, subjects)
        if key not in self._built or self._built[key].covariates is not covariates:
            self._built.pop(key, None)  # frees the earlier ones first
            rows = subjects if stratum.subjects is None else subjects & stratum.subjects
            weights = None if data.weights is None else data.weights[rows]
            baseline = Baseline(tuple(data.study.analysis.baseline_strata), data.study.analysis.ties)
            build = partial(OutcomeBatch.build, covariates=covariates, weights=weights, baseline=baseline)
            batches, causes = [], []
            for kind, names in self._batch_names():
                given = [self._columns[name] if rows.all() else self._columns[name].subset(rows) for name in names]
                batches.append(_Batch(names, build(kind, given=given)))
            for name, competing in self._competing.items():
                given = [self._columns[name].subset(rows)]
                if competing is not None and (competing.values[rows] == 1).any():
                    given.append(competing.subset(rows))
                batch = build(data.block.cohort.outcomes[name].model, given=given)
                causes.append(Causes(name, batch, knows_competing=competing is not None))
            self._built[key] = _Prepared(covariates, batches, causes)
        return self._built[key]


def fit_pairs(block: Block) -> None:
    data = CohortData(block)
    outcomes = BlockOutcomes(data)
    for spec in block.specs:
        save_pairs(spec, _tables(data.load(spec), outcomes))


def _tables(loaded: LoadedExposure, outcomes: BlockOutcomes) -> Tables:
    data = loaded.data
    rows, risks = PairRows(loaded.spec), RiskTables(loaded.spec)
    for strata in data.strata.values():
        # The same outcomes under the same model, in each stratum of one grouping.
        alike: dict[tuple[str, tuple[str, ...]], list[StratumEstimates]] = {}
        for stratum in strata:
            for model, analysis in loaded.analyses(stratum):
                prepared = outcomes.prepared(stratum, model, loaded.subjects)
                for causes in prepared.causes:
                    risks.add(stratum, model, analysis, causes)
                for batch in prepared.batches:
                    found = StratumEstimates.find(stratum, analysis, batch.outcomes)
                    rows.add(model, batch.names, analysis, batch.outcomes, found)
                    alike.setdefault((model, tuple(batch.names)), []).append(found)
        for (model, names), each in alike.items():
            rows.add_grouping(model, names, each)

    threshold = Threshold(data.study.disclosure.min_count)
    batches = outcomes.prepared(ALL, data.study.fullest_model, loaded.subjects).batches
    samples = outcomes.totals.rows(loaded, [(batch.names, batch.outcomes) for batch in batches])
    singled_out = set(samples.filter(threshold.small(pl.col("unusual")))["outcome"])
    for check, name, result in _checks(loaded, batches, threshold):
        rows.add_check(POOLED, check, name, Check() if name in singled_out else result)
    return rows.frames() | {"samples": samples} | (risks.frames() if outcomes.has_risks else {})


def _checks(
    loaded: LoadedExposure, batches: Sequence[_Batch], threshold: Threshold
) -> Iterator[tuple[str, str, Check]]:
    """The checks that need an outcome, in the whole sample. One that would describe a few people is left blank."""
    exposure = loaded.whole.exposure
    if exposure.is_joint:
        return
    if exposure.has_error_model and exposure.sample.external is None:
        difference, survey = differences(exposure.errors), check_design(loaded.whole)
        replicated = exposure.sample.recalls.counts > 1
        for batch in batches:
            regression = batch.regression(replicated, survey)
            for name, result, fewest in zip(batch.names, regression.checks(difference), regression.fewest, strict=True):
                yield "difference_on_outcome", name, Check() if threshold.is_small(fewest) else result
    checked = [batch for batch in batches if batch.outcomes.model.has_checks]
    if checked and (values := standardised_exposure(exposure)) is not None:
        for batch in checked:
            for check, results in model_checks(loaded.whole, batch.outcomes, values).items():
                for name, result, cases in zip(batch.names, results, batch.outcomes.cases, strict=True):
                    yield check, name, Check() if threshold.is_small(cases) else result
