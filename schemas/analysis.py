"""The parts of the study file that say what is estimated, and how."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, WithJsonSchema, field_validator, model_validator

from simfex.schemas.section import Name, OneOf, Section
from simfex_kernel.intake import INTAKE_MODELS
from simfex_kernel.methods import METHODS
from simfex_kernel.variance import VARIANCES

ENERGY = "energy"

Method = Annotated[str, OneOf(METHODS)]
CutpointRule = Literal["observed", "usual"]
EnergyAdjustment = Literal["none", "density", "residual", "percent"]
Categories = Annotated[int, Field(ge=2, le=10)]
_LEAST_AMOUNT, _MOST_AMOUNT = 1e-12, 1e12


def _check_amount(amount: float) -> float:
    """Far beyond any intake, the arithmetic would overflow."""
    if not _LEAST_AMOUNT <= amount <= _MOST_AMOUNT:
        raise ValueError(f"must be from {_LEAST_AMOUNT:g} to {_MOST_AMOUNT:g}")
    return amount


_AMOUNT_SCHEMA = WithJsonSchema({"type": "number", "minimum": _LEAST_AMOUNT, "maximum": _MOST_AMOUNT})
Amount = Annotated[float, AfterValidator(_check_amount), _AMOUNT_SCHEMA]


class Exposure(Section):
    """One nutrient or food. Options left out take their value from `analysis`."""

    column: str | None = Field(
        None,
        description="The catalogue name, column, field number or code, such as `TFAT`. By default, the exposure's"
        " name.",
    )
    value: str | None = Field(
        None, description="Instead of `column`, an expression of one recall's intakes, such as `beef + lamb + pork`."
    )
    label: Name | None = Field(None, description="Its name in the report.")
    unit: str | None = Field(
        None, description="Its unit in the report; by default, the catalogue's. Nothing is converted."
    )
    kcal_per_unit: Amount | None = Field(
        None,
        description="For `energy_adjustment: percent`. By default 9 for fats, 4 for protein and carbohydrates, and 7"
        " for alcohol.",
    )
    adjust_for: list[Name] | None = Field(None, description="Replaces `analysis.adjust_for`.")
    intake_model: Annotated[str, OneOf(INTAKE_MODELS)] | None = Field(
        None, description="By default `two_part` if over 5% of recalls are zero, and otherwise `one_part`."
    )
    per: Amount | None = Field(None, description="Also estimate the change for this many more units.")
    reference: int | None = Field(
        None, ge=1, le=10, description="The category that the others are compared with. By default, the first."
    )
    thresholds: list[Annotated[float, Field(gt=0)]] = Field(
        [], max_length=20, description="Intakes for which the share of people above is wanted."
    )
    categories: Categories | None = Field(None, description="Replaces `analysis.categories`.")
    cutpoints: CutpointRule | list[float] | None = Field(
        None,
        description="Replaces `analysis.cutpoints`. It may also list 1 to 9 increasing values, in the exposure's unit"
        " after any energy adjustment.",
    )
    lambda_: float | None = Field(
        None,
        alias="lambda",
        ge=-2,
        le=2,
        description="A fixed Box-Cox power: 0 is multiplicative error, and 1 additive. By default it is estimated.",
    )
    energy_adjustment: EnergyAdjustment | None = Field(None, description="Replaces `analysis.energy_adjustment`.")
    pi: list[list[float]] | None = Field(
        None,
        description="Your own misclassification matrix, with one row per true category. It needs `p` and fixed"
        " `cutpoints`.",
    )
    p: list[float] | None = Field(None, description="The true categories' shares that go with `pi`.")

    @model_validator(mode="before")
    @classmethod
    def _from_column(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str) else given

    @property
    def intake(self) -> str:
        """The column or expression that gives its value on one recall, once the cohort has resolved it."""
        return str(self.value or self.column)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.column is not None and self.value is not None:
            raise ValueError("give either `column` or `value`")
        if len(set(self.thresholds)) < len(self.thresholds):
            raise ValueError("list each of `thresholds` once")
        return self

    @model_validator(mode="after")
    def _check_cutpoints(self) -> Self:
        if isinstance(self.cutpoints, list):
            cuts = self.cutpoints
            if not 1 <= len(cuts) <= 9 or any(a >= b for a, b in pairwise([0.0, *cuts])):
                raise ValueError("cutpoints must be 1 to 9 positive values in increasing order")
            if self.categories not in (None, len(cuts) + 1):
                raise ValueError(f"these cutpoints make {len(cuts) + 1} categories; remove `categories`")
        return self

    @model_validator(mode="after")
    def _check_own_matrix(self) -> Self:
        if self.pi is None and self.p is None:
            return self
        if self.pi is None or self.p is None or not isinstance(self.cutpoints, list):
            raise ValueError("give `pi`, `p` and the fixed `cutpoints` they were computed for together")
        size = len(self.cutpoints) + 1
        rows = [*self.pi, self.p]
        if len(self.pi) != size or any(len(row) != size for row in rows):
            raise ValueError(f"these cutpoints need `pi` with {size} rows of {size} values, and {size} values of `p`")
        if min(self.p) <= 0 or any(min(row) < 0 or not math.isclose(sum(row), 1, abs_tol=1e-6) for row in rows):
            raise ValueError("`p` and each row of `pi` (one per true category) must be probabilities that sum to 1")
        if not all(any(column) for column in zip(*self.pi, strict=True)):
            raise ValueError("a column of `pi` is all zero; every observed category must be possible")
        return self


class JointExposure(Section):
    """Two of the study's exposures, cross-classified."""

    exposures: tuple[str, str] = Field(description="The names of two exposures.")
    categories: tuple[Annotated[int, Field(ge=2, le=5)], Annotated[int, Field(ge=2, le=5)]] = Field(
        (3, 3), description="How many each has: one number for both, or two."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: Any) -> Any:
        return {"exposures": given} if isinstance(given, list | tuple) else given

    @field_validator("categories", mode="before")
    @classmethod
    def _same_for_both(cls, given: Any) -> Any:
        return (given, given) if isinstance(given, int | str) else given

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if self.exposures[0] == self.exposures[1]:
            raise ValueError("name two different exposures")
        return self

    @property
    def name(self) -> str:
        return " x ".join(self.exposures)


