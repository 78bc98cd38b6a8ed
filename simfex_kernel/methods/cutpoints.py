"""Where intake is cut into categories. Each function raises RefusalError if the data cannot be cut so."""

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.model import IntakeModel
from simfex_kernel.methods.settings import Specification
from simfex_kernel.status import RefusalError


def _distinct(cutpoints: Array) -> Array:
    if not (np.isfinite(cutpoints).all() and (np.diff(cutpoints) > 0).all()):
        raise RefusalError("tied_cutpoints")
    return cutpoints


def _equal_shares(categories: int) -> Array:
    return np.arange(1, categories) / categories


def first_recall_cutpoints(errors: ErrorModel, specification: Specification) -> tuple[Array, ...]:
    """One array, or one for each of two crossed exposures."""
    rule, sizes, sample = specification.cutpoints, specification.categories, errors.sample
    first = sample.recalls.first[: len(sizes)]
    if (np.ptp(first, axis=1) == 0).any():
        raise RefusalError("no_variation")
    if not isinstance(rule, str):
        return (np.array(rule, float),)
    if rule == "observed":
        return tuple(_distinct(quantile_cutpoints(first[k], size, sample.weights)) for k, size in enumerate(sizes))
    errors.require()
    return tuple(_distinct(errors.parameters(k).quantiles(_equal_shares(size))) for k, size in enumerate(sizes))


def usual_cutpoint_rule(model: type[IntakeModel], specification: Specification) -> str:
    rule = specification.cutpoint_rule
    return "usual" if rule == "observed" and not model.takes_observed_cutpoints else rule


def fitted_cutpoints(model: IntakeModel, categories: int) -> Array:
    """Quantiles of usual intake, on the scale that the study reports."""
    return _distinct(model.quantiles(_equal_shares(categories)))
