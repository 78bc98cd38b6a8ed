"""The tables in results/. Columns may be added in later releases, never changed or removed."""

from typing import Any

import dataframely as dy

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
_STRATUM = "`all`, a stratum such as `sex=1`, or `combined`."


class Contrasts(dy.Schema):
    """Each category against the first, on the link scale."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    method = _key("naive, simfex, calibrated, direct_inversion or mcsimex.")
    category = dy.Int64(primary_key=True, min=2, description="From 2 to the number of categories.")
    n = _count("Subjects in the pair's sample.")
    estimate = _number("The contrast with category 1, on the link scale.")
    se = _number("Its standard error.")
    ci_low = _number("Lower end of the 95% interval.")
    ci_high = _number("Upper end of the 95% interval.")
    p_value = _probability("Two-sided.")
    q_value = _probability("Benjamini-Hochberg over the top categories of one method and stratum.")
    status = dy.String(description="`ok`, or why the row has no numbers.")
    flags = dy.String(description="Warnings that apply to this row, separated by `;`.")
    link = dy.String(description="identity, logit, probit, cloglog, log or cox.")
    ratio = _number("exp(estimate): the odds ratio (logit), hazard ratio (cox, cloglog) or ratio of means (log).")
    ratio_low = _number("Lower end of the ratio's 95% interval.")
    ratio_high = _number("Upper end of the ratio's 95% interval.")
    n_category = _count("Subjects whose first recall is in this category.")
    n_reference = _count("Subjects whose first recall is in category 1.")
    cases = _count("Cases or events among `n_category`; null for other outcomes.")
    cases_reference = _count("Cases or events among `n_reference`.")
    cutpoint_rule = dy.String(description="observed, usual or fixed: where the cutpoints came from.")
    p_heterogeneity = _probability("Stratum `combined` only: Cochran's test that the strata share this contrast.")
    failed_resamples = _count("Bootstrap resamples without an estimate; null for other variances.")

    @dy.rule()
    def numbers_only_when_ok(cls) -> Any:
        ok = cls.status.col == "ok"
        return (ok == cls.estimate.col.is_not_null()) & (ok == cls.se.col.is_not_null())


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
    naive_recovery = _number("Share of a linear top-versus-bottom contrast that the naive analysis recovers.")
    simfex_recovery = _number("The same share for SIMFEX.")
    status = dy.String(description="`ok`, or why the exposure cannot be corrected.")
    categories = dy.Int64(min=2, description="Number of categories, or of joint cells.")
    cutpoint_rule = dy.String(description="observed, usual or fixed: where the cutpoints came from.")
    unit = _text("Unit of the exposure after any energy adjustment.")
    energy_adjustment = _text("none, density or residual.")
    source = dy.String(description="Where pi and p came from: replicates, external or user.")
    grid = _numbers("The admissible extrapolation points that SIMFEX used.")
    condition_number = _number("Of the mixing operator that direct inversion inverts.")
    recalls = _count("Usable recalls in the sample.")
    replicated = _count("Subjects with two or more of them.")
    zeros = _count("Recalls of zero. They become half the smallest positive value unless the exposure is episodic.")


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


class Trends(dy.Schema):
    """Tests on the calibrated dose-response curve."""

    exposure = _key(_EXPOSURE)
    outcome = _key(_OUTCOME)
    stratum = _key(_STRATUM)
    slope = dy.Float64(description="The curve's mean slope per standard deviation of Box-Cox usual intake.")
    se = dy.Float64(min=0, description="Its standard error.")
    p_trend = _probability("Wald test that the slope is zero.")
    p_nonlinear = _probability("Wald test that the curve is straight on the Box-Cox scale; null for `curve: linear`.")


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


TABLES: dict[str, type[dy.Schema]] = {
    "contrasts": Contrasts,
    "nuisance": Nuisance,
    "joint": JointComponents,
    "diagnostics": Diagnostics,
    "curves": Curves,
    "trends": Trends,
    "paths": Paths,
    "quantiles": Quantiles,
}
ALSO_AS_CSV = ("contrasts", "diagnostics", "curves", "trends")
