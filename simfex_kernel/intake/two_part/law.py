"""The law of usual intake X = P(x) m(t), given the predictors a1 and a2.

Given the logit x, the amount's level t is normal, and X is below c when t is below m⁻¹(c / P(x)). So the
distribution function of X, and its density, are each one trapezoid sum over x.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from simfex_kernel.arrays import Array
from simfex_kernel.intake import spline
from simfex_kernel.intake.amounts import Amounts
from simfex_kernel.intake.model import Law, Points
from simfex_kernel.intake.two_part.parameters import TwoPartParameters
from simfex_kernel.normal import gauss_legendre, normal_density

_REACH = 6.0  # standard deviations
_PANEL = 3.5  # standard deviations that eight Gauss-Legendre nodes span
_SLICE_SIZE = 400  # predictors times logits, so that a slice's points fit the processor's cache
_NEGLIGIBLE = 1e-4  # of the last knot. Smaller intakes are gathered in one point.


@dataclass(frozen=True)
class _Slice:
    """The predictors in `columns`, which have the same a1, against the logits in `window` of the grid.

    effects: (Q,) u1 at those logits. weights: (Q,) their probabilities. means: (·, Q) of t given each.
    """

    columns: Array
    window: slice
    effects: Array
    weights: Array
    means: Array


@dataclass(frozen=True, eq=False)
class TwoPartLaw(Law):
    """unit: the internal unit in the user's. knots: in the user's unit; the spline is in X over the last of them."""

    lambdas: Array
    coordinates: Array
    unit: float
    knots: Array
    spline_size: int

    @cached_property
    def parameters(self) -> TwoPartParameters:
        return TwoPartParameters(self.coordinates, len(self.lambdas))

    @cached_property
    def amounts(self) -> Amounts:
        return Amounts(float(self.lambdas[0]), float(self.parameters.day_sd[0]))

    @property
    def _residual_sd(self) -> float:
        """Of u2 given u1."""
        return np.sqrt(self.parameters.between[0, 0])

    @property
    def _level_sd(self) -> float:
        return np.sqrt(self.parameters.effects[1, 1])

    @property
    def _upper_reach(self) -> float:
        """Further than below, since X² has its weight in the upper tail."""
        return _REACH + min(2 * self._level_sd, 4)

    def _stretch(self, predictors: Array) -> float:
        """About how far t must move to raise log m(t) by 1, for a large amount."""
        return 1 + self.amounts.lam * max(predictors[1].max() + self._level_sd, 0)

    def smoothness(self, predictors: Array) -> Array:
        """(2,) about how far each predictor must move to shift the law by one standard deviation."""
        sd, stretch = self.parameters.chance_sd, self._stretch(predictors)
        shared = self.parameters.on_logit[0] * sd
        # u1 moves log X through P by 1 − P, and through the amount. The two may cancel.
        through_chance = sd * stretch * special.expit(-predictors[0].max() - 2 * sd), sd * stretch
        least = np.clip(0, shared + through_chance[0], shared + through_chance[1])
        in_logit = np.hypot(max(shared + through_chance[1], 0), self._residual_sd) / stretch
        return np.array([min(in_logit, 1 + sd), np.hypot(least, self._residual_sd)])

    def _level_range(self, predictors: Array) -> tuple[float, float]:
        return predictors[1].min() - _REACH * self._level_sd, predictors[1].max() + self._upper_reach * self._level_sd

    def _logits(self, predictors: Array) -> Array:
        sd = self.parameters.chance_sd
        speed = self._stretch(predictors) * special.expit(_REACH * sd - predictors[0].min())
        speed += abs(self.parameters.on_logit[0])
        spacing = min(0.7, 1.3 / np.hypot(1.3 / sd, speed / self._residual_sd))
        low, high = predictors[0].min() - _REACH * sd, predictors[0].max() + self._upper_reach * sd
        return spacing * np.arange(np.floor(low / spacing), np.ceil(high / spacing) + 1)

    def _slices(self, predictors: Array, logits: Array) -> Iterator[_Slice]:
        sd = self.parameters.chance_sd
        for centre in np.unique(predictors[0]):
            alike = np.flatnonzero(predictors[0] == centre)
            window = slice(*np.searchsorted(logits, centre + sd * np.array([-_REACH, self._upper_reach])))
            effects = logits[window] - centre
            weights = normal_density(effects / sd)
            for columns in np.array_split(alike, min(len(alike), 1 + len(alike) * len(effects) // _SLICE_SIZE)):
                means = predictors[1, columns, None] + self.parameters.on_logit[0] * effects
                yield _Slice(columns, window, effects, weights / weights.sum(), means)

    def _levels(self, predictors: Array, logits: Array, intakes: Array) -> tuple[Array, Array]:
        """(Q, len(intakes)) the t that gives each intake at each logit, and its derivative in log X."""
        logs = np.log(np.maximum(intakes / self.unit, 1e-300)) - special.log_expit(logits)[:, None]
        return self.amounts.levels(logs, *self._level_range(predictors))

    def share_below(self, predictors: Array, intakes: Array) -> Array:
        logits = self._logits(predictors)
        levels, _ = self._levels(predictors, logits, intakes)
        shares = np.empty((predictors.shape[1], len(intakes)))
        for part in self._slices(predictors, logits):
            shares[part.columns] = part.weights @ special.ndtr(
                (levels[part.window] - part.means[..., None]) / self._residual_sd
            )
        return (shares * (intakes > 0)).T

    def _breaks(self, predictors: Array, cutpoints: Array) -> Array:
        """The edges of the panels, in log X. They are narrow enough on the log scale and on the Box-Cox scale."""
        lowest, highest = self.amounts.mean(np.array(self._level_range(predictors)))
        lowest *= special.expit(predictors[0].min() - _REACH * self.parameters.chance_sd)
        marks = np.r_[cutpoints, self.knots] / self.unit
        lowest = max(lowest, _NEGLIGIBLE * marks[-1])
        marks = np.log(marks[marks > 0])
        breaks = [min(np.log(lowest), marks[0])]
        in_logit, in_level = self.smoothness(predictors)
        lam = max(self.amounts.lam, 1e-100)
        while breaks[-1] < max(np.log(highest), marks.max()):
            on_box_cox = np.log1p(lam * _PANEL * in_level * np.exp(-lam * breaks[-1])) / lam
            step = min(_PANEL * min(in_logit, 0.7), on_box_cox)
            beyond = breaks[-1] >= np.log(highest)  # no mass is left, only the user's cutpoints
            breaks.append(min([np.inf if beyond else breaks[-1] + step, *marks[marks > breaks[-1]]]))
        return np.array(breaks)

    def points(self, predictors: Array, cutpoints: Array) -> Points:
        breaks, logits, sd = self._breaks(predictors, cutpoints), self._logits(predictors), self._residual_sd
        logs, widths = gauss_legendre(breaks)
        intakes = self.unit * np.exp(np.r_[breaks[0], logs])
        levels, slopes = self._levels(predictors, logits, intakes)
        levels, widths = levels / sd, slopes[:, 1:] * (widths / sd / np.sqrt(2 * np.pi))

        # Each point's probability, and its products with u1 and with what u1 leaves of u2, standardised.
        sums = np.empty((3, predictors.shape[1], len(intakes)))
        for part in self._slices(predictors, logits):
            factors = np.stack([part.weights, part.weights * part.effects])
            gaps = levels[part.window] - part.means[..., None] / sd
            masses = np.exp(-0.5 * np.minimum(gaps * gaps, 200))
            masses[..., 1:] *= widths[part.window]
            masses[..., 0] = special.ndtr(gaps[..., 0])  # the first point holds everything below the panels
            sums[:2, part.columns] = (factors @ masses).swapaxes(0, 1)
            masses *= gaps
            masses[..., 0] = -normal_density(gaps[..., 0])
            sums[2, part.columns] = part.weights @ masses

        intakes[0] /= 2
        loadings = np.column_stack([self.parameters.on_logit[1:], self.parameters.between[1:, 0] / sd])
        return Points(
            probability=sums[0] / sums[0].sum(axis=1, keepdims=True),
            category=np.searchsorted(cutpoints, intakes)[None],
            intake=intakes[None],
            spline=self.spline_at(intakes)[:, None],
            adjusters=np.tensordot(loadings, sums[1:] / np.maximum(sums[0], 1e-200), 1),
        )

    def spline_at(self, intakes: Array) -> Array:
        return self.spline_with_slope(intakes)[0]

    def spline_with_slope(self, intakes: Array) -> tuple[Array, Array]:
        """(size, ...) each. The straight part beyond the last knot is written as such, or its cubes would cancel."""
        scale, knots = self.knots[-1], self.knots / self.knots[-1]
        scaled = intakes.ravel() / scale
        gaps = np.maximum(np.minimum(scaled, 1) - knots[:3, None], 0)
        first, second = spline.term_weights(knots)[:, :3]
        # The first two knots may both be near zero. Their cubics' scaled difference spans the same curves, stably.
        weights = np.array([first, (first - second) / (knots[1] - knots[0])])[: self.spline_size - 1]
        squares = gaps * gaps
        slopes = 3 * weights @ squares
        values = np.vstack([scaled, weights @ (squares * gaps) + slopes * np.maximum(scaled - 1, 0)])
        slopes = np.vstack([np.ones_like(scaled), slopes]) / scale
        return values.reshape(-1, *intakes.shape), slopes.reshape(-1, *intakes.shape)

    @property
    def adjuster_covariance(self) -> Array:
        return self.parameters.effects[2:, 2:]

    def of_mean_intake(self) -> "TwoPartLaw":
        return self
