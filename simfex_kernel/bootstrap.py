"""The subject bootstrap, with resamples as weights. Every stage is estimated again; cutpoints and grid are held."""

from collections.abc import Iterator, Mapping

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.calibrated import Calibrated
from simfex_kernel.correction import Corrector, against_first
from simfex_kernel.error_model import Draw, Sample
from simfex_kernel.exposure import Exposure
from simfex_kernel.naive import category_coefficients, category_design
from simfex_kernel.panel import Panel
from simfex_kernel.status import OK

_BATCH_CELLS = 250_000  # resamples × subjects handled at once


def batches(total: int, rows: int) -> Iterator[range]:
    size = max(1, _BATCH_CELLS // rows)
    for start in range(0, total, size):
        yield range(start, min(start + size, total))


def resample_counts(n: int, seed: int, resample: int, study: int = 0) -> Array:
    """How often each subject is drawn. Each resample has its own stream, so batching cannot change it."""
    return np.bincount(np.random.default_rng([seed, study, resample]).integers(n, size=n), minlength=n)


def draw(sample: Sample, seed: int, resamples: range) -> Draw:
    main, external = (
        None
        if recalls is None
        else np.array([resample_counts(len(recalls.counts), seed, b, s) for b in resamples], float)
        for s, recalls in enumerate((sample.pooled, sample.external))
    )
    return Draw(main, external)


def refit(
    exposure: Exposure, panel: Panel, correctors: Mapping[str, Corrector], calibrated: Calibrated | None, drawn: Draw
) -> dict[str, dict[int, Array]]:
    """Each method's statistics (B, s) for each outcome that can be fitted, under the drawn weights."""
    weights = np.asarray(exposure.sample.weights(drawn))
    panels = {outcome: panel.repeated(outcome, weights) for outcome in np.flatnonzero(panel.status == OK).tolist()}
    statistics: dict[str, dict[int, Array]] = {}
    pi, p = np.asarray(exposure.pi), np.asarray(exposure.p)
    if exposure.joint is not None and correctors:
        pi, p = exposure.joint.mixing(*exposure.joint.estimate(drawn))
    elif len(exposure.models) == 1 and (correctors or calibrated):
        parameters, means = exposure.models[0].refit(drawn)
        if not exposure.own_matrix:
            pi, p = exposure.models[0].mixing(exposure.cutpoints[0], parameters)
        if calibrated is not None:
            statistics["calibrated"] = calibrated.resample(panels, parameters, means, weights)

    design = category_design(panel, np.asarray(exposure.category), exposure.size)
    theta = {outcome: category_coefficients(own, design, own.fit(design)) for outcome, own in panels.items()}
    statistics["naive"] = {outcome: against_first(own) for outcome, own in theta.items()}
    for method, corrector in correctors.items():
        operators = corrector.operators(pi, p)
        statistics[method] = {o: corrector.contrasts(own, operators, panel.model) for o, own in theta.items()}
    return statistics


def spread(statistics: Array) -> tuple[Array, Array]:
    """The covariance (F, s, s) over the resamples (F, B, s) that gave an estimate, and how many did not (F, s)."""
    failed = np.isnan(statistics)
    used = (~failed).astype(float)
    means = np.nansum(statistics, axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    centred = np.nan_to_num(statistics - means)
    return centred.mT @ centred / np.maximum(used.mT @ used - 1, 1), failed.sum(axis=1)
