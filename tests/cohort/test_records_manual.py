"""The examples in docs/records.md."""

import re
from pathlib import Path

import pytest
from exports import cohort
from health_records import extract, long_tables, people, write_record_tables

MANUAL = (Path(__file__).parents[2] / "docs/records.md").read_text()
STUDIES = re.findall(r"```yml\n(.*?)```", MANUAL, re.DOTALL)
GROUPS = re.findall(r"```csv\n(.*?)```", MANUAL, re.DOTALL)[0]


@pytest.mark.parametrize(
    ("text", "outcomes"),
    [
        (STUDIES[0], {"ihd", "cancer", "prostate", "cvd_death", "death"}),
        (STUDIES[1], {"diabetes", "I21"}),
        (STUDIES[1].replace("min_cases: 20", "min_cases: 20, groups: groups.csv"), {"Diabetes", "Cancer"}),
        (STUDIES[2], {"ihd"}),
    ],
    ids=["outcomes", "records", "groups", "joined"],
)
def test_the_examples_have_cases(tmp_path, text, outcomes):
    everyone = people()
    extract(everyone).write_csv(tmp_path / "ukb.csv")
    long_tables(everyone)["hospital"].write_parquet(tmp_path / "events.parquet")
    write_record_tables(everyone, tmp_path)
    (tmp_path / "groups.csv").write_text(GROUPS)
    (tmp_path / "study.yaml").write_text(text)
    assert outcomes <= {counts.outcome for counts in cohort(tmp_path / "study.yaml")[2].outcomes if counts.cases}
