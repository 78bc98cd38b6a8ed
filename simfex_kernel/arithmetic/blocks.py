"""Subjects are taken in blocks that fit the processor's cache, in the precision that suits their number."""

import math
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from simfex_kernel.arrays import Array

Precision = type[np.float32] | type[np.float64]

BLOCK_ROWS = 992  # whole cache lines, and no power of two, which would put all columns in one place of the cache
LONG_ROWS = 4 * BLOCK_ROWS  # for work on a few columns, where Python's own time would show
# From this many subjects on, each block is worked in single precision and the blocks are added in double.
# That halves the cost, and rounding errors average out over so many subjects.
LARGE_SAMPLE = 20_000
COMPILED_SAMPLE = 80_000
WELL_CONDITIONED = 1e-4  # the ratio of extreme eigenvalues that single precision can work with
_CACHE_LINE = 64  # bytes
_REMEMBERED_ROWS = 8 * BLOCK_ROWS
_REMEMBERED_BYTES = 256 << 20
Block = TypeVar("Block")


def is_large(subjects: int) -> bool:
    return subjects >= LARGE_SAMPLE


def is_blocked(subjects: int) -> bool:
    """A sample that fills only one block is left to the plain formulas."""
    return subjects > BLOCK_ROWS or is_large(subjects)


def compiled_loops(subjects: int) -> ModuleType | None:
    """Only samples that repay the wait for the compiler use its loops."""
    if subjects < COMPILED_SAMPLE:
        return None
    from simfex_kernel.arithmetic import compiled

    return compiled


def working_type(subjects: int) -> Precision:
    return np.float32 if is_large(subjects) else np.float64


def row_blocks(rows: int, size: int | None = None) -> Iterator[slice]:
    size = size or BLOCK_ROWS
    for start in range(0, rows, size):
        yield slice(start, min(start + size, rows))


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An empty array that starts on a cache line. Vector instructions run at half speed across two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_rows(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """The same with gaps, so that every row starts on one."""
    spare = -shape[-1] % (_CACHE_LINE // np.dtype(dtype).itemsize)
    return aligned((*shape[:-1], shape[-1] + spare), dtype)[..., : shape[-1]]


class Workspace:
    """The arrays that one pass over the subjects uses again for every block, so that they stay in the cache.

    What is computed in them lasts only until the next block. `loops` are the compiled ones, if this pass uses any.
    """

    def __init__(self, subjects: int, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self.loops = compiled_loops(subjects) if self.dtype == np.float32 else None
        self._arrays: dict[tuple[str, tuple[int, ...]], Array] = {}

    def array(self, name: str, *shape: int) -> Array:
        if (found := self._arrays.get((name, shape))) is None:
            found = self._arrays[name, shape] = aligned(shape, self.dtype)
        return found

    def copy(self, name: str, values: Array) -> Array:
        copied = self.array(name, *values.shape)
        copied[...] = values
        return copied


class RememberedBlocks(Generic[Block]):
    """Dataclasses of arrays over some subjects. They are made for several blocks at once, and kept if memory allows."""

    def __init__(self, subjects: int) -> None:
        self._subjects, self._bytes = subjects, 0
        self._kept: dict[int, Block] = {}
        self._latest: dict[int, Block] = {}

    def get(self, make: Callable[[slice], Block], rows: slice) -> Block:
        first, stop, _ = rows.indices(self._subjects)
        start = first - first % _REMEMBERED_ROWS
        if stop > start + _REMEMBERED_ROWS:  # none of `row_blocks` is so wide
            return make(rows)
        if (made := self._kept.get(start) or self._latest.get(start)) is None:
            made = make(slice(start, min(start + _REMEMBERED_ROWS, self._subjects)))
            self._latest = {start: made}
            if self._bytes < _REMEMBERED_BYTES:
                self._kept[start] = made
                self._bytes += sum(array.nbytes for array in vars(made).values())
        within = slice(first - start, stop - start)
        return type(made)(**{name: array[..., within] for name, array in vars(made).items()})
