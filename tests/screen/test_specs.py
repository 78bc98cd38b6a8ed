"""One list of specifications may hold several analyses, which share the cache."""

import pytest
from polars.testing import assert_frame_equal
from synthetic import frames, study, table

from simfex.flows import run_study
from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
from simfex.tasks.results.assemble import assemble_results
from simfex.tasks.results.publish import claimed
from simfex.tasks.screen.blocks import exposure_blocks, pair_blocks
from simfex.tasks.screen.cache import DIAGNOSTICS, ERROR_MODEL, cached_pairs, prune_cache
from simfex.tasks.screen.diagnose import run_diagnostics
from simfex.tasks.screen.error_models import fit_error_models
from simfex.tasks.screen.fit_pairs import fit_pairs
from simfex.tasks.screen.plan import expand

COHORT = frames(300)
MAIN = study(*COHORT, exposures=["fat", "protein"], outcomes=["bmi"])
VARIANT = study(*COHORT, exposures={"fat": None, "protein": {"categories": 3}}, outcomes=["bmi"])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    with claimed(tmp_path_factory.mktemp("specs")) as work:
        cohort = Ingested(load_study(MAIN), work).cohort()
        main = expand(load_study(MAIN), cohort, work)
        changed = load_study(VARIANT)
        protein = cohort.exposures["protein"].model_copy(update={"categories": 3})
        variant = expand(
            changed, cohort.model_copy(update={"exposures": cohort.exposures | {"protein": protein}}), work
        )
        for fit, entry in ((run_diagnostics, DIAGNOSTICS), (fit_error_models, ERROR_MODEL)):
            for block in exposure_blocks(main + variant, entry, workers=1):
                fit(block)
        blocks = pair_blocks(main + variant, workers=1)
        for block in blocks:
            fit_pairs(block)
        yield work, main, variant, blocks


def test_what_two_analyses_share_is_fitted_once(fitted):
    *_, blocks = fitted
    assert [[spec.name for spec in block.specs] for block in blocks] == [["fat", "protein"], ["protein"]]


def test_the_cache_has_no_intervals_or_tests(fitted):
    _, main, _, _ = fitted
    (entry,) = cached_pairs(main[0])
    assert entry.tables["estimates"]["se"].count() == 12
    for name, columns in {"estimates": ["ci_low", "p_value"], "curves": ["ci_low"], "trends": ["p_nonlinear"]}.items():
        assert len(entry.tables[name])
        assert all(entry.tables[name][column].count() == 0 for column in columns)


def test_pruning_spares_every_item_and_each_analysis_equals_a_run_of_its_own(fitted, tmp_path):
    work, main, variant, _ = fitted
    prune_cache(main + variant, work)
    assert pair_blocks(main + variant, workers=1) == []
    assert_frame_equal(assemble_results(variant)["contrasts"], table(run_study(VARIANT, tmp_path, direct=True)))
    prune_cache(main, work)
    assert [block.pairs for block in pair_blocks(main + variant, workers=1)] == [1]
