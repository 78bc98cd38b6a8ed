"""One exposure's absolute risks, and its curves of cumulative incidence, as table rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simfex.tasks.disclosure.risks import shown_times
from simfex.tasks.disclosure.threshold import Threshold
from simfex.tasks.screen.cache import Tables
from simfex.tasks.screen.entries import IncidenceRows, RiskRows
from simfex.tasks.screen.plan import Spec
from simfex.tasks.screen.rows import Rows
from simfex.tasks.screen.strata import Stratum
from simfex_kernel.arrays import Array
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.status import OK


@dataclass(frozen=True, eq=False)
class Causes:
    """`batch` holds an outcome and then its competing event, if any subject has that."""

    outcome: str
    batch: OutcomeBatch
    knows_competing: bool

    @property
    def competing_events(self) -> float:
        return float(self.batch.cases[1:].sum()) if self.knows_competing else np.nan

    @cached_property
    def case_times(self) -> Array:
        """How long after their entry each case came."""
        given = self.batch.given[0]
        since_entry = np.subtract(np.asarray(given.time), 0 if given.entry is None else given.entry)
        return np.asarray(since_entry[given.values == 1])


class RiskTables:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.threshold = spec, Threshold(spec.study.disclosure.min_count)
        self.risks, self.incidence = Rows(RiskRows), Rows(IncidenceRows)

    def frames(self) -> Tables:
        return {"risks": self.risks.frame(), "incidence": self.incidence.frame()}

    def add(self, stratum: Stratum, model: str, analysis: ExposureAnalysis, causes: Causes) -> None:
        if analysis.exposure.is_joint:
            return
        outcome, comparison = self.spec.cohort.outcomes[causes.outcome], analysis.exposure.comparison
        years = np.array(outcome.risk_years)
        # Rounded, so that a case at exactly 120 months falls within ten years.
        horizons = (years / (outcome.years_per_unit or np.nan)).round(9)
        shown = shown_times(causes.case_times, horizons, self.threshold)
        by_method = analysis.risks(causes.batch, horizons.tolist())
        # Curves that ended at different horizons would between them show finer steps than either does.
        has_risks = shown & np.any([found.status == OK for found in by_method.values()], axis=0)
        longest = max(np.flatnonzero(has_risks), default=None)
        for method, found in by_method.items():
            keys: dict[str, Any] = {
                "exposure": self.spec.name,
                "outcome": causes.outcome,
                "stratum": stratum.label,
                "model": model,
                "method": method,
                "category": np.arange(1, comparison.size + 1),
            }
            self.risks.add(
                **keys,
                years=years[:, None],
                risk=np.clip(found.risk, 0, 1),
                se=found.se,
                difference=found.difference,
                difference_se=found.difference_se,
                status=found.status[:, None],
                flags="" if causes.knows_competing else "competing_unknown",
                reference=comparison.reference + 1,
                grouping=stratum.grouping.name,
                n=causes.batch.samples.n[0],
                cases=len(causes.case_times),
                competing_events=causes.competing_events,
                revealing=~shown[:, None],
                degrees_of_freedom=float(found.df),
            )
            if longest is not None and found.status[longest] == OK:
                curve = found.curve[longest]
                steps = np.arange(1, len(curve) + 1) / len(curve)
                kept = shown_times(causes.case_times, steps * horizons[longest], self.threshold, beside=horizons[shown])
                self.incidence.add(
                    kept[:, None],
                    **keys,
                    years=(steps * years[longest]).round(10)[:, None],
                    risk=np.clip(curve, 0, 1),
                    horizon=years[longest],
                )
