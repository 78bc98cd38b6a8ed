"""New parts of each kind, as a contributor would write them. Run as a script, it lists them and is `simfex`."""

from dataclasses import dataclass, replace

import numpy as np

from simfex_kernel.checks import Reach, Rule
from simfex_kernel.declared import Column, FurtherTable
from simfex_kernel.intake import INTAKE_MODELS
from simfex_kernel.intake.one_part import OnePart
from simfex_kernel.links import LINKS
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.calibrated import Calibrated
from simfex_kernel.methods.naive import Naive
from simfex_kernel.outcomes import REGRESSIONS
from simfex_kernel.outcomes.cox import Cox
from simfex_kernel.outcomes.least_squares import LeastSquares
from simfex_kernel.outcomes.model import Regression
from simfex_kernel.status import Reason, RefusalError
from simfex_kernel.variance import VARIANCES
from simfex_kernel.variance.sandwich import Sandwich

RELIABILITY = FurtherTable(
    "reliability",
    "Of the mean of some recalls.",
    {"recalls": Column("How many.", "key"), "reliability": Column("The share of its variance that is usual intake.")},
)
BENDS = FurtherTable("bends", "The curve's nonlinear terms.", {"term": Column("From 1.", "key")}, statistic="bends")


@dataclass(frozen=True, eq=False)
class UsualCutpoints(OnePart):
    """An intake model with a table and words of its own."""

    takes_observed_cutpoints = False
    tables = (RELIABILITY,)
    references = {"Spearman, 1910": "Spearman C. Correlation calculated from faulty data."}  # noqa: RUF012

    @classmethod
    def describe(cls, use):
        yield f"The reliability of {use.exposures} followed from its variances (Spearman, 1910)."

    def table_columns(self):
        recalls = np.array([1.0, 2.0])
        reliability = 1 / (1 + self.errors.parameters().noise_ratio / recalls)
        return {RELIABILITY: {"recalls": recalls, "reliability": reliability}}


@dataclass(frozen=True, eq=False)
class Wordless(OnePart):
    """An intake model that says nothing of itself."""


@dataclass(frozen=True, eq=False)
class Hundredths(LeastSquares):
    @property
    def unit(self):
        return 100 * super().unit


@dataclass(frozen=True, eq=False)
class AlwaysEfron(Cox):
    """A survival model with a check of its own."""

    rules = {"drift": Rule(0, "drifting", Reach.ALL, per_outcome=True, has_test=False)}  # noqa: RUF012
    flag_meanings = {"drifting": "The hazard ratio is not exactly constant."}  # noqa: RUF012

    @classmethod
    def describe(cls, use):
        yield "Every tie was shared out."

    @classmethod
    def build(cls, link, samples, y, outcomes, baseline):
        return super().build(link, samples, y, outcomes, replace(baseline, ties="efron"))

    def checks(self, covariate_fit):
        inherited = super().checks(covariate_fit)
        return lambda exposure: {"drift": inherited(exposure)["proportional_hazards"]}


class Reversed(Naive):
    def estimate(self, pairs):
        estimates = super().estimate(pairs)
        return replace(estimates, values=-estimates.values)


class Halved(Calibrated):
    """A second method with curves, and a table, a flag, a refusal and words of its own."""

    title = "halved"
    summary = "The halved estimate is half of the calibrated one."
    tables = (*Calibrated.tables, BENDS)
    flag_meanings = {"halved_2x": "This estimate was cut in two."}  # noqa: RUF012
    refusals = {"needs_fifths": Reason("only fifths can be halved", "ask for five categories")}  # noqa: RUF012

    @classmethod
    def describe(cls, use):
        yield f"Halved estimates used {use.categories}."

    def __init__(self, exposure):
        if exposure.comparison.size != 5:
            raise RefusalError("needs_fifths")
        super().__init__(exposure)

    def estimate(self, pairs):
        whole = super().estimate(pairs)
        return replace(
            whole,
            values=whole.values / 2,
            flags={**whole.flags, "halved_2x": np.array(True)},
            tables={**whole.tables, BENDS: {"term": np.array([[1.0, 2.0]])}},
        )


class Doubled(Sandwich):
    title = "twice a sandwich estimator"

    def covariances(self, estimators):
        plain = super().covariances(estimators)
        return {name: replace(covariance, matrix=4 * covariance.matrix) for name, covariance in plain.items()}


if __name__ == "__main__":  # the lists are read as the pipeline is imported, so this needs a process of its own
    INTAKE_MODELS["usual_cutpoints"] = UsualCutpoints
    INTAKE_MODELS["wordless"] = Wordless
    REGRESSIONS["hundredths"] = Regression(Hundredths, LINKS["identity"], "regression in hundredths", "difference")
    REGRESSIONS["efron"] = Regression(AlwaysEfron, LINKS["cox"], "Efron's regression", "hazard ratio", "risk of ")
    METHODS["reversed"] = Reversed
    METHODS["halved"] = Halved
    VARIANCES["doubled"] = Doubled
    from simfex.flows.cli import main

    main()
