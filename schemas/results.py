"""The tables in results/. Columns may be added in later releases, never changed or removed."""

from typing import Any

import dataframely as dy

from simfex_kernel.declared import FurtherTable
from simfex_kernel.methods.registered import INTAKE_TABLES, METHOD_TABLES

FORMAT_VERSION = 1
POOLED = "all"
COMBINED = "combined"


def _key(description: str) -> Any:
    return dy.String(primary_key=True, description=description)


def _text(description: str) -> Any:
    return dy.String(nullable=True, description=description)


def _count(description: str) -> Any:
    return dy.Int64(nullable=True, min=0, description=description)


def _number(description: str) -> Any:
    return dy.Float64(nullable=True, description=description)


def _probability(description: str) -> Any:
    return dy.Float64(nullable=True, min=0, max=1, description=description)


def _numbers(description: str) -> Any:
    return dy.List(dy.Float64(nullable=True), nullable=True, description=description)


_EXPOSURE = "The exposure's name in the study; `A x B` for joint exposures."
_OUTCOME = "The outcome's name in the study."
_STRATUM = "`all`, a stratum or subgroup such as `sex=1`, `combined` for the strata, or such as `combined:sex`."
_FITTED_STRATUM = "`all`, or a stratum or subgroup such as `sex=1`. Strata are not combined."
_MODEL = "The set of covariates: a name under `models`, or `main`."
_METHOD = "One of `analysis.methods`."
_GROUPING = "The covariates that the stratum is defined by, or whose strata it combines. Empty for `all`."
_DF = "Of the t distribution behind the interval and p-value. Null without a survey design, or where `n` is."
_AT_FAULT = "Covariates that stop the fit or, with the flag level_without_cases, have such a level; separated by `; `."


class Contrasts(dy.Schema):
    """Each category against the reference, on the link scale."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    method = _key(_METHOD)
    category = dy.Int64(
        primary_key=True, min=1, description="From 1 to the number of categories, but for the reference."
    )
    n = _count("Subjects in the pair's sample.")
    estimate = _number("The contrast with the reference, on the link scale.")
    se = _number("Its standard error.")
    ci_low = _number("Lower end of the 95% interval.")
    ci_high = _number("Upper end of the 95% interval.")
    p_value = _probability("Two-sided.")
    q_value = _probability("Benjamini-Hochberg over the leading rows of one model, method and stratum.")
    status = dy.String(description="`ok`, or why the row has no numbers.")
    flags = dy.String(description="Warnings that apply to this row, separated by `;`.")
    link = dy.String(description="identity, logit, probit, cloglog, log or cox.")
    ratio = _number("exp(estimate): the odds ratio (logit), hazard ratio (cox, cloglog) or ratio of means (log).")
    ratio_low = _number("Lower end of the ratio's 95% interval.")
    ratio_high = _number("Upper end of the ratio's 95% interval.")
    n_category = _count("Subjects whose first recall (mean recall, for recall_mean) is in this category.")
    n_reference = _count("The same for the reference category.")
    cases = _count("Cases or events among `n_category`; null for other outcomes.")
    cases_reference = _count("Cases or events among `n_reference`.")
    cutpoint_rule = dy.String(description="observed, usual, mean_recall or fixed: where the cutpoints came from.")
    p_heterogeneity = _probability("Combined rows only: the test that the strata share this contrast.")
    failed_resamples = _count("Bootstrap resamples without an estimate; null for other variances.")
    model = _key(_MODEL)
    reference = dy.Int64(min=1, description="The category that this one is compared with.")
    leading = dy.Bool(
        description="Whether this row stands for the pair: the top category, or 1 if the top is the reference."
    )
    grouping = dy.String(description=_GROUPING)
    covariates = dy.String(description=_AT_FAULT)
    degrees_of_freedom = _count(_DF)

    @dy.rule()
    def numbers_only_when_ok(cls) -> Any:
        ok = cls.status.col == "ok"
        return (ok == cls.estimate.col.is_not_null()) & (ok == cls.se.col.is_not_null())


class Increments(dy.Schema):
    """The change in the outcome, on the link scale, for `per` more units of intake."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    model = _key(_MODEL)
    method = _key("recall_mean, per unit of mean recall; or calibrated, per unit of long-run mean intake.")
    per = dy.Float64(description="The size of the increment, in the exposure's unit.")
    n = _count("Subjects in the pair's sample.")
    estimate = _number("On the link scale.")
    se = _number("Its standard error.")
    ci_low = _number("Lower end of the 95% interval.")
    ci_high = _number("Upper end of the 95% interval.")
    ratio = _number("exp(estimate), where that is an odds, hazard or mean ratio.")
    ratio_low = _number("Lower end of the ratio's 95% interval.")
    ratio_high = _number("Upper end of the ratio's 95% interval.")
    p_value = _probability("Two-sided. It is also a test of trend.")
    status = dy.String(description="`ok`, or why the row has no numbers.")
    flags = dy.String(description="Warnings that apply to this row, separated by `;`.")
    link = dy.String(description="identity, logit, probit, cloglog, log or cox.")
    p_heterogeneity = _probability("Combined rows only: the test that the strata share this increment.")
    grouping = dy.String(description=_GROUPING)
    covariates = dy.String(description=_AT_FAULT)
    degrees_of_freedom = _count(_DF)


