"""The methods' sentences about the statistics: models, error model, correction, inference and limits."""

from collections.abc import Iterator

import polars as pl

from simfex.schemas.results import POOLED
from simfex.tasks.report.methods_data import grouped
from simfex.tasks.report.run import Run
from simfex.tasks.report.words import listed
from simfex_kernel.methods import METHODS
from simfex_kernel.outcomes import REGRESSIONS
from simfex_kernel.status import OK
from simfex_kernel.variance import VARIANCES

_CUTPOINTS = {
    "observed": "at quantiles of the first recall",
    "usual": "at quantiles of fitted usual intake",
    "mean_recall": "at its own quantiles",
    "fixed": "at prespecified values",
}
# What follows a variance's own description, by its name and by whether there is a survey design.
_VARIANCE_DETAILS = {
    ("sandwich", False): " (Stefanski and Boos, 2002)",
    ("sandwich", True): " by Taylor linearisation (Binder, 1983)",
    ("bootstrap", False): " of participants",
    ("bootstrap", True): " of sampling units, rescaled (Rao and Wu, 1988)",
}
_DESCRIBED = ("naive", "recall_mean", "calibrated", "simfex", "direct_inversion", "mcsimex")
_MOST_NAMED = 12


def _links(run: Run) -> dict[str, str]:
    return dict(run.best.select("outcome", "link").unique().sort("outcome").rows())


def _categories(run: Run, method: str) -> str:
    """How one method divided each exposure, leaving out those that it refused if it estimated any."""
    rows = run.tables["contrasts"].filter("leading", method=method, stratum=POOLED)
    rows = rows.filter(pl.col("exposure").is_in(list(run.study["exposures"])))
    estimated = rows.filter(status=OK) if OK in rows["status"] else rows
    settings = {
        run.labels.exposure(name): f"{run.exposures[name]['categories']} categories {_CUTPOINTS[rule]}"
        for name, rule in estimated.select("exposure", "cutpoint_rule").unique(maintain_order=True).rows()
    }
    text = listed(setting + which for setting, which in grouped(settings))
    refused = [name for name in rows["exposure"].unique(maintain_order=True) if name not in estimated["exposure"]]
    return f"{text}; there was no such estimate for {run.named_exposures(refused, _MOST_NAMED)}" if refused else text


def _has_increments(run: Run) -> bool:
    return not run.tables["increments"].is_empty()


def models(run: Run) -> Iterator[str]:
    if run.best.is_empty():
        return
    analysis, links, covariates = run.study["analysis"], _links(run), run.study["covariates"]
    regressions = {run.labels.outcome(name): REGRESSIONS[link].title for name, link in links.items()}
    yield f"Outcomes were modelled by {listed(own + which for own, which in grouped(regressions))}."
    if "cox" in links.values():
        yield f"Tied times were handled by {analysis['ties'].capitalize()}'s method."
        if strata := analysis["baseline_strata"]:
            everywhere = all(set(strata) <= set(names) for names in run.models.values())
            where = "" if everywhere else ", in the models that included them"
            yield f"The baseline hazard was stratified by {listed(map(run.labels.covariate, strata))}{where}."
        yield "Proportional hazards were checked with scaled Schoenfeld residuals (Grambsch and Therneau, 1994)."
    for model, names in run.models.items():
        subject = "Models" if len(run.models) == 1 else f"The {run.labels.model(model).lower()}"
        yield f"{subject} included {listed(map(run.labels.covariate, names)) or 'no covariates'}."
    if numbers := [run.labels.covariate(name) for name, own in covariates.items() if not own["categorical"]]:
        others = ", and the others as categories" if len(numbers) < len(covariates) else ""
        yield f"We entered {listed(numbers)} as {'a linear term' if len(numbers) == 1 else 'linear terms'}{others}."
    if len(run.models) > 1:
        yield "All models were fitted to the same participants."
    if run.tables["contrasts"]["flags"].unique().str.contains("level_without_cases").any():
        yield "Where a covariate's level had no cases, or only cases, its participants did not contribute to that fit."
    adjusters = {
        run.labels.exposure(name): run.named_exposures(own["adjusted_for"]) for name, own in run.exposures.items()
    }
    for intakes, which in grouped(adjusters):
        if intakes:
            yield f"Estimates{which and ' for ' + which[2:-1]} were also adjusted for the intake of {intakes}."
    references = {
        run.labels.exposure(name): str(own.get("reference", 1)) for name, own in run.study["exposures"].items()
    }
    chosen = (("the lowest category" if j == "1" else f"category {j}") + which for j, which in grouped(references))
    yield f"The reference was {listed(chosen)}."
    yield from _subgroups(run)


