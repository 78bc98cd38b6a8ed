"""Checks that need more than one of the kernel's parts."""

from dataclasses import replace

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.checks import Check
from simfex_kernel.influence import Influence
from simfex_kernel.intake.survey_tests import CheckDesign
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.nuisance import BySource
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.status import MIN_SUBJECTS
from simfex_kernel.variance.inference import p_values
from simfex_kernel.variance.sandwich import Sandwich


def check_design(analysis: ExposureAnalysis) -> CheckDesign | None:
    """The survey design of an exposure's whole sample, as the checks take it."""
    weights, sampling = analysis.exposure.sample.weights, analysis.variance.sampling
    if weights is None:
        return None
    return CheckDesign(
        weights=weights / weights.mean(),
        covariance=lambda influence: Sandwich(sampling).covariance(Influence.direct(influence)).matrix,
        df_among=lambda subjects: sampling.subset(subjects).df,
    )


def _cells(pi: Array, p: Array) -> Array:
    return np.r_[pi.ravel(), p]


def _in_whole_sample(exposure: ModelledExposure) -> BySource:
    """A stratum's influence as the whole sample sees it, where nothing is borrowed."""
    nuisance, inside = exposure.mixing.nuisance, np.asarray(exposure.sample.stratum)
    subjects = np.empty((nuisance.size, len(inside)))
    subjects[:, inside], subjects[:, ~inside] = nuisance.values.subjects, nuisance.of_outside
    return replace(nuisance.values, subjects=subjects, borrowed=np.zeros_like(nuisance.values.borrowed))


def stratum_gaps(pooled: ExposureAnalysis, stratum: ModelledExposure) -> tuple[Check, Check]:
    """The largest absolute gaps in Π and in p, each with a delta-method test and Bonferroni's bound over the cells."""
    whole, part = pooled.exposure.mixing, stratum.mixing
    on_whole, size = whole.nuisance, whole.nuisance.positions.size
    values = BySource.combined(lambda *sources: np.vstack(sources), on_whole.values, _in_whole_sample(stratum))
    both = replace(on_whole, positions=Positions(whole=size, stratum=size), values=values)
    slopes = {
        "whole": -on_whole.positions.assemble(whole.slopes(_cells)),
        "stratum": on_whole.positions.assemble(part.slopes(_cells)),
    }
    gaps = np.abs(_cells(part.pi, part.p) - _cells(whole.pi, whole.p))
    influence = Influence.direct(np.empty((1, 0, pooled.exposure.sample.n)), both).chain(
        np.empty((len(gaps), 0)), slopes
    )
    df = pooled.variance.sampling.subset(np.asarray(stratum.sample.stratum)).df
    p = p_values(gaps, pooled.linearised(influence).se[0], df)

    def largest(cells: slice) -> Check:
        place = gaps[cells].argmax()
        return Check(gaps[cells][place], gaps[cells][place], np.minimum(p[cells][place] * len(p[cells]), 1))

    return largest(slice(whole.pi.size)), largest(slice(whole.pi.size, None))


def standardised_exposure(exposure: ModelledExposure) -> Array | None:
    """(n,) the mean transformed recall, less what the covariates and adjusters explain, with variance 1."""
    if exposure.sample.n < MIN_SUBJECTS or not np.isfinite(exposure.sample.lambdas).all():
        return None
    design = exposure.covariates.basis.design(exposure.errors.analysed.means)
    if len(design.determined):
        return None
    direction = design.whitening[:, 0]
    return direction / np.linalg.norm(direction) @ design.exposure


def model_checks(analysis: ExposureAnalysis, outcomes: OutcomeBatch, exposure: Array) -> dict[str, list[Check]]:
    """The outcome model's own checks, each with one result per outcome. `exposure` is the standardised one."""
    checks = {}
    for name, (values, influence) in outcomes.checks(exposure).items():
        statistic, se = values[:, 0], analysis.linearised(influence).se[:, 0]
        p = p_values(statistic, se, analysis.degrees_of_freedom(outcomes))
        with np.errstate(invalid="ignore", divide="ignore"):
            checks[name] = [
                Check(size, size, p_value, t) for size, p_value, t in zip(statistic, p, statistic / se, strict=True)
            ]
    return checks