class Risks(dy.Schema):
    """The share of the pair's subjects who would have the outcome within `years` if all were in one category."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_FITTED_STRATUM)
    model = _key(_MODEL)
    method = _key(_METHOD)
    years = dy.Float64(primary_key=True, description="One of the outcome's `risk_years`, from each subject's entry.")
    category = dy.Int64(primary_key=True, min=1, description="From 1 to the number of categories.")
    risk = _probability("The cumulative incidence, allowing for any competing event.")
    se = _number("Its standard error.")
    ci_low = _probability("Lower end of the 95% interval, on the logit scale.")
    ci_high = _probability("Upper end of that interval.")
    difference = _number("The risk less that of the reference category, for which it is 0.")
    difference_se = _number("Its standard error.")
    difference_ci_low = _number("Lower end of the difference's 95% interval.")
    difference_ci_high = _number("Upper end of the difference's 95% interval.")
    status = dy.String(description="`ok`, or why the row has no numbers.")
    flags = dy.String(description="Warnings that apply to this row or to the fit's contrasts, separated by `;`.")
    reference = dy.Int64(min=1, description="The category that this one is compared with.")
    competing_events = _count("Among the pair's subjects, over all follow-up. Null in a stratum, or if unknown.")
    grouping = dy.String(description=_GROUPING)

    @dy.rule()
    def numbers_only_when_ok(cls) -> Any:
        ok = cls.status.col == "ok"
        return (ok == cls.risk.col.is_not_null()) & (ok == cls.difference.col.is_not_null())


class Incidence(dy.Schema):
    """Each category's cumulative incidence, at twentieths of the longest horizon that has risks."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_FITTED_STRATUM)
    model = _key(_MODEL)
    method = _key(_METHOD)
    years = dy.Float64(primary_key=True, description="From each subject's entry. Points a few cases apart are omitted.")
    category = dy.Int64(primary_key=True, min=1, description="From 1 to the number of categories.")
    risk = _probability("As in `risks`.")