def _subgroups(run: Run) -> Iterator[str]:
    analysis, label = run.study["analysis"], run.labels.covariate
    divisions = [" crossed with ".join(map(label, analysis["strata"])), *map(label, analysis["subgroups"])]
    if divisions := [own for own in divisions if own]:
        yield (
            f"Analyses were repeated within levels of {listed(divisions)}, at the whole sample's cutpoints. The"
            " subgroups' estimates were compared by a Wald test of heterogeneity, and combined by their size."
        )


def conventional(run: Run) -> Iterator[str]:
    if run.best.is_empty():
        return
    adjusted = any(own["adjusted_for"] for own in run.exposures.values())
    if "recall_mean" in run.methods:
        yield f"The mean of each participant's recalls was divided into {_categories(run, 'recall_mean')}."
        if len(run.tables["characteristics"].filter(pl.col("high") == 0, pl.col("low").is_null())):
            yield "Where those with no intake would overfill a category, they formed the first and the rest were split."
        if adjusted:
            yield "Other intakes entered as the means of their recalls."
        if _has_increments(run):
            yield "Increments, and their tests of trend, came from a model with mean recall as a linear term."
    if "naive" in run.methods:
        yield f"Naive estimates used the first recall alone, in {_categories(run, 'naive')}."


def error_model(run: Run) -> Iterator[str]:
    analysis, exposures = run.study["analysis"], run.study["exposures"]
    two_part = [name for name in exposures if run.exposures[name]["intake_model"] == "two_part"]
    one_part = [name for name in exposures if name not in two_part]
    if one_part:
        source = "an external replicate study" if "external_replicates" in run.study else "the repeated recalls"
        which = f"For {run.named_exposures(one_part, _MOST_NAMED)}, each" if two_part else "Each"
        yield (
            f"{which} recall was taken to be, after a Box-Cox transformation (Box and Cox, 1964), the sum of normal"
            f" usual intake and an independent normal day-to-day error. Their variances were estimated from {source}."
        )
        if any(run.exposures[name]["zeros"] != 0 for name in one_part):
            yield "Occasional zeros were replaced by half the smallest positive value."
    if two_part:
        yield (
            f"For {run.named_exposures(two_part, _MOST_NAMED)}, we used the two-part model of the National Cancer"
            " Institute method (Tooze et al., 2006; Kipnis et al., 2009): a logistic model for any intake on a day"
            " and a normal model for the Box-Cox transformed amount, with correlated person effects, fitted together"
            " by maximum likelihood."
        )
    fixed = [name for name, own in exposures.items() if "lambda" in own]
    if len(fixed) == len(exposures):
        yield "The transformation's power was prespecified."
    else:
        but = f", except for {run.named_exposures(fixed)}, where it was prespecified" if fixed else ""
        yield f"The transformation's power maximised the profile likelihood of first recalls{but}."
    if analysis["remove_occasion_shift"]:
        yield "Mean differences between the first and later recalls were removed."
    if supplied := [name for name, own in run.exposures.items() if own["source"] == "user"]:
        yield f"For {run.named_exposures(supplied)}, the misclassification probabilities were taken as known."
    yield "The distribution of usual intake is that of participants' long-run mean intakes under this model."


def correction(run: Run) -> Iterator[str]:
    analysis = run.study["analysis"]
    if run.best.is_empty():
        return
    if "calibrated" in run.methods:
        yield from _calibration(run)
    if on_matrix := [name for name in run.methods if METHODS[name].uses_matrix]:
        yield f"The misclassification matrix of one recall was derived for {_categories(run, on_matrix[0])}."
    if "simfex" in run.methods:
        yield (
            f"SIMFEX estimates (Zhao and Wang) used {analysis['extrapolant']} extrapolation from the admissible powers"
            f" of that matrix among {', '.join(f'{eta:g}' for eta in analysis['grid'])}."
        )
    if "direct_inversion" in run.methods:
        yield "Direct-inversion estimates inverted the misclassification of the category means."
    if "mcsimex" in run.methods:
        yield (
            f"MCSIMEX estimates (Küchenhoff, Mwalili and Lesaffre, 2006) used {analysis['simulations']} simulations"
            f" per power, {'linear' if analysis['extrapolant'] == 'linear' else 'quadratic'} extrapolation and the"
            " jackknife variance."
        )
    if others := [METHODS[name].title for name in run.methods if name not in _DESCRIBED]:
        yield f"We also report {listed(others)} estimates."
    if joint := [name for name in run.exposures if name not in run.study["exposures"]]:
        yield (
            f"For {run.named_exposures(joint)}, two intakes were cross-classified at their quantiles under a bivariate"
            " normal model, with bootstrap standard errors."
        )


