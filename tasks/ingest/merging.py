"""Several tables of subjects, seen as one with a row for each."""

from collections.abc import Callable, Sequence
from functools import cached_property

import polars as pl

from simfex.schemas.errors import InputError
from simfex.tasks.ingest.cells import as_text
from simfex.tasks.ingest.table import Table, names_of
from simfex.tasks.ingest.violations import Place

NHANES_CYCLE = "sddsrvyr"
_NHANES_DEMOGRAPHICS = frozenset((NHANES_CYCLE, "ridageyr", "riagendr"))

_ONE_ROW = (
    "Keep one row for each. If the rows are recalls, write the source just as it stands under `recalls.sources`; then"
    " they may repeat a subject"
)
_ONE_VALUE = (
    "Give each subject one value: for a covariate usually that at the first recall, and for an outcome that at the end"
    " of follow-up"
)


class Merged:
    """The subjects are those of the first table and of any table that continues it with other subjects, such as
    a later survey cycle. The rest are left-joined. With `outer`, every table's subjects count.

    A table of recalls may repeat a subject, on rows that agree in every column that is asked for.
    """

    def __init__(self, tables: Sequence[Table], outer: bool) -> None:
        self.tables, self.outer = tables, outer
        self.keys = dict.fromkeys(key for table in tables for key in table.keys)
        self._demographics = [table for table in tables if _is_nhanes_demographics(table)]
        for table in self._demographics:
            table.want(NHANES_CYCLE)

    def want(self, *keys: str) -> None:
        for table in self.tables:
            table.want(*keys)

    def holders(self, key: str) -> list[Table]:
        return [table for table in self.tables if key in table.keys]

    @cached_property
    def _rows(self) -> list[pl.DataFrame]:
        """Each table's ids and row numbers, without the subjects who occur twice among tables with the same header."""
        alike: dict[frozenset[str], list[Table]] = {}
        rows = {}
        for table in self.tables:
            if table.repeats_subjects:
                rows[table] = table.ids.to_frame().with_row_index("row").filter(table.ids.is_first_distinct())
            else:
                alike.setdefault(frozenset(table.keys), []).append(table)
        for group in alike.values():
            ids = pl.concat([table.ids for table in group])
            twice = ids.filter(duplicated(ids.to_frame())).implode()
            for table in group:
                bad = table.ids.is_in(twice)
                place = table.place(table.id_key)
                table.violations.add(place, table.ids, bad, "each subject must have one row", _ONE_ROW)
                rows[table] = table.ids.to_frame().with_row_index("row").filter(~bad)
        return [rows[table] for table in self.tables]

    @cached_property
    def _base(self) -> list[int]:
        """The tables that bring subjects."""
        base = [table for table in self.tables if self.outer or _continues(self.tables[0], table)]
        # NHANES cycles never share ids, though distant ones share few columns.
        for table in sorted(self._demographics, key=lambda table: -len(table.ids)):
            if not any(_overlap(table.ids, other.ids) for other in base):
                base.append(table)
        return [i for i, table in enumerate(self.tables) if table in base]

    @cached_property
    def listed(self) -> pl.Series:
        """The subjects before duplicates are set aside."""
        return pl.concat([self.tables[i].ids for i in self._base]).unique()

    @cached_property
    def ids(self) -> pl.Series:
        for place, table in enumerate(self.tables):
            others = [other for other in self.tables if not _similar(other, table)]
            if table in self._demographics:
                others = [other for other in others if other not in self._demographics]
            if len(table.ids) and others and not any(_overlap(table.ids, other.ids) for other in others):
                raise no_overlap([table], others)
            if len(table.ids) and place not in self._base and not _overlap(table.ids, self.listed):
                raise no_overlap([table], self.tables[:1])
        return pl.concat([self._rows[i]["id"] for i in self._base]).sort().unique(maintain_order=True)

    @cached_property
    def _positions(self) -> dict[Table, pl.Series]:
        return {
            table: self.ids.to_frame().join(rows, on="id", how="left", maintain_order="left")["row"]
            for table, rows in zip(self.tables, self._rows, strict=True)
        }

    def place(self, keys: Sequence[str], column: str) -> Place:
        names = names_of(table for key in keys for table in self.holders(key))
        return Place(names or self.tables[0].name, column, self.ids)

    def _place_of(self, key: str) -> Place:
        return self.place([key], self.holders(key)[0].titles([key])[0])

    def quarantined(self, key: str) -> pl.Series | None:
        """The subjects for whom reading the column has set a value aside; None if there are none."""
        places = [self._place_of(key), *(table.place(key) for table in self.holders(key))]
        lost = self.tables[0].violations.lost_in(places)
        return self.ids.is_in(pl.concat(lost).implode()) if lost else None

    def column(self, key: str, typed: Callable[[Table, str], pl.Series]) -> pl.Series:
        """One value per subject. Tables that both hold a subject's value must agree on it."""
        parts = [self._by_subject(table, key, typed(table, key)) for table in self.holders(key)]
        parts = [part for part in parts if part.count()] or parts[:1]
        if len({part.dtype for part in parts}) > 1:
            parts = self._one_type(key, parts)
        merged = parts[0]
        conflict = pl.repeat(False, len(merged), eager=True)
        for part in parts[1:]:
            conflict |= (merged != part).fill_null(False)
            merged = merged.fill_null(part)
        if not conflict.any():
            return merged
        place = self._place_of(key)
        of_recalls = any(table.repeats_subjects for table in self.holders(key))
        remedy = _ONE_VALUE if of_recalls else "Correct them, or rename the column in the file that is not meant"
        self.tables[0].violations.add(place, merged, conflict, "must agree between the files", remedy, of_recalls)
        return merged.to_frame().select(pl.when(~conflict).then(pl.first())).to_series()

    def in_any(self, key: str, test: Callable[[Table, str], pl.Series]) -> pl.Series:
        """The subjects whose row passes the test in some table that holds the column."""
        found = pl.repeat(False, len(self.ids), eager=True)
        for table in self.holders(key):
            found |= test(table, key).gather(self._positions[table]).fill_null(False)
        return found

    def _by_subject(self, table: Table, key: str, values: pl.Series) -> pl.Series:
        """From one value for each of the table's rows. Among a subject's rows, a blank agrees with anything."""
        if not table.repeats_subjects or not values.count():
            return values.gather(self._positions[table])
        filled = pl.DataFrame({"id": table.ids, "value": values}).with_row_index("row").drop_nulls("value")
        distinct = filled.filter(pl.struct("id", "value").is_first_distinct())
        is_first = distinct["id"].is_first_distinct()
        others = distinct.filter(~is_first)
        differs = pl.repeat(False, len(values), eager=True).scatter(others["row"], True)
        # What changes between recalls is no slip: setting those subjects aside could discard every case.
        rule = "must be the same on all of a subject's rows"
        table.violations.add(table.place(key), values, differs, rule, _ONE_VALUE, fatal=True)
        return self.ids.to_frame().join(distinct.filter(is_first), on="id", how="left", maintain_order="left")["value"]

    def _one_type(self, key: str, parts: list[pl.Series]) -> list[pl.Series]:
        if all(part.dtype.is_temporal() for part in parts):
            return [part.cast(pl.Datetime) for part in parts]
        if all(part.dtype in (pl.Float64, pl.Boolean) for part in parts):
            return [part.cast(pl.Float64) for part in parts]
        texts = [as_text(part) for part in parts]
        if all(text.str.contains(r"^-?[\d.]+$").any() for text in texts):  # codes, all numeric in one file only
            return texts
        place = self._place_of(key)
        raise InputError(
            f"{place.source}, column `{place.column}`: the files must code it alike, but one holds text or dates and"
            " another does not. Recode one of them."
        )


