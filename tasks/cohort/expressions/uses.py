"""How an expression uses each of its columns. That decides whether a column is given as codes, labels or lists."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from simfex.tasks.cohort.expressions.syntax import Node, arguments, function, walk

CLOCK_WORDS = ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")

_LIKE = {"~~", "~~*", "!~~", "!~~*", "like_escape", "ilike_escape"}
_WHOLE_MATCH = {"regexp_full_match", "starts_with", "^@", "prefix", "ends_with", "suffix", "~~~"}
_EQUALITY = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
_EQUALITY |= {"COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"}
_MEMBERSHIP = {"contains", "list_contains", "list_has", "array_contains", "array_has", "list_has_any", "list_has_all"}
_PRESENCE = {"OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"}
_CONDITIONS = _LIKE | _WHOLE_MATCH | _EQUALITY | _MEMBERSHIP | _PRESENCE | {"regexp_matches"}
_WRAPPERS = {"OPERATOR_CAST", "OPERATOR_COALESCE", "ifnull", "nullif", "lower", "upper", "lcase", "ucase", "trim"}
_WRAPPERS |= {"replace", "regexp_replace", "||", "concat", "concat_ws", "left", "right", "substr", "substring"}
_SEARCHES = re.compile(r"instr|strpos|position|regexp_(extract|split).*|(string_|str_)?split.*|string_to_array")
_OF_LISTS = re.compile(r"(list|array)_(?!value|pack).*|apply|filter|reduce|unnest|&&|@>|<@")
_OF_TWO_LISTS = re.compile(r".*_(has_any|has_all|intersect|concat|cat|zip|where|select)|&&|@>|<@")
_OF_DATES = re.compile(r"date_?(diff|sub|part|trunc|add)|year|month|day|age")


class Role(Enum):
    VALUE = auto()  # x + 1, x > 5, or x alone
    EQUAL = auto()  # x = 4, x IN ('a', 'b')
    PATTERN = auto()  # x LIKE 'I2%': matched against a whole value
    SEARCH = auto()  # x LIKE '%I2%': found anywhere in the text
    PRESENCE = auto()  # x IS NULL
    LIST = auto()  # list_contains(x, 4)
    SEQUENCE = auto()  # x[1], len(x): of a list or of text
    DATE = auto()  # year(x), CAST(x AS DATE)


@dataclass(frozen=True)
class Use:
    """One mention of a column. `strings` and `numbers` are the constants of the condition that it stands in."""

    column: str
    role: Role = Role.VALUE
    strings: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()
    seeks_negatives: bool = False


def roles(uses: Sequence[Use]) -> set[Role]:
    return {use.role for use in uses}


def sought_strings(uses: Sequence[Use]) -> list[str]:
    return [text for use in uses for text in use.strings]


def sought_numbers(uses: Sequence[Use]) -> list[float]:
    return [number for use in uses for number in use.numbers]


def is_condition(node: Node) -> bool:
    return node["class"] in ("COMPARISON", "BETWEEN") or function(node) in _CONDITIONS


def find_uses(tree: Node, text: str) -> Iterator[Use]:
    constants = {}  # by context, which the terms of a long sum share
    for node, enclosing in walk(tree):
        if node["class"] != "COLUMN_REF" or _is_parameter(node, enclosing):
            continue
        name = ".".join(node["column_names"])
        if name.lower() in CLOCK_WORDS and f'"{name}"' not in text:
            continue
        context = _context(node, enclosing)
        if id(context) not in constants:
            constants[id(context)] = _constants(context)
        strings, numbers = constants[id(context)]
        role = _role(node, enclosing, strings, text)
        yield Use(name, role, strings, numbers, function(context) == "COMPARE_LESSTHAN" and numbers == (0,))


def _is_parameter(name: Node, enclosing: Sequence[Node]) -> bool:
    """Whether a lambda around it declares the name."""
    declared = (parameter for node in enclosing if node["class"] == "LAMBDA" for parameter, _ in walk(node["lhs"]))
    return any(
        parameter.get("column_names", [""])[0].lower() == name["column_names"][0].lower() for parameter in declared
    )


def _context(node: Node, enclosing: Sequence[Node]) -> Node:
    """The nearest condition around the node, or else as much of the expression as holds no other."""
    for parent in enclosing:
        if is_condition(node) or parent["class"] in ("CASE", "CONJUNCTION") or function(parent) == "if":
            break
        node = parent
    return node


def _constants(context: Node) -> tuple[tuple[str, ...], tuple[float, ...]]:
    strings, numbers = [], []
    for node, enclosing in walk(context):
        literal = node.get("literal", {})
        if literal.get("kind") == "STRING":
            strings.append(literal["text"])
        elif re.fullmatch(r"-?\d+\.?\d*", literal.get("text", "")):
            negated = enclosing and function(enclosing[0]) == "-" and len(arguments(enclosing[0])) == 1
            numbers.append(-float(literal["text"]) if negated else float(literal["text"]))
    return tuple(strings), tuple(numbers)


def _role(node: Node, enclosing: Sequence[Node], strings: Sequence[str], text: str) -> Role:
    is_wrapped = False
    for parent in enclosing:
        name = function(parent)
        to_date = name == "OPERATOR_CAST" and re.match("(?i)date|timestamp", parent["type_expr"].get("type_name", ""))
        if not is_wrapped and (to_date or _OF_DATES.fullmatch(name)):
            return Role.DATE
        if name not in _WRAPPERS:
            return _role_in(name, arguments(parent)[0] is node, strings, text)
        is_wrapped |= name != "OPERATOR_COALESCE"
        node = parent
    return Role.VALUE


def _role_in(name: str, is_first: bool, strings: Sequence[str], text: str) -> Role:
    """The role of an argument of the function `name`."""
    if name == "contains" and is_first:  # `'a' IN x` is parsed as contains(x, 'a') too
        if not strings:
            return Role.LIST
        return Role.SEARCH if re.search(r"(?i)\bcontains\s*\(", text) else Role.SEQUENCE
    if _OF_LISTS.fullmatch(name) and (is_first or _OF_TWO_LISTS.fullmatch(name)):
        return Role.LIST
    if name in ("ARRAY_EXTRACT", "ARRAY_SLICE", "len", "length") and is_first:
        return Role.SEQUENCE
    if name in _PRESENCE:
        return Role.PRESENCE
    if _SEARCHES.fullmatch(name) or any("|" in sought for sought in strings if name in _EQUALITY):
        return Role.SEARCH
    if name in _LIKE:
        return (
            Role.SEARCH if any(sought.startswith("%") and sought.endswith("%") for sought in strings) else Role.PATTERN
        )
    if name == "regexp_matches":
        return (
            Role.PATTERN if any(sought.startswith("^") or sought.endswith("$") for sought in strings) else Role.SEARCH
        )
    if name in _WHOLE_MATCH:
        return (
            Role.SEARCH
            if any(sought.startswith(".*") and sought.endswith(".*") for sought in strings)
            else Role.PATTERN
        )
    if name == "COMPARE_BETWEEN" and strings and not re.match(r"\d{4}-", strings[0]):  # a range of codes
        return Role.PATTERN
    return Role.EQUAL if name in _EQUALITY | _MEMBERSHIP else Role.VALUE
