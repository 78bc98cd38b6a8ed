"""The uncorrected analysis of Zhao and Wang's paper: each outcome on the categories of the first recall."""

from collections.abc import Iterator

import numpy as np

from simfex_kernel.categories import category_medians
from simfex_kernel.declared import MethodUse
from simfex_kernel.influence import Draw, Estimator
from simfex_kernel.methods.category_hazards import CategoryHazards
from simfex_kernel.methods.estimates import CategorySummary, Estimates, for_each
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.method import Method, observed_shares
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.outcomes.batch import OutcomeBatch


class Naive(Method):
    title = "naive"
    summary = "The naive estimate takes the first recall at face value."
    corrects = False
    takes_joint = True
    gives_risks = True

    @classmethod
    def describe(cls, use: MethodUse) -> Iterator[str]:
        yield f"Naive estimates used the first recall alone, in {use.categories}."

    def __init__(self, exposure: ModelledExposure) -> None:
        super().__init__(exposure)
        _ = exposure.first_recall_columns
        size, sample = self.comparison.size, exposure.sample
        self.cutpoints, self.medians = np.full(size - 1, np.nan), np.full(size, np.nan)
        if not exposure.is_joint:
            (self.cutpoints,) = exposure.cutpoints
            self.medians = category_medians(sample.recalls.first[0], exposure.category, size, sample.weights)

    def category_hazards(self, causes: OutcomeBatch, draw: Draw | None) -> CategoryHazards:
        return self.exposure.first_recall_columns.category_hazards(
            causes, self.exposure.category, self.comparison, draw
        )

    def estimate(self, pairs: Pairs) -> Estimates:
        size, contrasts = self.comparison.size, self.comparison.contrasts
        shares = observed_shares(pairs.outcomes.samples, self.exposure.category, size)
        return Estimates(
            positions=self.positions(self.exposure),
            values=contrasts(pairs.theta),
            status=for_each(pairs.fitted.status, size - 1),
            at_fault=pairs.outcomes.at_fault(pairs.fitted),
            estimator=Estimator(
                influence=lambda: pairs.influence.chain(contrasts(np.eye(size)).T),
                refit=lambda draw: contrasts(pairs.refit(draw)),
                combined=size - 1,
            ),
            categories=CategorySummary(self.cutpoints, self.medians, shares, pairs.counts),
            observed=pairs.counts,
        )
