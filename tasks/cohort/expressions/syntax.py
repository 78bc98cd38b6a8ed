"""DuckDB's syntax tree of an expression: parsing it, walking it, and making undefined arithmetic missing."""

import json
import re
import uuid
from collections.abc import Iterator
from typing import Any

import duckdb

from simfex.schemas.errors import StudyError

Node = dict[str, Any]

# In DuckDB, NaN is greater than every number, so 0/0 >= 30 would be true. The list lets `x` be evaluated only once.
MACROS = (
    "CREATE TEMP MACRO unless_nan(x) AS list_filter([x], lambda v: isnan(TRY_CAST(v AS DOUBLE)) IS NOT TRUE)[1]",
    "CREATE TEMP MACRO unless_zero(x) AS list_filter([x], lambda v: v <> 0)[1]",
)
_DIVISIONS = {"/", "//", "%", "divide", "mod", "fdiv", "fmod"}
_ARITHMETIC = _DIVISIONS | {"+", "-", "*", "^", "**", "add", "subtract", "multiply", "pow", "power", "sqrt", "exp"}
_ARITHMETIC |= {"ln", "log", "log2", "log10", "gamma", "lgamma", "sin", "cos", "tan", "cot"}
_ARITHMETIC |= {"asin", "acos", "acosh", "atanh"}
MAX_DEPTH = 100
DEPTH_EXCEEDED = "Max expression depth"  # in DuckDB's errors
_DEEPEST = 40
MAX_SWITCHES = 8
_FORBIDDEN = ("SUBQUERY", "STAR", "PARAMETER", "POSITIONAL_REFERENCE")


def too_deep(where: str) -> StudyError:
    """How much deeper DuckDB and Python can go depends on the operators."""
    return StudyError(
        f"{where}: the expression is nested too deeply. Keep it within the limit of {MAX_DEPTH} levels, where each term"
        " of a sum is a level, by naming its parts in `subjects.define` or computing them in the source."
    )


def _statement(sql: str, connection: duckdb.DuckDBPyConnection) -> Node:
    def without_locations(node: Node) -> Node:
        return {key: value for key, value in node.items() if not key.startswith("query_location")}

    text = connection.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()[0][0]
    parsed: Node = json.loads(text, object_hook=without_locations)
    return parsed


def parse(text: str, where: str, connection: duckdb.DuckDBPyConnection) -> Node:
    """The tree of `text`, which must be exactly one expression. `where` is its key in the study."""
    if re.search(rf"(?i)(\bCASE\b[\s(]*){{{MAX_SWITCHES + 2}}}", text):  # the parser copies each once for every WHEN
        raise StudyError(
            f"{where}: CASE stands directly after CASE over {MAX_SWITCHES} times, the limit. Name the inner ones in"
            " `subjects.define`."
        )
    parsed = _statement(f"SELECT {text}", connection)
    if parsed["error"] and DEPTH_EXCEEDED in parsed["error_message"]:
        raise too_deep(where)
    if parsed["error"]:
        raise StudyError(
            f"{where}: not a SQL expression ({parsed['error_message']}). Put double quotes around a column name"
            " that has spaces or signs, and single quotes around text."
        )
    # Brackets change nothing around an expression, but a clause, an alias or a second expression cannot stand in them.
    if parsed == _statement(f"SELECT ({text}\n)", connection):
        selected = parsed["statements"][0]["node"].get("select_list", ())
        if selected and not any(node["class"] in _FORBIDDEN for node, _ in walk(selected[0])):
            tree: Node = selected[0]
            return tree
    raise StudyError(
        f"{where}: write one expression of the columns, with no query, `*`, AS, or clause such as WHERE. For a value"
        " that only some subjects have, write CASE WHEN condition THEN value END."
    )


def children(holder: Any) -> Iterator[Node]:
    """The expressions directly inside an expression."""
    for part in holder.values() if isinstance(holder, dict) else holder:
        if isinstance(part, dict) and "class" in part:
            if part["class"] != "TYPE":
                yield part
        elif isinstance(part, dict | list):
            yield from children(part)


def walk(tree: Node) -> Iterator[tuple[Node, tuple[Node, ...]]]:
    """Every expression in the tree, in the order of the text, with those that enclose it, the nearest first."""
    pending: list[tuple[Node, tuple[Node, ...]]] = [(tree, ())]
    while pending:
        node, enclosing = pending.pop()
        yield node, enclosing
        path = (node, *enclosing)
        pending.extend((child, path) for child in reversed(list(children(node))))


def function(node: Node) -> str:
    """The name of the function or operator that it applies, such as `sqrt` or `/`; otherwise its type."""
    return str(node["function_name"].lower() if "function_name" in node else node["type"])


def arguments(node: Node) -> list[Node]:
    return [argument["expression"] for argument in node["arguments"]] if "arguments" in node else list(children(node))


def with_undefined_missing(text: str, connection: duckdb.DuckDBPyConnection) -> str:
    """The same expression, but a division by zero and a NaN are NULL wherever they arise."""
    tree = _selected(_statement(f"SELECT {text}", connection))
    nodes = list(walk(tree))
    divisors = [arguments(node)[1] for node, _ in nodes if function(node) in _DIVISIONS and len(arguments(node)) == 2]
    # NaN passes through arithmetic, so it is enough to catch it where arithmetic ends.
    results = [node for node, above in nodes if not (above and function(above[0]) in _ARITHMETIC) and _may_be_nan(node)]
    if not (results or divisors):
        return text
    unless_nan, unless_zero = (
        _selected(_statement(f"SELECT unless_{what}(0)", connection)) for what in ("nan", "zero")
    )
    for node in results:
        _wrap(node, unless_nan)
    for node in divisors:
        if not (node["class"] == "CONSTANT" and node["literal"].get("text", "").strip("0.")):
            _wrap(node, unless_zero)
    return _written(tree, connection)


def _selected(statement: Node) -> Node:
    tree: Node = statement["statements"][0]["node"]["select_list"][0]
    return tree


def _wrap(node: Node, call: Node) -> None:
    """Make the node, where it stands, the argument of the `call`."""
    inner, alias = node | {"alias": ""}, node["alias"]
    node.clear()
    node.update(call, alias=alias, arguments=[{"name": "", "expression": inner}])


def _written(tree: Node, connection: duckdb.DuckDBPyConnection) -> str:
    """The SQL of a tree. DuckDB writes only shallow ones, and a long sum is deep, so deep branches go separately."""
    statement = _statement("SELECT branch", connection)
    column, branches = _selected(statement), {}
    for node, above in walk(tree):
        is_call = node["class"] in ("FUNCTION", "CASE", "OPERATOR") and function(node) != "row"  # a lambda's names
        if len(above) >= _DEEPEST and is_call:
            name = f"branch_{uuid.uuid4().hex}"
            branches[name], alias = node | {"alias": ""}, node["alias"]
            node.clear()
            node.update(column, alias=alias, column_names=[name])
    statement["statements"][0]["node"]["select_list"] = [tree]
    sql: str = connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(statement)]).fetchall()[0][0]
    for name, branch in branches.items():
        sql = sql.replace(name, f"({_written(branch, connection)})")
    return sql.removeprefix("SELECT ")


def _may_be_nan(node: Node) -> bool:
    to_float = node["class"] == "CAST" and node["type_expr"].get("type_name", "").upper() in ("DOUBLE", "FLOAT")
    if not (to_float or node["class"] == "WINDOW" or function(node) in _ARITHMETIC):
        return False
    return any(
        inner["class"] == "COLUMN_REF" for inner, _ in walk(node)
    )  # some functions need constants left as they are
