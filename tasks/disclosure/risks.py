"""The rules for absolute risks. A risk at some time can be solved for the number of cases until then."""

import numpy as np
import polars as pl

from simfex.schemas.results import POOLED
from simfex.tasks.disclosure.blanking import blank, matching
from simfex.tasks.disclosure.threshold import Threshold
from simfex_kernel.arrays import Array
from simfex_kernel.status import OK

_FIT = ["exposure", "outcome", "stratum", "model", "method"]


def shown_times(case_times: Array, times: Array, threshold: Threshold, beside: Array | None = None) -> Array:
    """A mask of the `times`, which are in order, at which a risk may be given.

    The cases between any two that are given, counting the start and the times `beside`, are never few.
    """

    def cases_until(time: float) -> int:
        return int(np.count_nonzero(case_times <= time))

    given, shown = [0, *map(cases_until, () if beside is None else beside)], []
    for cases in map(cases_until, times):
        shown.append(not threshold.any_small(abs(cases - other) for other in given))
        if shown[-1]:
            given.append(cases)
    return np.array(shown)


def hide_risks(risks: pl.DataFrame, estimates: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    """Risks show the hazard ratios, so they go with any of the fit's `estimates`."""
    n, cases, competing = map(pl.col, ("n", "cases", "competing_events"))
    hidden = matching(risks, estimates.filter(status="suppressed").select(_FIT))
    hidden = (hidden | pl.col("revealing") | threshold.small(n, cases, competing)) & (pl.col("status") == OK)
    # The whole cohort's count less those of the other strata would give a small one away.
    uncounted = threshold.small(n, cases, competing, n - cases - competing) | (pl.col("stratum") != POOLED)
    return risks.with_columns(
        *blank(hidden, "risk", "se", "difference", "difference_se"),
        *blank(uncounted, "competing_events"),
        status=pl.when(hidden).then(pl.lit("suppressed")).otherwise("status"),
    )


def hide_incidence(incidence: pl.DataFrame, risks: pl.DataFrame) -> pl.DataFrame:
    """A curve goes with the risks at its end."""
    return incidence.filter(matching(incidence, risks.filter(status=OK).select(*_FIT, horizon="years")))