def _calibration(run: Run) -> Iterator[str]:
    analysis = run.study["analysis"]
    models = {run.exposures[name]["intake_model"] for name in run.study["exposures"]}
    scale = "usual intake" if models == {"two_part"} else "transformed usual intake"
    scale += " (untransformed under the two-part model)" if {"two_part"} < models else ""
    curve = f"a straight line in {scale}"
    if analysis["curve"] == "spline":
        curve = f"a restricted cubic spline in {scale}, with knots at its 5th, 35th, 65th and 95th percentiles"
    yield (
        "Calibrated estimates used regression calibration (Carroll et al., 2006). The dose-response curve was"
        f" {curve}. The outcome was fitted on each participant's expected value of its terms, given all their recalls"
        " and covariates."
    )
    if any(own["adjusted_for"] for own in run.exposures.values()):
        yield "The intakes adjusted for were calibrated jointly with the exposure, allowing for correlated errors."
    yield (
        "The curve was projected by least squares onto categories of usual intake and the covariates, which estimates"
        " the contrasts that error-free intake would give (Blas Achic et al., 2018)."
    )
    yield f"There were {_categories(run, 'calibrated')}."
    if models != {"two_part"} and analysis["usual_intake"] == "median":
        but = ", or their long-run mean under the two-part model" if "two_part" in models else ""
        yield f"Cutpoints and curves refer to a participant's median day{but}."
    else:
        yield "Cutpoints and curves refer to long-run mean intake."
    if _has_increments(run):
        yield "Increments came from the same projection onto long-run mean intake."
    tests = " and nonlinearity by a Wald test of its nonlinear terms" if analysis["curve"] == "spline" else ""
    yield f"Trend was tested by the curve's mean slope{tests}."


def inference(run: Run) -> Iterator[str]:
    analysis, survey = run.study["analysis"], run.study.get("survey")
    if survey:
        named = (("weight", "weights"), ("strata", "strata"), ("psu", "primary sampling units"))
        design = listed(f"{words} ({survey[key]})" for key, words in named if key in survey)
        yield f"The analysis allowed for the survey's {design}."
        yield "Every estimate is weighted, the error model's included."
        yield "Those analysed, and any subgroup of them, were treated as a domain of the whole sample."
    variance = VARIANCES[analysis["variance"]].description.format(resamples=analysis["resamples"])
    variance += _VARIANCE_DETAILS.get((analysis["variance"], survey is not None), "")
    subject = "Standard errors other than MCSIMEX's" if "mcsimex" in run.methods else "Standard errors"
    corrects = run.best.is_empty() or any(METHODS[name].corrects for name in run.methods)
    yield f"{subject} came from {variance}{', and include the uncertainty of the error model' if corrects else ''}."
    df = run.manifest["degrees_of_freedom"]
    law = "normal distribution" if df is None else f"t distribution with {df:,.0f} degrees of freedom"
    yield f"The 95% confidence intervals and two-sided P values use the {law}."
    if len(run.best):
        yield "Cutpoints were held fixed."
    if len(run.best) > 1:
        yield (
            "The false discovery rate (Benjamini and Hochberg, 1995) was controlled over all pairs of exposure and"
            " outcome, with one contrast for each, separately for each model, method and subgroup."
        )
    yield f"Analyses used simfex {run.manifest['versions']['simfex']}."


def limits(run: Run) -> Iterator[str]:
    if run.best.is_empty() or any(METHODS[name].corrects for name in run.methods):
        yield (
            "The correction removes random day-to-day error only. It assumes that recalls are unbiased for usual"
            " intake, with errors independent between days and unrelated to any outcome. Persistent misreporting,"
            " changes in diet over time, error in the covariates and residual confounding remain."
        )
    else:
        yield "No estimate was corrected for measurement error, and residual confounding remains."
    if "calibrated" in run.methods and set(_links(run).values()) - {"identity"}:
        yield "Outside linear regression, regression calibration is an approximation."
        if any(own["adjusted_for"] for own in run.exposures.values()):
            yield (
                "It can overstate a contrast between categories when the exposure closely follows an intake that is"
                " adjusted for; an estimate per increment is less affected."
            )
    if (names := run.manifest["not_adjusted_for_energy"]) and len(run.best):
        which = "" if len(names) == len(run.exposures) else f" for {run.named_exposures(names, _MOST_NAMED)}"
        yield f"Estimates{which} were not adjusted for usual energy intake."
    if "survey" not in run.study:
        yield "No sampling weights were used."