def _is_nhanes_demographics(table: Table) -> bool:
    return table.naming.layout == "nhanes" and not _NHANES_DEMOGRAPHICS.isdisjoint(table.keys)


def _continues(first: Table, table: Table) -> bool:
    """Whether it holds the first table's columns for other subjects."""
    if table.keys.keys() == first.keys.keys():
        return True
    if not _similar(first, table):
        return False
    return bool(2 * table.ids.is_in(first.ids.implode()).sum() < min(len(table.ids), len(first.ids)))


def _similar(one: Table, other: Table) -> bool:
    shared = len((one.keys.keys() & other.keys.keys()) - {one.id_key})
    return one is other or 2 * shared > min(len(one.keys), len(other.keys)) - 1


def duplicated(rows: pl.DataFrame) -> pl.Series:
    """Which rows occur more than once. Usually none does, and distinct hashes show that several times faster."""
    if rows.hash_rows().n_unique() == len(rows):
        return pl.repeat(False, len(rows), eager=True)
    return rows.is_duplicated()


def _overlap(ids: pl.Series, others: pl.Series) -> bool:
    return bool(others.is_in(ids.head(100).implode()).any() or ids.is_in(others.implode()).any())


def no_overlap(these: Sequence[Table], those: Sequence[Table]) -> InputError:
    names, others = names_of(these), names_of(those)
    count = pl.concat([table.ids for table in these]).n_unique()
    return InputError(
        f"{names}, column `{these[0].place(these[0].id_key).column}`: ids must overlap between sources, but none of"
        f" its {count:,} ids occurs in {others}. Check that the files come from one study or application, and `id`."
    )
