"""What a design of `simfex simulate` answers for. A design is a subclass of Scenario, listed in designs.py."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from simfex.schemas.errors import StudyError
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.settings import Settings

CONTRAST = "contrast"  # the top category against the bottom


class Association(NamedTuple):
    """One synthetic outcome: its model, and the true shape of its dependence on intake."""

    model: str
    curve: str


class Target(NamedTuple):
    """Something with a true value. A statistic of intake alone has no model or curve."""

    statistic: str
    model: str | None = None
    curve: str | None = None


class Cell(NamedTuple):
    """One row of the table. `variant` tells apart two uses of a method, such as with and without weights."""

    target: Target
    method: str
    variant: str | None = None


class Truth(NamedTuple):
    value: float
    monte_carlo_error: float = 0.0


class Estimate(NamedTuple):
    """NaN where it was refused. `df` is that of its t interval."""

    value: float
    se: float
    df: float = np.inf


@dataclass(frozen=True)
class Options:
    """The command's options by the names of their flags, such as `lambda`. Those that were not given are absent."""

    given: dict[str, Any]

    def chosen(self, flag: str, default: Sequence[Any], known: Sequence[Any] | None = None) -> list[Any]:
        """The distinct values of an option that may be repeated."""
        values = list(dict.fromkeys(self.given.get(flag, default)))
        for value in values:
            if known is not None and value not in known:
                raise StudyError(f"--{flag} cannot be {value}. Choose from: {', '.join(map(str, known))}.")
        return values

    def subjects(self, default: int) -> int:
        return self.given.get("subjects", default)


def associations(models: Sequence[str], curves: Sequence[str]) -> tuple[Association, ...]:
    return tuple(Association(model, curve) for model, curve in product(models, curves))


@dataclass(frozen=True)
class Scenario(ABC):
    """One setting of a design, from which any number of cohorts can be drawn."""

    subjects: int

    flags: ClassVar[tuple[str, ...]]  # the options that it reads, besides --subjects and --method; others are refused
    methods: ClassVar[tuple[str, ...]] = tuple(METHODS)  # that it can run
    default_methods: ClassVar[tuple[str, ...]] = Settings().methods

    @classmethod
    @abstractmethod
    def crossed(cls, options: Options) -> Sequence[Self]:
        """Every combination of the options' values, with the design's own where there are none."""

    @property
    @abstractmethod
    def labels(self) -> dict[str, Any]:
        """Columns that describe the scenario: any of lambda, noise, categories, covariates, violation, and its own."""

    @abstractmethod
    def truths(self, seed: int) -> dict[Target, Truth]:
        """The table's rows follow the order of these."""

    @abstractmethod
    def estimates(self, settings: Settings, rng: np.random.Generator) -> dict[Cell, Estimate]:
        """Draw one cohort and analyse it. Every cohort must give the same cells."""
