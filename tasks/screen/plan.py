"""Which work a run needs, given what is cached, cut into blocks that hold paths and settings but no rows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import polars as pl

from simfex.schemas.analysis import Exposure
from simfex.schemas.cohort import Cohort
from simfex.schemas.study import Study
from simfex.tasks.cohort.storage.stored import StoredCohort
from simfex.tasks.keys import content_key
from simfex.tasks.ownership import prune_fits
from simfex.tasks.screen.cache import Tables, load_entry, save_entry
from simfex.tasks.screen.strata import groupings

OUTCOMES_PER_BLOCK = 48  # bounds a block's memory, however many outcomes there are
EXPOSURES_PER_BLOCK = 30  # enough to repay a block's covariate-only fits

_INTAKE_KEYS = ("column", "value", "unit", "energy_adjustment", "kcal_per_unit", "lambda_")

ERROR_MODEL, DIAGNOSTICS, DESCRIPTION = "error-model.zip", "diagnostics.zip", "description.zip"

Item = TypeVar("Item")


@dataclass(frozen=True)
class Job:
    """One exposure, or two jointly. `folder` is named after all that its results depend on, outcomes apart."""

    name: str
    components: dict[str, Exposure]
    adjusters: dict[str, Exposure]
    folder: Path
    outcomes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Block:
    """Jobs that one task does together. `outcome_keys` name the content of each outcome."""

    study: Study
    cohort: Cohort
    jobs: tuple[Job, ...]
    outcome_keys: dict[str, str]

    @property
    def label(self) -> str:
        return self.jobs[0].name if len(self.jobs) == 1 else f"{self.jobs[0].name} to {self.jobs[-1].name}"

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests: a survey's sampling units less its strata."""
        units = self.cohort.units_per_stratum
        return math.inf if units is None else sum(units) - len(units)

    def save_pairs(self, job: Job, tables: Tables) -> None:
        keys = [self.outcome_keys[outcome] for outcome in job.outcomes]
        index = pl.DataFrame({"outcome": job.outcomes, "key": keys})
        save_entry(job.folder / f"pairs-{content_key(job.outcomes, keys)}.zip", tables | {"index": index})

    def cached_pairs(self, job: Job) -> Iterator[tuple[Path, set[str], Tables]]:
        """Each sound entry that has outcomes of this study which no earlier entry has, with those outcomes."""
        needed = set(self.outcome_keys.items())
        for path in sorted(job.folder.glob("pairs-*.zip")):
            if (tables := load_entry(path)) and (held := needed & set(tables.pop("index").rows())):
                needed -= held
                yield path, {outcome for outcome, _ in held}, tables


def _with_defaults(study: Study, own: Exposure) -> Exposure:
    analysis = study.analysis
    cutpoints = own.cutpoints or analysis.cutpoints
    update = {
        "cutpoints": cutpoints,
        "categories": len(cutpoints) + 1 if isinstance(cutpoints, list) else own.categories or analysis.categories,
        "energy_adjustment": study.analysis.adjustment_of(own),
    }
    return own.model_copy(update=update)


def resolved_exposures(study: Study, exposures: Mapping[str, Exposure]) -> dict[str, Exposure]:
    """Each exposure with the analysis's defaults filled in."""
    resolved = {}
    for name, own in exposures.items():
        listed = study.analysis.adjust_for if own.adjust_for is None else own.adjust_for
        adjust_for = [other for other in listed if other != name]
        resolved[name] = _with_defaults(study, own).model_copy(update={"adjust_for": adjust_for})
    return resolved


def _as_intake(own: Exposure) -> Exposure:
    """Only what defines its values, so that an adjuster's other options do not change another exposure's key."""
    return Exposure(**{key: getattr(own, key) for key in _INTAKE_KEYS})


def _components(study: Study, exposures: Mapping[str, Exposure]) -> dict[str, dict[str, Exposure]]:
    components = {name: {name: own} for name, own in exposures.items()}
    for joint in study.joint_exposures:
        components[joint.name] = {
            name: _as_intake(exposures[name]).model_copy(
                update={"cutpoints": "observed", "categories": size, "adjust_for": exposures[name].adjust_for}
            )
            for name, size in zip(joint.exposures, joint.categories, strict=True)
        }
    return components


