"""The calibrated fit of some outcomes, and its projection onto what papers report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, Positions
from simfex_kernel.categories import Comparison
from simfex_kernel.design import Design
from simfex_kernel.influence import Influence
from simfex_kernel.intake.model import IntakeModel
from simfex_kernel.intake.projection import Projected, Projection, Slopes
from simfex_kernel.intake.quadrature import Quadrature
from simfex_kernel.methods.offset import OffsetRefit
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
    def _refit(self) -> OffsetRefit:
        calibration = self.calibration
        return OffsetRefit(self.first, self.profiles, calibration.model.cumulants, calibration.cumulant_slopes)

    @property
    def _final(self) -> Fitted:
        return self._refit.fitted if self.profiles else self.first

    @cached_property
    def effects(self) -> Array:
        """(F, width), zero for refused fits."""
        return np.nan_to_num(self._final.effects(self.width))

    def influence(self) -> Influence:
        """On `effects`."""
        on_first = self.first.influence(self.width, self.calibration.model.estimated)
        return on_first.chain(self._refit.slopes) if self.profiles else on_first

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
