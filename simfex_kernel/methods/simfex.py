"""SIMFEX: simulation-free extrapolation (Zhao and Wang)."""

from collections.abc import Iterator
from dataclasses import replace

from simfex_kernel.correction.corrector import Extrapolation
from simfex_kernel.correction.extrapolation import extrapolate
from simfex_kernel.declared import MethodUse
from simfex_kernel.methods.estimates import Estimates
from simfex_kernel.methods.matrix import PATHS, MatrixMethod, fitted_eta, path_columns
from simfex_kernel.methods.pairs import Pairs


class Simfex(MatrixMethod):
    title = "SIMFEX"
    summary = "SIMFEX extrapolates from the first recall to no misclassification."
    tables = (PATHS,)

    @classmethod
    def describe(cls, use: MethodUse) -> Iterator[str]:
        grid = ", ".join(f"{eta:g}" for eta in use.analysis["grid"])
        yield (
            f"SIMFEX estimates (Zhao and Wang) used {use.analysis['extrapolant']} extrapolation from the admissible"
            f" powers of that matrix among {grid}."
        )

    def choose_corrector(self) -> Extrapolation:
        settings = self.exposure.settings
        return Extrapolation.choose(
            self.comparison, self.mixing.pi, settings.extrapolant, settings.grid, settings.tolerance
        )

    def estimate(self, pairs: Pairs) -> Estimates:
        grid, link = self.corrector.grid, pairs.outcomes.model.link
        means = self.corrector.path(pairs.theta, self.operators, link)
        fitted = extrapolate(grid, means, self.exposure.settings.extrapolant, fitted_eta(grid))
        on_grid, along = (
            self.corrector.on_link_scale(points.mT, link)[..., self.comparison.leading] for points in (means, fitted)
        )
        return replace(super().estimate(pairs), tables={PATHS: path_columns(grid, on_grid, along)})
