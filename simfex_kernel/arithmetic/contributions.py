"""A model's contributions to its estimating equations, a block of subjects at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from simfex_kernel.arithmetic.blocks import row_blocks
from simfex_kernel.arithmetic.design import BlockedDesign
from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.model import OutcomeModel
from simfex_kernel.outcomes.scores import FitScores


@dataclass(frozen=True)
class BlockContribution:
    """The `Contribution` of the subjects in `rows`. The next block may use the same memory.

    sensitivity: only if the exposure's columns move with nuisance estimates. One fit's may stand for all.
    """

    rows: slice
    scores: Array
    residuals: Array
    sensitivity: Array | None


def cut_into_blocks(model: OutcomeModel, design: BlockedDesign, fit: FitScores) -> Iterator[BlockContribution]:
    """For a model that has only its plain formula."""
    whole, space = model.contributions(design, fit.beta, fit.fits, fit.directions), design.workspace()
    for rows in row_blocks(design.subjects):
        yield BlockContribution(
            rows,
            space.copy("scores", whole.scores[..., rows]),
            space.copy("residuals", whole.residuals[:, rows]),
            None if fit.slopes is None else space.copy("sensitivity", whole.sensitivity[..., rows]),
        )
