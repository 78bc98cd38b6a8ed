"""What a small count is. Zero is published."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Threshold:
    """A count is small if it is from 1 to `min_count` − 1."""

    min_count: int

    @property
    def hides_anything(self) -> bool:
        return self.min_count > 1

    def is_small(self, count: float) -> bool:
        return bool(0 < count < self.min_count)

    def any_small(self, counts: Iterable[float]) -> bool:
        return any(map(self.is_small, counts))

    def shown(self, count: int) -> int | None:
        return None if self.is_small(count) else count

    def written(self, count: int | None) -> str:
        """None is a count that is already hidden."""
        return f"fewer than {self.min_count}" if count is None or self.is_small(count) else f"{count:,}"

    def written_share(self, part: int, whole: int) -> str | None:
        """None if the part is small. A share near 100% would show that the rest are few."""
        if self.is_small(part):
            return None
        return "nearly all" if 0 < whole - part < max(self.min_count, 0.005 * whole) else f"{part / whole:.0%}"

    def small(self, *counts: pl.Expr) -> pl.Expr:
        """For each row, whether any of these is small."""
        return pl.any_horizontal(count.is_between(1, self.min_count - 1).fill_null(False) for count in counts)
