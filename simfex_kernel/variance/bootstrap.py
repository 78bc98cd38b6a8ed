"""The bootstrap, with resamples as weights. Every stage is estimated again; cutpoints and the grid are held."""

from collections.abc import Mapping

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.declared import VarianceUse
from simfex_kernel.influence import Draw, Estimator
from simfex_kernel.variance.sampling import Independent, Sampling
from simfex_kernel.variance.variance import Covariance, Variance

_BATCH_CELLS = 250_000  # resamples × subjects handled at once
_MAIN, _EXTERNAL = 0, 1


class Bootstrap(Variance):
    title = "the bootstrap"

    @classmethod
    def describe(cls, use: VarianceUse) -> str:
        units = "sampling units, rescaled (Rao and Wu, 1988)" if use.has_survey else "participants"
        return f"{use.resamples:,} bootstrap resamples of {units}"

    @classmethod
    def refits(cls, resamples: int) -> int:
        return resamples

    def _multipliers(self, sampling: Sampling, study: int, resamples: range) -> Array:
        """Each resample has its own stream of random numbers, so batching cannot change it."""
        return np.array([sampling.resample(np.random.default_rng([self.seed, study, b])) for b in resamples])

    def draw(self, resamples: range) -> Draw:
        external = self._multipliers(Independent(self.external), _EXTERNAL, resamples) if self.external else None
        return Draw(self._multipliers(self.sampling, _MAIN, resamples), external)

    def covariances(self, estimators: Mapping[str, Estimator]) -> dict[str, Covariance]:
        refits: dict[str, list[Array]] = {name: [] for name in estimators}
        size = max(1, _BATCH_CELLS // max(self.draw(range(1)).main.size, 1))
        for start in range(0, self.resamples if estimators else 0, size):
            draw = self.draw(range(start, min(start + size, self.resamples)))
            for name, estimator in estimators.items():
                with np.errstate(invalid="ignore", divide="ignore"):  # a resample may hold nobody from a stratum
                    refits[name].append(estimator.refit(draw))
        return {
            name: self._covariance(np.hstack(refits[name]), estimator.combined)
            for name, estimator in estimators.items()
        }

    def _covariance(self, refits: Array, combined: int) -> Covariance:
        """The covariance over the resamples (F, B, s) that gave an estimate."""
        used = np.isfinite(refits).astype(float)
        refits = np.where(used, refits, 0)
        counts = used.sum(axis=1, keepdims=True)
        centred = (refits - refits.sum(axis=1, keepdims=True) / np.maximum(counts, 1)) * used
        covariance = centred.mT @ centred / np.maximum(used.mT @ used - 1, 1)
        shared = (centred / np.sqrt(np.maximum(counts - 1, 1))).mT[:, :combined] if self.links_strata else None
        return Covariance(covariance, self.resamples - counts[:, 0], self.resamples, shared)
