"""MCSIMEX (Küchenhoff, Mwalili and Lesaffre, 2006) with our Π, and its jackknife variance.

The observed categories are misclassified again by each Π^η and the model is refitted. The mean coefficients are
extrapolated to η = −1, and so is the mean model-based variance less the variance between simulations.
"""

from collections.abc import Iterator

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.correction.corrector import Extrapolation
from simfex_kernel.correction.extrapolation import extrapolate
from simfex_kernel.correction.misclassification import matrix_powers
from simfex_kernel.declared import MethodUse
from simfex_kernel.design import Design
from simfex_kernel.methods.estimates import Estimates, for_each
from simfex_kernel.methods.matrix import PATHS, MatrixMethod, fitted_eta, path_columns
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.methods.settings import Settings
from simfex_kernel.status import refuse
from simfex_kernel.variance.variance import Covariance

_STREAM = 2  # of random numbers; the bootstrap has 0 and 1


def _polynomial(extrapolant: str) -> str:
    """An exponential would magnify simulation noise that the jackknife does not see."""
    return "linear" if extrapolant == "linear" else "quadratic"


class Mcsimex(MatrixMethod):
    title = "MCSIMEX"
    takes_survey = False  # its variance is model-based
    brings_variance = True
    tables = (PATHS,)

    @classmethod
    def describe(cls, use: MethodUse) -> Iterator[str]:
        yield (
            f"MCSIMEX estimates (Küchenhoff, Mwalili and Lesaffre, 2006) used {use.analysis['simulations']} simulations"
            f" per power, {_polynomial(use.analysis['extrapolant'])} extrapolation and the jackknife variance."
        )

    @classmethod
    def refits(cls, settings: Settings) -> int:
        return len(settings.grid) * settings.simulations

    @property
    def _extrapolant(self) -> str:
        return _polynomial(self.exposure.settings.extrapolant)

    def choose_corrector(self) -> Extrapolation:
        settings = self.exposure.settings
        return Extrapolation.choose(
            self.comparison, self.mixing.pi, self._extrapolant, settings.grid, settings.tolerance
        )

    def _simulated(self, point: int, power: Array) -> Iterator[Design]:
        settings, category = self.exposure.settings, self.exposure.category
        power = np.maximum(power, 0)  # an admissible power may have slightly negative entries
        limits = (power.cumsum(axis=1)[:, :-1] / power.sum(axis=1, keepdims=True))[category].T
        for simulation in range(settings.simulations):
            uniforms = np.random.default_rng([settings.seed, _STREAM, point, simulation]).random(len(category))
            drawn = (uniforms >= limits).sum(axis=0)
            yield self.exposure.covariates.basis.design(self.comparison.indicators(drawn))

    def estimate(self, pairs: Pairs) -> Estimates:
        count, simulations = self.comparison.size - 1, self.exposure.settings.simulations
        added = self.corrector.grid[self.corrector.grid > 0]
        means, variances = [pairs.fitted.effects(count)], [pairs.fitted.model_variances(count)]
        fewest = np.full((len(pairs.outcomes), count), simulations)
        for point, power in enumerate(matrix_powers(self.mixing.pi, added)):
            fits = (pairs.outcomes.fit(design) for design in self._simulated(point, power))
            effects, within = np.stack([(fit.effects(count), fit.model_variances(count)) for fit in fits], axis=1)
            used = np.isfinite(effects).sum(axis=0)
            means.append(np.nansum(effects, axis=0) / np.maximum(used, 1))
            between = np.nansum((effects - means[-1]) ** 2, axis=0) / np.maximum(used - 1, 1)
            variances.append(np.nansum(within, axis=0) / np.maximum(used, 1) - between)
            fewest = np.minimum(fewest, used)

        grid, path = np.r_[0, added], np.stack(means, axis=-1)
        fitted = extrapolate(grid, path, self._extrapolant, fitted_eta(grid))
        variance = extrapolate(grid, np.stack(variances, axis=-1), "quadratic" if len(grid) > 2 else "linear")[..., 0]
        status = refuse(for_each(pairs.fitted.status, count), 2 * fewest < simulations, "resamples_failed")
        leading = self.comparison.leading
        return Estimates(
            positions=self.positions(self.exposure),
            values=fitted[..., 0],
            status=refuse(status, ~(variance > 0), "negative_variance"),
            at_fault=pairs.outcomes.at_fault(pairs.fitted),
            covariance=Covariance(variance[..., None] * np.eye(count), simulations - fewest, simulations),
            categories=self.categories(pairs),
            observed=pairs.counts,
            flags=self.flags,
            tables={PATHS: path_columns(grid, path[:, leading], fitted[:, leading])},
        )
