"""The array type, and small helpers that every part of the kernel uses.

Subjects always run along the last axis. Shapes use these letters:

    n subjects            N recalls             F outcomes fitted together      B resamples
    J categories          K intakes: the exposure, then its adjusters           m nuisance estimates
    q covariate columns, with the intercept     k exposure columns              p = q + k
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

SINGULAR = 1e-10  # an eigenvalue this small beside the largest is zero


def weighted_mean(values: Array, weights: Array | None) -> Array:
    """Along the last axis. No weights means equal ones, here and throughout the kernel."""
    if weights is None:
        return values.mean(axis=-1)
    return np.vecdot(values, weights) / weights.sum(axis=-1)


def times(weights: Array | None, others: Array | None) -> Array | None:
    """The product of two sets of weights."""
    if weights is None or others is None:
        return others if weights is None else weights
    return weights * others


def plus(total: Array | None, more: Array | None) -> Array | None:
    """A sum in which None is zero."""
    if total is None or more is None:
        return more if total is None else total
    return total + more


def weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else values * weights


class Positions:
    """Names for the stretches of a flat vector, such as a model's parameters."""

    def __init__(self, **sizes: int) -> None:
        self.sizes = sizes
        self.size = sum(sizes.values())
        ends = np.cumsum(list(sizes.values()), dtype=int).tolist()
        self._slices = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def has(self, name: str) -> bool:
        return self.sizes.get(name, 0) > 0

    def assemble(self, parts: Mapping[str, Array], axis: int = -1) -> Array:
        """Put each part in its place along `axis`, with zeros for those not given. The other axes broadcast."""
        moved = {name: np.moveaxis(part, axis, -1) for name, part in parts.items()}
        shape = list(np.broadcast_shapes(*(part.shape[:-1] for part in moved.values())))
        shape.insert(axis % (len(shape) + 1), self.size)
        whole = np.zeros(shape, np.result_type(*moved.values()))
        for name, part in moved.items():
            np.moveaxis(whole, axis, -1)[..., self[name]] = part
        return whole
