"""The ingest step: a study's sources to one table of recalls and one of subjects, with withdrawn people removed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from simfex.schemas.analysis import Exposure
from simfex.schemas.cohort import Audit, Input, Loss
from simfex.schemas.errors import StudyError, suggestion
from simfex.schemas.sources import Recalls, Source
from simfex.schemas.study import Study
from simfex.tasks.ingest import expressions
from simfex.tasks.ingest.generic import Long, Wide
from simfex.tasks.ingest.headers import Naming
from simfex.tasks.ingest.layout import ENERGY, Layout, unit_of
from simfex.tasks.ingest.losses import Tally
from simfex.tasks.ingest.merging import Merged, no_overlap
from simfex.tasks.ingest.sources import open_source
from simfex.tasks.ingest.subjects import SubjectReader
from simfex.tasks.ingest.surveys import Asa24, Nhanes
from simfex.tasks.ingest.table import Table
from simfex.tasks.ingest.ukb import Ukb
from simfex.tasks.ingest.violations import Violations
from simfex.tasks.ingest.withdrawals import check_matches, read_withdrawals

LAYOUTS: dict[str, type[Layout]] = {"ukb": Ukb, "nhanes": Nhanes, "asa24": Asa24, "long": Long, "wide": Wide}


@dataclass(frozen=True, repr=False)
class Extract:
    """Participant rows, which stay in this process. `audit.inputs` lists only the sources that are not files."""

    recalls: pl.DataFrame
    subjects: pl.DataFrame
    external: pl.DataFrame | None
    quarantine: pl.DataFrame
    exposures: dict[str, Exposure]
    audit: Audit


@dataclass
class Opener:
    """Opens a source once, even when both the recalls and the subjects come from it."""

    study: Study
    opened: dict[tuple[Source, Naming, int], list[Table]] = field(default_factory=dict)

    def tables(self, sources: Sequence[Source], naming: Naming, violations: Violations, section: str) -> list[Table]:
        tables = []
        for position, source in enumerate(sources):
            own = Naming.of(naming.layout, source.id, naming.id)
            key = (source, own, id(violations))
            if key not in self.opened:
                raw = open_source(source, self.study.folder, own.is_id, f"{section}.sources.{position}")
                self.opened[key] = [Table(table, source, own, violations) for table in raw]
            tables += self.opened[key]
        return tables

    def layout(self, settings: Recalls, violations: Violations, warnings: list[str], section: str) -> Layout:
        tables = self.tables(settings.sources, Naming.of(settings.layout, settings.id), violations, section)
        return LAYOUTS[settings.layout](settings, tables, warnings)

    def live_inputs(self) -> list[Input]:
        """A hash of the rows read from each frame or server, in whatever order they came."""
        return [
            Input(
                name=table.name,
                hash="rows:" + hashlib.sha256(table.frame.hash_rows().sort().to_numpy().tobytes()).hexdigest(),
            )
            for tables in self.opened.values()
            for table in tables
            if table.source.path is None
        ]


def read_extract(study: Study) -> Extract:
    quarantine = study.on_bad_rows == "quarantine"
    violations = Violations(quarantine, read_withdrawals(study.subjects.withdrawals, study.folder))
    opener, losses, warnings = Opener(study), list[Loss](), list[str]()
    layout = opener.layout(study.recalls, violations, warnings, "recalls")
    naming = Naming.of(study.recalls.layout, study.subjects.id, study.recalls.id)
    tables = opener.tables(study.subjects.sources, naming, violations, "subjects")
    merged = Merged(tables, outer=False) if tables else layout.merged

    with expressions.connect() as connection:
        reader = SubjectReader(study, merged, connection, violations, warnings)
        reader.want()
        exposures = _exposures(study, layout, {key for column in reader.expressions for key in reader.keys(column)})
        recalls = _recalls(study, layout, exposures, Tally("recalls", losses), violations)
        subjects = reader.read(Tally("subjects", losses))
    violations.settle()
    if study.subjects.withdrawals:
        check_matches(violations.withdrawn, merged.listed, "subjects", warnings)
    _check_overlap(recalls["id"], merged, layout, warnings)

    external, set_aside = None, [violations]
    if (settings := study.external_replicates) is not None:
        set_aside.append(own := Violations(quarantine, read_withdrawals(settings.withdrawals, study.folder)))
        outside = opener.layout(settings, own, warnings, "external_replicates")
        if study.exposures == "all":
            exposures = {name: exposure for name, exposure in exposures.items() if outside.has(name)} or exposures
        external = _recalls(study, outside, exposures, Tally("external recalls", losses), own)
        own.settle()
        if settings.withdrawals:
            check_matches(
                own.withdrawn, pl.concat([table.ids for table in outside.tables]), "external_replicates", warnings
            )

    _check_joint(study, exposures)
    energy_covariates = reader.energy_covariates()
    warnings += [
        f"Covariate `{name}` looks like energy from the recalls, which is as noisy as the exposure but is treated as"
        " free of error. That biases every estimate; use `energy_adjustment` instead."
        for name in energy_covariates
    ]
    audit = Audit(
        inputs=opener.live_inputs(),
        losses=losses,
        quarantined=[entry for own in set_aside for entry in own.summary()],
        warnings=list(dict.fromkeys(warnings)),
        energy_covariates=energy_covariates,
    )
    return Extract(recalls, subjects, external, pl.concat([own.rows() for own in set_aside]), exposures, audit)


def _wanted(study: Study, settings: Recalls, exposures: dict[str, Exposure]) -> list[str]:
    adjusted = any((own.energy_adjustment or study.analysis.energy_adjustment) != "none" for own in exposures.values())
    energy = [ENERGY] if adjusted or settings.energy_kcal else []
    return list(dict.fromkeys([str(own.column) for own in exposures.values()] + energy))


def _exposures(study: Study, layout: Layout, subject_keys: set[str]) -> dict[str, Exposure]:
    given = study.exposures
    if given == "all":
        names = [name for name in layout.available() if name == ENERGY or not subject_keys & set(layout.keys(name))]
        layout.want(names + _wanted(study, layout.settings, {}))
        names = [name for name in names if layout.looks_like_intake(name)]
        if not names:
            raise StudyError(f"exposures: {layout.tables[0].name} has no nutrients. Check `recalls.layout`.")
        given = dict.fromkeys(names, Exposure())
    return {
        name: own.model_copy(update={"column": own.column or name, "unit": own.unit or unit_of(own.column or name)})
        for name, own in given.items()
    }


def _recalls(
    study: Study, layout: Layout, exposures: dict[str, Exposure], tally: Tally, violations: Violations
) -> pl.DataFrame:
    wanted = _wanted(study, layout.settings, exposures)
    layout.want(wanted)
    rows = layout.rows(wanted)
    rows = tally.keep(
        rows, ~rows["id"].is_in(violations.withdrawn.implode()), "withdrawn", len(violations.withdrawn) > 0
    )
    remaining = len(rows)
    for rule, count in rows["excluded"].drop_nulls().value_counts().sort("excluded").rows():
        tally.record(rule, remaining, remaining := remaining - count)
    if remaining < len(rows):
        rows = rows.filter(pl.col("excluded").is_null())
    energy = pl.col(f"intake:{ENERGY}") if ENERGY in wanted else pl.lit(None, pl.Float64)
    return rows.drop("excluded").with_columns(energy=energy)


def _check_overlap(ids: pl.Series, merged: Merged, layout: Layout, warnings: list[str]) -> None:
    known = ids.is_in(merged.listed.implode())
    if len(ids) and len(merged.listed) and not known.any():
        raise no_overlap(layout.tables, merged.tables[:1])
    if 2 * known.sum() < len(ids):
        warnings.append(f"Most recalls belong to people who are not in {merged.tables[0].name}. Check the ids.")


def _check_joint(study: Study, exposures: dict[str, Exposure]) -> None:
    for joint in study.joint_exposures:
        if joint.name in exposures:
            raise StudyError(f"joint_exposures: `{joint.name}` is also the name of an exposure. Rename that exposure.")
        for name in joint.exposures:
            if name not in exposures:
                raise StudyError(f"joint_exposures: `{name}` is not among `exposures`. {suggestion(name, exposures)}")
