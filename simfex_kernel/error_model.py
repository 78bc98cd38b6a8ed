"""The Box-Cox measurement-error model of one exposure, in a whole sample or in one stratum of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array
from simfex_kernel.components import ComponentInfluence, Components, component_influence, fit_components
from simfex_kernel.misclassification import misclassification
from simfex_kernel.recalls import Recalls
from simfex_kernel.status import RefusalError

MIN_REPLICATED = 10


@dataclass(frozen=True)
class Draw:
    """Bootstrap weights for the whole sample (B, n) and for the external study (B, n0). None weighs all alike."""

    main: Array | None = None
    external: Array | None = None


@dataclass(frozen=True)
class Sample:
    """What an error model is fitted to.

    pooled: the whole sample, which gives λ
    external: replicates from another study, which then give mu and the variances
    stratum: a mask over `pooled`. A stratum has its own mu and var_x even with external replicates.
    """

    pooled: Recalls
    external: Recalls | None = None
    stratum: Array | None = None
    fixed_lambda: float | None = None
    remove_shift: bool = False

    @cached_property
    def recalls(self) -> Recalls:
        return self.pooled if self.stratum is None else self.pooled.subset(self.stratum)

    @property
    def replicates(self) -> Recalls:
        return self.recalls if self.external is None else self.external

    def weights(self, draw: Draw) -> Array | None:
        return draw.main if draw.main is None or self.stratum is None else draw.main[:, self.stratum]

    def fit_lambda(self, draw: Draw, start: float = 0.3) -> Array:
        if self.fixed_lambda is not None:
            return np.full(1 if draw.main is None else len(draw.main), self.fixed_lambda)
        return boxcox.fit_lambda(self.pooled.logs[self.pooled.starts], draw.main, start)

    def transformed(self, lam: Array) -> list[Array]:
        """The sample's recalls on the Box-Cox scale, then the external ones if there are any."""
        return [study.transformed(lam) for study in (self.recalls, self.external) if study is not None]

    def components(self, transformed: list[Array], draw: Draw) -> Components:
        if self.external is None:
            return fit_components(self.recalls, transformed[0], self.weights(draw), self.remove_shift)
        outside = fit_components(self.external, transformed[1], draw.external, self.remove_shift)
        own = fit_components(self.recalls, transformed[0], self.weights(draw), False, outside.var_u)
        return replace(outside, means=own.means) if self.stratum is None else own


@dataclass(frozen=True)
class ErrorModel:
    """A fitted model on the internal scale.

    parameters: (4,) mu, var_x, var_u, λ. That order is used wherever parameters are stacked.
    """

    sample: Sample
    parameters: Array

    @classmethod
    def fit(cls, sample: Sample, lam: float | None = None) -> "ErrorModel":
        """Pass `lam` when the pooled estimate is already known; it still counts as estimated."""
        if sample.pooled.episodic or sample.replicates.episodic:
            raise RefusalError("too_many_zeros")
        if sample.replicates.replicated < MIN_REPLICATED:
            raise RefusalError("too_few_replicates" if sample.replicates.replicated else "no_replicates")
        power = sample.fit_lambda(Draw()) if lam is None else np.array([lam])
        fit = sample.components(sample.transformed(power), Draw())
        if not fit.var_x[0] > 0:
            raise RefusalError("no_usual_variation")
        return cls(sample, np.r_[fit.mu, fit.var_x, fit.var_u, power])

    @property
    def lam(self) -> float:
        return float(self.parameters[3])

    @property
    def means(self) -> Array:
        """(n,) each subject's mean transformed recall."""
        return self._differentiated[0].means

    @cached_property
    def _differentiated(self) -> list[ComponentInfluence]:
        """For the sample, then for the external study if there is one."""
        sample = self.sample
        if sample.external is None:
            return [component_influence(sample.recalls, self.lam, sample.remove_shift)]
        own = component_influence(sample.recalls, self.lam, False, self.parameters[2])
        return [own, component_influence(sample.external, self.lam, sample.remove_shift)]

    @property
    def steps(self) -> Array:
        """Steps for numerical derivatives in the parameters."""
        _, var_x, var_u, _ = self.parameters
        return 1e-5 * np.array([np.sqrt(var_x), var_x, max(var_u, 1e-6 * var_x), 1])

    def refit(self, draw: Draw) -> tuple[Array, Array]:
        """Parameters (B, 4), NaN where var_x is not positive, and subject means (B, n) under bootstrap weights."""
        lam = self.sample.fit_lambda(draw, self.lam)
        fit = self.sample.components(self.sample.transformed(lam), draw)
        return np.stack([fit.mu, np.where(fit.var_x > 0, fit.var_x, np.nan), fit.var_u, lam], axis=-1), fit.means

    def in_original_unit(self) -> tuple[float, float, float]:
        """mu, var_x and var_u on the Box-Cox scale of the user's unit."""
        mu, var_x, var_u, lam = self.parameters
        log_unit = self.sample.pooled.log_unit
        stretch = np.exp(lam * log_unit)
        return mu * stretch + boxcox.transform(np.array([log_unit]), lam)[0], var_x * stretch**2, var_u * stretch**2

    def usual_quantiles(self, levels: Array) -> Array:
        """Quantiles of fitted usual intake in the user's unit; NaN beyond the range of the transformation."""
        mu, var_x, _, lam = self.parameters
        return np.exp(boxcox.invert(mu + np.sqrt(var_x) * special.ndtri(levels), lam) + self.sample.pooled.log_unit)

    def standardise(self, intakes: Array, parameters: Array) -> Array:
        """Intakes (K,) in standard deviations of usual intake from its mean, under each row of parameters: (..., K)."""
        mu, var_x, _, lam = np.moveaxis(parameters[..., :4, None], -2, 0)
        return (boxcox.transform(np.log(intakes) - self.sample.pooled.log_unit, lam) - mu) / np.sqrt(var_x)

    def mixing(self, cutpoints: Array, parameters: Array) -> tuple[Array, Array]:
        """Π (..., J, J) and p (..., J) under each row of parameters."""
        noise_ratio = np.maximum(parameters[..., 2], 0) / parameters[..., 1]
        return misclassification(self.standardise(cutpoints, parameters), noise_ratio)

    @cached_property
    def influence(self) -> tuple[Array, Array]:
        """Derivatives of the parameters, then of any occasion shifts, in the subjects' weights: (m, n + others).

        Columns past n stand for people outside the sample (other strata, the external study). They add variance
        but share none with the outcome fit. Also returns the slopes of the subject means in λ and the shifts.
        """
        sample, n, own = self.sample, len(self.means), self._differentiated[0]
        if sample.external is None:
            rows, in_lambda = own.own.copy(), own.in_lambda
        else:
            outside = self._differentiated[1]
            rows, in_lambda = np.hstack([np.zeros((4, n)), outside.own[:4]]), outside.in_lambda[:4]
            if sample.stratum is not None:
                through_var_u = np.array([0, -np.mean(1 / sample.recalls.counts), 1, 0])
                rows = np.outer(through_var_u, rows[2])
                rows[:, :n] = own.own
                in_lambda = own.in_lambda + through_var_u * in_lambda[2]
        if sample.fixed_lambda is None:
            on_lambda = boxcox.lambda_influence(sample.pooled.logs[sample.pooled.starts], self.lam)
            if sample.stratum is not None:
                rows = np.column_stack([rows, in_lambda * np.linalg.norm(on_lambda[~sample.stratum])])
                on_lambda = on_lambda[sample.stratum]
            rows[:, :n] += np.outer(in_lambda, on_lambda)
        return rows, own.mean_slopes
