"""1,000 outcomes from 7 million records of 500,000 people: `python benchmarks/records.py`.

The baseline is a bare DuckDB query for each person's first date of each code. Ours is the whole ingest and replicates
steps: the recalls and subjects too, with hashing, checks, follow-up and writing the cohort. Each side runs in a
process of its own, and is timed without its imports. All data are synthetic.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import median, print_machine, process_cost, report

PEOPLE, RECORDS, DISEASES = 500_000, 7_000_000, 1_000
STUDY = """
recalls: {layout: long, sources: [recalls.parquet], id: eid, occasion: day}
subjects: {sources: [people.parquet]}
exposures: [fat]
covariates: {sex: {value: sex, categorical: true}}
follow_up: {end: DATE '2022-10-31', birth: born}
records: {hospital: {sources: [records.parquet]}}
phenome: {min_cases: 200}
"""
BARE = """
import sys, time, duckdb, pyarrow
start = time.perf_counter()
duckdb.execute("SET enable_progress_bar = false")
duckdb.read_parquet(sys.argv[1]).aggregate("eid, code, min(date)").to_arrow_table()
print(time.perf_counter() - start)
"""
OURS = """
import sys, pathlib, time
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
start = time.perf_counter()
cohort = Ingested(load_study(sys.argv[1]), pathlib.Path(sys.argv[2])).cohort()
print(time.perf_counter() - start)
sys.exit(len(cohort.outcomes) != int(sys.argv[3]))
"""


def write_sources(folder: Path) -> None:
    """Records are in no order, have four-character codes, and are spread over diseases as unevenly as real ones."""
    rng = np.random.default_rng(0)

    def dates(first: str, span_days: int, count: int) -> np.ndarray:
        return np.datetime64(first) + rng.integers(span_days, size=count).astype("timedelta64[D]")

    ids = 1_000_000 + rng.permutation(PEOPLE)
    people = {"eid": ids, "sex": rng.integers(2, size=PEOPLE), "born": dates("1940-01-01", 11_000, PEOPLE)}
    pl.DataFrame(people).write_parquet(folder / "people.parquet")

    days = np.concatenate([dates("2010-01-01", 365, PEOPLE), dates("2011-01-01", 365, PEOPLE)])
    recalls = {"eid": np.tile(ids, 2), "day": days, "fat": rng.lognormal(4.2, 0.4, 2 * PEOPLE)}
    pl.DataFrame(recalls).write_parquet(folder / "recalls.parquet")

    codes = pl.Series([f"{letter}{number:03}" for letter in "ABCDEFGHIJ" for number in range(1000)])
    frequency = rng.permutation(1 / np.arange(5, DISEASES + 5))
    disease = rng.choice(DISEASES, RECORDS, p=frequency / frequency.sum())
    records = {
        "eid": rng.choice(ids, RECORDS),
        "code": codes[10 * disease + rng.integers(10, size=RECORDS)],
        "date": dates("1998-01-01", 9_200, RECORDS),
    }
    pl.DataFrame(records).write_parquet(folder / "records.parquet")


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_sources(folder)
        (folder / "study.yaml").write_text(STUDY)
        bare, ours = [], []
        for _ in range(3):
            shutil.rmtree(folder / "work", ignore_errors=True)
            bare.append(process_cost("-c", BARE, folder / "records.parquet"))
            ours.append(process_cost("-c", OURS, folder / "study.yaml", folder / "work", DISEASES))
        stored = sum(path.stat().st_size for path in (folder / "work/cohort").iterdir()) / 1e6
    our_time, bare_time = (float(np.median([float(cost.printed) for cost in costs])) for costs in (ours, bare))
    memory = median(ours).gigabytes
    figures = (
        f"{our_time:.2f} s against {bare_time:.2f} s, {our_time / bare_time:.2f} times; {memory:.2f} GB;"
        f" the stored cohort takes {stored:.0f} MB"
    )
    sys.exit(not report("records", figures, "5 times, 4 GB", our_time <= 5 * bare_time and memory <= 4))
