"""One exposure's estimates as table rows. Intervals, q-values and the diagnostics' flags are added at assembly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simfex.schemas.results import Categories, Curves, Diagnostics, Paths, Trends
from simfex.tasks.screen.cache import Tables
from simfex.tasks.screen.checks import diagnostic_row
from simfex.tasks.screen.entries import INCREMENT, Between, EstimateRows, Sizes
from simfex.tasks.screen.plan import Block, Job
from simfex.tasks.screen.rows import Rows, from_records
from simfex.tasks.screen.strata import Stratum
from simfex_kernel.arrays import Array
from simfex_kernel.checks import Check
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.estimates import Estimates
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.status import OK
from simfex_kernel.variance.inference import between_strata, critical_value, p_values, with_sizes
from simfex_kernel.variance.variance import Spread

Keys = dict[str, Any]


@dataclass(frozen=True)
class StratumEstimates:
    """A batch of outcomes in one stratum. `categories` numbers the contrasts' rows, then any increment's."""

    stratum: Stratum
    methods: dict[str, Estimates]
    categories: Array
    cases: Array
    weight: Array
    weight_spread: Spread

    @classmethod
    def find(cls, stratum: Stratum, analysis: ExposureAnalysis, outcomes: OutcomeBatch) -> "StratumEstimates":
        categories = np.r_[analysis.exposure.comparison.compared + 1, INCREMENT]
        weight = outcomes.samples.total_weight
        return cls(stratum, analysis.estimate(outcomes), categories, outcomes.cases, weight, analysis.sizes(outcomes))


def _column(values: Sequence[Any] | Array) -> Array:
    """One value per outcome, to broadcast against a table's other axis."""
    return np.array(values, None if isinstance(values, np.ndarray) else object)[:, None]