class Categories(dy.Schema):
    """The categories that each method compares, in the exposure's unit."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    model = _key(_MODEL)
    method = _key(_METHOD)
    category = dy.Int64(primary_key=True, min=1, description="From 1 to the number of categories.")
    low = _number("The lower cutpoint; null for the first category.")
    high = _number(
        "The upper cutpoint; null for the last category, and 0 for one that holds only those with no intake."
    )
    median = _number("Of the intake that the method categorises, over the exposure's sample in this stratum.")
    share = _probability("Of the pair's sample, weighted by any survey design. It is fitted where `n` is null.")
    n = _count("Subjects in it. Null for categories of usual intake, which no subject is known to be in.")
    cases = _count("Cases or events among them.")
    person_years = _number("Their follow-up, where the outcome's unit of time is known.")


class Outcomes(dy.Schema):
    """What became of the cohort's subjects for each outcome. A pair then keeps those who have its exposure."""

    outcome = _key(_OUTCOME)
    n = _count("Subjects who have the outcome's data. Those of each pair's fits are in `samples`.")
    cases = _count("Cases or events among them.")
    person_years = _number("Their follow-up, where the outcome's unit of time is known.")
    prevalent = _count("Left out: the first record is on or before the start of follow-up, lag included.")
    missing = _count("Left out: the value, the event, or a time or date of follow-up is missing.")
    no_follow_up = _count("Left out: follow-up ends on or before its start.")
    undated = _count("Left out: a matching record has no real date.")
    in_lag = _count("Of `prevalent`, those whose first record falls within the lag.")
    lost_to_follow_up = _count("Of `n`, those censored early because they were lost.")
    ineligible = _count("Left out: the outcome's `where` does not hold. This is counted before any other loss.")


class Samples(dy.Schema):
    """Who is in each pair's fits: those of the outcome's subjects who have usable recalls of the exposure."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    n = _count("Subjects analysed.")
    cases = _count("Cases or events among them.")
    person_years = _number("Their follow-up, where the outcome's unit of time is known.")


class Distribution(dy.Schema):
    """The distribution of usual intake, as the long-run mean, in the exposure's unit."""

    exposure = _key(_EXPOSURE)
    stratum = _key(_STRATUM)
    statistic = _key("mean; p5, p10, p25, p50, p75, p90 or p95; or a share such as `above:30`.")
    estimate = _number("The statistic.")
    se = _number("Its standard error.")
    ci_low = _number("Lower end of the 95% interval, on the log scale, or the logit scale for a share.")
    ci_high = _number("Upper end of that interval.")
    status = dy.String(description="`ok`, or why the row has no numbers.")
    flags = dy.String(description="Warnings that apply to this row, separated by `;`.")
    model = dy.String(description="The model with most covariates, from which it comes.")


class Characteristics(dy.Schema):
    """Table 1: each exposure's sample, overall and by category of mean recall. Weighted by any survey design."""

    exposure = _key(_EXPOSURE)
    category = dy.Int64(primary_key=True, min=0, description="Of mean recall, from 1; 0 is the whole sample.")
    covariate = _key("The name of a covariate or of an intake; empty for the other kinds.")
    level = _key("A level as stored, or `(rare)` for levels too rare to name. Empty for a number.")
    kind = _key("subjects; recalls, their number per subject; intake, a subject's mean recall; or covariate.")
    n = _count("Subjects in the category, or those of them at this level. Never weighted.")
    share = _probability("For a level, of the category; for subjects, of the whole sample.")
    mean = _number("Of a number.")
    sd = _number("Its standard deviation.")
    unit = _text("Of an intake, after any energy adjustment.")
    low = _number("The category's lower cutpoint; null for the first.")
    high = _number("Its upper cutpoint; null for the last, and 0 for one that holds only those with no intake.")


class ObservedIntake(dy.Schema):
    """Percentiles of intake as it was reported, to set beside those of usual intake. Weighted by any survey design."""

    exposure = _key(_EXPOSURE)
    series = _key("first_recall or mean_recall.")
    percentile = dy.Float64(primary_key=True, description="From 5 to 95, where enough subjects lie beyond it.")
    intake = dy.Float64(description="In the exposure's unit, to three significant digits.")


