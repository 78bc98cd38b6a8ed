"""Content keys, and cache entries that are either whole or absent."""

import hashlib
import io
import json
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from functools import cache
from importlib import metadata, util
from pathlib import Path

import polars as pl

Tables = dict[str, pl.DataFrame]

_OURS = ("simfex.schemas", "simfex.tasks", "simfex.data_contracts", "simfex_kernel")
_LIBRARIES = ("numpy", "scipy", "polars", "duckdb")


@cache
def code_version() -> str:
    """A hash of the code that computes results, so that an edit invalidates caches even within one release."""
    digest = hashlib.sha256(repr([metadata.version(name) for name in _LIBRARIES]).encode())
    for package in _OURS:
        spec = util.find_spec(package)  # finds the package without the cost of importing it
        for path in sorted(Path(str(spec and spec.origin)).parent.rglob("*")):
            if path.suffix in (".py", ".yaml", ".csv"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def content_key(*parts: object) -> str:
    """A file name for these JSON-like settings and digests under this version of the code."""
    return hashlib.sha256(json.dumps([code_version(), parts], sort_keys=True).encode()).hexdigest()[:32]


def save_entry(path: Path, tables: Mapping[str, pl.DataFrame]) -> None:
    """Store tables in one zip file, whose checksums reveal damage."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with zipfile.ZipFile(partial, "w") as archive:
        for name, table in tables.items():
            buffer = io.BytesIO()
            table.write_ipc(buffer)
            archive.writestr(name, buffer.getvalue())
        archive.comment = ",".join(tables).encode()
    partial.replace(path)


def load_entry(path: Path) -> Tables | None:
    """The stored tables, or None when the entry is missing or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.comment.decode().split(",") != archive.namelist():
                return None
            return {name: pl.read_ipc(archive.read(name)) for name in archive.namelist()}
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None
