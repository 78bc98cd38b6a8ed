"""The calibrated fit of some outcomes, and its projection onto what papers report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.categories import Comparison
from simfex_kernel.design import Design
from simfex_kernel.influence import Influence
from simfex_kernel.intake.model import IntakeModel
from simfex_kernel.intake.projection import Projected, Projection, Slopes
from simfex_kernel.intake.quadrature import Quadrature
from simfex_kernel.methods.risk_projection import RiskProjection
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.fitted import Fitted
from simfex_kernel.outcomes.risk_profile import RiskProfile, risk_profiles
from simfex_kernel.samples import PairSamples
from simfex_kernel.status import refuse
from simfex_kernel.sums import cross_products


@dataclass(frozen=True, eq=False)
class Calibration:
    """What an exposure's pairs share, in the sample or in one resample. `per` is the size of any increment."""

    model: IntakeModel
    cutpoints: Array
    comparison: Comparison
    per: float | None

    @cached_property
    def design(self) -> Design:
        return self.model.covariates.basis.design(self.model.columns)

    @cached_property
    def least_squares(self) -> Projection:
        return Projection(self.model, self.cutpoints, self.comparison, self.per)

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature(self.model, self.cutpoints)

    @cached_property
    def cumulant_slopes(self) -> Array:
        """(k, c) the regression of each cumulant on the expected columns, given the covariates."""
        design = self.design.rounded
        return design.whitening.T @ cross_products(design.exposure, self.model.cumulants.values) / design.subjects

    def fit(self, outcomes: OutcomeBatch) -> "CalibratedFit":
        profiles = outcomes.risk_profiles if outcomes.model.link.weights_by_risk else ()
        return CalibratedFit(self, outcomes.fit(self.design), outcomes.samples, profiles)

    def refit(self, outcomes: OutcomeBatch, multipliers: Array) -> "CalibratedFit":
        """For the model of one resample, whose `multipliers` (n,) these are."""
        fitted = outcomes.refit(self.design, multipliers)
        profiles = risk_profiles(fitted.model, outcomes.covariate_fit) if fitted.model.link.weights_by_risk else ()
        return CalibratedFit(self, fitted, outcomes.resampled_samples(multipliers), profiles)


@dataclass(frozen=True)
class LeastSquaresProjection:
    """For the identity link, with the members of `RiskProjection`. `effects` (F, size) are the spline's."""

    projected: Projected
    positions: Positions
    effects: Array

    @property
    def feasible(self) -> Array:
        return self.projected.feasible

    @property
    def _targets(self) -> list[str]:
        return [name for name in self.positions.sizes if self.positions.has(name)]

    @cached_property
    def _matrix(self) -> Array:
        return self.positions.assemble({name: self.projected.matrix(name) for name in self._targets}, axis=-2)

    @property
    def values(self) -> Array:
        return np.matvec(self._matrix, self.effects)

    def slopes(self) -> Slopes:
        in_nuisance = {name: self.projected.slopes(name, self.effects) for name in self._targets}
        return Slopes(self._matrix, self.positions.assemble(in_nuisance, axis=-2))


@dataclass(frozen=True, eq=False)
class CalibratedFit:
    """first: the fit on the expected columns. profiles: one for each outcome, on links that weight by risk."""

    calibration: Calibration
    first: Fitted
    samples: PairSamples
    profiles: Sequence[RiskProfile]

    @property
    def width(self) -> int:
        """How many coefficients the statistics rest on. Least squares needs no adjuster's."""
        return len(self.first.design.exposure) if self.profiles else self.calibration.model.spline_size

    @cached_property
    def _first_effects(self) -> Array:
        return np.nan_to_num(self.first.effects(self.width))

    @cached_property
    def _final(self) -> Fitted:
        """A person's uncertain intake adds to their risk, as far as the link is convex. The refit has that offset."""
        first = self.first
        if not self.profiles:
            return first
        offset = self.calibration.model.cumulants.excess_log_risk(self._first_effects)
        if not first.model.link.is_log:
            offset *= first.model.link.convexity(first.design.rounded.predict(np.nan_to_num(first.solution.beta)))
        offset -= offset.mean(axis=1, keepdims=True)
        case_weights = np.array([risk.case_weight for risk in self.profiles])
        solution = first.model.refit_with_offset(first.design, first.solution, offset, case_weights)
        return replace(first, solution=solution)

    @cached_property
    def effects(self) -> Array:
        """(F, width), zero for refused fits."""
        return np.nan_to_num(self._final.effects(self.width))

    def influence(self) -> Influence:
        """On `effects`. The offset takes from each coefficient its own slope on that column, and grows with them."""
        calibration = self.calibration
        on_first = self.first.influence(self.width, calibration.model.estimated)
        if not self.profiles:
            return on_first
        cumulants, effects = calibration.model.cumulants, self._first_effects
        convexity = self.first.model.link.convexity
        levels = np.stack([risk.levels for risk in self.profiles])
        shares = np.stack([risk.shares for risk in self.profiles])
        mean_convexity = np.vecdot(shares, convexity(levels))[:, None, None]
        taken = mean_convexity * calibration.cumulant_slopes @ cumulants.multiplier_slopes(effects)
        if not self.first.model.link.is_log:
            # The convexity falls as risk rises, which takes the same share from every coefficient.
            fall = np.vecdot(shares, convexity(levels + 0.5) - convexity(levels - 0.5))[:, None, None]
            excess = (cumulants.multipliers(effects) @ cumulants.means)[:, None, None]
            excess_slopes = (cumulants.means @ cumulants.multiplier_slopes(effects))[:, None]
            taken += fall * (excess * np.eye(self.width) + effects[:, :, None] * excess_slopes)
        return on_first.chain(np.eye(self.width) - taken)

    @cached_property
    def _over_samples(self) -> Projected:
        return Projected(self.calibration.least_squares, self.samples)

    @property
    def shares(self) -> Array:
        """(F, J) of the true categories in each pair's sample."""
        return np.broadcast_to(self._over_samples.shares, (len(self.effects), self.calibration.comparison.size))

    @cached_property
    def projection(self) -> LeastSquaresProjection | RiskProjection:
        calibration, link = self.calibration, self.first.model.link
        comparison, per = calibration.comparison, calibration.per
        if self.profiles:
            return RiskProjection(calibration.quadrature, comparison, per, link, self.profiles, self.effects)
        positions = Positions(contrasts=comparison.size - 1, increment=int(per is not None))
        return LeastSquaresProjection(self._over_samples, positions, self.effects)

    @cached_property
    def status(self) -> Array:
        """(F,)"""
        feasible = self._over_samples.feasible & self.projection.feasible
        status = refuse(self._final.status, ~feasible, "empty_true_category")
        contrasts = self.projection.values[:, self.projection.positions["contrasts"]]
        return refuse(status, np.isnan(contrasts).any(axis=1), "not_converged")
