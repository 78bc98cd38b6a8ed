"""Synthetic cohorts for the benchmarks, written as Parquet with their study file."""

from pathlib import Path

import numpy as np
import polars as pl
import yaml

from simfex.tasks.simulation.scenarios import RECALL_SHARES, draw_outcome, to_intake

COVARIATES = 10


def write_cohort(
    folder: Path, subjects: int, nutrients: int, outcomes: dict[str, int], missing: float = 0.0, **analysis: object
) -> Path:
    """Nutrients share a common factor and depend on two covariates; every outcome depends on three nutrients.

    So most pairs have a weak association and some a strong one. `outcomes` counts them by model.
    """
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    ids = 1_000_000 + rng.permutation(subjects)
    z = rng.standard_normal((COVARIATES, subjects))
    z[:3] = z[:3] > 0
    common = 0.4 * rng.standard_normal(subjects) + 0.5 * (z[0] - 0.5) + 0.1 * z[3]
    usual = (common + 0.87 * rng.standard_normal((nutrients, subjects))).astype(np.float32)
    counts = rng.choice(np.arange(1, 6), subjects, p=RECALL_SHARES)
    owner = np.repeat(np.arange(subjects), counts)
    recalls = {"id": ids[owner], "visit": np.arange(len(owner)) - (counts.cumsum() - counts)[owner]}
    for i, levels in enumerate(usual):
        transformed = 7.75 + levels[owner] + rng.uniform(1.0, 1.6) * rng.standard_normal(len(owner))
        recalls[f"nutrient{i}"] = to_intake(transformed, rng.uniform(0.1, 0.5)).round(3)
    pl.DataFrame(recalls).write_parquet(folder / "recalls.parquet")
    del recalls

    people, described = {"id": ids} | {f"z{i}": column for i, column in enumerate(z)}, {}
    for model, count in outcomes.items():
        for i in range(count):
            name = f"{model}{i}"
            predictor = rng.uniform(-3, -1) + rng.normal(0, 0.15, COVARIATES) @ z
            predictor += rng.normal(0, 0.2, 3) @ usual[rng.choice(nutrients, 3)]
            outcome = draw_outcome(model, predictor, rng, 1.0)
            people[name] = np.where(rng.random(subjects) < missing, np.nan, outcome.values)
            described[name] = {"value": name, "link": model}
            if model == "cox":
                people[f"{name}_days"] = np.ceil(outcome.time * 3650)
                described[name] = {"time": f"{name}_days", "event": name}
    pl.DataFrame(people, nan_to_null=True).write_parquet(folder / "subjects.parquet")
    study = {
        "recalls": {"layout": "long", "sources": ["recalls.parquet"], "id": "id", "occasion": "visit"},
        "subjects": {"sources": ["subjects.parquet"]},
        "exposures": [f"nutrient{i}" for i in range(nutrients)],
        "covariates": {f"z{i}": {"value": f"z{i}", "categorical": i < 3} for i in range(COVARIATES)},
        "outcomes": described,
        "analysis": analysis,
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"
