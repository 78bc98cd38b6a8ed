"""Today's code against what the first release gave and wrote. record.py says how those files were made."""

import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_series_equal

from simfex.flows import run_study

HERE = Path(__file__).parent
STUDIES = sorted(path.stem for path in (HERE / "studies").glob("*.yaml"))
KEYS = {
    "contrasts": ["exposure", "outcome", "stratum", "method", "category"],
    "curves": ["exposure", "outcome", "stratum", "percentile"],
    "diagnostics": ["exposure", "stratum", "check", "term"],
    "joint": ["exposure", "stratum", "component"],
    "nuisance": ["exposure", "stratum"],
    "paths": ["exposure", "outcome", "stratum", "method"],
    "quantiles": ["exposure", "stratum", "series", "probability"],
    "trends": ["exposure", "outcome", "stratum"],
}
INTERVALS = {"ci_low", "ci_high", "ratio_low", "ratio_high"}
TESTS = {"p_value", "q_value", "p_heterogeneity", "p_trend", "p_nonlinear"}
# Every flag of the release but `shared_replicates`; see `comparable`.
FLAGS = [
    "non_normal_intake",
    "non_normal_error",
    "occasion_shift",
    "error_varies_with_intake",
    "error_related_to_covariate",
    "error_related_to_outcome",
    "intake_related_to_covariate",
    "strata_differ",
    "energy_covariate",
    "covariate_dropped",
    "few_cases",
    "rare_true_category",
    "grid_reduced",
    "failed_resamples",
    "strata_left_out",
]


def tolerance(column):
    if column == "se":
        return {"rel_tol": 1e-5, "abs_tol": 1e-12}
    if column in INTERVALS:
        return {"rel_tol": 2e-5, "abs_tol": 2e-5}
    if column in TESTS:  # a small p-value magnifies any change in its statistic
        return {"rel_tol": 1e-3, "abs_tol": 1e-12}
    return {"rel_tol": 1e-6, "abs_tol": 1e-6}


def without_calibrated_ratios(table):
    """The release projected them by least squares, and had no offset for uncertain intake."""
    calibrated = pl.col("method") == "calibrated" if "method" in table.columns else pl.lit(True)
    linear = pl.col("outcome").is_in(["bmi", "waist", "identity", "identity_missing"])
    numbers = {"estimate", "slope", "se", "ratio", *INTERVALS, *TESTS} & set(table.columns)
    return table.with_columns(
        pl.when(~calibrated | (linear & (column != "q_value"))).then(column).alias(column) for column in numbers
    )


def comparable(table, study):
    if "flags" in table.columns:
        flags = pl.col("flags").str.split(";").list.set_intersection(FLAGS)
        table = table.with_columns(flags.list.sort().list.join(";"))
    if study == "external":
        # The release combined strata as if independent, though they share the external error variance.
        uncertainty = pl.col(sorted({"se", *INTERVALS, *TESTS} & set(table.columns)))
        table = table.with_columns(pl.when(pl.col("stratum") != "combined").then(uncertainty))
    if {"outcome", "se"} <= set(table.columns):
        table = without_calibrated_ratios(table)
    if "check" in table.columns:
        # It also compared a stratum's Π with the pooled one as if they shared neither λ nor that variance.
        table = table.with_columns(pl.when(~pl.col("check").is_in(["pi_gap", "p_gap"])).then("p_value"))
    return table


def assert_reproduced(results, study):
    for name, keys in KEYS.items():
        then = pl.read_parquet(HERE / f"expected/{name}.parquet").filter(study=study).drop("study")
        now = pl.read_parquet(results / f"{name}.parquet").select(then.columns)
        if name == "diagnostics":  # checks may be added
            now = now.filter(pl.col("check").is_in(then["check"].to_list()))
        then, now = (comparable(table, study).sort(keys) for table in (then, now))
        for column in then.columns:
            label = f"{name}.{column}"
            assert_series_equal(now[column].alias(label), then[column].alias(label), **tolerance(column))


@pytest.mark.parametrize("study", STUDIES)
def test_released_results_are_reproduced(study, tmp_path):
    assert_reproduced(run_study(HERE / f"studies/{study}.yaml", tmp_path, direct=True), study)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_released_output_folder_opens_whole(tmp_path):
    with tarfile.open(HERE / "output.tar.xz") as archive:
        for member in archive:
            if member.isfile():
                (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    out = tmp_path / "out"
    earlier = [contents(folder) for folder in (*(out / "history").iterdir(), out / "results")]
    stale = [*out.glob("work/cohort/*.arrow"), *out.glob("work/fits/*")]
    assert (len(earlier), len(stale)) == (2, 3)

    results = run_study(HERE / "studies/folder.yaml", out, direct=True)

    assert_reproduced(results, "folder")
    assert [contents(folder) for folder in sorted((out / "history").iterdir())] == earlier
    assert contents(results).keys() >= earlier[-1].keys()
    assert not any(path.exists() for path in stale)  # the release's participant rows and caches count as ours
