"""Random combinations of options, on small and degenerate cohorts, give rows with statuses and never an error."""

import functools

import numpy as np
import polars as pl
import pytest
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.schemas.results import TABLES
from simfex.tasks.screen.checks import FLAGS
from simfex_kernel.status import REASONS

pytestmark = pytest.mark.documents  # the report must bear these results too

ROW, FAT, VISIT = pl.int_range(pl.len()), pl.col("fat"), pl.col("visit")
INTAKES = {
    "constant": pl.lit(5.0),
    "blank": pl.lit(None, pl.Float64),
    "zero": pl.lit(0.0),
    "once": pl.when(VISIT == 1).then(FAT),
    "repeated": FAT.first().over("id"),
    "double": 2 * FAT,
    "episodic": FAT * (ROW.hash(1) % 2),
    "some_zeros": FAT * (ROW % 30 > 0),
    "coarse": (FAT / 40).ceil(),
    "skewed": 100 / (1.02 - FAT / FAT.max()),
    "few": pl.when(pl.col("id") % 40 == 0).then(FAT),
    "men_only": pl.when(pl.col("id") % 2 == 0).then(FAT),
    "single": pl.when(ROW == 0).then(FAT),
}
OUTCOMES = {
    "bmi": "bmi",
    "constant": "7",
    "blank": "CASE WHEN age < 0 THEN bmi END",
    "half": "CASE WHEN sex = 1 THEN bmi END",
    "age": "age",
    "obese": {"value": "bmi >= 28", "link": "logit"},
    "rare": {"value": "id % 37 = 0", "link": "probit"},
    "male": {"value": "sex", "link": "cloglog"},
    "blank binary": {"value": "CASE WHEN age < 0 THEN died END", "link": "logit"},
    "count": {"value": "floor(years)", "link": "log"},
    "death": {"time": "years", "event": "died", "unit": "years"},
    "tied": {"time": "age + ceil(years / 3)", "event": "died", "entry": "age"},
    "at once": {"time": "1", "event": "died"},
    "one event": {"time": "years", "event": "id % 1000 = 3"},
    "no events": {"time": "years", "event": "0"},
    "blank time": {"time": "CASE WHEN age < 0 THEN years END", "event": "died"},
}
LEVELS = {"sex": "sex", "odd": "id % 2", "site": "least(id % 50, 2)", "one": "1"}
SURVEYS = [
    {"weight": "age"},
    {"weight": "exp(id % 7) * (id % 5)", "strata": "id % 3"},
    {"weight": "age", "strata": "id % 4", "psu": "id % 3"},
    {"weight": "1", "strata": "least(id % 9, 2)", "psu": "id % 9"},
    {"weight": "age", "psu": "sex"},
]
SEEDS = range(16)
OPTIONS = {
    "survey": lambda given: bool(given["survey"]),
    "external_replicates": lambda given: bool(given["external_replicates"]),
    "models": lambda given: bool(given["models"]),
    "adjust_for": lambda given: bool(given["exposures"]["fat"]["adjust_for"]),
    "min_count": lambda given: given["disclosure"]["min_count"],
    **{
        key: lambda given, key=key: given["analysis"][key]
        for key in ("variance", "usual_intake", "remove_occasion_shift", "curve", "ties")
    },
}


