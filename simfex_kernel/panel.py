"""Outcomes that share a model and are fitted together, with all that does not depend on the exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, Precision, blocked_gram, rough_type, row_blocks, weighted_gram
from simfex_kernel.covariates import SINGULAR, Covariates, null_projectors
from simfex_kernel.cox import Cox, RiskSets
from simfex_kernel.design import Design, column_sums
from simfex_kernel.glm import Glm
from simfex_kernel.links import link_of
from simfex_kernel.newton import Fit, maximise
from simfex_kernel.status import OK, all_ok, refuse

MIN_SUBJECTS = 20


@dataclass(frozen=True)
class Outcome:
    """(n,) arrays with NaN where the outcome is missing. For Cox models `values` is the event."""

    values: Array
    time: Array | None = None
    entry: Array | None = None


@dataclass(frozen=True)
class Panel:
    """gram: (F, q, q) of the covariate basis over each outcome's sample
    unused: (F, q, q) projectors onto the covariate directions that the sample does not determine
    start: (F, q) each outcome's covariate-only fit
    start_information: (F, q, q) the information there, where it is known
    binary: (F,) whether the outcome is 0 or 1, so that it has cases
    zero_one: (F, n) such outcomes of a linear model, whose likelihood keeps only residuals
    """

    covariates: Covariates
    likelihood: Glm | Cox
    gram: Array
    unused: Array
    start: Array
    binary: Array
    status: Array
    start_information: Array | None = None
    refit: bool = False
    zero_one: Array | None = None

    @classmethod
    def build(cls, covariates: Covariates, model: str, outcomes: Sequence[Outcome]) -> "Panel":
        y = np.stack([outcome.values for outcome in outcomes])
        present = ~np.isnan(y)
        y[~present] = 0
        weights = None if present.all() else present.view(np.int8)
        binary = np.array([bool(((row == 0) | (row == 1)).all()) for row in y])
        y = y.astype(np.int8) if binary.all() and model != "identity" else y
        likelihood: Glm | Cox = Glm(model, y, weights)
        if model == "cox":
            sets = (RiskSets.build(np.asarray(o.time), row, o.entry) for o, row in zip(outcomes, y, strict=True))
            likelihood = Cox(y, weights, tuple(sets))
        zero_one = (y * binary[:, None]).astype(np.int8) if model == "identity" and binary.any() else None
        return replace(cls._around(covariates, likelihood, binary)._with_covariate_fit(), zero_one=zero_one)

    @classmethod
    def _around(cls, covariates: Covariates, likelihood: Glm | Cox, binary: Array) -> "Panel":
        y, weights, q = likelihood.y, likelihood.weights, len(covariates.basis)
        gram = np.broadcast_to(blocked_gram(weights, covariates.basis), (len(y), q, q))
        unused = null_projectors(gram, gram[:, 0, 0])
        ranks = q - np.rint(np.trace(unused, axis1=1, axis2=2)).astype(int)
        status = refuse(all_ok(len(y)), gram[:, 0, 0] < np.maximum(MIN_SUBJECTS, 2 * ranks), "too_few_subjects")
        start = np.zeros((len(y), q))
        for fit in np.flatnonzero(status == OK):
            present = slice(None) if weights is None else weights[fit] > 0
            values = y[fit][present]
            if not values.any() or (likelihood.model != "cox" and values.min() == values.max()):
                status[fit] = "constant_outcome"
            elif covariates.collinear(ranks[fit], present):
                status[fit] = "collinear_covariates"
            elif likelihood.model not in ("identity", "cox"):
                start[fit, 0] = link_of(likelihood.model).apply(values.mean())
        return cls(covariates, likelihood, gram, unused, start, binary, status)

    def _with_covariate_fit(self) -> "Panel":
        fit = self.fit(Design.build(self.covariates.basis))
        start = np.where((fit.status == OK)[:, None], fit.beta, self.start)
        if self.model != "identity":
            return replace(self, start=start, status=fit.status, start_information=fit.information)
        # Exposure effects are the same on the residuals, which keep their precision whatever the outcome's level.
        y, weights = self.likelihood.y, self.likelihood.weights
        residuals = y - start @ self.covariates.basis
        if weights is not None:
            residuals *= weights
        explained = np.vecdot(residuals, residuals) < 1e-22 * np.vecdot(y, y)
        status = refuse(fit.status, explained, "constant_outcome")
        return replace(self, likelihood=replace(self.likelihood, y=residuals), status=status)

    @property
    def model(self) -> str:
        return self.likelihood.model

    @property
    def n(self) -> Array:
        return np.rint(self.gram[:, 0, 0]).astype(int)

    @property
    def counted(self) -> Array | None:
        """(F, n) the outcomes whose totals are of use, as cases or to detect separation."""
        return self.zero_one if self.model == "identity" else self.likelihood.y

    @cached_property
    def unit(self) -> Array:
        """(F,) the size of a linear model's residuals; 1 for models whose coefficients have no unit."""
        y = self.likelihood.y
        return np.sqrt(np.vecdot(y, y) / y.shape[1]) if self.model == "identity" else np.ones(len(y))

    @property
    def centre(self) -> Array:
        """(F, q) the covariates' mean in each outcome's sample."""
        return self.gram[:, 0] / np.maximum(self.gram[:, :1, 0], 1)

    @cached_property
    def minorities(self) -> list[tuple[Array, bool]]:
        """The smaller of each outcome's sample and its complement, and whether that is the sample."""
        masks = [row > 0 for row in np.asarray(self.likelihood.weights)]
        return [(np.flatnonzero(mask == few), few) for mask in masks for few in [bool(mask.mean() < 0.5)]]

    @property
    def dropped_covariate(self) -> Array:
        """(F,) whether a covariate, or a level of one, is constant in the outcome's sample."""
        constant = len(set(self.covariates.owner)) < len(self.covariates.terms)
        return constant | (np.trace(self.unused, axis1=1, axis2=2) > 0.5)

    def subset(self, subjects: Array, covariates: Covariates) -> "Panel":
        """The panel for part of the subjects, still starting from the covariate-only fits of them all."""
        panel = self._around(covariates, self.likelihood.subset(subjects), self.binary)
        if self.model == "identity":  # y holds residuals here, which vary even where the outcome does not
            zero_one = None if self.zero_one is None else np.compress(subjects, self.zero_one, axis=1)
            return replace(panel._with_covariate_fit(), zero_one=zero_one)
        return replace(panel, start=np.where((self.status == OK)[:, None], self.start, panel.start))

    def repeated(self, outcome: int, weights: Array) -> "Panel":
        """One outcome under each row of bootstrap weights (B, n)."""
        if self.likelihood.weights is not None:
            weights = weights * self.likelihood.weights[outcome]
        gram = blocked_gram(weights, self.covariates.basis)
        same = np.full(len(weights), outcome)
        status = refuse(self.status[same], gram[:, 0, 0] == 0, "too_few_subjects")
        likelihood = self.likelihood.repeated(outcome, weights)
        return Panel(
            self.covariates,
            likelihood,
            gram,
            null_projectors(gram, gram[:, 0, 0]),
            self.start[same],
            self.binary[same],
            status,
            refit=True,
        )

    def fit(self, design: Design, status: Array | None = None) -> Fit:
        """Fit each outcome whose status, the panel's by default, is ok."""
        status = self.status if status is None else status
        q = self.start.shape[1]
        pinned = np.zeros((len(status), design.size, design.size))
        pinned[:, :q, :q] = self._unused_without_level if self.model == "cox" else self.unused
        if self.model == "identity":
            return self._least_squares(design, pinned * self.gram[:, :1, :1], status)
        pinned *= self._information_scale()[:, None, None]

        start = np.pad(self.start, ((0, 0), (0, design.size - q)))

        def evaluate(
            beta: Array, fits: Array, score_type: Precision, information_type: Precision | None
        ) -> tuple[Array, Array]:
            chosen = slice(None) if len(fits) == len(status) else fits
            if (
                self.start_information is None
                or information_type is not np.float32
                or not np.array_equal(beta, start[fits])
            ):
                score, information = self.likelihood.evaluate(design, beta, chosen, score_type, information_type)
                return score, information + pinned[fits]
            score, information = self.likelihood.evaluate(design, beta, chosen, score_type, information_type, q)
            information[:, :q, :q] = self.start_information[fits]
            return score, information

        return maximise(evaluate, start, status, quick=rough_type(design.rows) is np.float32, refit=self.refit)

    @cached_property
    def _unused_without_level(self) -> Array:
        """In a Cox model, a shift of everyone's linear predictor has no effect either."""
        centred = self.gram - self.gram[:, 0, :, None] * self.centre[:, None]
        centred[:, 0], centred[:, :, 0] = 0, 0
        return null_projectors(centred, self.gram[:, 0, 0])

    def _information_scale(self) -> Array:
        """The order of magnitude of each outcome's information, so that pinned directions blend in."""
        if self.model == "cox":
            return np.maximum(self.likelihood.y.sum(axis=1), 1)
        link, eta = link_of(self.model), np.vecdot(self.start, self.centre)
        zero = np.zeros_like(eta)
        return self.gram[:, 0, 0] * link.curvature(eta, zero, link.score(eta, zero))

    def _least_squares(self, design: Design, pinned: Array, status: Array) -> Fit:
        y, weights, q = self.likelihood.y, self.likelihood.weights, self.start.shape[1]
        information, totals = pinned.copy(), np.zeros(pinned.shape[:2])
        information[:, :q, :q] += self.gram
        for rows in row_blocks(design.rows):
            block = design.block(rows, np.float64)
            each = np.ones((1, block.shape[-1])) if weights is None else weights[:, rows].astype(float)
            information += weighted_gram(each, block, first=q)
            totals += column_sums(y[:, rows] if weights is None else y[:, rows] * each, block)
        values = np.linalg.eigvalsh(information)
        status = refuse(status, values[:, 0] <= SINGULAR * values[:, -1], "collinear_covariates")
        information[status != OK] = np.eye(design.size)
        return Fit(np.linalg.solve(information, totals[..., None])[..., 0], information, status)
