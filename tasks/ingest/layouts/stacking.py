"""Tables of recalls into one. Files with other recalls are stacked; files with other intakes of them are joined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from simfex.tasks.ingest.merging import duplicated
from simfex.tasks.ingest.table import Table
from simfex.tasks.ingest.violations import Place

RECALL = ("id", "occasion")
QUARANTINED = "quarantined"


@dataclass(frozen=True)
class Part:
    """One table's `recall_rows`, with the intakes that it holds. `place` is the column that gives their occasions."""

    table: Table
    place: Place
    rows: pl.DataFrame


def recall_rows(
    ids: pl.Series,
    occasion: pl.Series | float,
    intakes: Mapping[str, pl.Series],
    excluded: Mapping[str, pl.Series],
    dates: pl.Series | None = None,
) -> pl.DataFrame:
    """`excluded` maps each rule, in order of precedence, to the rows that it removes."""
    columns = {"id": ids} | {f"intake:{name}": values for name, values in intakes.items()}
    if dates is not None:
        columns["date"] = dates
    reasons = [pl.when(rows).then(pl.lit(rule)) for rule, rows in excluded.items()]
    return pl.DataFrame(columns).with_columns(
        occasion=pl.lit(occasion).cast(pl.Float64), excluded=pl.coalesce(*reasons, pl.lit(None, pl.String))
    )


def stack(parts: Sequence[Part], wanted: Sequence[str], warnings: list[str], remedy: str) -> pl.DataFrame:
    """At most one usable row for each subject and occasion. `remedy` is for a recall that occurs twice."""
    headers = [frozenset(part.table.keys) for part in parts]
    labelled = [
        part.rows.with_columns(header=pl.lit(headers.index(header), pl.UInt32))
        for part, header in zip(parts, headers, strict=True)
    ]
    every = pl.concat(labelled, how="diagonal")
    usable, unordered = pl.col("excluded").is_null(), pl.col("occasion").is_null()
    twice = pl.lit(duplicated(every.select(*RECALL, "header", usable)))
    shared = _in_several_files(every) if len(set(headers)) > 1 else pl.repeat(False, len(every), eager=True)
    if shared.any():
        twice |= _files_disagree(every)
    faults = every.select(twice=usable & twice & ~unordered, unordered=usable & unordered)

    start = 0
    for part in parts:
        part_faults = faults.slice(start, len(part.rows))
        start += len(part.rows)
        report, values = part.table.violations.add, part.rows["occasion"]
        report(part.place, values, part_faults["twice"], "each subject and occasion must occur once", remedy)
        report(part.place, values, part_faults["unordered"], "every recall needs an occasion", "Fill in or remove them")
    bad = faults["twice"] | faults["unordered"]
    every = every.with_columns(excluded=pl.when(bad).then(pl.lit(QUARANTINED)).otherwise("excluded"))
    every = (_joined(every, shared) if shared.any() else every).drop("header")

    for part in parts:
        warnings += [
            f"{part.table.name} has no `{name}`, so its recalls do not count towards it."
            for name in _never_supplied(part, every, wanted)
        ]
    return every


def _files_disagree(every: pl.DataFrame) -> pl.Expr:
    """Whether a recall has two different values of one intake: then it is not one recall in two files."""
    usable = pl.col("excluded").is_null()
    values = [pl.when(usable).then(pl.col(name)) for name in every.columns if name.startswith("intake:")]
    differs = [(value.max().over(RECALL) != value.min().over(RECALL)).fill_null(False) for value in values]
    return pl.any_horizontal(differs)


def _in_several_files(every: pl.DataFrame) -> pl.Series:
    """The rows whose recall is also in a file with another header."""
    header = pl.col("header")
    return every.select((header.max() != header.min()).over(RECALL) & pl.col("occasion").is_not_null()).to_series()


def _joined(every: pl.DataFrame, shared: pl.Series) -> pl.DataFrame:
    """A recall that any of its files marks as unusable is unusable."""
    joined = every.filter(shared).group_by(RECALL, maintain_order=True).agg(pl.all().drop_nulls().first())
    return pl.concat([every.filter(~shared), joined.select(every.columns)])


def _never_supplied(part: Part, every: pl.DataFrame, wanted: Sequence[str]) -> list[str]:
    """The intakes that the part lacks, and that no other file gives for its recalls."""
    lacking = [name for name in wanted if f"intake:{name}" not in part.rows.columns]
    if not lacking:
        return []
    its_recalls = every.join(part.rows.select(RECALL), on=RECALL, how="semi")
    return [name for name in lacking if not its_recalls[f"intake:{name}"].count()]
