"""How estimates compare with the truth: the measures of Morris, White and Crowther (2019), with Monte Carlo errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simfex.tasks.simulation.design import Cell, Estimate, Scenario, Target, Truth
from simfex_kernel.arrays import Array
from simfex_kernel.variance.inference import critical_value

_COMMON_LABELS = ("lambda", "noise", "categories", "covariates", "violation")


def summarise(
    design: str, scenario: Scenario, truths: Mapping[Target, Truth], trials: Sequence[Mapping[Cell, Estimate]]
) -> list[dict[str, Any]]:
    """One row for each cell. Every design has the same first columns; a design's own labels come last."""
    rows = []
    for target, truth in truths.items():
        for cell in (first for first in trials[0] if first.target == target):
            row: dict[str, Any] = {"design": design, "subjects": scenario.subjects}
            row |= dict.fromkeys(_COMMON_LABELS)
            row |= {"model": target.model, "curve": target.curve, "method": cell.method}
            row |= measure([trial[cell] for trial in trials], truth)
            row |= {"statistic": target.statistic, "variant": cell.variant}
            rows.append(row | scenario.labels)
    return rows


def measure(estimates: Sequence[Estimate], truth: Truth) -> dict[str, float]:
    """Over the cohorts that gave an estimate. Fewer than two leave every measure NaN."""
    given = [estimate for estimate in estimates if np.isfinite(estimate.value)]
    used = given if len(given) > 1 else [Estimate(np.nan, np.nan)] * 2
    values = np.array([estimate.value for estimate in used])
    se = np.array([estimate.se for estimate in used])
    half_widths = se * critical_value(np.array([estimate.df for estimate in used]))
    errors = values - truth.value
    rmse = np.sqrt(np.mean(errors**2))
    measures = {
        "cohorts": len(estimates),
        "refused": len(estimates) - len(given),
        "truth": truth.value,
        "truth_mcse": truth.monte_carlo_error,
        "bias": errors.mean(),
        "bias_mcse": np.hypot(_error_of_mean(errors), truth.monte_carlo_error),
        "rmse": rmse,
        "rmse_mcse": _error_of_mean(errors**2) / (2 * rmse),
        "sd": values.std(ddof=1),
    }
    averaged = {  # unlike a comparison, the step function keeps NaN
        "mean_se": se,
        "coverage": np.heaviside(half_widths - np.abs(errors), 1),
        "rejection": np.heaviside(np.abs(values) - half_widths, 0),
    }
    for name, each in averaged.items():
        measures |= {name: each.mean(), f"{name}_mcse": _error_of_mean(each)}
    return measures


def _error_of_mean(values: Array) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))
