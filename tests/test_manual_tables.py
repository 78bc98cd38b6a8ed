"""The manual against the code: its generated tables are current, it names everything, and its links lead somewhere."""

import re
import runpy
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field

from simfex.schemas import results
from simfex.schemas.section import OneOf, Section
from simfex.schemas.study import Study
from simfex.tasks.screen.checks import RULES

ROOT = Path(__file__).parents[1]
GENERATOR = runpy.run_path(str(ROOT / "docs/generate.py"))
PAGES = {path: path.read_text("utf-8") for path in GENERATOR["PAGES"]}


def sections(parent=Section):
    for section in parent.__subclasses__():
        if section.__module__.startswith("simfex."):
            yield from (section, *sections(section))


def test_every_key_has_a_description():
    assert Study in sections()
    fields = {f"{one.__name__}.{key}": field for one in sections() for key, field in one.model_fields.items()}
    assert [key for key, field in fields.items() if not field.description] == []


def test_the_generated_tables_are_current():
    tables = GENERATOR["tables"]()
    stale = [path.name for path, page in PAGES.items() if GENERATOR["with_tables"](page, tables) != page]
    assert stale == [], "run `make docs`"


def test_an_edit_inside_a_table_is_undone_and_one_outside_is_kept():
    page = "Before\n<!-- generated: flags -->\n\nedited\n\n<!-- end -->\nAfter\n"
    assert GENERATOR["with_tables"](page, {"flags": "current"}) == page.replace("edited", "current")


def test_each_table_is_on_one_page():
    placed = [name for page in PAGES.values() for name in GENERATOR["REGION"].findall(page)]
    assert sorted(placed) == sorted(GENERATOR["tables"]())
    assert {section.__name__ for section in sections()} <= set(placed)


def test_a_table_of_keys_takes_defaults_and_choices_from_the_model_and_the_registry():
    registry = {"old": None}

    class Example(Section):
        sign: Literal["|", " "] = Field(description="A.")
        methods: list[Annotated[str, OneOf(registry)]] = Field(["old"], max_length=3, description="B.")
        lambda_: int | None = Field(0, alias="lambda", ge=0, le=1000, description="C.")

    registry["new"] = None
    assert GENERATOR["key_table"](Example.model_json_schema()).splitlines()[2:] == [
        r'| `sign` | required | `"\|"`, `" "` | A. |',
        "| `methods` | `[old]` | `old`, `new`, at most 3 entries | B. |",
        "| `lambda` | `0` | 0 to 1,000 | C. |",
    ]


def test_every_check_and_table_of_results_is_described():
    written = GENERATOR["REGION"].sub("", PAGES[ROOT / "docs/results.md"])
    first_cells = re.findall(r"^\| (.*?) \|", written, re.MULTILINE)
    assert {*RULES, *results.TABLES} - set(re.findall(r"`(\w+)`", " ".join(first_cells))) == set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*sorted(ROOT.glob("*.md")), *PAGES], ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []
