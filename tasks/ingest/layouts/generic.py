"""The `long` layout, with one row per recall, and the `wide` one, with one row per subject."""

import datetime
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl

from simfex.data_contracts import foods, nutrients
from simfex.schemas.analysis import ENERGY
from simfex.schemas.errors import InputError, suggestion
from simfex.tasks.ingest.headers import plain_key
from simfex.tasks.ingest.layouts.catalogue import ENERGY_NAMES
from simfex.tasks.ingest.layouts.columns import (
    any_filled,
    blank,
    days,
    holds_dates,
    holds_numbers,
    intake,
    kcal,
    occasions,
)
from simfex.tasks.ingest.layouts.layout import Layout, RowLayout
from simfex.tasks.ingest.layouts.stacking import QUARANTINED, Part, recall_rows
from simfex.tasks.ingest.table import Table, missing_column

_OCCASION = r"(?P<occasion>\d{4}[-_]\d\d[-_]\d\d|(?:(?:day|visit|recall|wave|occasion|[dvrwit])_?)?\d+)"
_HEADER_DATE = re.compile(r"\d{4}[-_]\d\d[-_]\d\d")
_IDENTIFIER = re.compile("(^|_)(e?id|no|number)$")
_DESCRIBES_A_FOOD = re.compile(r"(code|group|meal|time|num)$")
_NO_DATES = "The recalls' occasions are not dates. Name their dates in `recalls.date`."


class _Generic(Layout):
    @property
    def _order(self) -> str | None:
        """The name that orders a subject's recalls."""
        return self.settings.occasion or self.settings.date

    @abstractmethod
    def _names(self) -> list[str]:
        """Every name that could be a nutrient."""

    @cached_property
    def _energy(self) -> str:
        names = self._names()
        return plain_key(self.settings.energy or next((name for name in ENERGY_NAMES if name in names), ENERGY))

    def _name(self, nutrient: str) -> str:
        return self._energy if plain_key(nutrient) == ENERGY else plain_key(nutrient)

    def _in_unit(self, nutrient: str, values: pl.Series) -> pl.Series:
        unit = self.settings.energy_unit or ("kJ" if re.search("kj|kilojoule", self._energy) else "kcal")
        return kcal(values) if plain_key(nutrient) == ENERGY and unit == "kJ" else values

    def available(self) -> list[str]:
        others = {plain_key(self.settings.occasion or ""), plain_key(self.settings.date or "")}
        others |= {table.id_key for table in self.tables}
        return [ENERGY if name == self._energy else name for name in self._names() if name not in others]

    def foods(self) -> list[str]:
        return [name for name in self._names() if name in foods()]

    def looks_like_intake(self, name: str) -> bool:
        """Numbers that vary between a subject's recalls. An identifier's quantiles must not become cutpoints."""
        held = [(table, key) for table in self.tables for key in self.keys(name) if key in table.keys]
        numeric = any(
            t.frame[key].dtype != pl.Boolean and 2 * t.try_numbers(key).count() > t.frame[key].count()
            for t, key in held
        )
        if not numeric or name in nutrients():
            return numeric
        rows = pl.concat(
            pl.DataFrame({"id": table.ids, "value": table.try_numbers(key)}) for table, key in held
        ).drop_nulls()
        fixed = len(rows) > rows["id"].n_unique() == rows.n_unique()
        named_so = _IDENTIFIER.search(name) or (self.settings.items and _DESCRIBES_A_FOOD.search(name))
        if skipped := fixed or bool(named_so):
            self.warnings.append(f"`exposures: all` left out `{name}`, which does not look like an intake.")
        return not skipped

    def hint(self, nutrient: str) -> str:
        if nutrient == ENERGY:
            return f"Set `recalls.energy` to the column of energy. {suggestion(self._energy, self._names())}"
        if any("\ufffd" in name for name in self._names()):
            return "The header is not UTF-8 text; give the source its `encoding`, such as cp1252."
        return suggestion(nutrient, self.available())


class Long(_Generic, RowLayout):
    def _names(self) -> list[str]:
        return list(dict.fromkeys(key for table in self.tables for key in table.keys))

    def keys(self, nutrient: str) -> list[str]:
        return [self._name(nutrient)]

    def want_bookkeeping(self) -> None:
        for table in self.tables:
            for setting, name in (("occasion", self.settings.occasion), ("date", self.settings.date)):
                if name is not None:
                    if plain_key(name) not in table.keys:
                        raise missing_column(name, [table], f"Correct `recalls.{setting}`")
                    table.want(plain_key(name))

    def lack_of_dates(self) -> str | None:
        order = plain_key(str(self._order))
        return None if self.settings.date or any(holds_dates(table, order) for table in self.tables) else _NO_DATES

    def amounts(self, table: Table, wanted: Sequence[str]) -> dict[str, pl.Series]:
        return {name: self._in_unit(name, values) for name, values in super().amounts(table, wanted).items()}

    def parts(self, wanted: Sequence[str]) -> list[Part]:
        order, parts = plain_key(str(self._order)), []
        dated = self.with_dates and self.has_dates
        for table in self.tables:
            dates = days(table, plain_key(self.settings.date or order)) if dated else None
            rows = recall_rows(table.ids, occasions(table, order), self.amounts(table, wanted), {}, dates)
            if self.settings.items and not holds_numbers(table, order) and holds_dates(table, order):
                _refuse_times_of_meals(table, order, rows)
            parts.append(Part(table, table.place(order), rows))
        if len({holds_numbers(table, order) for table in self.tables if table.frame[order].count()}) > 1:
            raise InputError(f"Column `{self._order}` holds numbers in one file and not in another. Use one kind.")
        return parts