class PairRows:
    def __init__(self, job: Job, block: Block) -> None:
        self.job, self.block = job, block
        self.estimates, self.categories = Rows(EstimateRows), Rows(Categories)
        self.curves, self.trends = Rows(Curves), Rows(Trends)
        self.paths: list[Keys] = []
        self.diagnostics: list[Keys] = []
        self.between: list[Keys] = []
        self.sizes: list[Keys] = []

    def frames(self) -> Tables:
        return {
            "estimates": self.estimates.frame(),
            "categories": self.categories.frame(),
            "curves": self.curves.frame(),
            "trends": self.trends.frame(),
            "paths": from_records(self.paths, Paths),
            "diagnostics": from_records(self.diagnostics, Diagnostics),
            "between": from_records(self.between, Between),
            "sizes": from_records(self.sizes, Sizes),
        }

    def add_check(self, stratum: str, check: str, outcome: str, result: Check) -> None:
        model = self.block.study.fullest_model
        self.diagnostics.append(diagnostic_row(self.job.name, model, stratum, check, outcome, result))

    def add(
        self,
        model: str,
        names: Sequence[str],
        analysis: ExposureAnalysis,
        outcomes: OutcomeBatch,
        found: StratumEstimates,
    ) -> None:
        exposure = analysis.exposure
        for method, estimates in found.methods.items():
            keys = {
                "exposure": self.job.name,
                "outcome": _column(names),
                "stratum": found.stratum.label,
                "model": model,
                "method": method,
            }
            described = {
                "grouping": found.stratum.grouping.name,
                "link": outcomes.kind,
                "n": _column(outcomes.samples.n),
                "cutpoint_rule": METHODS[method].cutpoint_rule(exposure),
            }
            self._add_estimates(keys | described, exposure, estimates, found.categories)
            self._add_categories(keys, names, estimates, outcomes)
            self._add_curves(keys, estimates, analysis.variance.sampling.df)
            self._add_paths(keys, names, estimates, exposure.comparison.leading)

    def _add_estimates(self, keys: Keys, exposure: ModelledExposure, estimates: Estimates, categories: Array) -> None:
        comparison, spread, counts = exposure.comparison, estimates.spread, estimates.observed
        count, contrasts = len(estimates.values), comparison.size - 1
        rows = slice(contrasts + estimates.positions.sizes["increment"])
        is_contrast = categories[rows] != INCREMENT

        flags = np.full((count, contrasts + 1), "", object)
        for flag, where in estimates.flags.items():
            where = np.broadcast_to(where, (count, contrasts))
            flags[np.column_stack([where, where.all(axis=1)])] += f"{flag};"  # an increment's if it is every contrast's

        def by_category(values: Array | None, category: Array | int) -> Array:
            chosen = np.nan if values is None else values[:, np.broadcast_to(category, len(categories))[rows]]
            return np.where(is_contrast, chosen, np.nan)

        subjects, cases = (None, None) if counts is None else (counts.subjects, counts.cases)
        ok = estimates.status[:, rows] == OK
        concerned = ~ok | estimates.flags.get("level_without_cases", False)
        self.estimates.add(
            **keys,
            category=categories[rows],
            reference=comparison.reference + 1,
            leading=np.arange(rows.stop) == comparison.leading,
            per=np.where(is_contrast, np.nan, exposure.specification.per or np.nan),
            estimate=np.where(ok, estimates.values[:, rows], np.nan),
            se=np.where(ok, np.nan if spread is None else spread.se[:, rows], np.nan),
            status=estimates.status[:, rows],
            flags=flags[:, rows],
            covariates=np.where(concerned, _column(["; ".join(names) for names in estimates.at_fault]), ""),
            n_category=by_category(subjects, categories - 1),
            n_reference=by_category(subjects, comparison.reference),
            cases=by_category(cases, categories - 1),
            cases_reference=by_category(cases, comparison.reference),
            failed_resamples=np.nan
            if spread is None or spread.failed is None
            else spread.failed[:, rows].astype(float),
        )

    def _add_categories(self, keys: Keys, names: Sequence[str], estimates: Estimates, outcomes: OutcomeBatch) -> None:
        if (own := estimates.categories) is None:
            return
        years = np.array([self.block.cohort.outcomes[name].years_per_unit or np.nan for name in names])
        self.categories.add(
            _column(outcomes.samples.n > 0),
            **keys,
            category=np.arange(1, len(own.medians) + 1),
            low=np.r_[np.nan, own.cutpoints],
            high=np.r_[own.cutpoints, np.nan],
            median=own.medians,
            share=np.clip(own.shares, 0, 1),
            n=np.nan if own.counts is None else own.counts.subjects.astype(float),
            cases=np.nan if own.counts is None else own.counts.cases,
            person_years=np.nan if own.counts is None else own.counts.person_time * _column(years),
        )

    def _add_curves(self, keys: Keys, estimates: Estimates, df: float) -> None:
        if estimates.axis is None:
            return
        height, se = estimates.estimate("curve"), estimates.se("curve")
        reach = critical_value(df) * se
        self.curves.add(
            estimates.status_of("curve") == OK,
            **keys,
            percentile=estimates.axis.percentiles,
            intake=estimates.axis.intakes,
            estimate=height,
            se=se,
            ci_low=height - reach,
            ci_high=height + reach,
        )
        slope, se = estimates.estimate("trend"), estimates.se("trend")
        self.trends.add(
            estimates.status_of("trend") == OK,
            **keys,
            slope=slope,
            se=se,
            p_trend=p_values(slope, se, df),
            p_nonlinear=np.nan if estimates.p_nonlinear is None else _column(estimates.p_nonlinear),
        )

    def _add_paths(self, keys: Keys, names: Sequence[str], estimates: Estimates, leading: int) -> None:
        if (path := estimates.path) is None:
            return
        for i in np.flatnonzero(estimates.status_of()[:, leading] == OK).tolist():
            points = {"eta": path.eta.tolist(), "contrast": path.contrast[i].tolist()}
            fitted = {"fitted_eta": path.fitted_eta.tolist(), "fitted_contrast": path.fitted_contrast[i].tolist()}
            self.paths.append(keys | {"outcome": names[i]} | points | fitted)

    def add_grouping(self, model: str, names: Sequence[str], strata: Sequence[StratumEstimates]) -> None:
        """What assembly needs to combine the strata of one grouping."""
        where = [
            [{"exposure": self.job.name, "outcome": name, "stratum": own.stratum.label} for name in names]
            for own in strata
        ]
        if model == self.block.study.fullest_model:
            covariances = between_strata([own.weight_spread for own in strata], 1)
            for g, own in enumerate(strata):
                self.sizes += [
                    keys
                    | {
                        "all_cases": own.cases[f],
                        "weight": own.weight[f],
                        "weight_covariances": covariances[f, 0, g].tolist(),
                    }
                    for f, keys in enumerate(where[g])
                ]
        for method, first in strata[0].methods.items():
            spreads = [own.methods[method].spread for own in strata]
            if any(spread is not None and spread.shared is not None for spread in spreads):
                categories = strata[0].categories[: first.positions["increment"].stop].tolist()
                covariances = between_strata(spreads, len(categories))
                with_weights = with_sizes(spreads, [own.weight_spread for own in strata], len(categories))
                self.between += [
                    keys
                    | {
                        "model": model,
                        "method": method,
                        "category": category,
                        "covariances": covariances[f, c, g].tolist(),
                        "with_weights": with_weights[f, c, g].tolist(),
                    }
                    for g in range(len(strata))
                    for f, keys in enumerate(where[g])
                    for c, category in enumerate(categories)
                ]
