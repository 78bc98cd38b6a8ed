"""NHANES cycles: whose is which, what changed between them, and which must not be stacked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from simfex.schemas.errors import InputError
from simfex.tasks.ingest.merging import NHANES_CYCLE, Merged
from simfex.tasks.ingest.table import Table

PRE_PANDEMIC_WEIGHTS = frozenset(("wtdrd1pp", "wtdr2dpp", "wtintprp", "wtmecprp"))
_IDS_2017_18, _IDS_PRE_PANDEMIC = (93_703, 102_956), (109_263, 124_822)
# A cycle goes by its first year. Each one's ids start where those of the one before end.
_FIRST_IDS = {1: 1999, 9_966: 2001, 21_005: 2003, 31_127: 2005, 41_475: 2007, 51_624: 2009, 62_161: 2011}
_FIRST_IDS |= {73_557: 2013, 83_732: 2015, 93_703: 2017, 130_378: 2021}
_YEAR_OF_CODE = {number: 1997 + 2 * number for number in range(1, 11)} | {66: 2017, 12: 2021}
AFTER_PANDEMIC = 2021
FEW_CAUSES = (2015, 2017)  # the cycles whose public mortality files have only causes 1, 2 and 10


@dataclass(frozen=True)
class ChangeOfMeaning:
    """`year` starts the first cycle with the new meaning."""

    nutrient: str
    year: int
    what: str


CHANGES_OF_MEANING = (
    ChangeOfMeaning("water", 2005, "before 2005 total water leaves out plain drinking water, about a litre a day"),
    ChangeOfMeaning("sodium", 2009, "before 2009 sodium is lowered for those who cook with little salt"),
)


def cycles_of(subjects: Merged) -> pl.Series:
    """The first year of the cycle of each of `subjects.ids`: by SDDSRVYR, as a code or a label, or else by the id."""
    if NHANES_CYCLE not in subjects.keys:
        numbers = subjects.ids.cast(pl.Int64, strict=False)
        place = pl.Series(list(_FIRST_IDS)).search_sorted(numbers.fill_null(0), "right")
        return pl.Series("cycle", [None, *_FIRST_IDS.values()]).gather(place)
    text = subjects.column(NHANES_CYCLE, Table.text).cast(pl.String)
    code = text.str.extract(r"^(\d+)(?:\.0+)?$").cast(pl.Int64, strict=False)
    by_label = text.str.extract(r"\b(1999|20[0-9]{2})\b").cast(pl.Int64)
    return code.replace_strict(_YEAR_OF_CODE, default=None, return_dtype=pl.Int64).fill_null(by_label).alias("cycle")


def cycle_names(years: Iterable[int]) -> str:
    return ", ".join(f"{year}-{(year + 1 + (year == AFTER_PANDEMIC)) % 100:02}" for year in sorted(years))


def refuse_repeated_people(subjects: Merged, recall_tables: Sequence[Table], analysed: pl.Series) -> None:
    """The pre-pandemic files repeat 2017-18's people under new ids.

    `analysed` holds the ids of the subjects who pass the filters and have a recall.
    """
    if NHANES_CYCLE in subjects.keys:
        cycles = subjects.column(NHANES_CYCLE, Table.text).filter(subjects.ids.is_in(analysed.implode()))
        cycles = cycles.cast(pl.String).unique()
        both = cycles.str.contains(r"^10(\.0+)?$|2017\D+2018").any() and (
            cycles.str.contains(r"^66(\.0+)?$|(?i)pandemic|March 2020").any()
        )
    else:
        numbers = analysed.cast(pl.Int64, strict=False)
        weighted = any(PRE_PANDEMIC_WEIGHTS & table.keys.keys() for table in [*subjects.tables, *recall_tables])
        both = weighted and numbers.is_between(*_IDS_2017_18).any() and numbers.is_between(*_IDS_PRE_PANDEMIC).any()
    if both:
        raise InputError(
            "The sources hold both NHANES 2017-18 and the pre-pandemic files (P_), which repeat that cycle's people"
            " under new ids, so they would count twice. Leave out the 2017-18 files (_J)."
        )
