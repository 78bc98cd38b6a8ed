"""What the data can determine, and rough estimates from which the fit begins."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from simfex_kernel.arrays import SINGULAR, Array
from simfex_kernel.intake.two_part.groups import Group
from simfex_kernel.intake.two_part.likelihood import LOGIT_LIMIT, attenuation
from simfex_kernel.intake.two_part.parameters import CHANCE_SD_BOUNDS, MIN_RESIDUAL_SD, layout
from simfex_kernel.status import RefusalError

MIN_ZEROS = 20  # with fewer days without intake, everyone is given the same chance
_FIRST_CHANCE_SD = 1.5
_CERTAIN = 3 * LOGIT_LIMIT  # the logit of a food that is eaten every day


def count_zeros(groups: list[Group]) -> int:
    return sum((group.recalls - group.eaten) * len(group.rows) for group in groups)


def _gram(groups: list[Group]) -> Array:
    return np.sum([(group.covariates * group.weights) @ group.covariates.T for group in groups], axis=0)


def _determined(gram: Array) -> Array:
    sizes, axes = np.linalg.eigh(gram)
    return axes[:, sizes > SINGULAR * sizes[-1]]


@dataclass(frozen=True)
class FreeParameters:
    """coordinates: a mask of those that are estimated
    directions: (K + 1 times q, ·) the combinations of the coefficients that are. A stratum may lack a covariate's
        level, and a level where nobody eats the food says nothing of amounts.
    models_chance: whether there are enough days without intake to tell how the chance varies
    """

    coordinates: Array
    directions: Array
    models_chance: bool

    @classmethod
    def of(cls, groups: list[Group], remove_shift: bool) -> "FreeParameters":
        count, q = len(groups[0].values), len(groups[0].covariates)
        positions, zeros = layout(count), count_zeros(groups)
        among_eaters = _gram([group for group in groups if group.eaten])
        everyone = _determined(among_eaters + _gram([group for group in groups if not group.eaten]))
        free, chance = np.ones(positions.size, bool), everyone
        free[positions["shifts"]] = remove_shift
        if zeros < MIN_ZEROS:
            free[np.r_[positions["chance_sd"], positions["on_chance"], positions["eating_day"]]] = False
            free[positions["shifts"].start] = False
            chance = np.eye(q)[:, : min(zeros, 1)]
        directions = linalg.block_diag(chance, _determined(among_eaters), *[everyone] * (count - 1))
        return cls(free, directions, zeros >= MIN_ZEROS)

    def axes(self, held: Array) -> Array:
        """(`Point.vector`, ·) the directions in which the fit can move while some coordinates are `held`."""
        return linalg.block_diag(np.eye(len(held))[:, self.coordinates & ~held], self.directions)


def day_covariance(groups: list[Group]) -> Array:
    """(K, K) among the days with intake of people who have several. Raises RefusalError if it is singular."""
    squares, free = np.zeros((len(groups[0].values),) * 2), 0.0
    for group in groups:
        if group.eaten > 1:
            days = group.values[:, : group.eaten]
            deviations = days - days.mean(axis=1, keepdims=True)
            squares += np.einsum("krn,lrn->kl", deviations * group.weights, deviations)
            free += (group.eaten - 1) * group.weights.sum()
    if not free:
        raise RefusalError("too_rarely_eaten")
    sd = np.sqrt(np.diagonal(squares) / free)
    if not (sd > 1e-6).all():
        raise RefusalError("constant_amounts")
    if not np.linalg.eigvalsh(squares / free / np.outer(sd, sd))[0] > 1e-8:
        raise RefusalError("collinear_intakes")
    return squares / free


def _regress(groups: list[Group], values: list[Array]) -> Array:
    totals = np.sum(
        [(of_group * group.weights) @ group.covariates.T for group, of_group in zip(groups, values, strict=True)], 0
    )
    return totals @ np.linalg.pinv(_gram(groups), rtol=SINGULAR, hermitian=True)


def _chance_coefficients(groups: list[Group], chance_sd: float) -> Array:
    """One step of logistic regression from a constant chance, kept short."""
    first = np.eye(len(groups[0].covariates))[0]
    shares = [np.full(len(group.rows), group.eaten / group.recalls) for group in groups]
    total = sum(group.weights.sum() for group in groups)
    share = sum(of_group @ group.weights for group, of_group in zip(groups, shares, strict=True)) / total
    share = np.clip(share, 1e-4, 1 - 1e-4)
    if (zeros := count_zeros(groups)) < MIN_ZEROS:
        return first * (special.logit(share) if zeros else _CERTAIN)
    slopes = _regress(groups, [of_group - share for of_group in shares]) / (share * (1 - share))
    reach = max(np.abs(slopes @ group.covariates).max() for group in groups)
    return (first * special.logit(share) + slopes / max(1, reach / 3)) * attenuation(chance_sd)


def first_guess(groups: list[Group], within: Array) -> Array:
    """A `Point.vector`, from least squares and moments, with u1 unrelated to the other effects."""
    count, day_sd = len(within), np.sqrt(np.diagonal(within))
    eaters = [group for group in groups if group.eaten]
    means = [group.values[:, : group.eaten].mean(axis=1) for group in eaters]
    on_eating_days = _regress(eaters, means)
    adjusters = _regress(groups, [group.values[1:].mean(axis=1) for group in groups])

    between = np.zeros((count, count))
    for group, of_group in zip(eaters, means, strict=True):
        residuals = of_group - on_eating_days @ group.covariates
        between += (residuals * group.weights) @ residuals.T - within * group.weights.sum() / group.eaten
    between /= sum(group.weights.sum() for group in eaters) * np.outer(day_sd, day_sd)
    sizes, axes = np.linalg.eigh(between)
    factor = np.linalg.cholesky((axes * np.maximum(sizes, (2 * MIN_RESIDUAL_SD) ** 2)) @ axes.T)

    chance_sd = _FIRST_CHANCE_SD if count_zeros(groups) >= MIN_ZEROS else CHANCE_SD_BOUNDS[0]
    day_factor, below = np.linalg.cholesky(within), np.tril_indices(count, -1)
    coordinates = layout(count).assemble(
        {
            "chance_sd": np.log([chance_sd]),
            "residual_sd": np.log(np.diagonal(factor)),
            "on_earlier": factor[below],
            "day_sd": np.log(day_sd),
            "day_links": (day_factor / np.diagonal(day_factor)[:, None])[below],
        }
    )
    return np.r_[coordinates, _chance_coefficients(groups, chance_sd), on_eating_days[0], adjusters.ravel()]
