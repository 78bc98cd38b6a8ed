"""Where today's results differ on purpose from those of commit 92f4607. Everything else must be reproduced.

A correction names its tables, studies, rows and columns, as narrowly as it can. Its right values have tests elsewhere.
"""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Corrected:
    """`rows` is a condition on the released table. With `only_hidden`, a value may become null but not change."""

    name: str
    studies: tuple[str, ...]
    tables: tuple[str, ...]
    rows: pl.Expr
    columns: tuple[str, ...]
    only_hidden: bool = False


CORRECTIONS: list[Corrected] = []