def random_study(seed):
    rng = np.random.default_rng(seed)

    def one(*choices):
        return choices[rng.integers(len(choices))]

    def some(choices, most, least=0):
        return rng.permutation(list(choices))[: rng.integers(least, most + 1)].tolist()

    def recalls_of(n, cohort_seed):
        recalls, people = frames(n, cohort_seed, one((1, 2, 3), (1, 2, 3), (2,), (1,), (1, 6)), one(0.3, 1.0, 1.0, 3.0))
        return recalls.with_columns(**INTAKES), people

    recalls, people = recalls_of(one(8, 30, 70, 250, 400, 400, 600), seed)
    survey = one(None, None, None, None, *SURVEYS)
    methods = [one("calibrated", "recall_mean"), "naive", *some(["simfex", "direct_inversion", "mcsimex"], 2)]
    methods = [method for method in dict.fromkeys([*methods, "calibrated"]) if not (survey and method == "mcsimex")]
    names = ["fat", *some(INTAKES, 2, least=1)]
    exposures = {
        name: {
            "adjust_for": one(
                [], [], ["energy"], ["protein", "energy"], some(sorted(set(INTAKES) - {name}), 1, least=1)
            ),
            "energy_adjustment": one("none", "none", "density", "residual", "percent"),
            "kcal_per_unit": 9,
            "cutpoints": one("observed", "observed", "usual", [50.0], [1.0, 60.0, 5000.0]),
            "lambda": one(None, None, None, 0, -1, 1),
            "reference": one(None, 2),
            "per": one(None, 10),
            "thresholds": one([], [1e-3, 60, 1e6]),
        }
        for name in names
    }
    levels, numbers = some(LEVELS, 3), some(["age", "years", "sex + 0"], 2)
    covariates = {name: {"value": LEVELS[name], "categorical": True} for name in levels}
    covariates |= {f"number{i}": value for i, value in enumerate(numbers)}
    analysis = {
        "methods": methods,
        "categories": one(2, 3, 5),
        "usual_intake": one("median", "mean"),
        "remove_occasion_shift": one(False, True),
        "curve": one("spline", "linear"),
        "extrapolant": one("linear", "quadratic", "exponential"),
        "variance": one("sandwich", "sandwich", "bootstrap"),
        "resamples": 3,
        "simulations": 2,
        "strata": one([], some(levels, 2)),
        "subgroups": some(levels, 1),
        "baseline_strata": some(levels, 2),
        "ties": one("breslow", "efron"),
    }
    external = {"layout": "long", "sources": [recalls_of(one(5, 150), seed + 1)[0]], "id": "id", "occasion": "visit"}
    return study(
        recalls,
        people,
        exposures=exposures,
        joint_exposures=one([], [], [], [{"exposures": names[:2], "categories": 2}]),
        covariates=covariates,
        models=one(None, None, {"crude": [], "full": list(covariates)}),
        outcomes={name: OUTCOMES[name] for name in [*some(["bmi", "obese", "death"], 2), *some(OUTCOMES, 3)]},
        external_replicates=one(None, None, None, external),
        survey=survey,
        analysis=analysis,
        disclosure={"min_count": one(0, 5, 20)},
    )


def check(given, results):
    for name in ("contrasts", "increments", "distribution"):
        rows = table(results, name)
        assert set(rows["status"]) <= {"ok", *REASONS}
        assert set(";".join(rows["flags"]).split(";")) <= {"", *FLAGS}
        ok = rows.filter(status="ok")
        assert ok.select("estimate", "se").null_count().row(0) == (0, 0)
        assert rows["estimate"].count() == len(ok)
        if name != "distribution":
            assert ((ok["ci_low"] < ok["estimate"]) & (ok["estimate"] < ok["ci_high"])).fill_null(False).all()
    pooled = table(results).filter(stratum="all").select("exposure", "outcome").unique()
    assert len(pooled) == (len(given["exposures"]) + len(given["joint_exposures"])) * len(given["outcomes"])
    not_people = ("category", "categories", "order", "reference", "failed_resamples", "degrees_of_freedom")
    for name in TABLES:
        counts = pl.col(pl.Int64).exclude(not_people)
        for column in table(results, name).select(counts):
            assert not column.is_between(1, given["disclosure"]["min_count"] - 1).any(), (name, column.name)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A seed's study and results, run once."""

    @functools.cache
    def run(seed):
        given = random_study(seed)
        return given, run_study(given, tmp_path_factory.mktemp("sweep"), direct=True)

    return run


@pytest.mark.parametrize("seed", SEEDS)
def test_any_combination_gives_rows_with_statuses(seed, swept):
    check(*swept(seed))


def test_the_sweep_gives_estimates_and_not_only_refusals(swept):
    def estimated(name):
        return pl.concat(table(swept(seed)[1], name).filter(status="ok") for seed in SEEDS)

    contrasts = estimated("contrasts")
    assert set(contrasts["method"]) >= {"naive", "recall_mean", "simfex", "direct_inversion", "calibrated"}
    assert set(contrasts.filter(method="calibrated")["link"]) >= {"identity", "logit", "log", "cox"}
    assert contrasts["stratum"].n_unique() > 1
    assert len(estimated("increments")) and len(estimated("distribution"))


@pytest.mark.parametrize("option", OPTIONS)
def test_no_option_has_every_calibrated_row_refused(option, swept):
    drawn, estimated = set(), set()
    for given, results in map(swept, SEEDS):
        drawn.add(value := OPTIONS[option](given))
        if len(table(results).filter(method="calibrated", status="ok")):
            estimated.add(value)
    assert estimated == drawn and len(drawn) > 1
