"""Write the manual's tables of keys, statuses, flags, thresholds and limits from the code: `make docs`.

A page holds each between `<!-- generated: NAME -->` and `<!-- end -->`. A table of keys is named after its class.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from simfex.schemas import study_file
from simfex.schemas.study import Study
from simfex.tasks.cohort.expressions import definitions, sql, syntax
from simfex.tasks.cohort.subjects.reader import MAX_BASELINE_STRATA, MAX_LEVELS
from simfex.tasks.ingest.formats.delimited import MAX_LINE_BYTES
from simfex.tasks.ingest.formats.header_row import MAX_TITLE_ROWS
from simfex.tasks.ingest.sources import MAX_COLUMNS
from simfex.tasks.screen.checks import ALPHA, FLAGS, REACHED, RULES, STATUSES
from simfex_kernel.checks import Reach, Rule

PAGES = sorted(Path(__file__).parent.glob("*.md"))
REGION = re.compile(r"<!-- generated: (\w+) -->\n.*?<!-- end -->", re.DOTALL)

Schema = dict[str, Any]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    filled = [column for column in range(len(header)) if any(row[column] for row in rows)]

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cells[column].replace("|", r"\|") for column in filled) + " |"

    return "\n".join([line(header), "|---" * len(filled) + "|", *map(line, rows)])


def _as_yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) and re.fullmatch(r"\w+", value) else json.dumps(value)


def _number(value: float) -> str:
    return (f"{value:,}" if isinstance(value, int) else f"{value:g}").replace("e+", "e")


def _range(key: Schema) -> str:
    if "minimum" in key and "maximum" in key:
        return f"{_number(key['minimum'])} to {_number(key['maximum'])}"
    bounds = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}
    return ", ".join(f"{word} {_number(key[bound])}" for bound, word in bounds.items() if bound in key)


def _allowed(key: Schema) -> Iterator[str]:
    """The choices and bounds of a key, or of the entries of its list."""
    yield from (f"`{_as_yaml(choice)}`" for choice in key.get("enum", ()))
    yield _range(key)
    for part in (*key.get("anyOf", ()), *key.get("prefixItems", ())):
        yield from _allowed(part)
    if "items" in key:
        yield from _allowed(key["items"])
        if "maxItems" in key:
            yield f"at most {key['maxItems']} entries"


def _default(key: Schema) -> str:
    """A section's defaults are in its own table."""
    default = key.get("default")
    return "" if default in (None, []) or isinstance(default, dict) else f"`{_as_yaml(default)}`"


def key_table(section: Schema, inherited: Sequence[str] = ()) -> str:
    rows = []
    for name, key in section["properties"].items():
        if name not in inherited:
            default = "required" if name in section.get("required", ()) else _default(key)
            allowed = ", ".join(dict.fromkeys(filter(None, _allowed(key))))
            rows.append([f"`{name}`", default, allowed, key["description"]])
    return _table(["Key", "Default", "Values", "Meaning"], rows)


def _key_tables() -> dict[str, str]:
    study = Study.model_json_schema()
    sections = {"Study": study} | study["$defs"]
    inherited = {"ExternalReplicates": list(sections["Recalls"]["properties"])}
    return {name: key_table(section, inherited.get(name, ())) for name, section in sections.items()}


def _statuses() -> str:
    rows = []
    for status, reason in STATUSES.items():
        joint = f". For joint exposures: {reason.joint_remedy}" if reason.joint_remedy else ""
        rows.append([f"`{status}`", reason.cause, reason.remedy + joint])
    return _table(["Status", "Meaning", "Remedy"], rows)


def _reach(rule: Rule) -> str:
    methods = "every method" if rule.reach is Reach.ALL else ", ".join(f"`{name}`" for name in REACHED[rule.reach])
    outcome = "; that outcome only" if rule.per_outcome else ""
    stratum = "; stratum `all` only" if rule.pooled_only else ""
    return methods + outcome + stratum


def _thresholds() -> str:
    conditions = defaultdict(list)
    for check, rule in RULES.items():
        if rule.flag:
            test = f"p < {ALPHA:g}" if rule.has_test else "none"
            conditions[f"`{rule.flag}`", test, _reach(rule)].append(f"`{check}` ≥ {rule.threshold:g}")
    rows = [[flag, " or ".join(sizes), test, reach] for (flag, test, reach), sizes in conditions.items()]
    return _table(["Flag", "Absolute effect size", "Test", "Rows that carry it"], rows)


def _limits() -> str:
    limits = {
        "columns in a table": f"{MAX_COLUMNS:,}",
        "a line of text": f"{MAX_LINE_BYTES >> 20} MiB",
        "rows above the header": f"{MAX_TITLE_ROWS}",
        "levels of a categorical covariate": f"{MAX_LEVELS}, or {MAX_BASELINE_STRATA:,} if it is in `baseline_strata`",
        "an expression": f"{sql.MAX_LENGTH:,} characters",
        "its depth": f"{syntax.MAX_DEPTH} levels, though most may go deeper; {sql.MAX_NULLIFS} nested `nullif`s;"
        f" `CASE` directly after `CASE` {syntax.MAX_SWITCHES} times",
        "a chain of definitions, each using the last": f"{definitions.MAX_CHAIN}, and {definitions.MAX_NAMES:,} names"
        " when written out",
        "the study file": f"{study_file.MAX_BYTES:,} bytes, {study_file.MAX_DEPTH} levels deep, and"
        f" {study_file.MAX_VALUES:,} values after aliases",
    }
    return _table(["What", "At most"], list(limits.items()))


def tables() -> dict[str, str]:
    flags = _table(["Flag", "Meaning"], [[f"`{flag}`", meaning] for flag, meaning in FLAGS.items()])
    return _key_tables() | {"statuses": _statuses(), "flags": flags, "thresholds": _thresholds(), "limits": _limits()}


def with_tables(page: str, by_name: dict[str, str]) -> str:
    return REGION.sub(lambda region: f"<!-- generated: {region[1]} -->\n\n{by_name[region[1]]}\n\n<!-- end -->", page)


if __name__ == "__main__":
    current = tables()
    for path in PAGES:
        path.write_text(with_tables(path.read_text("utf-8"), current), "utf-8")
