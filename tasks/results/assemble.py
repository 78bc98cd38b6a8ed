"""The assembly step: cached fits to the result tables, with flags, combined strata, q-values and disclosure control."""

from collections import defaultdict

import polars as pl

from simfex.schemas.errors import OutputError
from simfex.schemas.results import POOLED, TABLES
from simfex.tasks.results.combined import combined_rows
from simfex.tasks.results.disclosure import Control
from simfex.tasks.results.flags import with_flags
from simfex.tasks.results.intervals import with_distribution_intervals, with_inference
from simfex.tasks.screen.cache import Tables, load_entry
from simfex.tasks.screen.checks import RULES
from simfex.tasks.screen.entries import INCREMENT, PAIR
from simfex.tasks.screen.pair_rows import PairRows
from simfex.tasks.screen.plan import DESCRIPTION, DIAGNOSTICS, ERROR_MODEL, Block
from simfex.tasks.screen.rows import conform, from_records
from simfex.tasks.screen.strata import groupings
from simfex_kernel.status import OK

_SORT_KEYS = ["exposure", "outcome", "stratum", "model"]


def assemble_results(screen: Block) -> Tables:
    tables, control, df = _gather(screen), Control(screen.study.disclosure.min_count), screen.df
    estimates = control.hide_estimates(tables["estimates"], tables["sizes"])
    combined = [
        combined_rows(own, estimates, tables["between"], tables["sizes"], df) for own in groupings(screen.study)
    ]
    estimates = with_flags(pl.concat([estimates, *combined]), tables["diagnostics"], screen)
    estimates = control.hide_estimate_counts(with_inference(estimates, df))
    contrasts = estimates.filter(pl.col("category") != INCREMENT)

    published = contrasts.filter(status=OK)
    tables["paths"] = tables["paths"].join(published, on=[*PAIR, "model", "method"], how="semi")
    for name in ("curves", "trends"):
        tables[name] = tables[name].join(published.filter(method="calibrated"), on=[*PAIR, "model"], how="semi")
    outcomes = from_records([own.model_dump() for own in screen.cohort.audit.outcomes], TABLES["outcomes"])
    distribution = control.hide_distribution(tables["distribution"], tables["nuisance"])
    tables |= {
        "contrasts": contrasts,
        "increments": estimates.filter(category=INCREMENT),
        "categories": control.hide_category_counts(tables["categories"], contrasts),
        "outcomes": control.hide_outcome_counts(outcomes),
        "nuisance": control.hide_nuisance_counts(tables["nuisance"]),
        "distribution": with_distribution_intervals(distribution, df),
        "characteristics": control.hide_characteristics(tables["characteristics"]),
    }
    strata = _strata_in_order(tables["nuisance"], screen)
    return {
        name: schema.validate(_in_study_order(conform(tables[name], schema), name, strata, screen))
        for name, schema in TABLES.items()
    }


def _gather(screen: Block) -> Tables:
    parts: dict[str, list[pl.DataFrame]] = defaultdict(list)
    entries: list[Tables | None] = [PairRows(screen.jobs[0], screen).frames()]  # for a study without outcomes
    for job in screen.jobs:
        entries += [load_entry(job.folder / name) for name in (ERROR_MODEL, DIAGNOSTICS, DESCRIPTION)]
        needed = set(screen.outcome_keys)
        for _, held, tables in screen.cached_pairs(job):
            needed -= held
            if set(tables["sizes"]["outcome"].unique()) != held:
                keys = dict.fromkeys(tables, "outcome") | {"diagnostics": "term"}
                tables = {name: table.filter(pl.col(keys[name]).is_in(held)) for name, table in tables.items()}
            entries.append(tables)
        if needed or None in entries:
            raise OutputError(f"Fits of `{job.name}` vanished from work/ during the run. Run again to rebuild them.")
    for entry in entries:
        for name, table in (entry or {}).items():
            parts[name].append(table)
    return {name: pl.concat(tables, rechunk=True) for name, tables in parts.items()}


def _strata_in_order(nuisance: pl.DataFrame, screen: Block) -> list[str]:
    strata = [POOLED]
    for grouping in groupings(screen.study):
        strata += [*nuisance.filter(grouping=grouping.name)["stratum"].unique().sort(), grouping.combined]
    return strata


def _in_study_order(table: pl.DataFrame, name: str, strata: list[str], screen: Block) -> pl.DataFrame:
    orders = {
        "exposure": [job.name for job in screen.jobs],
        "outcome": list(screen.cohort.outcomes),
        "stratum": strata,
        "model": list(screen.study.covariate_sets),
        "method": list(screen.study.analysis.methods),
        "check": list(RULES),
    }
    primary = TABLES[name].primary_key()
    keys = [key for key in _SORT_KEYS if key in primary]
    # Rows that differ in any other key, such as the statistics of a distribution, keep the order they were made in.
    keys += [key for key in ("method", "check", "term", "series") if key in primary]
    keys += [key for key in ("category", "percentile", "probability") if key in primary]
    by = [pl.col(key).cast(pl.Enum(orders[key])) if key in orders else pl.col(key) for key in keys]
    return table.sort(by, maintain_order=True)