class Analysis(Section):
    categories: Categories = Field(5, description="How many categories each exposure has.")
    cutpoints: CutpointRule = Field("observed", description="Quantiles of the first recall, or of fitted usual intake.")
    energy_adjustment: EnergyAdjustment = Field(
        "none",
        description="How intake is expressed on each recall: as it is, per 1,000 kcal, at mean energy, or as a"
        " percent of energy. Energy itself stays as it is.",
    )
    adjust_for: list[Name] = Field(
        [],
        description="Other intakes to hold fixed, such as `[energy]`: exposures of the study, or else intakes. An"
        " exposure skips itself.",
    )
    usual_intake: Literal["median", "mean"] = Field(
        "median",
        description="The scale of calibrated cutpoints and curves: a person's median day, or their long-run mean.",
    )
    remove_occasion_shift: bool = Field(
        False, description="Move later recalls to the first's mean before estimating the variances."
    )
    methods: list[Method] = Field(["naive", "simfex", "calibrated"], min_length=1, description="The estimates to make.")
    curve: Literal["spline", "linear"] = Field("spline", description="The shape of the calibrated dose-response curve.")
    extrapolant: Literal["linear", "quadratic", "exponential"] = Field(
        "quadratic", description="The curve that is fitted through the points of `grid`."
    )
    grid: list[Annotated[float, Field(ge=0, le=10)]] = Field(
        [0.5, 1.0, 1.5, 2.0],
        max_length=50,
        description="The powers of the misclassification matrix to extrapolate from.",
    )
    tolerance: float = Field(
        0.01,
        ge=0,
        lt=1,
        description="How negative an entry of such a power may be. 0 is the rule of Zhao and Wang's paper.",
    )
    variance: Annotated[str, OneOf(VARIANCES)] = Field(
        "sandwich", description="How standard errors are found. Joint exposures always use the bootstrap."
    )
    resamples: int = Field(500, ge=2, le=100_000, description="For the bootstrap.")
    simulations: int = Field(100, ge=2, le=10_000, description="For `mcsimex`, at each point of `grid`.")
    strata: list[str] = Field(
        [], description="Categorical covariates within whose crossed levels the analysis is repeated."
    )
    subgroups: list[str] = Field(
        [],
        description="Categorical covariates, within the levels of each of which the analysis is repeated, with a test"
        " of heterogeneity.",
    )
    baseline_strata: list[str] = Field(
        [],
        description="Categorical covariates whose crossed levels each have their own baseline hazard, in the models"
        " that list them.",
    )
    ties: Literal["breslow", "efron"] = Field(
        "breslow", description="How Cox models treat tied times. R's default is Efron's rule."
    )
    seed: int = Field(0, ge=0, description="For the bootstrap and `mcsimex`.")

    def adjustment_of(self, exposure: Exposure) -> str:
        """The exposure's own energy adjustment, or else the analysis's, which never applies to energy itself."""
        return exposure.energy_adjustment or ("none" if exposure.column == ENERGY else self.energy_adjustment)

    @field_validator("methods", "strata", "subgroups", "baseline_strata", "adjust_for", "grid")
    @classmethod
    def _check_unique(cls, items: list[Any]) -> list[Any]:
        if len(set(items)) < len(items):
            raise ValueError("list each entry once")
        return items

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        needed = 2 if self.extrapolant == "linear" else 3
        if len(self.grid) < needed:
            raise ValueError(f"the {self.extrapolant} extrapolant needs a `grid` of at least {needed} points")
        return self


class Disclosure(Section):
    """Counts from 1 to `min_count` − 1 stay out of results/."""

    min_count: int = Field(
        5, ge=0, le=1000, description="Counts above zero and below this stay out of the results. Set 0 for public data."
    )


def check_combinations(analysis: Analysis, exposures: Mapping[str, Exposure], joint: bool, survey: bool) -> None:
    """Refuse options that cannot be used together."""
    methods = {name: METHODS[name] for name in analysis.methods}
    if joint and not any(method.takes_joint for method in methods.values()):
        raise ValueError(
            f"joint_exposures: these have no {analysis.methods[0]} estimate. Add simfex to analysis.methods, which"
            " corrects them only if they have no adjusters; or naive, which takes adjusters but corrects nothing. To"
            " correct with adjusters, remove joint_exposures and name each intake in the other's `adjust_for`"
        )
    for name, method in methods.items():
        if survey and not method.takes_survey:
            raise ValueError(f"analysis.methods: the variance of {name} cannot allow for `survey`; use simfex instead")
    for name, exposure in exposures.items():
        fixed = exposure.cutpoints if isinstance(exposure.cutpoints, list) else None
        categories = len(fixed) + 1 if fixed else exposure.categories or analysis.categories
        if (exposure.reference or 1) > categories:
            raise ValueError(f"exposures.{name}.reference: there are only {categories} categories")
        if exposure.per is not None and not any(method.gives_increments for method in methods.values()):
            able = " or ".join(other for other, method in METHODS.items() if method.gives_increments)
            raise ValueError(f"exposures.{name}.per: add {able} to analysis.methods")
