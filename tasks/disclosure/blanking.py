"""How the rules for tables hide a cell, and the strata that must be hidden with it."""

import polars as pl

from simfex.schemas.results import COMBINED, POOLED
from simfex_kernel.status import OK

IS_COMBINED = pl.col("stratum").str.contains(f"^{COMBINED}(:[^=]*)?$")
IN_STRATUM = (pl.col("stratum") != POOLED) & ~IS_COMBINED


def blank(where: pl.Expr, *columns: str) -> list[pl.Expr]:
    return [pl.when(~where).then(pl.col(column)).alias(column) for column in columns]


def suppress(where: pl.Expr) -> list[pl.Expr]:
    """An estimate goes, and its status says why."""
    where &= pl.col("status") == OK
    status = pl.when(where).then(pl.lit("suppressed")).otherwise("status")
    return [*blank(where, "estimate", "se"), status.alias("status")]


def matching(table: pl.DataFrame, keys: pl.DataFrame) -> pl.Expr:
    """Whether each row of `table` is among `keys`, in the columns that those have."""
    marked = keys.unique().with_columns(found=True)
    found = table.select(keys.columns).join(marked, on=keys.columns, how="left", maintain_order="left")["found"]
    return pl.lit(found.fill_null(False))


def with_complement(frame: pl.DataFrame, hidden: pl.Expr, group: list[str]) -> pl.Expr:
    """The pooled count less the other strata's would give a hidden one away, so the smallest of those is hidden too.

    Table 1 and the subgroups give sums of crossed strata, so of those all the counts go.
    """
    frame = frame.select(*group, "stratum", "grouping", "n", hidden=hidden)
    candidate = IN_STRATUM & ~pl.col("hidden") & (pl.col("n") > 0)
    smallest = pl.when(candidate).then("n").min().over(*group, "grouping")
    needed = (pl.col("hidden") & ~IS_COMBINED).any().over(group)
    smallest = pl.when(pl.col("grouping").str.contains(", ")).then("n").otherwise(smallest)
    also = (needed & candidate & (pl.col("n") == smallest)).fill_null(False)
    return pl.lit(frame.select(pl.col("hidden") | also).to_series())
