"""What a column's bad cells are: scattered slips, codes for a missing value, or real values that we cannot take.

Slips and codes may be set aside. Setting aside real values of one kind would cut a piece out of the distribution.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from simfex.tasks.ingest.cells import as_text
from simfex.tasks.ingest.labels import means_missing

FEW = 4  # so many bad cells show no pattern, in however small a table
LARGEST_SHARE = 0.1
_MOST_CODES = 5
_MOST_WORDS = 100
_TAIL_RATIO = 4
_NO_VALUE = re.compile(r"[?*._\s-]+|#[A-Z/0]+[!?]|\.[a-z]")  # a mark, a spreadsheet's error, or Stata's .a
_BOUND = r"^[<>≤≥]|\d\s*\+$"


@dataclass(frozen=True)
class Verdict:
    """`is_code` has one entry for each bad cell. `are_real` says that the others are values of one kind."""

    is_code: pl.Series
    are_real: bool = False


Judge = Callable[[pl.Series, pl.Series], Verdict]  # of a column, and the mask of its bad cells


def slips(values: pl.Series, bad: pl.Series) -> Verdict:
    return Verdict(pl.repeat(False, int(bad.sum()), eager=True))


def unreadable(values: pl.Series, bad: pl.Series) -> Verdict:
    """A word that keeps coming back means something, and so do bounds such as <0.1 and 90+."""
    words = as_text(values.filter(bad))
    commonest = words.rename("word").value_counts().sort("count", "word", descending=True)["word"].head(_MOST_WORDS)
    codes = [word for word in commonest if _NO_VALUE.fullmatch(word) or means_missing(word)]
    is_code = words.is_in(codes)
    others = words.filter(~is_code).str.to_lowercase()
    return Verdict(is_code, len(_repeated(others)) > 0 or others.str.contains(_BOUND).sum() > FEW)


def negative(values: pl.Series, bad: pl.Series) -> Verdict:
    """Codes are a few whole numbers that recur, such as -9. A score's negative values run on from its others."""
    values = values.cast(pl.Float64)
    below, valid = values.filter(bad), values.filter(values >= 0)
    codes = _repeated(below.filter(below % 1 == 0))
    counts_through_zero = -1.0 in codes and 0.0 in valid and 1.0 in valid and (valid % 1 == 0).all()
    if counts_through_zero or len(codes) > _MOST_CODES:
        return Verdict(slips(values, bad).is_code, are_real=True)
    is_code = below.is_in(codes.implode())
    others = below.filter(~is_code)
    if len(others) <= FEW:
        return Verdict(is_code)
    # A tail is about as dense just above zero as just below. Slipped signs mirror the whole column instead.
    just_above = (valid <= others.abs().median()).sum()
    return Verdict(is_code, len(others) / _TAIL_RATIO <= just_above <= len(others) * _TAIL_RATIO)


def infinite(values: pl.Series, bad: pl.Series) -> Verdict:
    """More than a few come from arithmetic on one kind of value, as the logarithms of zeros do."""
    return Verdict(slips(values, bad).is_code, are_real=bad.sum() > FEW)


def are_many(count: int, among: int) -> bool:
    return count > max(FEW, LARGEST_SHARE * among)


def fill_an_occasion(occasions: pl.Series, bad_occasions: pl.Series) -> bool:
    """Whether most rows of some occasion are bad, however small a part of the table it is."""
    sizes = occasions.rename("occasion").value_counts(name="rows")
    counts = bad_occasions.rename("occasion").value_counts(name="bad").join(sizes, on="occasion")
    return bool(((counts["bad"] > FEW) & (2 * counts["bad"] > counts["rows"])).any())


def _repeated(values: pl.Series) -> pl.Series:
    counts = values.rename("value").value_counts()
    return counts["value"].filter(counts["count"] > FEW)
