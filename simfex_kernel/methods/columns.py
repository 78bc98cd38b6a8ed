"""Exposure columns that are read straight from the recalls, with no calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array
from simfex_kernel.categories import Comparison
from simfex_kernel.covariates import Covariates
from simfex_kernel.design import Design
from simfex_kernel.influence import ColumnSlopes, Draw, EstimatedColumns
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.category_hazards import CategoryHazards, observed_hazards
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.fitted import Fitted


@dataclass(frozen=True, eq=False)
class ObservedColumns:
    """columns: (k, n), the same in every resample."""

    sample: Sample
    covariates: Covariates
    columns: Array

    @cached_property
    def design(self) -> Design:
        return self.covariates.basis.design(self.columns)

    @property
    def estimated(self) -> EstimatedColumns | None:
        return None

    def category_hazards(
        self, causes: OutcomeBatch, category: Array, comparison: Comparison, draw: Draw | None
    ) -> CategoryHazards:
        """For columns that begin with the indicators of `category`. Any λ behind the others is held."""
        if draw is None:
            fitted = causes.fit(self.design, causes.count(category, comparison.size))
        else:
            fitted = causes.refit(self.design, self.sample.analysed(draw.main))
        return observed_hazards(fitted, category, comparison)

    def refits(self, outcomes: OutcomeBatch, draw: Draw, read: Callable[[Fitted], Array]) -> Array:
        """What `read` takes from each resample's fit: (F, B, ·)."""
        return np.stack([read(fitted) for fitted in outcomes.refit_each(self.design, self.sample.analysed(draw.main))])


@dataclass(frozen=True, eq=False)
class WithTransformedAdjusters(ObservedColumns):
    """`columns`, then the first recall of the last `adjusters` intakes on their Box-Cox scales, which rest on λ."""

    adjusters: int

    def _design_under(self, sample: Sample) -> Design:
        logs, lam = sample.recalls.first_logs[-self.adjusters :], sample.lambdas[-self.adjusters :, None]
        transformed = boxcox.transform(logs, np.nan_to_num(lam))  # a resample of equal values has no λ, and fails later
        return self.covariates.basis.design(np.vstack([self.columns, transformed]))

    @cached_property
    def design(self) -> Design:
        return self._design_under(self.sample)

    @cached_property
    def estimated(self) -> EstimatedColumns:
        sample, count, dtype = self.sample, self.adjusters, self.covariates.basis.dtype
        in_lambda = boxcox.slope(sample.recalls.first_logs[-count:], sample.lambdas[-count:, None])

        def slopes(rows: slice) -> ColumnSlopes:
            chosen = in_lambda[:, rows]
            in_common = np.zeros((len(self.design.exposure), sample.intakes, chosen.shape[1]), dtype)
            in_common[-count:, -count:] = np.eye(count)[..., None] * chosen
            return ColumnSlopes(in_common, in_predictors=in_common[:, :0])

        return EstimatedColumns(sample.lambda_influence, slopes)

    def refits(self, outcomes: OutcomeBatch, draw: Draw, read: Callable[[Fitted], Array]) -> Array:
        refits = []
        for one in draw:
            design = self._design_under(self.sample.resampled(one))
            refits.append(read(outcomes.refit(design, self.sample.analysed(one.main))))
        return np.stack(refits, axis=1)
