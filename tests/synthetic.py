"""Synthetic cohorts for the tests, as arrays and as studies."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import yaml
from numpy.testing import assert_allclose
from scipy import special

from simfex.flows import run_study
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Response

MODELS = ["identity", "logit", "probit", "cloglog", "log", "cox"]


def intake(transformed):
    return (1 + 0.3 * transformed) ** (1 / 0.3)


@dataclass(frozen=True)
class Arrays:
    """`values` is (N,), or (K, N) with adjusters."""

    usual: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    age: np.ndarray
    group: np.ndarray

    @property
    def n(self):
        return len(self.counts)

    @property
    def by_subject(self):
        return np.split(self.values, self.counts.cumsum()[:-1], axis=-1)

    @property
    def z(self):
        return np.column_stack([self.age, self.group == 1, self.group == 2])

    def covariates(self):
        return Covariates.build({"age": self.age, "group": self.group}, self.n)

    def sample(self, **options):
        return Sample(RecallValues.prepare(self.values, self.counts), **options)

    def take(self, rows):
        values = self.by_subject
        return Arrays(
            self.usual[rows],
            np.concatenate([values[i] for i in rows], axis=-1),
            self.counts[rows],
            self.age[rows],
            self.group[rows],
        )

    def outcome(self, model, seed=0, missing=0.0, effect=0.4, entry=False):
        rng = np.random.default_rng([seed, 7])
        eta = -0.5 + effect * (self.usual - 8) + 0.02 * (self.age - 55) + 0.3 * (self.group == 1)
        absent = np.where(rng.random(self.n) < missing, np.nan, 0)
        if model == "cox":
            start = rng.integers(0, 4, self.n) * entry
            death, end = np.ceil(8 * rng.standard_exponential(self.n) * np.exp(-eta)), rng.integers(4, 20, self.n)
            time = start + np.minimum(death, end)
            return Response((death <= end) + absent, time + absent, start + 0.5 + absent if entry else None)
        if model in ("identity", "log"):
            return Response(
                (eta + rng.standard_normal(self.n) if model == "identity" else rng.poisson(np.exp(eta))) + absent
            )
        return Response((rng.random(self.n) < special.expit(eta)) + absent)


def arrays(n, seed=0, var_u=1.0, most=4):
    rng = np.random.default_rng(seed)
    age, group = rng.normal(55, 8, n), rng.integers(0, 3, n)
    usual = 8 + 0.4 * (group - 1) + 0.02 * (age - 55) + 0.93 * rng.standard_normal(n)
    counts = rng.integers(1, most + 1, n)
    values = intake(np.repeat(usual, counts) + np.sqrt(var_u) * rng.standard_normal(counts.sum()))
    return Arrays(usual, values, counts, age, group)


def with_adjusters(data, count=1, seed=0):
    """Adds intakes whose usual values and day errors are both correlated with the exposure's."""
    rng = np.random.default_rng([seed, 11])
    usual = np.repeat(data.usual, data.counts)
    error = special.boxcox(data.values, 0.3) - usual
    personal = np.repeat(rng.standard_normal((count, data.n)), data.counts, axis=1)
    others = 9 + 0.6 * (usual - 8) + 0.8 * personal + 0.5 * error + 0.5 * rng.standard_normal(personal.shape)
    return replace(data, values=np.vstack([data.values, intake(others)]))


def exposure_of(data, categories=4, cutpoints="observed", sample=None, **options):
    """`options` are those of `Specification` and `Settings`."""
    specified = {key: options.pop(key) for key in ("reference", "per", "thresholds", "intake_model") if key in options}
    specification = Specification(tuple(np.atleast_1d(categories).tolist()), cutpoints, **specified)
    return ModelledExposure(ErrorModel(sample or data.sample()), data.covariates(), specification, Settings(**options))


def analyse(data, model, outcomes, *arguments, sampling=None, baseline=None, **options):
    exposure = exposure_of(data, *arguments, **options)
    batch = OutcomeBatch.build(model, exposure.covariates, outcomes, exposure.sample.weights, baseline)
    return ExposureAnalysis(exposure, sampling).estimate(batch)


def assert_same(one, other, rows=slice(None), scale=1):
    """Two results of `analyse` have the same contrasts, increments and standard errors, and none is refused."""
    for method, estimates in one.items():
        for name in ("contrasts", "increment"):
            estimate, se = estimates.estimate(name)[rows] * scale, estimates.se(name)[rows] * scale
            assert_allclose(estimate, other[method].estimate(name), rtol=1e-7, atol=1e-9 * scale, equal_nan=False)
            assert_allclose(se, other[method].se(name), rtol=1e-6, equal_nan=False)


def frames(n=1500, seed=0, recalls=(1, 2, 3), var_u=1.0):
    """Long recalls of fat, protein and energy, and the subjects, whose `usual` is fat on the Box-Cox scale."""
    rng = np.random.default_rng(seed)
    usual, counts = 8 + rng.standard_normal((2, n)), rng.choice(recalls, n)
    owner = np.repeat(np.arange(n), counts)
    fat, protein = intake(usual[:, owner] + np.sqrt(var_u) * rng.standard_normal((2, len(owner)))).round(3)
    ids = 7_300_001 + np.arange(n)
    visit = 1 + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    energy = rng.lognormal(7.6, 0.3, len(owner)).round()
    age, sex = rng.integers(40, 71, n), rng.integers(0, 2, n)
    eta = 0.4 * (usual[0] - 8) + 0.02 * (age - 55)
    death = 10 * rng.standard_exponential(n) * np.exp(-eta)
    people = {
        "id": ids,
        "age": age,
        "sex": sex,
        "bmi": (27 + 2 * eta + 3 * rng.standard_normal(n)).round(2),
        "years": np.minimum(death, 6).round(2) + 0.01,
        "died": (death < 6).astype(int),
        "usual": usual[0],
    }
    return pl.DataFrame(
        {"id": ids[owner], "visit": visit, "fat": fat, "protein": protein, "energy": energy}
    ), pl.DataFrame(people)


def study(recalls, subjects, **changes):
    """A study of `frames`, or of files like them. `recalls_` and `subjects_` are merged into those sections."""
    sources = [source if isinstance(source, list) else [source] for source in (recalls, subjects)]
    return {
        "recalls": {"layout": "long", "sources": sources[0], "id": "id", "occasion": "visit"}
        | changes.pop("recalls_", {}),
        "subjects": {"sources": sources[1]} | changes.pop("subjects_", {}),
        "exposures": ["fat", "protein"],
        "covariates": {"age": "age", "sex": {"value": "sex", "categorical": True}},
        "outcomes": {
            "bmi": "bmi",
            "obese": {"value": "bmi >= 28", "link": "logit"},
            "death": {"time": "years", "event": "died"},
        },
    } | changes


def write_study(folder, recalls, subjects, **changes):
    folder.mkdir(exist_ok=True)
    recalls.write_csv(folder / "recalls.csv")
    subjects.write_csv(folder / "subjects.csv")
    (folder / "study.yaml").write_text(yaml.safe_dump(study("recalls.csv", "subjects.csv", **changes), sort_keys=False))
    return folder / "study.yaml"


def table(results, name="contrasts"):
    return pl.read_parquet(results / f"{name}.parquet")


def run(given, out, name="contrasts"):
    return table(run_study(given, out, direct=True), name)


def top(contrasts, **keys):
    keys = {"exposure": "fat", "outcome": "bmi", "stratum": "all", "method": "calibrated"} | keys
    return contrasts.filter(**keys).row(-1, named=True)
