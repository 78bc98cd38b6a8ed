"""Wall time and peak memory of whole processes, and the report of a benchmark."""

import os
import platform
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def process_cost(*arguments: object) -> Cost:
    """Run Python with these arguments. Memory is the resident total of it and its workers, sampled every 50 ms."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(own.memory_info().rss for own in [process, *process.children(recursive=True)]))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"The benchmarked process exited with {process.returncode}.")
    return Cost(time.perf_counter() - start, peak / 1e9)


def median(costs: list[Cost]) -> Cost:
    return Cost(sorted(costs)[len(costs) // 2].seconds, max(cost.gigabytes for cost in costs))


def report(name: str, figures: str, target: str, met: bool) -> bool:
    print(f"{name}: {figures} [target {target}: {'met' if met else 'MISSED'}]", flush=True)
    return met


def print_machine() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
