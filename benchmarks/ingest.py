"""A 20,000-column quoted CSV against a bare Polars scan of the same columns: `python benchmarks/ingest.py`.

Ours is the ingest and replicates steps, with hashing, checks and writing the cohort. Each side runs in a process of
its own; the target is for the work itself, and the whole processes, imports included, are reported too.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import median, print_machine, process_cost, report

from simfex.tasks.simulation.demo import synthetic_extract

COLUMNS, ROWS = 20_000, 27_000
STUDY = """
recalls: {layout: ukb, sources: [basket.csv], energy_kcal: [500, 6000]}
exposures: all
covariates: {age: p21022, sex: {value: p31, categorical: true}}
outcomes: {bmi: p21001_i0, death: {time: "coalesce(p40000_i0, DATE '2022-11-30') - p53_i0", event: p40000_i0 NOTNULL}}
"""
BARE = """
import json, sys, time, polars as pl
start = time.perf_counter()
pl.scan_csv(sys.argv[1], infer_schema=False).select(json.loads(sys.argv[2])).collect()
print(time.perf_counter() - start)
"""
OURS = """
import sys, pathlib, time
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
start = time.perf_counter()
Ingested(load_study(sys.argv[1]), pathlib.Path(sys.argv[2])).cohort()
print(time.perf_counter() - start)
"""


def write_basket(path: Path) -> list[str]:
    """The wanted columns are spread evenly among filler that is 80% empty, as most of a real basket is."""
    rng = np.random.default_rng(0)
    extract = synthetic_extract(ROWS, seed=0).cast(pl.String).fill_null("")
    gap = -(-COLUMNS // extract.width) - 1
    fillers = ["".join(',""' if u < 0.8 else f',"{100 * u:.3f}"' for u in rng.random(gap)) for _ in range(101)]
    header = (
        f'"{name}"' + "".join(f',"{200_000 + i * gap + j}-0.0"' for j in range(gap))
        for i, name in enumerate(extract.columns)
    )
    with path.open("w") as file:
        print(",".join(header), file=file)
        for i, row in enumerate(extract.iter_rows()):
            print(",".join(f'"{cell}"{fillers[(i + j) % 101]}' for j, cell in enumerate(row)), file=file)
    return extract.columns


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        basket, study, work = (Path(scratch, name) for name in ("basket.csv", "study.yaml", "work"))
        wanted = write_basket(basket)
        study.write_text(STUDY)
        bare, ours = [], []
        for _ in range(5):
            shutil.rmtree(work, ignore_errors=True)
            bare.append(process_cost("-c", BARE, basket, json.dumps(wanted)))
            ours.append(process_cost("-c", OURS, study, work))
        size = basket.stat().st_size / 1e9
    work_time, bare_time = (float(np.median([float(cost.printed) for cost in costs])) for costs in (ours, bare))
    figures = (
        f"{size:.1f} GB file; {work_time:.2f} s against {bare_time:.2f} s, {work_time / bare_time:.2f} times;"
        f" whole process {median(ours)} against {median(bare)}, {median(ours).seconds / median(bare).seconds:.2f} times"
    )
    sys.exit(not report("ingest", figures, "2 times, 2 GB", work_time <= 2 * bare_time and median(ours).gigabytes < 2))
