"""Telling an address, such as s3://bucket/out, from a local path."""

import os
import re
from pathlib import Path

from simfex.schemas.errors import OutputError

# pathlib turns s3://bucket into s3:/bucket, and may then put a folder before it. One letter is a Windows drive.
_ANY_SCHEME = r"^[^/\\]{2,}:([/\\]|$)|://"
_KNOWN_SCHEME = r"(^|[/\\])(s3[an]?|gc?s|az|abfss?|wasbs?|adl|dbfs|hdfs|oss|r2|https?|s?ftp|smb|file):"


def is_address(path: str | os.PathLike[str]) -> bool:
    return bool(re.search(f"{_ANY_SCHEME}|{_KNOWN_SCHEME}", os.fspath(path), re.IGNORECASE))


def local_output(out: str | os.PathLike[str]) -> Path:
    """Call it before anything is created. The error does not repeat the address, which may hold a password."""
    if is_address(out):
        raise OutputError(
            "The output (--out) must be a local path, not an address such as s3://bucket/out. Write to a local"
            " folder, and copy only its results/ from there: work/ holds participants' data."
        )
    return Path(out)
