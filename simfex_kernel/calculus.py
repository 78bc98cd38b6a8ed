"""Numerical derivatives and inverses."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simfex_kernel.arrays import Array


def central_differences(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """The Jacobian, with the parameters last, of a function that maps (S, m) points to (S, ...) values."""
    nudges = np.diag(steps)
    up, down = np.split(function(point + np.vstack([nudges, -nudges])), 2)
    return np.moveaxis(up - down, 0, -1) / (2 * steps)


def numerical_slopes(
    function: Callable[[Any], Array], point: Any, steps: Mapping[str, Array], at_point: Array | None = None
) -> dict[str, Array]:
    """Central differences of `function` in the named fields of the dataclass `point`: (..., the field's size) each.

    A step has its field's shape. A step of zero marks an entry that the function does not depend on.
    Given its value `at_point`, forward differences halve the work.
    """
    slopes = {}
    for name, step in steps.items():
        value, entries = getattr(point, name), {}
        for entry in np.flatnonzero(step):
            nudge = np.zeros(np.shape(step))
            nudge.flat[entry] = np.ravel(step)[entry]
            up = function(replace(point, **{name: value + nudge}))
            rise = (up - function(replace(point, **{name: value - nudge}))) / 2 if at_point is None else up - at_point
            entries[entry] = rise / nudge.flat[entry]
        if entries:
            zero = np.zeros_like(up)
            slopes[name] = np.stack([entries.get(entry, zero) for entry in np.arange(np.size(step))], axis=-1)
    return slopes


def invert_increasing(function: Callable[[Array], Array], targets: Array, grid: Array) -> Array:
    """Where an elementwise function reaches each target, or the end of the `grid` if it does not do so on it.

    This is the Illinois method (Dowell and Jarratt, 1971). SciPy's solvers take longer to import than a small study
    takes to fit.
    """
    heights = np.maximum.accumulate(function(grid))
    above = np.searchsorted(heights, targets)
    lower, upper = np.maximum(above - 1, 0), np.minimum(above, len(grid) - 1)
    old, old_excess = grid[lower], heights[lower] - targets
    new, excess = grid[upper], heights[upper] - targets
    for _ in range(100):
        step = np.divide(excess * (new - old), excess - old_excess, out=np.zeros(len(new)), where=excess != old_excess)
        if not np.abs(step).max(initial=0) > 1e-11:
            break
        next_excess = function(new - step) - targets
        crossed = next_excess * excess < 0
        old, old_excess = np.where(crossed, new, old), np.where(crossed, excess, old_excess / 2)
        new, excess = new - step, np.where(step == 0, 0, next_excess)
    return new - step
