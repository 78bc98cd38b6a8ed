"""Two exposures, cross-classified. Cell (a, b) is category a × J2 + b, counting from 0."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.categories import categorise
from simfex_kernel.correction.joint import MAX_CORRELATION, joint_misclassification
from simfex_kernel.influence import Draw
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.methods.mixing import Mixing, require_occupied
from simfex_kernel.status import RefusalError


def cells(intakes: Array, cutpoints: tuple[Array, ...]) -> Array:
    """(n,) from the first of `intakes` (K, n). With one set of cutpoints, these are its plain categories."""
    cell = np.zeros(intakes.shape[1], np.int8)
    for values, cuts in zip(intakes, cutpoints, strict=False):
        cell = cell * (len(cuts) + 1) + categorise(values, cuts)
    return cell


def _joint_mixing(errors: ErrorModel, cutpoints: tuple[Array, ...]) -> tuple[Array, Array]:
    """NaN where the estimates are no covariance matrix."""
    first, second = errors.parameters(0), errors.parameters(1)
    edges = first.standardise(cutpoints[0]), second.standardise(cutpoints[1])
    noise_ratios = np.stack([first.noise_ratio, second.noise_ratio], axis=-1)
    of_usual, of_errors = errors.correlations()
    admissible = (np.abs(of_usual) < MAX_CORRELATION) & (np.abs(of_errors) < MAX_CORRELATION)
    size = (len(cutpoints[0]) + 1) * (len(cutpoints[1]) + 1)
    pi, p = np.full((*admissible.shape, size, size), np.nan), np.full((*admissible.shape, size), np.nan)
    for b in np.ndindex(admissible.shape):
        if admissible[b]:
            pi[b], p[b] = joint_misclassification(
                (edges[0][b], edges[1][b]), noise_ratios[b], float(of_usual[b]), float(of_errors[b])
            )
    return pi, p


@dataclass(frozen=True, eq=False)
class JointMixing(Mixing):
    """Of two exposures, cross-classified. Its uncertainty is left to the bootstrap."""

    cutpoints: tuple[Array, ...]

    @classmethod
    def fit(cls, errors: ErrorModel, cutpoints: tuple[Array, ...]) -> "JointMixing":
        if not (np.abs(errors.correlations()) < MAX_CORRELATION).all():
            raise RefusalError("inadmissible_covariance")
        pi, p = _joint_mixing(errors, cutpoints)
        require_occupied(pi)
        return cls(errors, pi, p, cutpoints)

    def resampled(self, draw: Draw) -> tuple[Array, Array]:
        return _joint_mixing(ErrorModel(self.errors.sample.resampled(draw)), self.cutpoints)
