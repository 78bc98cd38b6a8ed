"""The cache of fits: each specification's entries, which are either whole or absent."""

import io
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from simfex.tasks.keys import content_key
from simfex.tasks.ownership import FITS, prune_fits
from simfex.tasks.screen.plan import Spec

Tables = dict[str, pl.DataFrame]
DIAGNOSTICS, ERROR_MODEL = "diagnostics.zip", "error-model.zip"
EXPOSURE_ENTRIES = (DIAGNOSTICS, ERROR_MODEL)  # those that need no outcome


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


def save_pairs(spec: Spec, tables: Tables) -> None:
    index = pl.DataFrame({"outcome": list(spec.outcomes), "key": list(spec.outcomes.values())})
    save_entry(spec.folder / f"pairs-{content_key(list(spec.outcomes.items()))}.zip", tables | {"index": index})


@dataclass(frozen=True)
class CachedPairs:
    """`outcomes` are those that a specification takes from this entry, whose `tables` may have others too."""

    path: Path
    outcomes: set[str]
    tables: Tables
    has_others: bool


def cached_pairs(spec: Spec) -> Iterator[CachedPairs]:
    """Each sound entry that has outcomes of the specification which no earlier entry has."""
    needed = set(spec.outcomes.items())
    for path in sorted(spec.folder.glob("pairs-*.zip")):
        if (tables := load_entry(path)) is None:
            continue
        stored = set(tables.pop("index").rows())
        if held := needed & stored:
            needed -= held
            yield CachedPairs(path, {outcome for outcome, _ in held}, tables, held != stored)


def prune_cache(specs: Sequence[Spec], work: Path) -> None:
    """Drop what none of these uses, so the cache never holds much more than one run."""
    kept = {spec.folder / name for spec in specs for name in EXPOSURE_ENTRIES}
    kept |= {entry.path for spec in specs for entry in cached_pairs(spec)}
    prune_fits(work / FITS, kept)
