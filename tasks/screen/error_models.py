"""The error-model step: each exposure's intake models and distribution, pooled and in each stratum."""

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from simfex.schemas import analysis as keys
from simfex.schemas.results import Diagnostics, Distribution, JointComponents, Nuisance, TwoPartTerms
from simfex.tasks.screen.cache import Tables, save_entry
from simfex.tasks.screen.plan import ERROR_MODEL, Block, Job
from simfex.tasks.screen.rows import from_records
from simfex.tasks.screen.samples import CohortData, LoadedExposure
from simfex.tasks.screen.strata import ALL
from simfex.tasks.screen.two_part import check_rows, parameter_rows
from simfex_kernel.correction.corrector import Extrapolation, condition_number
from simfex_kernel.correction.recovery import recovery
from simfex_kernel.intake.distribution import PERCENTILES
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.status import OK, RefusalError

Row = dict[str, Any]

_STARTS = pl.Schema({"stratum": pl.String(), "model": pl.String(), "start": pl.List(pl.Float64)})
_UNITS = {"density": "{} per 1,000 kcal", "residual": "{} at mean energy", "percent": "% of energy"}


def reported_unit(part: keys.Exposure) -> str | None:
    if part.energy_adjustment in _UNITS:
        return _UNITS[part.energy_adjustment].format(part.unit or "units")
    return part.unit


def fit_error_models(block: Block) -> None:
    data = CohortData(block)
    for job in block.jobs:
        save_error_model(data.load(job))


def save_error_model(loaded: LoadedExposure) -> Tables:
    tables = _tables(loaded)
    save_entry(loaded.job.folder / ERROR_MODEL, tables)
    return tables


def _tables(loaded: LoadedExposure) -> Tables:
    job, fullest = loaded.job, loaded.data.study.fullest_model
    nuisance, joint, distribution, two_part, checks, starts = [], [], [], [], [], []
    for stratum in (own for strata in loaded.data.strata.values() for own in strata):
        for model, analysis in loaded.analyses(stratum):
            exposure = analysis.exposure
            where = {"exposure": job.name, "stratum": stratum.label, "grouping": stratum.grouping.name, "model": model}
            if model == fullest:
                nuisance.append(where | _nuisance(job, exposure))
                joint += [where | row for row in _joint(job, exposure)]
                distribution += [where | row for row in _distribution(analysis)]
                two_part += [where | row for row in parameter_rows(loaded, analysis)]
                if stratum is ALL:
                    checks += check_rows(loaded, analysis)
            with suppress(RefusalError):
                if not exposure.is_joint and len(start := exposure.intake.stored):
                    starts.append({"stratum": stratum.label, "model": model, "start": start.tolist()})
    return {
        "nuisance": from_records(nuisance, Nuisance),
        "joint": from_records(joint, JointComponents),
        "distribution": from_records(distribution, Distribution),
        "two_part": from_records(two_part, TwoPartTerms),
        "diagnostics": from_records(checks, Diagnostics),
        "lambdas": pl.DataFrame({"lambda": loaded.sample.lambdas}),
        "starts": pl.DataFrame(starts, _STARTS),
    }


def _nuisance(job: Job, exposure: ModelledExposure) -> Row:
    sample, own_matrix = exposure.sample, exposure.specification.own_matrix is not None
    row = _mixing(exposure) | {
        "n": sample.n,
        "categories": exposure.comparison.size,
        "cutpoint_rule": exposure.specification.cutpoint_rule,
        "source": "user" if own_matrix else "replicates" if sample.external is None else "external",
        "recalls": len(sample.recalls.subject),
        "replicated": sample.replicates.replicated,
        "adjusted_for": list(job.adjusters),
    }
    if exposure.is_joint:
        return row
    (part,) = job.components.values()
    row |= {
        "unit": reported_unit(part),
        "energy_adjustment": part.energy_adjustment,
        "zeros": int((sample.recalls.values[0] == 0).sum()),
        "intake_model": exposure.intake_model_name,
    }
    with suppress(RefusalError):
        row["cutpoints"] = exposure.cutpoints[0].tolist()
    if exposure.has_error_model:
        own = exposure.errors.parameters().in_original_unit()
        row |= {"lambda": float(own.lam), "mu": float(own.mu), "var_x": float(own.var_x), "var_u": float(own.var_u)}
    return row


def _mixing(exposure: ModelledExposure) -> Row:
    settings = exposure.settings
    try:
        mixing = exposure.mixing
    except RefusalError as refusal:
        return {"status": refusal.status}
    row: Row = {"status": OK, "pi": mixing.pi.tolist(), "p": mixing.p.tolist()}
    row["condition_number"] = condition_number(mixing.pi, mixing.p)
    corrector = None
    with suppress(RefusalError):
        corrector = Extrapolation.choose(
            exposure.comparison, mixing.pi, settings.extrapolant, settings.grid, settings.tolerance
        )
        row["grid"] = corrector.grid.tolist()
    if exposure.sample.intakes == 1 and exposure.specification.own_matrix is None:
        parameters = exposure.errors.parameters()
        edges, noise_ratio = parameters.standardise(exposure.cutpoints[0]), float(parameters.noise_ratio)
        row["naive_recovery"] = recovery(edges, noise_ratio)
        row["simfex_recovery"] = corrector and recovery(edges, noise_ratio, corrector)
    return row


def _joint(job: Job, exposure: ModelledExposure) -> list[Row]:
    if not exposure.is_joint:
        return []
    rows = []
    for k, (name, part) in enumerate(job.components.items()):
        row: Row = {"component": name, "order": k + 1, "unit": reported_unit(part)}
        with suppress(RefusalError):
            row["cutpoints"] = exposure.cutpoints[k].tolist()
        if exposure.has_error_model:
            of_usual, of_errors = map(float, exposure.errors.correlations())
            row |= {"lambda": exposure.sample.lambdas[k], "correlation_x": of_usual, "correlation_u": of_errors}
        rows.append(row)
    return rows


def _distribution(analysis: ExposureAnalysis) -> list[Row]:
    if analysis.exposure.is_joint:
        return []
    found, thresholds = analysis.distribution(), analysis.exposure.specification.thresholds
    names = {
        "mean": ["mean"],
        "percentiles": [f"p{percentile}" for percentile in PERCENTILES],
        "above": [f"above:{np.format_float_positional(threshold, trim='-')}" for threshold in thresholds],
    }
    return [
        {"statistic": name, "estimate": estimate, "se": se, "status": status, "flags": ";".join(sorted(found.flags))}
        for part, own in names.items()
        for name, estimate, se, status in zip(
            own, found.estimate(part)[0], found.se(part)[0], found.status_of(part)[0], strict=True
        )
    ]
