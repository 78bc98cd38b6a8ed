"""People with usual intakes of a nutrient and of energy, and their days. Several designs share them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simfex.tasks.simulation.scenarios import (
    FAT,
    SEX_GAP,
    Background,
    UsualIntake,
    draw_background,
    explained_by_sex,
    to_intake,
)
from simfex_kernel.arrays import Array

CORRELATION = 0.8
ENERGY = UsualIntake(lam=0.26, mean=23.9, variance=2.5)  # a median of 2,000 kcal, varying by 22% between people
# Energy's var_u / var_x. Were it the nutrient's, adjusting for noisy energy would leave no confounding to correct.
_ENERGY_NOISE = 1.0


class Pair(NamedTuple):
    nutrient: Array
    energy: Array


@dataclass(frozen=True)
class EnergyEaters:
    """`standard` holds their usual intakes on the Box-Cox scales, in standard deviations from the mean."""

    standard: Pair
    background: Background


def _correlated(first: Array, independent: Array, correlation: float) -> Array:
    return correlation * first + np.sqrt(1 - correlation**2) * independent


def draw_people(n: int, rng: np.random.Generator, sex_gap: float = SEX_GAP) -> EnergyEaters:
    background, explained = draw_background(n, rng, sex_gap), explained_by_sex(sex_gap)
    within_sex = (CORRELATION - explained) / (1 - explained)  # sex gives the rest of the correlation
    nutrient, other = np.sqrt(1 - explained) * rng.standard_normal((2, n))
    energy = _correlated(nutrient, other, within_sex)
    return EnergyEaters(Pair(background.in_intake + nutrient, background.in_intake + energy), background)


def one_day(usual: Pair, noise: float, nutrient_error: Array, other_error: Array) -> Pair:
    """In grams and kcal, from standardised usual intakes and two independent standard normal errors.

    `noise` is the nutrient's var_u / var_x.
    """
    energy_error = _correlated(nutrient_error, other_error, CORRELATION)
    nutrient = FAT.transformed(usual.nutrient + np.sqrt(noise) * nutrient_error)
    energy = ENERGY.transformed(usual.energy + np.sqrt(_ENERGY_NOISE) * energy_error)
    return Pair(to_intake(nutrient, FAT.lam), to_intake(energy, ENERGY.lam))


def draw_days(people: EnergyEaters, noise: float, counts: Array, rng: np.random.Generator) -> Pair:
    usual = Pair(*np.repeat(people.standard, counts, axis=1))
    return one_day(usual, noise, *rng.standard_normal((2, counts.sum())))
