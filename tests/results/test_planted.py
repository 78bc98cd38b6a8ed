"""Values and levels that only a few people have are planted in random studies, and sought in every published file."""

import re
import zipfile

import numpy as np
import polars as pl
import pytest
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.flows.console import print_results
from simfex.tasks.disclosure.subjects import CommonValues, fewest_unusual, shown_percentiles, singles_out
from simfex.tasks.disclosure.threshold import Threshold
from simfex.tasks.disclosure.totals import hide_nuisance_counts, hide_outcome_counts
from simfex_kernel.categories import quantile_cutpoints
from simfex_kernel.description import Division

N = 400
ROW = pl.int_range(pl.len())
LEVELS = ["Archbishop", "Mandolinist", "Zookeeper"]  # first, amid and last in the alphabet
_NUMBER = re.compile(r"\d[\d,]*\.\d+|\d+")


def planted(seed):
    """A study, and the numbers in it that each belong to one person."""
    rng = np.random.default_rng(seed)
    recalls, people = frames(N, seed, recalls=(2, 3))

    def few():
        return rng.choice(people["id"], rng.integers(1, 5), replace=False).tolist()

    def unique(ids, low):
        return {person: round(low * (1 + rng.random()), 3) for person in ids}

    def giving(values, otherwise):
        return pl.col("id").replace_strict(values, default=otherwise, return_dtype=pl.Float64)

    fat, caviar, doses, titre = unique(few(), 3000), unique(few(), 7000), unique(few(), 15000), unique(few(), 31000)
    liking = rng.normal(0, 1, N)[recalls["id"] - people["id"][0]]
    eats = rng.random(len(recalls)) < 1 / (1 + np.exp(-1.5 * liking))
    recalls = recalls.with_columns(
        fat=giving(fat, pl.col("fat")),
        caviar=giving(caviar, 0.0),
        fish=eats * rng.lognormal(3 + 0.4 * liking, 0.4),
    )
    jobs = {person: level for level in LEVELS for person in few()}
    people = people.with_columns(
        job=pl.col("id").replace_strict(jobs, default=pl.lit(pl.Series(rng.choice(["clerk", "Nurse"], N)))),
        doses=giving(doses, 0.0),
        titre=giving(titre, 0.0),
        bmi=pl.when(~pl.col("id").is_in(list(fat))).then("bmi"),
        weight=1.0 + ROW % 3,
    )
    analysis = {"methods": ["naive", "recall_mean", "calibrated"]}
    analysis |= [{"subgroups": ["job"]}, {"strata": ["sex", "job"]}, {}][seed % 3]
    given = study(
        recalls,
        people,
        exposures={"fat": {"cutpoints": [55, 2900]}, "caviar": None, "fish": {"categories": 3}},
        covariates={name: {"value": name, "categorical": True} for name in ("sex", "job")} | {"doses": "doses"},
        outcomes={"bmi": "bmi", "titre": "titre"},
        analysis=analysis,
        **({"survey": {"weight": "weight"}} if seed % 2 else {}),
    )
    return given, [value for values in (fat, caviar, doses, titre) for value in values.values()]


def text_of(path):
    if path.suffix == ".parquet":
        return pl.read_parquet(path).write_ndjson()
    if path.suffix == ".docx":
        with zipfile.ZipFile(path) as archive:
            return re.sub("<[^>]*>", " ", archive.read("word/document.xml").decode())
    return path.read_text("utf-8")


def leaks(results, console, values):
    """Where a rare level is named, or a planted number stands with six digits, as the page's data would have it."""
    texts = {path.name: text_of(path) for path in results.iterdir()} | {"console": console}
    found = set()
    for name, text in texts.items():
        # Commas also separate cells, so the text is read both ways.
        written = [*_NUMBER.findall(text.replace(",", " ")), *re.findall(r"\b\d{1,2},\d{3}\.\d+", text)]
        numbers = np.array([float(number.replace(",", "")) for number in written if len(number) < 30])
        if np.isclose(numbers[:, None], values, rtol=5e-6, atol=0).any():
            found.add((name, "value"))
        if any(level.lower() in text.lower() for level in LEVELS):
            found.add((name, "level"))
    return found


@pytest.mark.parametrize("seed", range(3))
def test_nothing_planted_is_published(seed, tmp_path, capsys):
    given, values = planted(seed)
    results = run_study(given, tmp_path, direct=True)
    print_results(results)
    assert {".parquet", ".csv", ".html", ".json", ".docx"} == {path.suffix for path in results.iterdir()}
    assert leaks(results, capsys.readouterr().out, values) == set()

    assert "covariate:job=(rare)" in table(results, "two_part")["parameter"]
    assert table(results).filter(outcome="titre")["estimate"].count() == 0
    assert table(results).filter(exposure="fish", outcome="bmi", method="calibrated")["estimate"].count() > 0
    caviar = table(results, "characteristics").filter(exposure="caviar")
    assert caviar.select("low", "high").count().row(0) == (0, 0)