class Nuisance(dy.Schema):
    """The measurement-error model of each exposure."""

    exposure = _key(_EXPOSURE)
    stratum = _key(_STRATUM)
    n = _count("Subjects in the exposure's sample.")
    lambda_ = dy.Float64(nullable=True, alias="lambda", description="The Box-Cox power.")
    mu = _number("Mean usual intake on the Box-Cox scale of the original unit.")
    var_x = _number("Variance of usual intake on that scale.")
    var_u = _number("Variance of one recall's error on that scale.")
    cutpoints = _numbers("Category boundaries in the exposure's unit; a value on one goes up.")
    p = _numbers("Share of subjects whose usual intake is in each category.")
    pi = dy.List(
        dy.List(dy.Float64()), nullable=True, description="Row j: where one recall falls when usual intake is in j."
    )
    naive_recovery = _number(
        "Share of a linear top-versus-bottom contrast that the naive analysis recovers; null with adjusters."
    )
    simfex_recovery = _number("The same share for SIMFEX.")
    status = dy.String(description="`ok`, or why the exposure has no misclassification matrix.")
    categories = dy.Int64(min=2, description="Number of categories, or of joint cells.")
    cutpoint_rule = dy.String(description="observed, usual or fixed: where the cutpoints came from.")
    unit = _text("Unit of the exposure after any energy adjustment.")
    energy_adjustment = _text("none, density, residual or percent.")
    source = dy.String(description="Where pi and p came from: replicates, external or user.")
    grid = _numbers("The admissible extrapolation points that SIMFEX used.")
    condition_number = _number("Of the mixing operator that direct inversion inverts.")
    recalls = _count("Usable recalls in the sample.")
    replicated = _count("Subjects with two or more of them.")
    zeros = _count("Recalls of zero. They become half the smallest positive value unless the exposure is episodic.")
    intake_model = _text("one_part or two_part: the model behind the calibrated estimate and the distribution.")
    adjusted_for = dy.List(dy.String(), description="The intakes that are calibrated with it and adjusted for.")
    grouping = dy.String(description=_GROUPING)


class TwoPartTerms(dy.Schema):
    """The two-part model of each episodic exposure. Amounts and adjusters are on the Box-Cox scale of their unit."""

    exposure = _key(_EXPOSURE)
    stratum = _key(_STRATUM)
    part = _key("`chance` for the logit of any intake on a day, `amount`, or an adjuster such as `adjuster:energy`.")
    parameter = _key("Such as `intercept`, `covariate:age`, `covariate:sex=2`, `person_variance` or `lambda`.")
    estimate = _number("By maximum likelihood.")
    se = _number("Its sandwich standard error, which carries that of lambda; null for a value that was held.")
    status = dy.String(description="`ok`, `not_determined` by the data, or `suppressed`.")
    flags = dy.String(description="Warnings about the fit, separated by `;`.")
    model = dy.String(description="The model with most covariates, from which it comes.")


class JointComponents(dy.Schema):
    """The two halves of each joint exposure. Cell (j1, j2) is category (j1 - 1) * J2 + j2."""

    exposure = _key(_EXPOSURE)
    stratum = _key(_STRATUM)
    component = _key("The name of one of the two exposures.")
    order = dy.Int64(min=1, max=2, description="1 for the first component, 2 for the second.")
    unit = _text("The component's unit.")
    cutpoints = _numbers("Its category boundaries.")
    lambda_ = dy.Float64(nullable=True, alias="lambda", description="Its Box-Cox power.")
    correlation_x = _number("Correlation of the two usual intakes on the Box-Cox scales.")
    correlation_u = _number("Correlation of the two errors of one day.")


class Diagnostics(dy.Schema):
    """Checks of the measurement-error model."""

    exposure = _key(_EXPOSURE)
    stratum = _key(_STRATUM)
    check = _key("The check's name.")
    term = _key("What it was applied to: a series, a covariate or an outcome. Empty when there is only one.")
    statistic = _number("The check's estimate.")
    p_value = _probability("Two-sided, where the check has a test.")
    flagged = dy.Bool(description="Whether both the effect size and the p-value pass their thresholds.")
    effect_size = _number("The unit-free size that is compared with the threshold.")
    t_value = _number("The test statistic, for t-tests.")
    model = dy.String(description="The model with most covariates, under which all checks are made.")


