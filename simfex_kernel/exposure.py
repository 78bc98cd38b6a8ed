"""An exposure in one sample: its categories and its misclassification, or the reason it has none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.error_model import Draw, ErrorModel, Sample
from simfex_kernel.joint import MAX_CORRELATION, JointModel
from simfex_kernel.panel import MIN_SUBJECTS
from simfex_kernel.recalls import categorise, quantile_cutpoints
from simfex_kernel.status import OK, RefusalError

MIN_STRATUM = 50


@dataclass(frozen=True)
class Exposure:
    """size: J, or the number of joint cells
    cutpoints: one array per component; empty if none could be set
    category: (n,) from 0; None when not even the naive analysis is possible
    models: the error model of each component; empty if one was refused
    pi, p: None when the categories cannot be corrected
    status: why `models` is empty or `pi` is None
    """

    samples: tuple[Sample, ...]
    size: int
    cutpoints: tuple[Array, ...] = ()
    category: Array | None = None
    models: tuple[ErrorModel, ...] = ()
    pi: Array | None = None
    p: Array | None = None
    own_matrix: bool = False
    status: str = OK

    @property
    def sample(self) -> Sample:
        return self.samples[0]

    @property
    def joint(self) -> JointModel | None:
        if len(self.models) < 2:
            return None
        return JointModel((self.models[0], self.models[1]), (self.cutpoints[0], self.cutpoints[1]))

    def within(self, stratum: Array) -> "Exposure":
        """The same exposure in a stratum, which keeps the pooled cutpoints and λ."""
        samples = tuple(replace(sample, stratum=stratum) for sample in self.samples)
        if stratum.sum() < MIN_STRATUM:
            return Exposure(samples, self.size, self.cutpoints, status="too_few_subjects")
        category = None if self.category is None else self.category[stratum]
        part = replace(self, samples=samples, category=category)
        if not self.models:
            return part
        models, status = _fit_models(samples, [model.lam for model in self.models])
        return _with_mixing(replace(part, models=models, status=status))


def fit_exposure(
    samples: Sequence[Sample],
    categories: Sequence[int],
    cutpoints: str | Sequence[float] = "observed",
    own_matrix: tuple[Array, Array] | None = None,
    known: tuple[Array, Array] | None = None,
) -> Exposure:
    """Categorise one exposure, or two jointly, and estimate the misclassification.

    cutpoints: `observed` or `usual` quantiles, or fixed values. own_matrix: the user's Π and p, taken as known.
    known: a single exposure's cutpoints and parameters from an earlier call, which saves finding them again.
    """
    exposure = Exposure(tuple(samples), int(np.prod(categories)))
    firsts = [sample.recalls.first for sample in samples]
    if len(firsts[0]) < MIN_SUBJECTS:
        return replace(exposure, status="too_few_subjects")
    if any(first.min() == first.max() for first in firsts):
        return replace(exposure, status="too_many_zeros" if samples[0].pooled.episodic else "no_variation")
    models, status = ((ErrorModel(samples[0], known[1]),), OK) if known else _fit_models(samples, [None] * len(samples))

    if known:
        cuts = [known[0]]
    elif not isinstance(cutpoints, str):
        cuts = [np.asarray(cutpoints, float)]
    elif cutpoints == "observed":
        cuts = [quantile_cutpoints(first, size) for first, size in zip(firsts, categories, strict=True)]
    elif models:
        cuts = [m.usual_quantiles(np.arange(1, size) / size) for m, size in zip(models, categories, strict=True)]
    else:
        return replace(exposure, status=status)
    episodic = status == "too_many_zeros"
    if not all((np.diff(own) > 0).all() and np.isfinite(own).all() for own in cuts):
        return replace(exposure, status=status if episodic else "tied_cutpoints")

    category = np.zeros(len(firsts[0]), np.int8)
    for first, own in zip(firsts, cuts, strict=True):
        category = category * (len(own) + 1) + categorise(first, own)
    exposure = replace(exposure, cutpoints=tuple(cuts), category=category, models=models, status=status)
    if not np.bincount(category, minlength=exposure.size).all():
        return replace(exposure, category=None, models=(), status=status if episodic else "empty_category")
    if own_matrix is not None:
        return replace(exposure, pi=own_matrix[0], p=own_matrix[1], own_matrix=True)
    return _with_mixing(exposure)


def _fit_models(samples: Sequence[Sample], lambdas: Sequence[float | None]) -> tuple[tuple[ErrorModel, ...], str]:
    try:
        return tuple(ErrorModel.fit(sample, lam) for sample, lam in zip(samples, lambdas, strict=True)), OK
    except RefusalError as refusal:
        return (), refusal.status


def _with_mixing(exposure: Exposure) -> Exposure:
    if exposure.own_matrix:
        return exposure
    exposure = replace(exposure, pi=None, p=None)
    if not exposure.models:
        return exposure
    if exposure.joint is None:
        pi, p = exposure.models[0].mixing(exposure.cutpoints[0], exposure.models[0].parameters)
    else:
        parameters, correlations = exposure.joint.estimate(Draw())
        if not (np.abs(correlations) < MAX_CORRELATION).all():
            return replace(exposure, status="inadmissible_covariance")
        (pi,), (p,) = exposure.joint.mixing(parameters, correlations)
    if np.isnan(pi).any():
        return replace(exposure, status="empty_true_category")
    return replace(exposure, pi=pi, p=p)