def test_the_search_finds_them_when_nothing_is_hidden(tmp_path):
    given, values = planted(0)
    results = run_study(given | {"disclosure": {"min_count": 0}}, tmp_path, direct=True)
    named = ("two_part.parquet", "contrasts.csv", "report.html", "manuscript.docx", "table1.csv")
    found = leaks(results, "", values)
    assert {(name, "level") for name in named} | {("categories.parquet", "value"), ("categories.csv", "value")} <= found


def test_a_median_needs_enough_people_on_each_side(tmp_path):
    recalls, people = frames(N)
    means = recalls.group_by("id").agg(pl.col("fat").mean())["fat"].sort()
    cutpoints = [means[-20:-18].mean(), means[-10:-8].mean()]
    options = {"exposures": {"fat": {"cutpoints": cutpoints}}, "analysis": {"methods": ["recall_mean"]}}
    rows = table(run_study(study(recalls, people, outcomes=["bmi"], **options), tmp_path, direct=True), "categories")
    assert rows["n"].to_list() == [N - 19, 10, 9]
    assert rows["median"].is_null().to_list() == [False, False, True]


def test_no_model_describes_a_small_stratum(tmp_path):
    recalls, people = frames(N, recalls=(3,))
    people = people.with_columns(sex=pl.when(ROW < 60).then(2).otherwise("sex"))
    given = study(recalls, people, outcomes=["bmi"], exposures=["fat"], analysis={"strata": ["sex"], "categories": 2})
    for least, shown in ((60, 1), (61, 0)):
        results = run_study(given | {"disclosure": {"min_count": least}}, tmp_path, direct=True)
        stratum = "sex=2" if shown else "sex=(rare 1)"
        assert table(results, "nuisance").filter(stratum=stratum).select("mu", "p").count().row(0) == (shown, shown)
        assert table(results, "diagnostics").filter(stratum=stratum)["statistic"].count() == 2 * shown


@pytest.mark.parametrize(
    ("values", "counts", "unusual"),
    [
        ([1, 2], [2, 58], 2),
        ([1, 2], [30, 30], 30),
        ([1, 2, 9], [30, 27, 3], 3),
        ([-1, 0, 1], [1, 57, 2], 1),
        ([7], [60], 0),
    ],
)
def test_a_mean_of_few_distinct_values_is_judged_in_each_category(values, counts, unusual):
    column = np.r_[np.repeat(values, counts), np.resize(values, 240)].astype(float)
    common, division = CommonValues.of(column), Division.of(np.arange(300) // 60, 5, None)
    found = fewest_unusual(division.level_counts(common.codes, common.size))
    assert Threshold(5).is_small(found[1]) == Threshold(5).is_small(unusual)
    assert not Threshold(5).any_small([found[0], *found[2:]])


def test_a_slope_singles_out_a_few_on_either_side_of_the_rest():
    assert singles_out(np.r_[-1.0, np.zeros(50), 1], Threshold(5))
    assert not singles_out(np.r_[-np.ones(3), np.zeros(50), np.ones(3)], Threshold(5))


def test_a_heavy_weight_does_not_make_an_extreme_a_percentile():
    values, weights = np.arange(1.0, 401), np.r_[np.ones(399), 50]
    intakes = quantile_cutpoints(values, 20, weights)
    assert intakes[-1] == 400
    assert max(shown_percentiles(values, np.arange(5, 100, 5), intakes, Threshold(5))) == 85


def test_the_ineligible_are_a_loss_like_the_others():
    counts = {"n": 900, "cases": 90, "person_years": 1.0, "no_follow_up": 0, "undated": 0, "in_lag": 0}
    given = pl.DataFrame({"ineligible": [3, 20], "missing": [30, 2], "prevalent": [67, 78]})
    hidden = hide_outcome_counts(given.with_columns(**counts, lost_to_follow_up=0), Threshold(5))
    assert hidden.select("ineligible", "missing", "prevalent").rows() == [(None, None, 67), (None, None, 78)]


def test_a_few_third_recalls_do_not_follow_from_the_total():
    counts = {"exposure": ["a", "b"], "n": 100, "replicated": 60, "recalls": [162, 170], "zeros": 0}
    hidden = hide_nuisance_counts(pl.DataFrame(counts | {"stratum": "all", "grouping": ""}), Threshold(5))
    assert hidden.select("replicated", "recalls").rows() == [(60, None), (60, 170)]
