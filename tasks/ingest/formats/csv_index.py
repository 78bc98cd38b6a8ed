"""Where the fields of a block of delimited text are, from one bit per byte.

Polars does not notice a row with too few or too many fields when only some columns are selected, and is slow on
blocks of very wide files. This index checks every row and cuts out the wanted fields. The quote mask is the prefix
XOR of Langdale and Lemire's simdjson (2019).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_PIECE_BYTES = 1 << 21
_ONE = np.uint64(1)


class IrregularError(Exception):
    """The text has a ragged row or a stray quote, so it needs the careful reader."""


def _bits(data: Array, characters: bytes) -> list[Array]:
    """For each character, where it occurs. The pieces are small enough to stay in the processor's cache."""
    bits = np.empty((len(characters), len(data) // 8), np.uint8)
    found = np.empty(_PIECE_BYTES, bool)
    for start in range(0, len(data), _PIECE_BYTES):
        piece = data[start : start + _PIECE_BYTES]
        for occurs, character in zip(bits, characters, strict=True):
            np.equal(piece, character, out=found[: len(piece)])
            occurs[start // 8 : (start + len(piece)) // 8] = np.packbits(found[: len(piece)], bitorder="little")
    return list(bits.view("<u8"))


def _sparse_bits(block: bytearray, size: int, character: bytes) -> Array:
    """Quicker than `_bits` for a character that is rare, as line breaks are in a wide file."""
    bits, at = bytearray(size // 8), -1
    while (at := block.find(character, at + 1, size)) >= 0:
        bits[at >> 3] |= 1 << (at & 7)
    return np.frombuffer(bits, "<u8")


def _inside_quotes(quotes: Array) -> Array:
    inside = quotes ^ (quotes << _ONE)
    for shift in (2, 4, 8, 16, 32):
        inside ^= inside << np.uint64(shift)
    open_after = np.bitwise_xor.accumulate(inside.view("<i8") >> 63).view("<u8")
    inside[1:] ^= open_after[:-1]
    return inside


def _set_bits(words: Array) -> Array:
    occupied = np.flatnonzero(words != 0)
    places = np.flatnonzero(np.unpackbits(words[occupied].view(np.uint8), bitorder="little"))
    return occupied[places >> 6] * 64 + (places & 63)


@dataclass(frozen=True)
class Index:
    """data: the block. length: bytes in its whole records. ends: one bit per field's terminator.
    through: terminators up to and including each word. rows: each non-blank record's first terminator, by rank.
    """

    data: Array
    length: int
    ends: Array
    through: Array
    rows: Array

    @classmethod
    def build(cls, block: bytearray, size: int, delimiter: str, columns: int) -> "Index":
        """The first `size` bytes of `block` start at a record, and are padded with zeros to a multiple of 64."""
        data, wide = np.frombuffer(block, np.uint8, size), columns > 2000
        quotes, ends, *rest = _bits(data, f'"{delimiter}'.encode() + (b"" if wide else b"\n"))
        newlines = _sparse_bits(block, size, b"\n") if wide else rest[0]
        ends |= newlines
        if quotes.any():
            inside = _inside_quotes(quotes)
            before = ends | quotes
            may_open = before << _ONE
            may_open[0] |= _ONE
            may_open[1:] |= before[:-1] >> np.uint64(63)
            if (quotes & inside & ~may_open).any():
                raise IrregularError
            ends &= ~inside
        through = np.cumsum(np.bitwise_count(ends), dtype=np.int64)
        breaks = _set_bits(newlines & ends)
        ranks = through[breaks >> 6] - np.bitwise_count(ends[breaks >> 6] >> (breaks & 63).astype(np.uint64))
        sizes = np.diff(breaks, prepend=-1)
        blank = (sizes == 1) | ((sizes == 2) & (data[breaks - 1] == ord("\r")))
        if (np.diff(ranks, prepend=-1) != columns)[~blank].any():
            raise IrregularError
        return cls(data, int(breaks[-1]) + 1 if len(breaks) else 0, ends, through, ranks[~blank] - columns + 1)

    def _positions(self, ranks: Array) -> Array:
        """The byte offset of each terminator: find its word, then bisect the word by counting bits."""
        word = np.searchsorted(self.through, ranks, side="right")
        bits = self.ends[word]
        left = ranks - self.through[word] + np.bitwise_count(bits)
        position = word * 64
        for width in (32, 16, 8, 4, 2, 1):
            low = np.bitwise_count(bits & np.uint64((1 << width) - 1))
            higher = left >= low
            left -= low * higher
            position += width * higher
            bits >>= (width * higher).astype(np.uint64)
        return position

    def cut(self, wanted: list[int], delimiter: str) -> bytes:
        """The records with only the `wanted` fields, which are in increasing order."""
        ranks = (self.rows[:, None] + wanted).ravel()
        starts, stops = self._positions(np.stack([np.maximum(ranks - 1, 0), ranks])) + 1
        sizes = stops - np.where(ranks > 0, starts, 0)
        written = sizes.cumsum()
        text = self.data[np.repeat(stops - written, sizes) + np.arange(sizes.sum())]
        text[written - 1] = ord(delimiter)
        text[written[len(wanted) - 1 :: len(wanted)] - 1] = ord("\n")
        return text.tobytes()
