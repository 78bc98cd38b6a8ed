"""A fitted outcome model: its coefficients, and each subject's influence on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arithmetic.blocks import Workspace
from simfex_kernel.arithmetic.design import Design
from simfex_kernel.arithmetic.products import add_row_products, combine_block
from simfex_kernel.arrays import Array
from simfex_kernel.influence import ColumnSlopes, EstimatedColumns, Influence, ScoreBlock, Scores
from simfex_kernel.outcomes.model import Contribution, OutcomeModel
from simfex_kernel.outcomes.solver import Solution
from simfex_kernel.status import OK


@dataclass(frozen=True, eq=False)
class Fitted:
    model: OutcomeModel
    design: Design
    solution: Solution

    @property
    def status(self) -> Array:
        return self.solution.status

    def _read(self, reported: Array) -> Array:
        values = (reported @ self.solution.beta[..., None])[..., 0] * self.model.unit[:, None]
        return np.where((self.status == OK)[:, None], values, np.nan)

    def effects(self, count: int) -> Array:
        """The coefficients (F, count) of the exposure's first columns; NaN for refused fits."""
        return self._read(self.design.exposure_effects[:count])

    def effects_and_level(self, count: int) -> Array:
        """Those, then the linear predictor at the mean covariates with all exposure columns zero: (F, count + 1)."""
        return self._read(self._with_level(count))

    def _with_level(self, count: int) -> Array:
        effects = np.broadcast_to(self.design.exposure_effects[:count], (len(self.status), count, self.design.size))
        level = self.model.centre @ self.design.covariate_effects
        return np.concatenate([effects, level[:, None]], axis=1)

    def model_variances(self, count: int) -> Array:
        """Of `effects`, if the model is right: the dispersion times the inverse information."""
        reported = self.design.exposure_effects[:count]
        variances = np.vecdot(reported, np.linalg.solve(self.solution.information, reported.T[None]).mT)
        dispersion = self.model.dispersion(self.design, self.solution.beta) * self.model.unit**2
        return np.where((self.status == OK)[:, None], variances * dispersion[:, None], np.nan)

    def influence(self, count: int, estimated: EstimatedColumns | None = None) -> Influence:
        """On `effects`."""
        # Spline coefficients are so correlated that their covariance would lose digits; orthogonal ones do not.
        axes, back = np.linalg.qr(self.design.exposure_effects[:count].T)
        return self._influence(count, lambda: self._score_blocks(axes.T, estimated), estimated).chain(back.T)

    def influence_with_level(self, count: int) -> Influence:
        """On `effects_and_level`. The covariates' mean is an estimate too, and adds w_i (z_i − z̄) · β / Σ w."""
        model, design, reported = self.model, self.design.working, self._with_level(count)
        slopes = np.where((self.status == OK)[:, None], self.solution.beta @ design.covariate_effects.T, 0)
        slopes[:, 0] -= np.vecdot(slopes, model.centre)
        slopes /= np.maximum(model.totals[:, :1], 1e-300)

        def blocks() -> Iterator[ScoreBlock]:
            space, working = design.workspace(), slopes.astype(design.dtype)
            for block in self._score_blocks(reported, None):
                covariates = design.covariates[:, block.rows]
                on_mean = space.array("on mean", len(slopes), covariates.shape[1])
                combine_block(working, covariates, on_mean, space)
                if model.weights is not None:
                    on_mean *= space.copy("weights", model.weights[:, block.rows])
                block.values[:, -1] += on_mean
                yield block

        return self._influence(count + 1, blocks, None)

    def _influence(
        self, size: int, blocks: Callable[[], Iterator[ScoreBlock]], estimated: EstimatedColumns | None
    ) -> Influence:
        scores = Scores((len(self.status), size, self.design.subjects), blocks)
        influence = Influence.direct(scores, None if estimated is None else estimated.nuisance)
        return influence.chain(self.model.unit[:, None, None] * np.eye(size))

    def _score_blocks(self, reported: Array, estimated: EstimatedColumns | None) -> Iterator[ScoreBlock]:
        """The influence on reported (..., d, p) @ β is the subject's score along reported @ information⁻¹."""
        design, ok = self.design.working, self.status == OK
        slopes = None if estimated is None else estimated.slopes
        if not ok.any():
            return
        fits = slice(None) if ok.all() else np.flatnonzero(ok)
        beta = self.solution.beta[fits]
        reported = np.broadcast_to(reported, (len(ok), *reported.shape[-2:]))
        directions = np.linalg.solve(self.solution.information[fits], reported[fits].mT).mT
        movement = _Movement(
            directions @ design.exposure_effects.T, beta @ design.exposure_effects.T, design.workspace()
        )

        def with_refused(values: Array) -> Array:
            if len(values) == len(ok):
                return values
            every = np.zeros((len(ok), *values.shape[1:]), values.dtype)
            every[fits] = values
            return every

        for part in self.model.contributions(design, beta, fits, directions, with_sensitivity=slopes is not None):
            if slopes is not None:
                movement.add(part, slopes(part.rows), design.covariates[:, part.rows])
            is_complete = slopes is not None and part.rows.stop == design.subjects
            yield ScoreBlock(
                part.rows, with_refused(part.scores), with_refused(movement.total) if is_complete else None
            )


