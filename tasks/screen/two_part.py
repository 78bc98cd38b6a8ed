"""The rows that only the two-part model has: its parameters, and the checks of its fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from simfex.schemas.analysis import Disclosure
from simfex.schemas.results import POOLED
from simfex.tasks.screen.checks import diagnostic_row
from simfex.tasks.screen.samples import LoadedExposure
from simfex_kernel.arrays import Array, weighted, weighted_mean
from simfex_kernel.checks import Check
from simfex_kernel.influence import Influence
from simfex_kernel.intake.diagnostics import shape
from simfex_kernel.intake.two_part import TwoPart
from simfex_kernel.intake.two_part.checks import EatingDays, amount_residuals
from simfex_kernel.intake.two_part.groups import eating_days
from simfex_kernel.intake.two_part.terms import Term, Terms
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.checks import check_design
from simfex_kernel.status import OK, RefusalError
from simfex_kernel.variance.inference import p_values

Row = dict[str, Any]

_MOST_DAYS = 3  # people with more days with intake are counted with these


def _fitted(analysis: ExposureAnalysis) -> TwoPart | None:
    try:
        if not analysis.exposure.is_joint and isinstance(model := analysis.exposure.intake, TwoPart):
            model.require()
            return model
    except RefusalError:
        pass  # the distribution's and the contrasts' rows say why
    return None


@dataclass(frozen=True)
class _Column:
    covariate: str
    label: str
    values: Array


def _columns(loaded: LoadedExposure, model: TwoPart) -> Iterator[_Column]:
    """A categorical covariate's reference is its first level in the sample."""
    for name, values in model.covariates.values.items():
        given = loaded.data.covariate_columns[name]
        if given.dtype != pl.String:
            yield _Column(name, name, values)
            continue
        levels = given.unique().sort()
        for code in np.unique(values)[1:].tolist():
            yield _Column(name, f"{name}={levels[code]}", values == code)


def _revealing(model: TwoPart, disclosure: Disclosure) -> set[str]:
    """The covariates with a level that has only a few people, a few eaters, or a few with a day without intake."""
    eaten, names = eating_days(model.sample.recalls), set()
    for name, values in model.covariates.values.items():
        for among in (values, values[eaten > 0], values[eaten < model.sample.recalls.counts]):
            _, counts = np.unique(among, return_counts=True)
            beside_commonest = len(among) - counts.max(initial=0)
            levels = counts.tolist() if name in model.covariates.levels else []
            if any(map(disclosure.is_small, [beside_commonest, *levels])):
                names.add(name)
    return names


def parameter_rows(loaded: LoadedExposure, analysis: ExposureAnalysis) -> list[Row]:
    if (model := _fitted(analysis)) is None:
        return []
    columns, revealing = list(_columns(loaded, model)), _revealing(model, loaded.data.study.disclosure)
    terms = Terms(model, np.array([column.values for column in columns], float).reshape(-1, model.sample.n))
    parts = ["chance", "amount", *(f"adjuster:{name}" for name in loaded.spec.adjusters)]
    flags = ";".join(sorted(model.flags))

    def row(term: Term, se: float) -> Row:
        name, hidden = term.kind, term.kind == "intercept" and bool(revealing)
        if term.kind == "covariate":
            name, hidden = f"covariate:{columns[term.other].label}", columns[term.other].covariate in revealing
        elif term.kind.endswith("correlation"):
            name = f"{term.kind}:{parts[term.other]}"
        status = "suppressed" if hidden else "not_determined" if np.isnan(term.value) else OK
        numbers = {"estimate": float(term.value), "se": float(se) if se > 1e-9 * abs(term.value) else None}
        return {"part": parts[term.part], "parameter": name, "status": status, "flags": flags} | (
            numbers if status == OK else {}
        )

    errors = analysis.linearised(terms.influence()).se[0]
    return sorted(map(row, terms.terms, errors), key=lambda own: parts.index(own["part"]))


def _gaps(analysis: ExposureAnalysis, gaps: Array) -> tuple[Array, Array]:
    """The weighted means of `gaps` (·, n), and their p-values. The fit is taken as given, so these are too large."""
    weights = analysis.exposure.sample.weights
    means = weighted_mean(gaps, weights)
    scores = weighted(gaps - means[:, None], weights) / (gaps.shape[1] if weights is None else weights.sum())
    se = analysis.linearised(Influence.direct(scores[None])).se[0]
    return means, p_values(means, se, analysis.variance.sampling.df)


def _day_checks(analysis: ExposureAnalysis, model: TwoPart, disclosure: Disclosure) -> Iterator[tuple[str, str, Check]]:
    """A class of a few people is merged with the one below. If that leaves a small one, no counts are given."""
    eaten, n = eating_days(model.sample.recalls), model.sample.n
    top = min(int(model.sample.recalls.counts.max()), _MOST_DAYS)
    if any(map(disclosure.is_small, np.bincount(np.minimum(eaten, top))[2:])):
        top = 2
    if any(map(disclosure.is_small, np.bincount(np.minimum(eaten, top)))) or not model.fit.free.models_chance:
        return
    days = EatingDays.of(model, top + 1)
    shares = weighted_mean(days.observed, model.sample.weights)
    gaps, p = _gaps(analysis, days.fitted - days.observed)
    for count, share in enumerate(shares):
        term = f"{count} or more" if count == top else str(count)
        yield "days_observed", term, Check(n * share, share)
        yield "days_fitted", term, Check(n * (share + gaps[count]), gaps[count], p[count])


def check_rows(loaded: LoadedExposure, analysis: ExposureAnalysis) -> list[Row]:
    """For the whole sample."""
    if (model := _fitted(analysis)) is None:
        return []
    study, observed = loaded.data.study, float(weighted_mean(model.observed, model.sample.weights))
    residuals, survey = amount_residuals(model), check_design(analysis)
    eaters = ~np.isnan(residuals)
    skewness, kurtosis = shape(residuals[eaters], survey and survey.subset(eaters))
    found = [
        *_day_checks(analysis, model, study.disclosure),
        ("amount_skewness", "", skewness),
        ("amount_kurtosis", "", kurtosis),
        ("mean_observed", "", Check(observed)),
        ("mean_fitted", "", Check(model.fitted_mean, model.fitted_mean / observed - 1 if observed else np.nan)),
    ]
    return [diagnostic_row(loaded.spec.name, study.fullest_model, POOLED, *own) for own in found]
