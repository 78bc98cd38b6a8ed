"""The DAG as a Prefect flow. Prefect stores names, states and the flow's three text parameters; never a row."""
# ruff: noqa: E402

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import UUID

from simfex.flows.environment import bypass_proxy, disable_telemetry
from simfex.flows.memory import fit_memory_limit

# A worker imports this module first.
disable_telemetry()
fit_memory_limit()

import polars as pl
from prefect import Task, flow, get_client
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRunResult
from prefect.futures import as_completed
from prefect.runtime import flow_run
from prefect.settings import get_current_settings
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from simfex.flows.cluster import cluster_threads, connected, run_on_worker
from simfex.flows.dag import run_dag
from simfex.flows.embedded_server import embedded_server, flush_history, quiet_console
from simfex.flows.steps import RETRY_DELAYS, Step, guarded, local_workers
from simfex.schemas.addresses import local_output
from simfex.schemas.errors import OutputError, SourceUnavailableError
from simfex.schemas.study import Study
from simfex.schemas.study_file import load_study
from simfex.tasks.results.headline import comparison_title, headline


@dataclass
class _Run:
    """What a run started from this process shares with its flow, outside the parameters that Prefect stores."""

    study: Study | None = None
    embedded: bool = False
    flow_run: UUID | None = None
    finished_tasks: int = 0
    results: Path | None = None


_CURRENT: ContextVar[_Run] = ContextVar("simfex_run")


def _call(step: Step) -> Any:
    return step()


def _is_transient(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.data, SourceUnavailableError)


class _PrefectEngine:
    def __init__(
        self, record: _Run, local: TaskRunner[Any], remote: TaskRunner[Any] | None, remote_threads: int
    ) -> None:
        self.record, self.local, self.remote, self.remote_threads = record, local, remote, remote_threads
        self.clustered = remote is not None
        self.upstream: list[Any] = []

    def workers(self, on_cluster: bool) -> int:
        return self.remote_threads if on_cluster and self.remote else local_workers()

    def run(self, steps: Sequence[Step], on_cluster: bool) -> Iterator[Any]:
        runner = self.remote if on_cluster and self.remote else self.local
        futures = []
        for step in steps:
            task: Task[Any, Any] = Task(
                _call if runner is self.local else run_on_worker,
                name=step.name,
                task_run_name=step.title.replace("{", "{{").replace("}", "}}"),
                cache_policy=NO_CACHE,
                persist_result=False,
                retries=len(RETRY_DELAYS),
                retry_delay_seconds=list(RETRY_DELAYS),
                retry_condition_fn=_is_transient,
            )
            futures.append(runner.submit(task, {"step": step}, dependencies={"step": set(self.upstream)}))
        finished = []
        for future in as_completed(futures):
            future.wait()
            self.record.finished_tasks += 1
            yield future.result()
            finished.append(TaskRunResult(id=future.task_run_id))
        self.upstream = finished or self.upstream


@flow(name="simfex", persist_result=False)
def screen(study: str, out: str, dask: str | None = None) -> str:
    """Run the study file `study` into the folder `out`, optionally fitting on the Dask scheduler at `dask`."""
    return _screen(study, out, dask)  # serving pickles this function by value, so it refers to nothing else


def _screen(study: str, out: str, dask: str | None) -> str:
    folder = local_output(out).absolute()
    record = _CURRENT.get(_Run())
    record.flow_run = UUID(flow_run.id)
    loaded = record.study or load_study(study)
    with ExitStack() as stack:
        remote, threads = None, 0
        if dask is not None:
            client = stack.enter_context(connected(dask, folder, get_current_settings().api.url, record.embedded))
            threads = cluster_threads(client)
            from prefect_dask import DaskTaskRunner

            remote = stack.enter_context(DaskTaskRunner(address=dask))
        local: TaskRunner[Any] = stack.enter_context(ThreadPoolTaskRunner(max_workers=local_workers()))
        results = record.results = guarded(run_dag, loaded, folder, _PrefectEngine(record, local, remote, threads))
    try:
        contrasts = pl.read_parquet(results / "contrasts.parquet", glob=False)
        rows = headline(contrasts, 25, loaded.fullest_model)
        description = f"{comparison_title(contrasts)}, with 95% intervals."
        create_table_artifact(rows, key="simfex-headline", description=description)
    except Exception as error:
        _warn_unrecorded(error)
    return str(results)


def _warn_unrecorded(error: Exception) -> None:
    """A run that has replaced the results has succeeded, whatever then becomes of Prefect's record of it."""
    warning = f"The results were published, but Prefect's record of the run is incomplete ({type(error).__name__})."
    print(f"Warning: {warning}", file=sys.stderr)


def require_server(patience: float = 0) -> None:
    """Raise unless the configured server answers within `patience` seconds."""
    bypass_proxy(get_current_settings().api.url or "")
    deadline, waiting = time.monotonic() + patience, False
    with get_client(sync_client=True) as client:
        while client.api_healthcheck() is not None:
            if time.monotonic() >= deadline:
                raise OutputError(
                    "The configured Prefect server does not answer. Check PREFECT_API_URL, or use `run --direct`."
                )
            if not waiting:
                print(f"Waiting up to {patience:.0f} s for the Prefect server to start.", file=sys.stderr, flush=True)
                waiting = True
            time.sleep(0.5)


def run_flow(study: Study, label: str, out: Path, dask: str | None) -> Path:
    """Run on the configured server, or else on an embedded one."""
    record = _Run(study, embedded=get_current_settings().api.url is None)
    try:
        with ExitStack() as stack:
            stack.callback(_CURRENT.reset, _CURRENT.set(record))
            stack.enter_context(quiet_console())
            if record.embedded:
                stack.enter_context(embedded_server())
            stack.callback(lambda: flush_history(record.flow_run, record.finished_tasks))
            require_server()
            return Path(screen(label, str(out), dask))
    except Exception as error:
        if record.results is None:
            raise
        _warn_unrecorded(error)
        return record.results
