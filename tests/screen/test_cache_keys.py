"""Whatever a fit depends on is part of its key in the cache, and what it does not depend on is not."""

import polars as pl
import pytest
from synthetic import frames, study

from simfex.flows import dag, run_study

RECALLS, SUBJECTS = frames(60)
ONE_MORE = pl.int_range(pl.len()) == 5
FAT = {"adjust_for": ["protein"]}
PROTEIN = {"energy_adjustment": "percent", "kcal_per_unit": 4}
SURVEY = {"weight": "age", "strata": "sex", "psu": "id % 3"}


class PlannedError(KeyboardInterrupt):
    pass


def key_of_fat(out, recalls=RECALLS, fat=None, protein=None, **changes):
    """Stops the run once it is planned."""

    def stop(specs, work):
        raise PlannedError(specs[0].folder.name, specs[0].outcomes)

    exposures = {"fat": FAT | (fat or {}), "protein": PROTEIN | (protein or {})}
    given = study(recalls, SUBJECTS, **{"exposures": exposures, "survey": SURVEY} | changes)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(PlannedError) as caught:
        patch.setattr(dag, "prune_cache", stop)
        run_study(given, out, direct=True)
    return caught.value.args


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return key_of_fat(tmp_path_factory.mktemp("keys"))


def death(**options):
    return study(RECALLS, SUBJECTS)["outcomes"] | {"death": {"time": "years", "event": "died"} | options}


CHANGES = [
    *(
        {"fat": {key: value}}
        for key, value in {
            "adjust_for": ["energy"],
            "per": 5,
            "reference": 2,
            "thresholds": [50],
            "intake_model": "two_part",
            "value": "fat + protein",
            "energy_adjustment": "percent",
            "unit": "mg",
        }.items()
    ),
    *(
        {"protein": {key: value}}
        for key, value in {
            "lambda": 0,
            "kcal_per_unit": 5,
            "energy_adjustment": "density",
            "value": "protein + 1",
        }.items()
    ),
    *(
        {"analysis": {key: value}}
        for key, value in {
            "usual_intake": "mean",
            "subgroups": ["sex"],
            "baseline_strata": ["sex"],
            "ties": "efron",
            "methods": ["recall_mean"],
        }.items()
    ),
    *(
        {"survey": SURVEY | {key: value}}
        for key, value in {"weight": "age + 1", "strata": "id % 2", "psu": "id % 4"}.items()
    ),
    *({"recalls": RECALLS.with_columns(pl.col(name) + ONE_MORE)} for name in ("protein", "energy")),
    {"survey": None},
    {"models": {"main": ["age"]}},
    {"models": {"renamed": ["age", "sex"]}},
    {"disclosure": {"min_count": 20}},
    {"outcomes": death(unit="years")},
]


@pytest.mark.parametrize("change", CHANGES)
def test_a_setting_that_matters_changes_the_key(base, change, tmp_path):
    assert key_of_fat(tmp_path, **change) != base


@pytest.mark.parametrize(
    "change", [{"fat": {"label": "Fat"}}, {"protein": {"per": 5, "categories": 3, "adjust_for": ["energy"]}}]
)
def test_a_label_or_an_adjusters_own_analysis_does_not(base, change, tmp_path):
    assert key_of_fat(tmp_path, **change) == base


def test_units_that_a_filter_empties_are_part_of_the_key(tmp_path):
    one, other = (
        key_of_fat(
            tmp_path, survey={"weight": "age", "psu": f"least(id % 6, {most})"}, subjects_={"where": "id % 6 < 3"}
        )
        for most in (3, 4)
    )
    assert one != other
