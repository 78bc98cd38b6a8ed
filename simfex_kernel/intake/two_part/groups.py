"""Subjects in groups that have the same number of recalls and of days with intake, and so share their matrices."""

from dataclasses import dataclass, replace

import numpy as np

from simfex_kernel import boxcox
from simfex_kernel.arrays import Array
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.replaceable import replaceable


@dataclass(frozen=True, eq=False)
class Group:
    """Each subject's `eaten` days with intake come first, then the others.

    rows: (n,) who they are in the sample. covariates: (q, n). weights: (n,), with mean 1 over the sample.
    logs, values: (K, R, n) before and after the Box-Cox transformation. The amount is 0 on a day without intake.
    later: (R, n) 1 for any recall but the subject's first
    """

    rows: Array
    eaten: int
    covariates: Array
    weights: Array
    logs: Array
    values: Array
    later: Array

    @property
    def recalls(self) -> int:
        return len(self.later)

    def transformed(self, lambdas: Array) -> "Group":
        return replace(self, values=boxcox.transform(self.logs, lambdas[:, None, None]))


def eating_days(recalls: RecallValues) -> Array:
    """(n,) how many of each subject's recalls have any intake."""
    return np.add.reduceat(recalls.values[0] > 0, recalls.starts, dtype=np.intp)


@replaceable
def alike_subjects(kinds: Array) -> list[Array]:
    """The subjects, in sets that each hold one kind."""
    order = np.argsort(kinds, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)


def form_groups(recalls: RecallValues, covariates: Covariates, weights: Array | None, lambdas: Array) -> list[Group]:
    weights = np.ones(len(recalls.counts)) if weights is None else weights / weights.mean()
    eaten, without = eating_days(recalls), recalls.values[0] <= 0
    groups = []
    for rows in alike_subjects(recalls.counts * (recalls.counts.max() + 1) + eaten):
        count, starts = eaten[rows[0]], recalls.starts[rows]
        in_order = starts + np.arange(recalls.counts[rows[0]])[:, None]
        occasions = np.argsort(without[in_order], axis=0, kind="stable")
        logs = recalls.logs.take(starts + occasions, axis=1)
        logs[0, count:] = 0
        columns = covariates.columns.take(rows, axis=1)
        group = Group(rows, int(count), columns, weights[rows], logs, logs, (occasions > 0).astype(float))
        groups.append(group.transformed(lambdas))
    return groups
