"""The work that is not cached, cut into blocks of a size that one task can take."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from simfex.schemas.cohort import Cohort
from simfex.schemas.study import Study
from simfex.tasks.screen.cache import cached_pairs, load_entry
from simfex.tasks.screen.plan import Spec
from simfex.tasks.screen.settings import kernel_settings
from simfex.tasks.screen.strata import groupings
from simfex_kernel.methods import METHODS
from simfex_kernel.variance import VARIANCES

OUTCOMES_PER_BLOCK = 48  # bounds a block's memory, however many outcomes there are
EXPOSURES_PER_BLOCK = 30  # enough to repay a block's covariate-only fits

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Block:
    """Specifications of one study and cohort, which one task does together."""

    specs: tuple[Spec, ...]

    @property
    def study(self) -> Study:
        return self.specs[0].study

    @property
    def cohort(self) -> Cohort:
        return self.specs[0].cohort

    @property
    def label(self) -> str:
        first, last = self.specs[0].name, self.specs[-1].name
        return first if len(self.specs) == 1 else f"{first} to {last}"

    @property
    def pairs(self) -> int:
        return sum(len(spec.outcomes) for spec in self.specs)


def exposure_blocks(specs: Sequence[Spec], entry: str, workers: int) -> list[Block]:
    """Those that lack a sound `entry`, without their outcomes. Of several with one key, the first does the work."""
    distinct: dict[Path, Spec] = {}
    for spec in specs:
        distinct.setdefault(spec.folder, spec)
    lacking = [replace(spec, outcomes={}) for spec in distinct.values() if load_entry(spec.folder / entry) is None]
    return [block for alike in _by_analysis(lacking) for block in _split(alike, workers)]


def pair_blocks(specs: Sequence[Spec], workers: int) -> list[Block]:
    """The pairs that are neither cached nor part of an earlier specification."""
    planned: dict[Path, set[tuple[str, str]]] = defaultdict(set)
    lacking = []
    for spec in specs:
        cached = {name for entry in cached_pairs(spec) for name in entry.outcomes}
        earlier = planned[spec.folder]
        outcomes = {
            name: key for name, key in spec.outcomes.items() if name not in cached and (name, key) not in earlier
        }
        earlier.update(outcomes.items())
        lacking.append(replace(spec, outcomes=outcomes))
    return [block for alike in _by_analysis(lacking) for block in _split_by_outcomes(alike, workers)]


def is_heavy(blocks: Sequence[Block]) -> bool:
    """Whether the fits will take long enough, a few seconds, to repay starting processes, which can also be stopped."""
    return sum(map(_cost, blocks)) > 20_000_000


def _cost(block: Block) -> int:
    """In subjects fitted."""
    study, settings = block.study, kernel_settings(block.study.analysis)
    fits = 1 + VARIANCES[settings.variance].refits(settings.resamples)
    fits += sum(METHODS[name].refits(settings) for name in settings.methods)
    fits *= len(study.covariate_sets) * (1 + len(groupings(study)))
    # A step that has no outcomes costs about as much as three pairs.
    return (block.pairs or 3 * len(block.specs)) * fits * (block.cohort.size + 5_000)


def _by_analysis(specs: Sequence[Spec]) -> Iterable[list[Spec]]:
    groups = defaultdict(list)
    for spec in specs:
        groups[id(spec.study), id(spec.cohort)].append(spec)
    return groups.values()


def _evenly(items: Sequence[Item], count: int) -> list[Sequence[Item]]:
    return [items[i * len(items) // count : (i + 1) * len(items) // count] for i in range(count)]


def _split(specs: Sequence[Spec], workers: int) -> list[Block]:
    count = min(len(specs), workers * math.ceil(len(specs) / (workers * EXPOSURES_PER_BLOCK)))
    return [Block(tuple(part)) for part in _evenly(specs, count)]


def _split_by_outcomes(specs: Sequence[Spec], workers: int) -> list[Block]:
    study, cohort = specs[0].study, specs[0].cohort
    outcomes = [name for name in cohort.outcomes if any(name in spec.outcomes for spec in specs)]
    outcomes.sort(key=lambda name: cohort.outcomes[name].model)
    # A block holds its outcomes once for each model and each way of dividing the cohort.
    copies = len(study.covariate_sets) * (1 + len(groupings(study)))
    batches = math.ceil(len(outcomes) / math.ceil(OUTCOMES_PER_BLOCK / min(copies, 4)))
    if len(specs) < workers and len(outcomes) >= 4 * workers:  # too few exposures to keep every worker busy
        batches = workers * math.ceil(batches / workers)
    blocks = []
    for batch in _evenly(outcomes, batches):
        parts = [
            replace(spec, outcomes={name: spec.outcomes[name] for name in batch if name in spec.outcomes})
            for spec in specs
        ]
        blocks += _split([part for part in parts if part.outcomes], workers)
    return blocks
