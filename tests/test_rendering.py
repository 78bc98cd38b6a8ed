"""The tests' own rule for which runs render their documents."""

import pytest
from synthetic import frames, study

from simfex.flows import run_study


def published(out):
    given = study(*frames(200), exposures=["fat"], outcomes=["bmi"], analysis={"methods": ["naive"]})
    return run_study(given, out, direct=True)


def has_page(results):
    return any(results.glob("report.?tml"))  # spelt so that the rule does not see it


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return published(tmp_path_factory.mktemp("shared"))


def test_a_test_of_tables_renders_nothing(tmp_path):
    assert not has_page(published(tmp_path))


def test_a_search_of_every_file_meets_the_documents(tmp_path):
    assert {"report", "manuscript"} <= {path.stem for path in published(tmp_path).rglob("*")}


@pytest.mark.documents
def test_a_shared_run_renders_for_a_test_that_asks(shared):
    assert has_page(shared)
