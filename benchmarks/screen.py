"""The screen against a statsmodels loop of uncorrected fits: `python benchmarks/screen.py [CASE...]`.

A screen is `simfex run --direct` from Parquet with an empty cache, timed as a whole process.
"""

import time
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import statsmodels.api as sm
from cohorts import COVARIATES, write_cohort
from measure import Cost, report, run_cases, screen_cost

from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Response

SUBJECTS, NUTRIENTS = 200_000, 60
STANDARD = {"identity": 20, "logit": 20}


def seconds_per_fit(folder: Path, model: str, pairs: int, resample: bool = False) -> float:
    """One uncorrected statsmodels fit, averaged over a sample of pairs. Building its design is not timed."""
    first = pl.scan_parquet(folder / "recalls.parquet").filter(visit=0).collect()
    people = pl.read_parquet(folder / "subjects.parquet").join(first, on="id")
    covariates, rng, times = people.select(f"z{i}" for i in range(COVARIATES)).to_numpy(), np.random.default_rng(0), []
    for pair in range(pairs + 1):
        i = 0 if resample else pair
        rows = rng.integers(len(people), size=len(people)) if resample else slice(None)
        intake, y = people[f"nutrient{i}"].to_numpy(), people[f"{model}{i}"].to_numpy()[rows]
        category = np.searchsorted(np.quantile(intake, [0.2, 0.4, 0.6, 0.8]), intake, side="right")
        design = np.column_stack([np.eye(5)[category], covariates])[rows]
        start = time.perf_counter()
        if model == "cox":
            fit = sm.PHReg(people[f"cox{i}_days"].to_numpy(), design[:, 1:], status=y, ties="breslow").fit()
        else:
            fit = (sm.OLS(y, design) if model == "identity" else sm.GLM(y, design, sm.families.Binomial())).fit()
        _ = fit.bse
        times.append(time.perf_counter() - start)
    return float(np.mean(times[1:]))  # the first fit warms up


@cache
def standard_cost(scratch: Path) -> Cost:
    return screen_cost(write_cohort(scratch / "standard", SUBJECTS, NUTRIENTS, STANDARD))


def standard(scratch: Path) -> bool:
    cost = standard_cost(scratch)
    fits = {model: seconds_per_fit(scratch / "standard", model, 12) for model in STANDARD}
    baseline = NUTRIENTS * sum(fits[model] * count for model, count in STANDARD.items())
    each = ", ".join(f"{model} {seconds:.2f} s" for model, seconds in fits.items())
    figures = f"{cost}; baseline {baseline:.0f} s ({each} a fit); {baseline / cost.seconds:.0f} times faster"
    return report("standard", figures, "100 times, 4 GB", baseline >= 100 * cost.seconds and cost.gigabytes <= 4)


def _against_standard(name: str, scratch: Path, cost: Cost, limit: float, gigabytes: float) -> bool:
    ratio = cost.seconds / standard_cost(scratch).seconds
    met = ratio <= limit and cost.gigabytes <= gigabytes
    return report(name, f"{cost}; {ratio:.2f} times the standard screen", f"{limit} times, {gigabytes} GB", met)


def missing(scratch: Path) -> bool:
    study = write_cohort(scratch / "missing", SUBJECTS, NUTRIENTS, STANDARD, missing=0.1)
    return _against_standard("missing", scratch, screen_cost(study), 1.5, 4)


def subjects(scratch: Path) -> bool:
    study = write_cohort(scratch / "subjects", 10 * SUBJECTS, NUTRIENTS, STANDARD)
    return _against_standard("subjects", scratch, screen_cost(study, 1), 12, 12)


def outcomes(scratch: Path) -> bool:
    study = write_cohort(scratch / "outcomes", SUBJECTS, NUTRIENTS, {model: 10 * n for model, n in STANDARD.items()})
    return _against_standard("outcomes", scratch, screen_cost(study, 1), 10, 4)


def survival(scratch: Path) -> bool:
    cost = screen_cost(write_cohort(scratch / "survival", SUBJECTS, NUTRIENTS, {"cox": 10}))
    baseline = NUTRIENTS * 10 * seconds_per_fit(scratch / "survival", "cox", 5)
    figures = f"{cost}; baseline {baseline:.0f} s; {baseline / cost.seconds:.0f} times faster"
    return report("survival", figures, "30 times", baseline >= 30 * cost.seconds)


def bootstrap(scratch: Path) -> bool:
    """Both sides go from arrays to standard errors. Only ours also refits λ, the variances and Π."""
    folder = write_cohort(scratch / "bootstrap", 5000, 1, {"logit": 1}).parent
    recalls, people = (pl.read_parquet(folder / f"{name}.parquet") for name in ("recalls", "subjects"))
    values, counts = recalls["nutrient0"].to_numpy(), recalls["id"].unique_counts().cast(pl.Int64).to_numpy()
    settings, times = Settings(("naive", "simfex"), variance="bootstrap", resamples=500), []
    for _ in range(5):
        start = time.perf_counter()
        covariates = Covariates.build({f"z{i}": people[f"z{i}"].to_numpy() for i in range(COVARIATES)}, len(people))
        exposure = ModelledExposure(
            ErrorModel(Sample(RecallValues.prepare(values, counts))), covariates, Specification(), settings
        )
        batch = OutcomeBatch.build("logit", covariates, [Response(people["logit0"].to_numpy())])
        results = ExposureAnalysis(exposure).estimate(batch)
        times.append(time.perf_counter() - start)
    if not np.isfinite(results["simfex"].se()).all():
        raise SystemExit("The benchmark's bootstrap was refused.")
    seconds, baseline = float(np.median(times)), 500 * seconds_per_fit(folder, "logit", 500, resample=True)
    figures = f"{seconds:.2f} s; baseline {baseline:.1f} s; {baseline / seconds:.0f} times faster"
    return report("bootstrap", figures, "10 times", baseline >= 10 * seconds)


if __name__ == "__main__":
    run_cases(standard, missing, survival, bootstrap, subjects, outcomes)
