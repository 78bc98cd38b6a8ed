"""One entry of the study's `records`: its tables of diagnoses, and the tables of episodes that date them."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from simfex.schemas.codes import Coding
from simfex.schemas.errors import InputError, StudyError
from simfex.schemas.follow_up import Records
from simfex.tasks.cohort.records.cells import Cells, column_of, lost_zeros_warning
from simfex.tasks.cohort.records.diagnoses import Diagnoses, numbered, persons, stacked
from simfex.tasks.cohort.records.recorded_codes import MAP_TO_ICD, system_named_by
from simfex.tasks.ingest import cells
from simfex.tasks.ingest.merging import Merged, duplicated, no_overlap
from simfex.tasks.ingest.table import Table, missing_column, names_of

_ALSO_ICD9 = ("E8", "E9", "V")  # external causes and other contacts with health services, in ICD-9
_PLAUSIBLE_DATES = (date(1900, 1, 2), date(2999, 12, 31))  # hospitals write 1800-01-01 or 9999-12-31 for a blank
_SHARE_UNPAIRED = 0.01  # beyond which the two tables are not of one release


@dataclass
class RecordTables:
    """`episodes` are the tables of `join`. A date column is taken from a table of diagnoses if that has it."""

    name: str
    settings: Records
    tables: list[Table]
    episodes: list[Table]
    subjects: Merged
    warnings: list[str]

    def want(self) -> None:
        where = f"records.{self.name}"
        for table in self.tables:
            for key, column in zip(("code", "icd9_code"), self.settings.code_columns.values(), strict=False):
                self._want(table, column, f"Set `{where}.{key}` to the column of codes{self._join_advice}")
                if system := system_named_by(table.naming.key(column)):
                    raise InputError(
                        f"{table.name}, column `{column}`: must be ICD codes, but its name says that it holds {system},"
                        f" which would pass for other diseases. {MAP_TO_ICD}. Give the mapped column another name."
                    )
            for column in self.settings.date:
                for holder in [table] if _has(table, column) else self.episodes or [table]:
                    self._want(holder, column, f"Set `{where}.date` to the column of dates{self._join_advice}")
        for column in self.settings.join.key if self.settings.join else ():
            for table in (*self.tables, *self.episodes):
                if not self._is_id(column):
                    self._want(table, column, f"Set `{where}.join.key` to the columns that both tables have")

    @property
    def _join_advice(self) -> str:
        if self.episodes:
            return ". The table with the codes belongs under `sources`, and that with the dates under `join`"
        return (
            ". `sources` are stacked; if codes and dates are in two tables, list that of codes there, and join the"
            " other, as in `join: {sources: [hesin.txt], key: [eid, ins_index]}`"
        )

    def _want(self, table: Table, column: str, remedy: str) -> None:
        if not _has(table, column):
            raise missing_column(column, [table], remedy)
        table.want(table.naming.key(column))

    def _is_id(self, column: str) -> bool:
        return any(table.naming.key(column) == table.id_key for table in (*self.tables, *self.episodes))

    def read(self, code_columns: list[str]) -> list[Diagnoses]:
        """One set for each column of codes. `code_columns` are those of all the study's records."""
        parts: dict[Coding | None, list[pl.DataFrame]] = {coding: [] for coding in self.settings.code_columns}
        for table in self.tables:
            person = persons(table, self.subjects.ids)
            dates = self._dates(table, person)
            for coding, column in self.settings.code_columns.items():
                codes = _single_values(table, column).codes(coding)
                parts[coding].append(pl.DataFrame({"person": person, "code": codes, "date": dates}))
                self.warnings += lost_zeros_warning(table, table.naming.key(column))
            self._warn_of_blank_codes(table, dates, code_columns)
        found = [Diagnoses.of(self.name, coding, stacked(rows)) for coding, rows in parts.items()]
        if not any(len(diagnoses.person) for diagnoses in found):
            self._check_overlap()
        for diagnoses in found:
            self._warn_of_mixed_revisions(diagnoses)
        return found

    def _check_overlap(self) -> None:
        ids = pl.concat([table.ids for table in self.tables])
        if len(ids) and not ids.is_in(self.subjects.ids.implode()).any():
            raise no_overlap(self.tables, self.subjects.tables[:1])

    def _dates(self, table: Table, person: pl.Series) -> pl.Series:
        """Each row's first real date."""
        episode = self._episode_of(table, person) if self.episodes else None
        candidates = [
            _single_values(table, column).dates()
            if episode is None or _has(table, column)
            else self._episode_dates[column].gather(episode)
            for column in self.settings.date
        ]
        plausible = [pl.when(dates.is_between(*_PLAUSIBLE_DATES)).then(dates) for dates in candidates]
        return pl.select(pl.coalesce(plausible)).to_series()

    @cached_property
    def _episode_dates(self) -> pl.DataFrame:
        """The date columns that some table of diagnoses lacks, for the rows of all `episodes`."""
        columns = [column for column in self.settings.date if not all(_has(table, column) for table in self.tables)]
        if not columns:
            raise StudyError(
                f"records.{self.name}: {names_of(self.tables)} has every `date` column itself, so `join` adds nothing."
                " Name the joined table's dates, or remove `join`."
            )
        return pl.concat(
            pl.DataFrame({column: _single_values(table, column).dates() for column in columns})
            for table in self.episodes
        )

    @cached_property
    def _episode_keys(self) -> pl.DataFrame:
        """Each of the subjects' episodes once: its keys, and as `episode` its row in `_episode_dates`."""
        keys = pl.concat(self._keys(table, persons(table, self.subjects.ids)) for table in self.episodes)
        rows = keys.with_row_index("episode").drop_nulls()
        if duplicated(rows.drop("episode")).any():
            dated = rows.with_columns(dates=self._episode_dates.to_struct().gather(rows["episode"]))
            rows = dated.unique([*keys.columns, "dates"]).drop("dates")
            if repeated := duplicated(rows.drop("episode")).sum():
                raise InputError(
                    f"{names_of(self.episodes)}: `records.{self.name}.join.key` must tell a subject's rows apart, but"
                    f" {repeated:,} row(s) share theirs and have different dates. Add the column that numbers the"
                    " episodes to `key`, such as ins_index."
                )
        return rows

    def _keys(self, table: Table, person: pl.Series) -> pl.DataFrame:
        """Spelled as ids are, so that 1, 01 and 1.0 pair whatever the files' types."""
        keys = {"person": person}
        for place, column in enumerate(self.settings.join.key if self.settings.join else ()):
            if not self._is_id(column):
                distinct, number = numbered(cells.as_text(_single_values(table, column).values))
                try:
                    keys[f"key {place}"] = cells.ids(distinct).gather(number)
                except cells.AmbiguousError as error:
                    raise InputError(f"{table.name}, column `{column}`: {error}.") from None
        return pl.DataFrame(keys)

    def _episode_of(self, table: Table, person: pl.Series) -> pl.Series:
        keys = self._keys(table, person)
        episode = keys.join(self._episode_keys, on=keys.columns, how="left", maintain_order="left")["episode"]
        unpaired = person.is_not_null() & episode.is_null()
        if unpaired.any():
            table.violations.add(
                table.place(table.id_key),
                table.ids,
                unpaired,
                f"each diagnosis must have its row in {names_of(self.episodes)}",
                f"Export both tables whole, from one release, and check `records.{self.name}.join.key`",
                fatal=unpaired.sum() > max(1, _SHARE_UNPAIRED * person.count()) or not episode.count(),
            )
        return episode

    def _warn_of_blank_codes(self, table: Table, dates: pl.Series, code_columns: list[str]) -> None:
        keys = {table.naming.key(column) for column in code_columns} & set(table.frame.columns)
        blank = table.frame.select(pl.all_horizontal(pl.selectors.by_name(keys).is_null())).to_series()
        if (blank & dates.is_not_null()).any():
            self.warnings.append(
                f"Some rows of `records.{self.name}` have a date but no code, and are ignored. If their codes are in"
                " a column for the other revision, name both, as in `code: diag_icd10, icd9_code: diag_icd9`."
            )

    def _warn_of_mixed_revisions(self, diagnoses: Diagnoses) -> None:
        has_icd9 = any(code[0].isdigit() for code in diagnoses.codes)
        if diagnoses.coding is None and has_icd9 and any(code.startswith(_ALSO_ICD9) for code in diagnoses.codes):
            self.warnings.append(
                f"`records.{self.name}` holds ICD-9 codes, but all its codes that start with E or V were taken for"
                " ICD-10. If all are ICD-9, add `coding: icd9`; otherwise give each revision a column or a table."
            )


def _has(table: Table, column: str) -> bool:
    return table.naming.key(column) in table.keys


def _single_values(table: Table, column: str) -> Cells:
    key = table.naming.key(column)
    if table.frame[key].dtype.is_nested():
        raise StudyError(
            f"{table.name}, column `{table.place(key).column}`: records must have one row per diagnosis, but this"
            " column holds lists. Give each element a row."
        )
    return Cells(table, key, column_of(table, key))
