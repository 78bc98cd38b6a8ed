"""How often a survey's tests reject pure noise, in subgroups: `python benchmarks/survey_nulls.py [COHORTS]`.

Each synthetic cohort has unequal weights and sampling units, whose members are alike in intake and in every outcome.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from simfex.flows import run_study

SUBJECTS, OUTCOMES = 6_000, 20  # of each kind, in one cohort
METHODS = ["recall_mean", "calibrated"]


@dataclass(frozen=True)
class Clustering:
    """`group_of_unit` gives each unit's subgroup. Without it, `groups` subgroups cut across the units."""

    strata: int
    units_per_stratum: int
    group_of_unit: list[int] | None = None
    groups: int = 2


LAYOUTS = {
    "9 and 13 of 22 centres": Clustering(1, 22, [0] * 9 + [1] * 13),
    "8 and 12 of 20 strata of two units": Clustering(20, 2, [0] * 16 + [1] * 24),
    "four regions of 9 centres": Clustering(1, 36, [unit // 9 for unit in range(36)]),
    "eight groups across 15 strata of two units": Clustering(15, 2, groups=8),
    "2 and 20 of 22 centres": Clustering(1, 22, [0] * 2 + [1] * 20),
}


def draw_study(layout: Clustering, rng: np.random.Generator) -> dict[str, object]:
    units = layout.strata * layout.units_per_stratum
    sizes = rng.uniform(0.6, 1.4, units)
    unit = rng.choice(units, SUBJECTS, p=sizes / sizes.sum())

    def clustered() -> np.ndarray:
        return 0.2 * rng.standard_normal(units)[unit] + rng.standard_normal(SUBJECTS)

    group = (
        rng.integers(layout.groups, size=SUBJECTS)
        if layout.group_of_unit is None
        else np.take(layout.group_of_unit, unit)
    )
    people = {"id": np.arange(SUBJECTS), "unit": unit, "stratum": unit // layout.units_per_stratum, "grp": group}
    people["weight"] = rng.uniform(0.5, 2, SUBJECTS)
    outcomes: dict[str, object] = {}
    for k in range(OUTCOMES):
        people |= {f"y{k}": clustered(), f"b{k}": clustered() > 0.6, f"t{k}": np.exp(clustered())}
        outcomes[f"linear{k}"] = f"y{k}"
        outcomes[f"logistic{k}"] = {"value": f"b{k}", "link": "logit"}
        outcomes[f"cox{k}"] = {"time": f"least(t{k}, 0.6)", "event": f"t{k} < 0.6"}
    fat = 70 * np.exp(0.25 * np.repeat(clustered(), 2) + 0.3 * rng.standard_normal(2 * SUBJECTS))
    recalls = pl.DataFrame({"id": np.repeat(people["id"], 2), "day": np.tile([1, 2], SUBJECTS), "fat": fat})
    return {
        "recalls": {"layout": "long", "sources": [recalls], "id": "id", "occasion": "day"},
        "subjects": {"sources": [pl.DataFrame(people)]},
        "survey": {"weight": "weight", "strata": "stratum", "psu": "unit"},
        "exposures": {"fat": {"per": 10, "cutpoints": "usual"}},
        "covariates": {"grp": {"value": "grp", "categorical": True}},
        "outcomes": outcomes,
        "analysis": {"methods": METHODS, "subgroups": ["grp"]},
    }


def p_values(results: Path) -> pl.DataFrame:
    """A subgroup's own tests are those of the first, which has the fewest units."""
    contrasts, increments, trends = (
        pl.read_parquet(results / f"{name}.parquet") for name in ("contrasts", "increments", "trends")
    )
    leading, first, combined = contrasts.filter("leading"), {"stratum": "grp=0"}, {"stratum": "combined:grp"}
    tests = {
        "contrast": leading.filter(**first).select("outcome", "method", p="p_value"),
        "increment": increments.filter(**first).select("outcome", "method", p="p_value"),
        "trend": trends.filter(**first).select("outcome", "method", p="p_trend"),
        "nonlinearity": trends.filter(**first).select("outcome", "method", p="p_nonlinear"),
        "combined": leading.filter(**combined).select("outcome", "method", p="p_value"),
        "heterogeneity": leading.filter(**combined).select("outcome", "method", p="p_heterogeneity"),
    }
    return pl.concat(rows.with_columns(test=pl.lit(name)) for name, rows in tests.items())


def main(cohorts: int) -> None:
    for seed, (name, layout) in enumerate(LAYOUTS.items()):
        rng = np.random.default_rng(seed)
        with tempfile.TemporaryDirectory() as out:
            found = pl.concat(p_values(run_study(draw_study(layout, rng), out, direct=True)) for _ in range(cohorts))
        rejected = (100 * (pl.col("p") < 0.05).mean()).round(1)
        rates = found.group_by("test", "method", maintain_order=True).agg(rejected=rejected)
        print(f"{name}: % of {3 * OUTCOMES * cohorts:,} noise outcomes with p < 0.05")
        for (method,), rows in rates.group_by("method", maintain_order=True):
            print(f"  {method}: " + ", ".join(f"{test} {rate}" for test, _, rate in rows.rows()), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
