"""Which commit of simfex is running, so that a result can be traced to the code that made it."""

import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

STAMP = "commit.txt"  # written beside this file when a wheel is built


@cache
def running_commit() -> str | None:
    """None for a copy of the source that was built without its git history."""
    here = Path(__file__).resolve()
    if (stamp := here.with_name(STAMP)).exists():
        return stamp.read_text().strip() or None
    return checkout_commit(here.parents[1])


def checkout_commit(root: Path) -> str | None:
    """With `+modified` if tracked files differ from it. A repository that merely surrounds `root` is someone else's."""
    if not (root / ".git").exists():
        return None
    command = ["git", "-C", str(root), "describe", "--always", "--abbrev=40", "--exclude=*", "--dirty=+modified"]
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout.strip()
    return None
