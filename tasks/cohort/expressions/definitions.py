"""The study's named expressions, and how they build on each other."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from simfex.schemas.errors import StudyError
from simfex.tasks.cohort.expressions.sql import Expression
from simfex.tasks.ingest.headers import plain_key

MAX_CHAIN = 500
MAX_NAMES = 1_000_000


@dataclass(frozen=True)
class Definition:
    """position: how many were defined before it
    chain: the most definitions that lead up to it, each using the one before, itself included
    names: how many names it would hold with every definition written out
    """

    expression: Expression
    position: int
    chain: int
    names: int


@dataclass
class Definitions:
    """A definition uses only earlier ones, so they can always be worked through in order, without recursion."""

    _by_key: dict[str, Definition] = field(default_factory=dict)
    _first_users: dict[str, Expression] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return plain_key(name) in self._by_key

    def __getitem__(self, name: str) -> Expression:
        return self._by_key[plain_key(name)].expression

    def add(self, name: str, expression: Expression) -> None:
        key, where = plain_key(name), expression.where
        if key in map(plain_key, expression.columns):
            raise StudyError(f"{where}: `{name}` is defined by itself. Use only columns and earlier definitions.")
        if key in self._first_users:
            raise StudyError(
                f"{self._first_users[key].where}: it uses `{name}`, which is defined after it. Put each definition"
                " before those that use it; two cannot use each other."
            )
        self._by_key[key] = self._measured(expression)
        for column in expression.columns:
            self._first_users.setdefault(plain_key(column), expression)

    def _measured(self, expression: Expression) -> Definition:
        mentions = [use.column for use in expression.uses] or expression.columns
        earlier = [self._by_key[plain_key(name)] for name in mentions if name in self]
        chain = 1 + max((definition.chain for definition in earlier), default=0)
        names = len(mentions) - len(earlier) + sum(definition.names for definition in earlier)
        if chain > MAX_CHAIN:
            raise StudyError(
                f"{expression.where}: it ends a chain of over {MAX_CHAIN} definitions, the limit. Join several steps"
                " into one expression, or compute the column in the source."
            )
        if names > MAX_NAMES:
            raise StudyError(
                f"{expression.where}: with its definitions written out, it would hold over {MAX_NAMES:,} names, the"
                " limit. Use each definition fewer times, or compute the column in the source."
            )
        return Definition(expression, len(self._by_key), chain, names)

    def aliased(self, name: str) -> str:
        """A definition that is just a column is another name for it, typed for the expression that uses it."""
        while name in self and self[name].bare:
            name = self[name].columns[0]
        return name

    def behind(self, names: Iterable[str]) -> dict[str, Expression]:
        """The definitions that these names need, by key, each after those that it uses."""
        needed: set[str] = set()
        pending = list(names)
        while pending:
            key = plain_key(pending.pop())
            if key in self._by_key and key not in needed:
                needed.add(key)
                pending += self[key].columns
        return {key: self[key] for key in sorted(needed, key=lambda key: self._by_key[key].position)}