class _Movement:
    """A nuisance estimate moves the exposure's columns, hence the score, hence the coefficients.

    That is Σ_i residual_i (direction · ∂x_i) − sensitivity_i (β · ∂x_i), which is added up a block at a time.

    directions: (F, d, k) and effects: (F, k), for the columns as they were given
    """

    def __init__(self, directions: Array, effects: Array, space: Workspace) -> None:
        self.directions, self.effects, self._space = directions, effects, space
        self._stacked = np.vstack([effects, directions.reshape(-1, effects.shape[1])]).astype(space.dtype)
        self._sums: dict[str, Array] = {}

    def _add(self, name: str, left: Array, right: Array) -> None:
        if name not in self._sums:
            self._sums[name] = np.zeros((len(left), len(right)))
        add_row_products(left, right, self._sums[name], self._space)

    def add(self, part: Contribution, slopes: ColumnSlopes, covariates: Array) -> None:
        space, residuals, sensitivity = self._space, part.residuals, np.asarray(part.sensitivity)
        (count, size, columns), rows = self.directions.shape, residuals.shape[-1]
        common = slopes.in_common.reshape(-1, rows)
        self._add("with residuals", residuals, common)
        self._add("with sensitivity", sensitivity.reshape(-1, rows), common)

        # A predictor's coefficient moves that predictor by the subject's covariate.
        in_predictors = space.copy("in predictors", slopes.in_predictors).reshape(columns, -1)
        moved = space.array("moved", len(self._stacked), in_predictors.shape[1])
        combine_block(self._stacked, in_predictors, moved, space)
        of_eta, of_score = moved[:count].reshape(count, -1, rows), moved[count:].reshape(count, size, -1, rows)
        if space.loops:
            space.loops.score_movement(of_score, residuals, sensitivity, of_eta)
        else:
            of_score *= residuals[:, None, None]
            of_score -= sensitivity[:, :, None] * of_eta[:, None]
        self._add("in coefficients", of_score.reshape(-1, rows), covariates)

    @property
    def total(self) -> Array:
        """(F, d, m)"""
        count, size, columns = self.directions.shape
        with_residuals = self._sums["with residuals"].reshape(count, columns, -1)
        with_sensitivity = self._sums["with sensitivity"].reshape(-1, size, *with_residuals.shape[1:])
        in_common = self.directions @ with_residuals - (self.effects[:, None, None] @ with_sensitivity)[:, :, 0]
        return np.concatenate([in_common, self._sums["in coefficients"].reshape(count, size, -1)], axis=-1)
