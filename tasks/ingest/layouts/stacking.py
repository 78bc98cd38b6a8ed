"""Tables of recalls into one. Files with other recalls are stacked; files with other intakes of them are joined."""

import math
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
    faults = every.select(twice=usable & twice & ~unordered, unordered=usable & unordered, disagree=False)
    if shared.any():
        # Only the intake in dispute is lost, so that the others do not depend on whether it is read.
        disputed = _disputed(every, shared & ~faults["twice"])
        every = every.with_columns(every[intake.name].set(intake, math.nan) for intake in disputed)
        faults = faults.with_columns(disagree=disputed.select(pl.any_horizontal(pl.all())).to_series())

    start = 0
    for part in parts:
        _report(part, faults.slice(start, len(part.rows)), remedy)
        start += len(part.rows)
    bad = faults["twice"] | faults["unordered"]
    every = every.with_columns(excluded=pl.when(bad).then(pl.lit(QUARANTINED)).otherwise("excluded"))
    every = (_joined(every, shared) if shared.any() else every).drop("header")

    for part in parts:
        warnings += [
            f"{part.table.name} has no `{name}`, so its recalls do not count towards it."
            for name in _never_supplied(part, every, wanted)
        ]
    return every


def _report(part: Part, faults: pl.DataFrame, remedy: str) -> None:
    report, values = part.table.violations.add, part.rows["occasion"]
    report(part.place, values, faults["twice"], "each subject and occasion must occur once", remedy)
    rule = "each subject and occasion must occur once, or have the same intakes in every file"
    report(part.place, values, faults["disagree"], rule, "Correct them, or give other days other occasions")
    if part.table.lists_foods:
        return  # its rows here are days, and the foods without an occasion have been counted already
    report(part.place, values, faults["unordered"], "every recall needs an occasion", "Fill in or remove them")


def _disputed(every: pl.DataFrame, shared: pl.Series) -> pl.DataFrame:
    """For each intake, the `shared` rows whose recall has two different values of it."""
    usable = pl.col("excluded").is_null() & pl.col("shared")
    values = {name: pl.when(usable).then(pl.col(name).fill_nan(None)) for name in _intakes(every)}
    return every.with_columns(shared=shared).select(
        (usable & (value.max().over(RECALL) != value.min().over(RECALL))).fill_null(False).alias(name)
        for name, value in values.items()
    )


def _intakes(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("intake:")]


def _in_several_files(every: pl.DataFrame) -> pl.Series:
    """The rows whose recall is also in a file with another header."""
    header = pl.col("header")
    return every.select((header.max() != header.min()).over(RECALL) & pl.col("occasion").is_not_null()).to_series()


def _joined(every: pl.DataFrame, shared: pl.Series) -> pl.DataFrame:
    """A recall that any of its files marks as unusable is unusable, and an intake that any has lost is unknown."""
    intakes = _intakes(every)
    recalls = every.filter(shared).group_by(RECALL, maintain_order=True)
    joined = recalls.agg(pl.col(intakes).nan_max(), pl.exclude(*RECALL, *intakes).drop_nulls().first())
    return pl.concat([every.filter(~shared), joined.select(every.columns)])


def _never_supplied(part: Part, every: pl.DataFrame, wanted: Sequence[str]) -> list[str]:
    """The intakes that the part lacks, and that no other file gives for its recalls."""
    lacking = [name for name in wanted if f"intake:{name}" not in part.rows.columns]
    if not lacking:
        return []
    its_recalls = every.join(part.rows.select(RECALL), on=RECALL, how="semi")
    return [name for name in lacking if not its_recalls[f"intake:{name}"].count()]
