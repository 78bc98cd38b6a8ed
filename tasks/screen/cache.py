"""Cache entries that are either whole or absent."""

import io
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import polars as pl

Tables = dict[str, pl.DataFrame]


def save_entry(path: Path, tables: Mapping[str, pl.DataFrame]) -> None:
    """Store tables in one zip file, whose checksums reveal damage."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with zipfile.ZipFile(partial, "w") as archive:
        for name, table in tables.items():
            buffer = io.BytesIO()
            table.write_ipc_stream(buffer)
            archive.writestr(name, buffer.getvalue())
        archive.comment = ",".join(tables).encode()
    partial.replace(path)


def load_entry(path: Path) -> Tables | None:
    """The stored tables, or None when the entry is missing or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.comment.decode().split(",") != archive.namelist():
                return None
            return {name: pl.read_ipc_stream(archive.read(name)) for name in archive.namelist()}
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None
