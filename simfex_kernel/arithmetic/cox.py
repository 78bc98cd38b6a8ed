"""Cox models by compiled loops, with one array over all fits and subjects for each result and none for its parts."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np

from simfex_kernel.arithmetic.blocks import aligned, row_blocks
from simfex_kernel.arithmetic.contributions import BlockContribution, cut_into_blocks
from simfex_kernel.arithmetic.design import BlockedDesign
from simfex_kernel.arithmetic.intervals import scale_and_add
from simfex_kernel.arrays import Array
from simfex_kernel.design import Design
from simfex_kernel.outcomes.cox import Cox
from simfex_kernel.outcomes.hazard import Hazard
from simfex_kernel.outcomes.scores import FitScores
from simfex_kernel.outcomes.solver import Fits


def _loops(model: Cox, design: Design) -> ModuleType | None:
    """A subclass may have changed a formula, so it keeps the plain ones."""
    return design.workspace().loops if type(model) is Cox and isinstance(design, BlockedDesign) else None


def risks(model: Cox, design: Design, beta: Array, fits: Fits) -> Array | None:
    if not (isinstance(design, BlockedDesign) and (loops := _loops(model, design))):
        return None
    space, chosen = design.workspace(), np.arange(len(model.y))[fits]
    beta, found = beta.astype(design.dtype), aligned((len(beta), design.subjects), design.dtype)
    weights = model.y[:0] if model.risk_weights is None else model.risk_weights
    for rows, columns in design.blocks():
        eta = np.matmul(beta, columns, out=space.array("eta", len(beta), columns.shape[1]))
        loops.risks(eta, weights, chosen, rows.start, found)
    return found


def _hazards_and_room(model: Cox, design: Design, beta: Array, fits: Fits) -> tuple[Iterator[Hazard], Array]:
    """Each fit's hazard, and memory (F, n) whose row for a fit is free once its hazard has been taken."""
    room = model.risks(design, beta, fits)
    chosen = np.arange(len(model.y))[fits]
    return (Hazard.of(model.steps[fit], row.copy()) for fit, row in zip(chosen, room, strict=True)), room


def _write_residuals(hazard: Hazard, expected: Array, out: Array) -> None:
    np.negative(expected, out=out)
    out[hazard.steps.sets.cases] += hazard.steps.case_weights


def _finish_sensitivity(sensitivity: Array, hazard: Hazard, means: Array, expected: Array, loops: ModuleType) -> None:
    """`Hazard.sensitivity` in place, for a `sensitivity` that was begun as the columns."""
    steps, amounts = hazard.steps, -means * hazard.jumps
    scale_and_add(sensitivity, expected, steps.sets.intervals, steps.sets.by_time(amounts), hazard.risk, loops)
    if steps.gone is not None:
        sensitivity[:, steps.sets.cases] -= steps.while_gone(amounts, hazard.risk)


def residuals(model: Cox, design: Design, beta: Array, fits: Fits) -> Array | None:
    if not _loops(model, design):
        return None
    hazards, found = _hazards_and_room(model, design, beta, fits)
    for place, hazard in enumerate(hazards):
        _write_residuals(hazard, hazard.expected(), found[place])
    return found


def exposure_derivatives(model: Cox, design: Design, beta: Array, fits: Fits) -> tuple[Array, Array] | None:
    if not (loops := _loops(model, design)):
        return None
    terms = aligned((len(beta), 1 + len(design.exposure), design.subjects), design.dtype)
    for place, hazard in enumerate(model.hazards(design, beta, fits)):
        expected, sensitivity = hazard.expected(), terms[place, 1:]
        _write_residuals(hazard, expected, terms[place, 0])
        sensitivity[...] = design.exposure
        _finish_sensitivity(sensitivity, hazard, hazard.means(design.exposure), expected, loops)
    sums = design.sums(terms.reshape(-1, design.subjects)).reshape(*terms.shape[:2], -1)
    return sums[:, 0], sums[:, 1:]


def contributions(model: Cox, design: BlockedDesign, fit: FitScores) -> Iterator[BlockContribution]:
    if not (loops := _loops(model, design)):
        yield from cut_into_blocks(model, design, fit)
        return
    hazards, martingale = _hazards_and_room(model, design, fit.beta, fit.fits)
    sensitivity, cases, at_events = design.predict(fit.directions), [], []
    for place, hazard in enumerate(hazards):
        expected, means = hazard.expected(), hazard.means(sensitivity[place])
        cases.append(hazard.steps.sets.cases)
        at_events.append(hazard.steps.case_weights * hazard.schoenfeld(sensitivity[place], means))
        _finish_sensitivity(sensitivity[place], hazard, means, expected, loops)
        _write_residuals(hazard, expected, martingale[place])

    subject, outcome = np.concatenate(cases), np.repeat(np.arange(len(cases)), list(map(len, cases)))
    order, space = np.argsort(subject), design.workspace()
    subject, outcome, events = subject[order], outcome[order], np.hstack(at_events).T[order]
    for rows in row_blocks(design.subjects):
        block = space.copy("sensitivity", sensitivity[..., rows])
        scores = np.negative(block, out=space.array("scores", *block.shape))
        here = slice(*np.searchsorted(subject, [rows.start, rows.stop]))
        scores[outcome[here], :, subject[here] - rows.start] += events[here]
        yield BlockContribution(rows, scores, space.copy("residuals", martingale[:, rows]), block)
