"""How loops are compiled. Importing Numba takes half a second, and a loop's first use ever takes about as long."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

Loop = Callable[..., Any]

_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy"}


def compiled(*signatures: Any, reorder: bool = True) -> Callable[[Loop], Loop]:
    """For these types, or else for those of each call. Sums are quicker if the compiler may `reorder` their terms.

    The machine code is kept beside the loop's file or, in a read-only install, in the user's cache folder.
    """

    options = _OPTIONS if reorder else _OPTIONS | {"fastmath": {"contract"}}

    def compile_loop(function: Loop) -> Loop:
        function.__qualname__ += f"_{_SOURCES:08x}"  # Numba would notice a change only in the loop's own file
        try:
            return numba.njit(list(signatures) or None, cache=True, **options)(function)
        except RuntimeError:  # neither can be written, so each process compiles for itself
            return numba.njit(list(signatures) or None, **options)(function)

    return compile_loop


def inlined(function: Loop) -> Loop:
    """A part of compiled loops."""
    return numba.njit(function, forceinline=True, **_OPTIONS)
