"""A synthetic cohort shaped like a UK Biobank disease study, written as Parquet with its study file."""

from pathlib import Path

import numpy as np
import polars as pl
import yaml

from simfex.schemas.subjects import DAYS_PER_YEAR
from simfex.tasks.simulation.scenarios import RECALL_SHARES, to_intake

# Eight factors with these numbers of levels, and three numbers, make 49 covariate columns.
FACTORS = {
    "centre": 22,
    "sex": 2,
    "ethnicity": 5,
    "smoking": 4,
    "education": 6,
    "drinking": 6,
    "exercise": 4,
    "area": 5,
}
NUMBERS = ("age", "bmi", "height")
END = np.datetime64("2022-10-31")


def _days(days: np.ndarray) -> np.ndarray:
    return np.round(days).astype("timedelta64[D]")


def disease_code(disease: int) -> str:
    return f"{'ABCDEFGHIJKLMN'[disease // 100]}{disease % 100:02}"


def write_disease_cohort(folder: Path, subjects: int, nutrients: int, diseases: int, **analysis: object) -> Path:
    """Nutrients follow energy, between people and between days. Every disease depends on the covariates, energy and
    three nutrients; from 0.2% to 8% get it during follow-up, and about a third as many had it before.
    """
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    ids = 1_000_000 + rng.permutation(subjects)
    levels = {}
    for name, size in FACTORS.items():
        shares = 0.01 + rng.dirichlet(np.full(size, 2.0))
        levels[name] = rng.choice(size, subjects, p=shares / shares.sum())
    age, bmi, height = rng.uniform(40, 70, subjects), rng.normal(27, 4.5, subjects), rng.normal(169, 9, subjects)
    entered = np.datetime64("2010-01-01") + _days(rng.uniform(0, 900, subjects))
    born = entered - _days(age * DAYS_PER_YEAR)
    people = {"id": ids, "born": born, "entered": entered, "age": age.round(), "bmi": bmi, "height": height} | levels
    pl.DataFrame(people).write_parquet(folder / "subjects.parquet")

    def level_effects(sd: float) -> np.ndarray:
        return sum(rng.normal(0, sd, FACTORS[name])[codes] for name, codes in levels.items())

    counts = rng.choice(np.arange(1, 6), subjects, p=RECALL_SHARES)
    owner = np.repeat(np.arange(subjects), counts)
    appetite = 0.6 * (levels["sex"] - 0.5) + level_effects(0.05) + 0.9 * rng.standard_normal(subjects)
    day = rng.standard_normal(len(owner))
    recalls = {"id": ids[owner], "visit": np.arange(len(owner)) - (counts.cumsum() - counts)[owner]}
    recalls["energy"] = (2000 * to_intake(0.2 * appetite[owner] + 0.24 * day, 0.4)).round()
    usual = np.empty((nutrients, subjects), np.float32)
    for i in range(nutrients):
        usual[i] = level_effects(0.08) + rng.standard_normal(subjects)
        error = 0.6 * day + 0.8 * rng.standard_normal(len(owner))
        transformed = 7.75 + (0.65 * appetite + 0.75 * usual[i])[owner] + rng.uniform(1.0, 1.6) * error
        recalls[f"nutrient{i}"] = to_intake(transformed, rng.uniform(0.1, 0.5)).round(3)
    pl.DataFrame(recalls).write_parquet(folder / "recalls.parquet")

    records, followed = [], (END - entered).astype(float)
    for disease, share in enumerate(np.geomspace(0.002, 0.08, diseases)):
        predictor = level_effects(0.15) + 0.06 * (age - 55) + rng.normal(0, 0.03) * (bmi - 27) + 0.1 * appetite
        risk = np.exp(predictor + rng.normal(0, 0.12, 3) @ usual[rng.choice(nutrients, 3)])
        risk *= -np.log1p(-share) / risk.mean()
        onset = followed * rng.standard_exponential(subjects) / risk
        onset = np.where(rng.random(subjects) < risk / 3, -rng.uniform(1, 3000, subjects), np.ceil(onset))
        ill = onset <= followed
        dates = entered[ill] + _days(onset[ill])
        records.append(pl.DataFrame({"id": ids[ill], "code": disease_code(disease), "date": dates}))
    pl.concat(records).write_parquet(folder / "records.parquet")

    study = {
        "recalls": {"layout": "long", "sources": ["recalls.parquet"], "id": "id", "occasion": "visit"},
        "subjects": {"sources": ["subjects.parquet"]},
        "exposures": [f"nutrient{i}" for i in range(nutrients)],
        "covariates": {name: {"value": name, "categorical": name in FACTORS} for name in (*FACTORS, *NUMBERS)},
        "follow_up": {"start": "entered", "end": f"DATE '{END}'", "birth": "born"},
        "records": {"hospital": {"sources": ["records.parquet"]}},
        "phenome": {"min_cases": 100},
        "analysis": {"methods": ["recall_mean", "calibrated"], "adjust_for": ["energy"], "cutpoints": "usual"}
        | analysis,
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"
