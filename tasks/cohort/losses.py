"""The participant flow: what each rule removed."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from simfex.schemas.cohort import Loss, LossKind


@dataclass(frozen=True)
class Tally:
    """Appends one table's losses to a shared list. A rule that removes nothing is listed only if `always`."""

    table: Any
    losses: list[Loss]

    def record(self, kind: LossKind, before: int, after: int, always: bool = True, name: str = "") -> None:
        if always or after < before:
            self.losses.append(Loss(table=self.table, kind=kind, name=name, before=before, removed=before - after))

    def keep(
        self, frame: pl.DataFrame, rows: pl.Series, kind: LossKind, always: bool = True, name: str = ""
    ) -> pl.DataFrame:
        after = int(rows.sum())
        self.record(kind, len(frame), after, always, name)
        return frame if after == len(frame) else frame.filter(rows)
