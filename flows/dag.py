"""The pipeline, written once for every engine."""

import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from simfex.flows.console import progress_bars
from simfex.flows.processes import worker_processes
from simfex.flows.steps import Engine, Step
from simfex.schemas.study import Study
from simfex.tasks.cohort.storage.cohort_store import Ingested
from simfex.tasks.report.documents import render_documents
from simfex.tasks.results.assemble import assemble_results
from simfex.tasks.results.manifest import build_manifest
from simfex.tasks.results.publish import claimed, publish
from simfex.tasks.screen import plan
from simfex.tasks.screen.describe import describe_samples
from simfex.tasks.screen.diagnose import run_diagnostics
from simfex.tasks.screen.error_models import fit_error_models
from simfex.tasks.screen.fit_pairs import fit_pairs
from simfex.tasks.screen.in_one_visit import screen_exposures


@dataclass(frozen=True)
class _Fitting:
    """A stage with a task for each block. With `spread`, they may go to other machines."""

    name: str
    function: Callable[[plan.Block], None]
    blocks: list[plan.Block]
    spread: bool = False


def _fitting(
    screen: plan.Block, pairs: list[plan.Block], engine: Engine, opening: Sequence[plan.Block] = ()
) -> list[_Fitting]:
    """The work that is neither cached nor part of the `opening` blocks."""
    opened, workers = {job.name for block in opening for job in block.jobs}, engine.workers(spread=False)
    rest = replace(screen, jobs=tuple(job for job in screen.jobs if job.name not in opened))
    return [
        _Fitting("fit error models", fit_error_models, plan.exposure_blocks(rest, plan.ERROR_MODEL, workers)),
        _Fitting("run diagnostics", run_diagnostics, plan.exposure_blocks(rest, plan.DIAGNOSTICS, workers)),
        _Fitting("describe samples", describe_samples, plan.exposure_blocks(rest, plan.DESCRIPTION, workers)),
        _Fitting("fit and correct pairs", fit_pairs, pairs, engine.clustered),
    ]


def run_dag(study: Study, out: Path, engine: Engine) -> Path:
    def stage(name: str, steps: Sequence[Step], spread: bool = False) -> Any:
        bar, value = progress.add_task(name if steps else f"{name} (cached)", total=len(steps)), None
        for value in engine.run(steps, spread):  # noqa: B007
            progress.advance(bar)
        return value

    def single(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return stage(name, [Step(name, "", function, *arguments)])

    signal.siginterrupt(signal.SIGINT, True)  # Polars has waits restart after a signal, which would swallow Ctrl-C
    # The workers fill the cores, so each gets one BLAS thread.
    with claimed(out) as work, threadpool_limits(limits=1), progress_bars() as progress:
        cohort = single("build replicates", single("ingest sources", Ingested, study, work).cohort)
        screen, workers = plan.plan_screen(study, cohort, work), engine.workers(spread=False)
        plan.prune_cache(screen, work)
        blocks = plan.pair_blocks(screen, engine.workers(spread=True))
        fitting = _fitting(screen, blocks, engine)
        is_heavy = plan.is_heavy([block for own in fitting for block in own.blocks])
        with worker_processes(min(workers, max(len(own.blocks) for own in fitting)) if is_heavy else 0) as call:
            if is_heavy and not engine.clustered and (opening := plan.opening_blocks(screen, blocks, workers)):
                left = _fitting(screen, [block for block in blocks if block not in opening], engine, opening)
                fitting = [_Fitting("screen exposures", screen_exposures, opening)]
                fitting += [own for own in left if own.blocks]
            for own in fitting:
                calls = (own.function,) if own.spread else (call, own.function)
                stage(own.name, [Step(own.name, block.label, *calls, block) for block in own.blocks], own.spread)
        tables = single("assemble results", assemble_results, screen)
        manifest = build_manifest(study, screen, sum(len(job.outcomes) for block in blocks for job in block.jobs))
        documents = single("render report", render_documents, tables, manifest)
        results: Path = single("publish results", publish, out, tables, manifest, documents, study.keep_results)
    return results
