"""Parts of synthetic cohorts that the designs, the demo and the benchmarks share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.model import Response

RECALL_SHARES = (0.40, 0.23, 0.19, 0.13, 0.05)  # of people with 1 to 5 recalls, as in UK Biobank

# True dose-response curves, of an intake in standard deviations from its mean.
CURVES: dict[str, Callable[[Array], Array]] = {
    "linear": lambda t: t,
    "threshold": lambda t: 2.4 * np.maximum(t - 0.4, 0),
    "saturating": lambda t: 1.9 * np.tanh(t),
    "none": np.zeros_like,
}


class Effect(NamedTuple):
    """An outcome's linear predictor is level + slope × curve."""

    level: float
    slope: float


# Per SD of intake. They give 20% prevalence, 10% events, and ratios of 2 to 3 between the extreme categories.
EFFECTS = {
    "identity": Effect(0.0, 0.2),
    "logit": Effect(-1.5, 0.25),
    "probit": Effect(-0.9, 0.15),
    "cox": Effect(-2.3, 0.3),
}


@dataclass(frozen=True)
class UsualIntake:
    """The mean and variance of usual intake on the Box-Cox scale with power `lam`."""

    lam: float
    mean: float
    variance: float

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.variance))

    def transformed(self, standard: Array) -> Array:
        return self.mean + self.sd * standard


FAT = UsualIntake(lam=0.26, mean=7.75, variance=1.13)  # grams a day in NHANES


@dataclass(frozen=True)
class Background:
    """Sex and age, with their part in standardised usual intake and in every outcome's linear predictor."""

    covariates: dict[str, Array]
    in_intake: Array
    in_outcome: Array


_MALE_SHARE, SEX_GAP = 0.45, 0.6


def explained_by_sex(sex_gap: float) -> float:
    """The variance of `Background.in_intake`, where men eat `sex_gap` standard deviations more than women."""
    return sex_gap**2 * _MALE_SHARE * (1 - _MALE_SHARE)


EXPLAINED_BY_SEX = explained_by_sex(SEX_GAP)


def draw_background(n: int, rng: np.random.Generator, sex_gap: float = SEX_GAP) -> Background:
    male = rng.random(n) < _MALE_SHARE
    age = rng.normal(57, 8, n)
    return Background(
        covariates={"sex": male.astype(int), "age": age},
        in_intake=sex_gap * (male - _MALE_SHARE),
        in_outcome=0.3 * (male - _MALE_SHARE) + 0.03 * (age - 57),
    )


def draw_recall_counts(n: int, rng: np.random.Generator) -> Array:
    return rng.choice(np.arange(1, len(RECALL_SHARES) + 1), n, p=RECALL_SHARES)


def normal_quadrature(points: int) -> tuple[Array, Array]:
    """Nodes and weights for a mean over the standard normal law."""
    nodes, weights = hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


def long_run_mean(standard: Array, noise: float) -> Array:
    """Of fat in grams, at these standardised usual intakes. Increments are in it, rather than in the median day."""
    nodes, weights = normal_quadrature(9)
    return weights @ to_intake(FAT.transformed(standard + np.sqrt(noise) * nodes[:, None]), FAT.lam)


def to_intake(transformed: Array, lam: float) -> Array:
    """The few normal draws below the transformation's range become a small positive intake."""
    return np.exp(boxcox.invert(np.maximum(transformed, -0.999 / lam), lam))


def draw_outcome(model: str, predictor: Array, rng: np.random.Generator, noise_sd: float) -> Response:
    n = len(predictor)
    if model == "identity":
        return Response(predictor + noise_sd * rng.standard_normal(n))
    if model == "cox":
        event_time = rng.standard_exponential(n) * np.exp(-predictor)
        censoring = rng.uniform(0.5, 1.5, n)
        return Response((event_time <= censoring).astype(float), np.minimum(event_time, censoring))
    risk = special.expit(predictor) if model == "logit" else special.ndtr(predictor)
    return Response((rng.random(n) < risk).astype(float))
