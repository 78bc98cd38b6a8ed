"""`simfex simulate`: cohorts spread over processes, and the table of their results."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from simfex.flows.console import print_table, progress_bars
from simfex.flows.steps import local_workers
from simfex.tasks.simulation.scenarios import Scenario, Settings
from simfex.tasks.simulation.trials import estimate_cohort, summarise, true_contrasts


def _one_blas_thread() -> None:
    threadpool_limits(limits=1)


def run_simulation(
    scenarios: Sequence[Scenario], settings: Settings, cohorts: int, seed: int, out: Path | None
) -> None:
    if out is not None:
        out.touch()  # fail now rather than after the work
    rows = []
    pool = ProcessPoolExecutor(local_workers(), multiprocessing.get_context("spawn"), _one_blas_thread)
    with pool, progress_bars() as progress:
        bar = progress.add_task("simulate cohorts", total=cohorts * len(scenarios))
        for scenario in scenarios:
            truth, trials = pool.submit(true_contrasts, scenario, seed), []
            for trial in pool.map(partial(estimate_cohort, scenario, settings, seed), range(cohorts), chunksize=5):
                trials.append(trial)
                progress.advance(bar)
            rows += summarise(scenario, settings.methods, truth.result(), np.stack(trials))
    if out is not None:
        pl.DataFrame(rows).write_csv(out)
    varying = [key for key in ("lambda", "noise", "categories", "violation") if len({row[key] for row in rows}) > 1]
    shown = [
        {key: row[key] for key in (*varying, "model", "curve", "method")}
        | {"truth": f"{row['truth']:.3f}"}
        | {
            key: f"{row[key]:.3f} ({row[f'{key}_mcse']:.3f})"
            for key in ("bias", "rmse", "mean_se", "coverage", "rejection")
        }
        | {"refused": row["refused"]}
        for row in rows
    ]
    size = f"{cohorts:,} synthetic cohorts of {scenarios[0].subjects:,}"
    print_table(f"Top against bottom category in {size}, with Monte Carlo errors in brackets", shown)