def plan_screen(study: Study, cohort: Cohort, work: Path) -> Block:
    """The whole screen as one block."""
    stored, exposures = StoredCohort(cohort), resolved_exposures(study, cohort.exposures)
    intakes = exposures | {name: _with_defaults(study, own) for name, own in cohort.adjusters.items()}
    shared = [
        study.analysis.model_dump(),
        study.disclosure.model_dump(),
        list(study.covariate_sets.items()),
        study.recalls.min_recalls,
        study.external_replicates and study.external_replicates.min_recalls,
        [(name, stored.covariate_digest(name)) for name in study.covariates],
        stored.survey_digest(),
    ]
    jobs = []
    for name, parts in _components(study, exposures).items():
        names = (other for part in parts.values() for other in part.adjust_for or () if other not in parts)
        adjusters = {other: _as_intake(intakes[other]) for other in names}
        described = [
            (part, own.model_dump(exclude={"label"}), stored.intake_digest(own))
            for part, own in (parts | adjusters).items()
        ]
        jobs.append(Job(name, parts, adjusters, work / "fits" / content_key(name, described, shared)))
    outcome_keys = {
        name: content_key(own.model, own.years_per_unit, stored.outcome_digest(name))
        for name, own in cohort.outcomes.items()
    }
    return Block(_without_sources(study), cohort, tuple(jobs), outcome_keys)


def _without_sources(study: Study) -> Study:
    """Blocks may travel to other machines, so they leave the sources behind, frames above all."""
    sections = {key: getattr(study, key) for key in ("recalls", "subjects", "external_replicates")}
    bare = {key: own.model_copy(update={"sources": []}) for key, own in sections.items() if own is not None}
    return study.model_copy(update=bare | {"records": {}})


def _evenly(items: Sequence[Item], count: int) -> list[Sequence[Item]]:
    return [items[i * len(items) // count : (i + 1) * len(items) // count] for i in range(count)]


def _split(screen: Block, jobs: Sequence[Job], workers: int) -> list[Block]:
    count = min(len(jobs), workers * math.ceil(len(jobs) / (workers * EXPOSURES_PER_BLOCK)))
    return [replace(screen, jobs=tuple(own)) for own in _evenly(jobs, count)]


def exposure_blocks(screen: Block, entry: str, workers: int) -> list[Block]:
    """The jobs that lack a sound `entry`."""
    return _split(screen, [job for job in screen.jobs if load_entry(job.folder / entry) is None], workers)


def pair_blocks(screen: Block, workers: int) -> list[Block]:
    """The pairs that are not cached."""
    done = {job.name: {name for _, held, _ in screen.cached_pairs(job) for name in held} for job in screen.jobs}
    outcomes = [name for name in screen.cohort.outcomes if any(name not in held for held in done.values())]
    outcomes.sort(key=lambda name: screen.cohort.outcomes[name].model)
    # A block holds its outcomes once for each model and each way of dividing the cohort.
    copies = len(screen.study.covariate_sets) * (1 + len(groupings(screen.study)))
    batches = math.ceil(len(outcomes) / math.ceil(OUTCOMES_PER_BLOCK / min(copies, 4)))
    if len(screen.jobs) < workers and len(outcomes) >= 4 * workers:  # too few exposures to keep every worker busy
        batches = workers * math.ceil(batches / workers)
    blocks = []
    for batch in _evenly(outcomes, batches):
        jobs = [
            replace(job, outcomes=tuple(name for name in batch if name not in done[job.name])) for job in screen.jobs
        ]
        blocks += _split(screen, [job for job in jobs if job.outcomes], workers)
    return blocks


def opening_blocks(screen: Block, blocks: Sequence[Block], workers: int) -> list[Block]:
    """The first of these blocks of pairs for exposures with nothing cached, if they keep every worker busy."""
    untouched, opening = {job.name for job in screen.jobs if not any(job.folder.glob("*.zip"))}, []
    for block in blocks:
        if (names := {job.name for job in block.jobs}) <= untouched:
            opening.append(block)
            untouched -= names
    return opening if len(opening) >= workers else []


def is_heavy(blocks: Sequence[Block]) -> bool:
    """Whether the fits will take long enough, a few seconds, to repay starting processes, which can also be stopped."""
    if not blocks:
        return False
    study, analysis = blocks[0].study, blocks[0].study.analysis
    refits = 1 + (analysis.resamples if analysis.variance == "bootstrap" else 0)
    refits += len(analysis.grid) * analysis.simulations if "mcsimex" in analysis.methods else 0
    refits *= len(study.covariate_sets) * (1 + len(groupings(study)))
    # A step that has no outcomes costs about as much as two pairs.
    pairs = sum(len(job.outcomes) or 2 for block in blocks for job in block.jobs)
    return pairs * refits * (blocks[0].cohort.size + 5_000) > 20_000_000


def prune_cache(screen: Block, work: Path) -> None:
    """Drop what this screen does not use, so the cache never holds much more than one run."""
    kept = {job.folder / name for job in screen.jobs for name in (ERROR_MODEL, DIAGNOSTICS, DESCRIPTION)}
    kept |= {path for job in screen.jobs for path, _, _ in screen.cached_pairs(job)}
    prune_fits(work / "fits", kept)
