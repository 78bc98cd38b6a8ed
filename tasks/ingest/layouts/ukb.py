"""UK Biobank's Oxford WebQ recalls."""

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from simfex.data_contracts import nutrients
from simfex.schemas.analysis import ENERGY
from simfex.schemas.errors import InputError, StudyError
from simfex.tasks.ingest.headers import UKB_ASSAY_TITLES, UKB_SETS, plain_key, ukb_field, ukb_key
from simfex.tasks.ingest.layouts.catalogue import catalogue, names_by_code
from simfex.tasks.ingest.layouts.columns import any_filled, blank, intake, kcal
from simfex.tasks.ingest.layouts.layout import Layout
from simfex.tasks.ingest.layouts.stacking import recall_rows
from simfex.tasks.ingest.layouts.ukb_titles import INSTANCES, intake_keys, title_of
from simfex.tasks.ingest.table import Table, missing_column
from simfex.tasks.ingest.ukb_codes import coded, real_dates

NOT_CREDIBLE, TYPICAL, COMPLETED = 100026, 100020, 105010


class Ukb(Layout):
    @property
    def _instances(self) -> list[int]:
        return sorted(set(self.settings.instances or INSTANCES))

    @cached_property
    def _intakes_of(self) -> dict[Table, set[str]]:
        return {table: intake_keys(table.keys) for table in self.tables}

    @cached_property
    def _intakes(self) -> set[str]:
        """The columns that hold catalogued intakes. Blood assays with the same titles are not among them."""
        return set().union(*self._intakes_of.values())

    @cached_property
    def sets_found(self) -> list[str]:
        """The nutrient sets that some column can only belong to."""
        fields = {str(ukb_field(key)) for key in self._intakes}
        titles = {title_of(key) for key in self._intakes} - _titles_in_both_sets()
        return [
            name
            for name in UKB_SETS
            if any(
                row[f"ukb_{name}"] in fields or plain_key(row[f"ukb_{name}_title"]) in titles
                for row in nutrients().values()
            )
        ]

    @property
    def has_shared_titles(self) -> bool:
        return bool({title_of(key) for key in self._intakes} & _titles_in_both_sets())

    @cached_property
    def _set(self) -> str:
        """The two nutrient sets rest on different food tables, so a study uses one."""
        found, titled = self.sets_found, self.has_shared_titles
        if titled and len(found) == 2:
            raise StudyError(
                f"{self.tables[0].name} has both nutrient sets, and its header uses titles that both share, so it is"
                " ambiguous. Export it with field ids."
            )
        if self.settings.nutrient_set is not None:
            return self.settings.nutrient_set
        if titled and not found:
            raise StudyError(
                f"{self.tables[0].name}: its titles occur in both of UK Biobank's nutrient sets, so they are ambiguous."
                " Set `recalls.nutrient_set` to current (fields 26000 on) or older (100001 on), or export field ids."
            )
        chosen = (found or ["current"])[0]
        if len(found) == 2:
            self.warnings.append("The extract has both nutrient sets; the current one is used. See `nutrient_set`.")
        if titled:
            self.warnings.append(f"Titles that both nutrient sets use were taken for the {chosen} set, like the rest.")
        return chosen

    def _field_and_title(self, nutrient: str) -> tuple[str, str]:
        """Either is empty where the catalogue has none for this study's nutrient set."""
        key = plain_key(nutrient)
        number = key.removeprefix("p")
        row = catalogue("ukb").get(names_by_code("ukb").get(number, key))
        if row is None:
            return number, ""
        column = "ukb" if "ukb" in row else f"ukb_{self._set}"
        if key != row["name"] and number != row[column]:  # a field of the other set, asked for by its number
            return number, ""
        return row[column], plain_key(row[f"{column}_title"])

    def _key(self, nutrient: str, instance: int) -> str:
        field, title = self._field_and_title(nutrient)
        by_field, by_title = ukb_key(f"p{field}_i{instance}"), f"title:{title}_i{instance}"
        return by_title if by_title in self._intakes and by_field not in self.merged.keys else by_field

    def keys(self, nutrient: str) -> list[str]:
        return [self._key(nutrient, instance) for instance in self._instances]

    def available(self) -> list[str]:
        self.warnings += [
            f"`exposures: all` left out `{name}`. {self.hint(name)}"
            for name in nutrients()
            if self._may_be_assay(name) and not self.has(name)
        ]
        return super().available()

    def _may_be_assay(self, nutrient: str) -> bool:
        title = self._field_and_title(nutrient)[1]
        return title in UKB_ASSAY_TITLES and any(f"title:{title}_i{i}" in self.merged.keys for i in self._instances)

    def hint(self, nutrient: str) -> str:
        row = catalogue("ukb").get(plain_key(nutrient), {})
        if self._may_be_assay(nutrient):
            return (
                "A blood assay has the same title, and the columns stop at instance 1, as the assay's do. If they are"
                f" the intake, export field ids or rename them like p{self._field_and_title(nutrient)[0]}_i0."
            )
        if row.get("ukb"):
            return f"It is field {row['ukb']}. Add it to the export."
        if fields := [f"{row[f'ukb_{s}']} with `nutrient_set: {s}`" for s in UKB_SETS if row.get(f"ukb_{s}")]:
            return f"It is field {' or '.join(fields)}; this study uses the {self._set} set. Add it to the export."
        if (field := ukb_field(ukb_key(nutrient))) and self.has(str(field)):
            return f"An intake is read at every instance: write p{field}."
        return super().hint(nutrient)

    def lack_of_dates(self) -> str | None:
        with_recalls = [i for i in self._instances if any(key.endswith(f"_i{i}") for key in self._intakes)]
        lacking = [str(i) for i in with_recalls or self._instances if f"p{COMPLETED}_i{i}" not in self.merged.keys]
        if not lacking:
            return None
        return f"The extract lacks field {COMPLETED} at instance {', '.join(lacking)}. Add it to the export."

    def want_bookkeeping(self) -> None:
        fields = [NOT_CREDIBLE]
        if self.settings.typical_diet:
            fields.append(TYPICAL)
        if self.with_dates:
            fields.append(COMPLETED)
        self.merged.want(*(f"p{field}_i{instance}" for field in fields for instance in self._instances))

    def rows(self, wanted: Sequence[str]) -> pl.DataFrame:
        merged, parts, unflagged = self.merged, [], []
        for instance in self._instances:
            keys = {name: key for name in wanted if (key := self._key(name, instance)) in merged.keys}
            if not keys:
                if self.settings.instances:
                    raise missing_column(self._key(wanted[0], instance), self.tables, "Correct `recalls.instances`")
                continue
            self.warnings += [f"The extract has no `{n}` at instance {instance}." for n in wanted if n not in keys]
            if f"p{NOT_CREDIBLE}_i{instance}" not in merged.keys:
                unflagged.append(str(instance))
            intakes = dict.fromkeys(wanted, blank(len(merged.ids)))
            for name, key in keys.items():
                values = merged.column(key, self._intake)
                intakes[name] = kcal(values) if plain_key(name) == ENERGY else values
            rows = recall_rows(merged.ids, instance, intakes, self._exclusions(instance), self._dates(instance))
            parts.append(rows.filter(any_filled(list(intakes.values()))))
        if unflagged:
            self.warnings.append(
                f"The extract lacks field 100026 at instance {', '.join(unflagged)}, so recalls flagged as not"
                " credible are kept there."
            )
        return pl.concat(parts)

    def _intake(self, table: Table, key: str) -> pl.Series:
        is_assay = title_of(key) is not None and key not in self._intakes_of[table]
        return blank(len(table.ids)) if is_assay else intake(table, key)

    def _dates(self, instance: int) -> pl.Series | None:
        if not self.with_dates:
            return None
        if (key := f"p{COMPLETED}_i{instance}") not in self.merged.keys:
            return blank(len(self.merged.ids), pl.Date)
        return self.merged.column(key, lambda table, _: real_dates(table, key).real.dt.date())

    def _exclusions(self, instance: int) -> dict[str, pl.Series]:
        merged, excluded = self.merged, {}
        if (flag := f"p{NOT_CREDIBLE}_i{instance}") in merged.keys:
            flags = merged.column(flag, Table.text)
            if flags.drop_nulls().n_unique() > 1:
                raise InputError(
                    f"{merged.place([flag], flag).source}, column `{flag}`: must be filled only on recalls that"
                    f" are not credible, but has {flags.drop_nulls().n_unique():,} values. Blank the others."
                )
            excluded["flagged as not credible"] = flags.is_not_null()
        if self.settings.typical_diet:
            if (typical := f"p{TYPICAL}_i{instance}") not in merged.keys:
                raise missing_column(typical, self.tables, "`typical_diet` needs it")
            excluded["not a typical day"] = merged.column(typical, coded).ne_missing(1)
        return excluded


def _titles_in_both_sets() -> set[str | None]:
    current, older = ({plain_key(row[f"ukb_{name}_title"]) for row in nutrients().values()} for name in UKB_SETS)
    return {title for title in current & older if title}