def _refuse_times_of_meals(table: Table, order: str, rows: pl.DataFrame) -> None:
    """A few people enter two recalls on one day. If it is the rule, each meal would be taken for a whole day."""
    times = rows.select("id", "occasion", day=table.try_dates(order).dt.date())
    if times.n_unique(["id", "occasion"]) > 1.5 * times.n_unique(["id", "day"]):
        raise InputError(
            f"{table.name}, column `{table.place(order).column}`: an occasion must be the same for all foods of a"
            " recall, but this one changes within most days. Use the recall's date or number, not the time of a meal."
        )


class Wide(_Generic):
    @cached_property
    def _columns(self) -> dict[str, dict[float, str]]:
        """Each nutrient's column at each occasion."""
        pattern = re.escape(plain_key(self.settings.pattern or "{nutrient}_{occasion}"))
        pattern = pattern.replace(r"\{nutrient\}", "(?P<nutrient>.+?)").replace(r"\{occasion\}", _OCCASION)
        columns: dict[str, dict[float, str]] = {}
        for key in self.merged.keys:
            if match := re.fullmatch(pattern, key):
                digits = [int(part) for part in re.findall(r"\d+", match["occasion"])]
                occasion = digits[0] if len(digits) == 1 else _day_number(digits, key)
                if (rival := columns.setdefault(_whole_name(match), {}).setdefault(occasion, key)) != key:
                    raise InputError(f"Columns `{rival}` and `{key}` name the same nutrient and occasion. Rename one.")
        return columns

    def _names(self) -> list[str]:
        return list(self._columns)

    def keys(self, nutrient: str) -> list[str]:
        return list(self._columns.get(self._name(nutrient), {}).values())

    def hint(self, nutrient: str) -> str:
        return f"{super().hint(nutrient)} Columns are found by `recalls.pattern`, by default {{nutrient}}_{{occasion}}."

    def want_bookkeeping(self) -> None:
        for setting, name in (("occasion", self.settings.occasion), ("date", self.settings.date)):
            if name is not None:
                if not self.has(name):
                    raise missing_column(f"{name}_1", self.tables, f"Correct `recalls.{setting}`")
                self.merged.want(*self.keys(name))

    @cached_property
    def _date_stem(self) -> str | None:
        """The name of the columns that hold the recalls' dates, as `date` in `date_1`."""
        if self.settings.date or self.settings.occasion is None:
            return self.settings.date
        keys = self.keys(self.settings.occasion)
        dated = any(holds_dates(table, key) for key in keys for table in self.merged.holders(key))
        return self.settings.occasion if dated else None

    def lack_of_dates(self) -> str | None:
        in_header = any(
            _HEADER_DATE.search(key) for by_occasion in self._columns.values() for key in by_occasion.values()
        )
        return None if in_header or self._date_stem else _NO_DATES

    def _at(self, name: str, occasion: float, typed: Callable[[Table, str], pl.Series]) -> pl.Series:
        key = self._columns[self._name(name)].get(occasion)
        return blank(len(self.merged.ids)) if key is None else self.merged.column(key, typed)

    def _dates(self, occasion: float, key: str) -> pl.Series:
        """`key` is any column of that occasion."""
        if self._date_stem is not None:
            return self._at(self._date_stem, occasion, days).cast(pl.Date)
        day = datetime.date.fromordinal(int(occasion)) if _HEADER_DATE.search(key) else None
        return pl.repeat(day, len(self.merged.ids), dtype=pl.Date, eager=True)

    def rows(self, wanted: Sequence[str]) -> pl.DataFrame:
        self._warn_of_stray_columns(wanted)
        keys = {occasion: key for name in wanted for occasion, key in self._columns[self._name(name)].items()}
        parts = []
        for occasion, key in sorted(keys.items()):
            intakes = {name: self._in_unit(name, self._at(name, occasion, intake)) for name in wanted}
            order = occasion if self._order is None else self._at(self._order, occasion, occasions)
            dates = self._dates(occasion, key) if self.with_dates else None
            rows = recall_rows(self.merged.ids, order, intakes, {}, dates)
            parts.append(rows.filter(any_filled(list(intakes.values()))))
        rows = pl.concat(parts)
        bad = rows["occasion"].is_null() | rows.select("id", "occasion").is_duplicated()
        place = self.merged.place(self.keys(self._order or wanted[0]), str(self._order))
        rule, remedy = "every recall needs an occasion of its own", "Fill in or correct the dates"
        self.tables[0].violations.add(replace(place, ids=rows["id"]), rows["occasion"], bad, rule, remedy)
        return rows.with_columns(excluded=pl.when(bad).then(pl.lit(QUARANTINED)))

    def _warn_of_stray_columns(self, wanted: Sequence[str]) -> None:
        matched = {key for by_occasion in self._columns.values() for key in by_occasion.values()}
        stems = "|".join(re.escape(self._name(name)) for name in wanted)
        self.warnings += [
            f"Column `{key}` does not fit `recalls.pattern`, so it is not read as a recall."
            for key in self.merged.keys
            if key not in matched and re.match(rf"({stems})($|[\W\d_])", key)
        ]


def _whole_name(match: re.Match[str]) -> str:
    """With nothing between name and occasion, `fat1` is fat at occasion 1, and not `fa` at occasion `t1`."""
    name: str = match["nutrient"]
    longer = name + match["occasion"][0]
    return longer if match.end("nutrient") == match.start("occasion") and longer in nutrients() | foods() else name


def _day_number(digits: list[int], key: str) -> int:
    try:
        return datetime.date(*digits).toordinal()
    except ValueError:
        raise InputError(f"Column `{key}` does not end in a valid date. Write it as YYYY-MM-DD.") from None
