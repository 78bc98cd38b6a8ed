"""Marks the formulas that have a faster version in `arithmetic/`. The formula says what both compute."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Each formula's faster version, which takes the same arguments, and returns None where it would not be faster.
REPLACEMENTS: dict[Callable[..., Any], Callable[..., Any]] = {}


def replaceable(formula: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Whoever changes such a formula changes its faster version too, or takes that off `arithmetic/choices.py`."""

    @wraps(formula)
    def either(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        faster = REPLACEMENTS.get(either)
        result = None if faster is None else faster(*arguments, **options)
        return formula(*arguments, **options) if result is None else result

    return either
