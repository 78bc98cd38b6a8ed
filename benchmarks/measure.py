"""Wall time and peak memory of whole processes, and the report of a benchmark."""

import os
import platform
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    gigabytes: float
    printed: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def process_cost(*arguments: object) -> Cost:
    """Run Python with these arguments. Memory is the resident total with its workers, sampled every 0.1 s."""
    start, peak = time.perf_counter(), 0
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    ended: list[tuple[str, float]] = []
    waiter = threading.Thread(target=lambda: ended.append((process.communicate()[0], time.perf_counter())))
    waiter.start()
    while waiter.is_alive():
        with suppress(psutil.Error):
            own = psutil.Process(process.pid)
            peak = max(peak, sum(part.memory_info().rss for part in [own, *own.children(recursive=True)]))
        waiter.join(0.1)
    if process.returncode:
        raise SystemExit(f"The benchmarked process exited with {process.returncode}.")
    return Cost(ended[0][1] - start, peak / 1e9, ended[0][0])


def median(costs: list[Cost]) -> Cost:
    return Cost(sorted(costs)[len(costs) // 2].seconds, max(cost.gigabytes for cost in costs))


def report(name: str, figures: str, target: str, met: bool) -> bool:
    print(f"{name}: {figures} [target {target}: {'met' if met else 'MISSED'}]", flush=True)
    return met


def print_machine() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
