"""The naive analysis: each outcome on the categories of the first recall, reduced to summaries."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array, row_blocks
from simfex_kernel.design import Design
from simfex_kernel.links import link_of
from simfex_kernel.newton import Fit
from simfex_kernel.panel import Panel
from simfex_kernel.sandwich import Nuisance, joint_covariance
from simfex_kernel.status import OK, refuse


@dataclass(frozen=True)
class Counts:
    """subjects: (F, J) per observed category. totals: (F, J) of the outcome, so the cases of a binary one."""

    subjects: Array
    totals: Array


def count_categories(panel: Panel, category: Array, size: int) -> Counts:
    y, weights = panel.counted, panel.likelihood.weights
    subjects, totals = np.zeros((2, len(panel.status), size))
    for rows in row_blocks(len(category)):
        member = (category[rows] == np.arange(size)[:, None]).astype(np.float32).T  # exact for a block's counts
        subjects += member.sum(axis=0) if weights is None else weights[:, rows].astype(np.float32) @ member
        if y is not None:
            totals += y[:, rows].astype(np.float32) @ member
    return Counts(subjects, totals)


def category_design(panel: Panel, category: Array, size: int) -> Design:
    """`category` is (n,), or (F, n) when each fit has its own."""
    return Design.build(panel.covariates.basis, category[..., None, :] == np.arange(1, size)[:, None])


def fit_categories(panel: Panel, design: Design, counts: Counts) -> Fit:
    status = refuse(panel.status, (counts.subjects == 0).any(axis=1), "empty_category")
    status = refuse(status, panel.n < 2 * design.size, "too_few_subjects")
    if panel.model != "identity":
        one_sided = (counts.totals == 0) | (link_of(panel.model).binary & (counts.totals == counts.subjects))
        status = refuse(status, one_sided.any(axis=1), "separation")
    return panel.fit(design, status)


def _reported(panel: Panel, design: Design) -> tuple[Array, Array]:
    """Maps from coefficients to the few numbers that matter (F, d, p), and from those to θ (J, d).

    The level of category 1, at the sample's mean covariates, matters only where the mean is bounded on both sides.
    Elsewhere a correction of contrasts does not depend on it, and it is set to zero.
    """
    effects = design.exposure_effects
    reported = np.broadcast_to(effects, (len(panel.status), *effects.shape))
    to_theta = np.eye(len(effects) + 1)
    to_theta[:, 0] = 1
    if not link_of(panel.model).binary:
        return reported, to_theta[:, 1:]
    level = np.pad(panel.centre, ((0, 0), (0, len(effects)))) - design.centre @ effects
    return np.concatenate([level[:, None], reported], axis=1), to_theta


def category_coefficients(panel: Panel, design: Design, fit: Fit) -> Array:
    """θ: (F, J), NaN for refused fits."""
    reported, to_theta = _reported(panel, design)
    return np.where((fit.status == OK)[:, None], (reported @ fit.beta[..., None])[..., 0] @ to_theta.T, np.nan)


def category_covariance(panel: Panel, design: Design, fit: Fit, nuisance: Nuisance) -> Array:
    """The sandwich covariance of θ and the nuisance estimates: (F, J + m, J + m)."""
    reported, to_theta = _reported(panel, design)
    covariance = joint_covariance(panel, design, fit, reported, nuisance, centred=link_of(panel.model).binary)
    (size, d), m = to_theta.shape, len(nuisance.influence)
    expand = np.block([[to_theta, np.zeros((size, m))], [np.zeros((m, d)), np.eye(m)]])
    return expand @ covariance @ expand.T