class Curves(dy.Schema):
    """The calibrated dose-response curve, against the median usual intake, on the link scale."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    percentile = dy.Float64(primary_key=True, description="Of fitted usual intake.")
    intake = dy.Float64(description="That percentile in the exposure's unit.")
    estimate = dy.Float64(description="The curve's height.")
    se = dy.Float64(min=0, description="Its standard error.")
    ci_low = dy.Float64(description="Lower end of the pointwise 95% interval.")
    ci_high = dy.Float64(description="Upper end of the pointwise 95% interval.")
    model = _key(_MODEL)
    method = _key(_METHOD)


class Trends(dy.Schema):
    """Tests on the calibrated dose-response curve."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    slope = dy.Float64(description="The curve's mean slope per standard deviation of Box-Cox usual intake.")
    se = dy.Float64(min=0, description="Its standard error.")
    p_trend = _probability("Wald test that the slope is zero.")
    p_nonlinear = _probability("Wald test that the curve is straight on the Box-Cox scale; null for `curve: linear`.")
    model = _key(_MODEL)
    method = _key(_METHOD)


class Paths(dy.Schema):
    """How the top-versus-bottom contrast was extrapolated."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    method = _key("simfex or mcsimex.")
    eta = _numbers("The added misclassification at each point that the extrapolant was fitted to.")
    contrast = _numbers("The contrast at those points.")
    fitted_eta = _numbers("Points from -1 to the last grid point.")
    fitted_contrast = _numbers("The extrapolant there; the first value is the estimate.")
    model = _key(_MODEL)


class Quantiles(dy.Schema):
    """Points of the QQ plots, at interior probabilities only."""

    exposure = _key(_EXPOSURE)
    stratum = _key(_STRATUM)
    series = _key("raw_mean, transformed_mean or difference.")
    probability = dy.Float64(primary_key=True, min=0, max=1, description="The quantile's level.")
    normal = dy.Float64(description="The standard normal quantile.")
    value = dy.Float64(
        description="The mean of the ten or more ordered values around that level, in SDs from the mean."
    )


def _declared(table: FurtherTable, keys: dict[str, str]) -> type[dy.Schema]:
    """The schema of a table that a registered class brings. `keys` say which fit a row belongs to."""
    kinds = {
        "key": lambda description: dy.Float64(primary_key=True, description=description),
        "number": _number,
        "numbers": _numbers,
    }
    columns = {name: _key(description) for name, description in keys.items()}
    columns |= {name: kinds[column.kind](column.description) for name, column in table.columns.items()}
    if table.statistic is not None:
        columns |= {
            "estimate": _number("The statistic."),
            "se": _number("Its standard error."),
            "ci_low": _number("Lower end of the 95% interval."),
            "ci_high": _number("Upper end of the 95% interval."),
        }
    return type(table.name, (dy.Schema,), columns | {"__doc__": table.description})


TABLES: dict[str, type[dy.Schema]] = {
    "contrasts": Contrasts,
    "increments": Increments,
    "risks": Risks,
    "incidence": Incidence,
    "categories": Categories,
    "outcomes": Outcomes,
    "samples": Samples,
    "distribution": Distribution,
    "characteristics": Characteristics,
    "observed_intake": ObservedIntake,
    "nuisance": Nuisance,
    "two_part": TwoPartTerms,
    "joint": JointComponents,
    "diagnostics": Diagnostics,
    "curves": Curves,
    "trends": Trends,
    "paths": Paths,
    "quantiles": Quantiles,
}
_OF_EXPOSURE = {"exposure": _EXPOSURE, "stratum": _STRATUM, "model": _MODEL}
_OF_PAIR = {"exposure": _EXPOSURE, "outcome": _OUTCOME, "stratum": _STRATUM, "model": _MODEL, "method": _METHOD}
_ADDED = {
    table.name: _declared(table, keys)
    for tables, keys in ((INTAKE_TABLES, _OF_EXPOSURE), (METHOD_TABLES, _OF_PAIR))
    for table in tables
    if table.name not in TABLES
}
TABLES |= _ADDED
ALSO_AS_CSV = (
    "contrasts",
    "increments",
    "risks",
    "incidence",
    "categories",
    "outcomes",
    "samples",
    "distribution",
    "two_part",
    "characteristics",
    "diagnostics",
    "curves",
    "trends",
    *(name for name, schema in _ADDED.items() if not any(isinstance(c, dy.List) for c in schema.columns().values())),
)
