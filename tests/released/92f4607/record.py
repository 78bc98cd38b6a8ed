"""Record what commit 92f4607 gives for the studies in studies/.

    python tests/released/92f4607/record.py PATH/TO/THAT/COMMIT/bin/simfex

Run it only to add a study. It writes expected/, each table and the manifests of all the studies, and output.tar.xz, the
output folder of studies/folder.yaml after two runs. The cohort is synthetic, and is drawn only if it is absent.
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl
from scipy import special

HERE = Path(__file__).parent
SIZE = 900
FIRST_DAY = np.datetime64("2010-01-01")
# Each code's rate, against the commonest. K50 is too rare for the phenome.
CODES = {"I214": 1.0, "I251": 0.7, "E119": 0.8, "J45": 0.6, "K509": 0.015}


def draw_subjects(rng):
    """Six survey strata of three units each. The coast is in half of the strata, and no waist is known in one."""
    age, sex, region = rng.integers(40, 71, SIZE), rng.integers(0, 2, SIZE), rng.integers(0, 3, SIZE)
    stratum, psu = rng.integers(1, 7, SIZE), rng.integers(1, 4, SIZE)
    unit_effect = 0.2 * rng.standard_normal((7, 4))[stratum, psu]
    appetite, fat, protein, eats_fish, fish = rng.standard_normal((5, SIZE))
    usual = {
        "energy": 7.55 + 0.1 * sex + 0.17 * appetite,
        "fat": 8 + 0.3 * sex + 0.6 * appetite + 0.8 * fat + unit_effect,
        "protein": 8.5 + 0.01 * (age - 55) + 0.5 * appetite + 0.7 * protein,
        "chance": 0.2 + 0.02 * (age - 55) + 0.4 * (region == 1) + 1.3 * eats_fish,
        "fish": 8 + 0.3 * sex + 0.5 * eats_fish + 1.1 * fish + 0.2 * appetite,
    }
    risk = 0.35 * (usual["fat"] - 8) - 0.2 * eats_fish + 0.02 * (age - 55) + 0.2 * (region == 1) + unit_effect
    death = 8 * rng.standard_exponential(SIZE) * np.exp(-risk)
    bmi = (27 + 2 * risk + 3 * rng.standard_normal(SIZE)).round(1)
    subjects = {
        "id": 1001 + np.arange(SIZE),
        "age": age,
        "sex": sex,
        "region": np.array(["north", "south", "west"])[region],
        "coast": ((stratum <= 3) & (rng.random(SIZE) < 0.75)).astype(int),
        "weight": rng.lognormal(3, 0.4, SIZE).round(),
        "stratum": stratum,
        "psu": psu,
        "bmi": bmi,
        "waist": np.where(stratum == 6, np.nan, (30 + 2.2 * bmi + 5 * rng.standard_normal(SIZE)).round()),
        "visits": rng.poisson(np.exp(0.5 * risk)),
        "years": np.ceil(4 * np.minimum(death, 6)) / 4,  # in quarters, so that times are tied
        "died": (death < 6).astype(int),
    }
    return pl.DataFrame(subjects, nan_to_null=True), usual, risk


def draw_recalls(rng, usual):
    """A day's errors are correlated through its energy, and later recalls are a little lower."""
    counts = rng.choice([1, 2, 3, 4], SIZE, p=[0.15, 0.35, 0.3, 0.2])
    owner = np.repeat(np.arange(SIZE), counts)
    visit = 1 + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    day = rng.standard_normal(len(owner))

    def amounts(name):
        transformed = usual[name][owner] + 0.5 * day + 0.7 * rng.standard_normal(len(owner)) - 0.15 * (visit > 1)
        return ((1 + 0.3 * transformed) ** (1 / 0.3)).round(1)

    recalls = {
        "id": 1001 + owner,
        "visit": visit,
        "day": FIRST_DAY + 100 * visit + rng.integers(0, 60, len(owner)),
        "fat": amounts("fat"),
        "protein": np.where(rng.random(len(owner)) < 0.02, np.nan, amounts("protein")),
        "fish": amounts("fish") * (rng.random(len(owner)) < special.expit(usual["chance"][owner])),
        "energy": np.exp(usual["energy"][owner] + 0.18 * day).round(),
    }
    return pl.DataFrame(recalls, nan_to_null=True)


def draw_diagnoses(rng, risk):
    """Some come before follow-up, some within its lag and some after its end, and a few have no date."""
    parts = []
    for code, rate in CODES.items():
        days = -500 + (14_000 / rate * rng.standard_exponential(SIZE) * np.exp(-risk)).astype(int)
        rows = pl.DataFrame({"id": 1001 + np.arange(SIZE), "code": code, "date": FIRST_DAY + np.minimum(days, 5000)})
        dated = pl.Series(rng.random(SIZE) > 0.03)
        parts.append(rows.with_columns(pl.when(dated).then("date")).filter(days < 5000))
    return pl.concat(parts).sort("id", "code")


def draw_cohort(folder):
    rng = np.random.default_rng(92)
    subjects, usual, risk = draw_subjects(rng)
    subjects.write_csv(folder / "subjects.csv")
    draw_recalls(rng, usual).write_csv(folder / "recalls.csv")
    draw_diagnoses(rng, risk).write_csv(folder / "diagnoses.csv")


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def record(simfex, scratch):
    def run(name):
        command = [simfex, "run", f"{name}.yaml", "--out", name, "--direct"]
        subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)

    shutil.copytree(HERE / "studies", scratch, dirs_exist_ok=True)
    tables, manifests = defaultdict(list), {}
    for study in sorted(scratch.glob("*.yaml")):
        run(study.stem)
        results = scratch / study.stem / "results"
        for path in results.glob("*.parquet"):
            tables[path.name].append(pl.read_parquet(path).with_columns(study=pl.lit(study.stem)))
        manifest = json.loads((results / "manifest.json").read_text())
        manifests[study.stem] = {key: manifest[key] for key in ("subjects", "degrees_of_freedom", "headline_model")}
    (HERE / "expected").mkdir(exist_ok=True)
    for name, parts in tables.items():
        pl.concat(parts).write_parquet(HERE / "expected" / name, compression_level=19, statistics=False)
    (HERE / "expected/manifests.json").write_text(json.dumps(manifests, indent=2) + "\n")

    run("folder")  # the second run moves the first one's results to history/
    cohort = scratch / "folder/work/cohort/cohort.json"  # it names its files in full, so the folder is as if moved
    cohort.write_text(cohort.read_text().replace(str(scratch), "/study"))
    for path in (scratch / "folder").rglob("*"):
        assert path.is_dir() or scratch.name.encode() not in path.read_bytes(), f"{path} names this machine's folder"
    with tarfile.open(HERE / "output.tar.xz", "w:xz") as archive:
        archive.add(scratch / "folder", "out", filter=anonymous)


if __name__ == "__main__":
    if not (HERE / "studies/subjects.csv").exists():
        draw_cohort(HERE / "studies")
    with tempfile.TemporaryDirectory(prefix="study-") as scratch:
        record(sys.argv[1], Path(scratch))
