"""UK Biobank's coded fields and placeholder dates."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from simfex.data_contracts import ukb_fields
from simfex.tasks.ingest import bad_cells
from simfex.tasks.ingest.headers import ukb_field
from simfex.tasks.ingest.labels import applied
from simfex.tasks.ingest.spelling import look_up
from simfex.tasks.ingest.table import UKB_NO_ANSWER, Table

NO_ANSWER_CODES = dict(zip(UKB_NO_ANSWER, (-1.0, -3.0), strict=True))
# Data-codings 819 and 272: something happened, but its date is unknown or cannot be right.
PLACEHOLDER_DATES = (
    date(1900, 1, 1),
    date(1901, 1, 1),
    date(1902, 2, 2),
    date(1903, 3, 3),
    date(1909, 9, 9),
    date(2037, 7, 7),
)
_PLACEHOLDER_SENTENCE = r"(?i)^(code has|date is)\b|\b(event date|place-?holder)\b"


def codes_of(key: str) -> dict[str, int]:
    """The labels of a coded field that the catalogue knows."""
    codes: dict[str, int] = ukb_fields().get(ukb_field(key) or 0, {}).get("codes", {})
    return codes


def coded(table: Table, key: str) -> pl.Series:
    """A catalogued field's codes, from codes or labels; null for "do not know" and "prefer not to answer".

    A file's value labels come before its codes: R's haven package renumbers Female and Male as 1 and 2.
    """
    column, known = table.frame[key], codes_of(key) | NO_ANSWER_CODES
    values = table.try_numbers(key)
    if labels := table.labels(key):
        names = applied(column, labels)
        by_label = look_up(names, known)
        if by_label.count() < names.count():
            table.warn(key, "some value labels are not UK Biobank's. Check that their codes are")
        values = by_label.fill_null(values)
    elif column.dtype == pl.String:
        values = values.fill_null(look_up(column, known))
    values = table.checked(key, values, "one of the field's codes or labels")
    impossible = ~values.is_in([float(code) for code in known.values()]).fill_null(True)
    remedy = f"Restore UK Biobank's coding ({', '.join(f'{c} {label}' for label, c in codes_of(key).items())})"
    # Where many are impossible the field was renumbered, and the possible codes are wrong too.
    renumbered = impossible.sum() > 0.01 * values.count()
    table.violations.add(table.place(key), column, impossible, "must be one of the field's codes", remedy, renumbered)
    return values.set(impossible | values.is_in(list(NO_ANSWER_CODES.values())).fill_null(False), None)


def has_no_answer_codes(key: str, numbers: pl.Series) -> bool:
    """In a field whose coding is unknown, −1 and −3 are codes when all values are whole and none is −2."""
    field = ukb_field(key)
    if field is None or ukb_fields().get(field, {}).get("signed"):
        return False
    has_codes = numbers.is_in(list(NO_ANSWER_CODES.values())).any()
    return bool(has_codes and (numbers % 1 == 0).all() and not (numbers == -2).any())


def possible(table: Table, key: str, numbers: pl.Series) -> pl.Series:
    """A catalogued measurement, after reporting the values that it cannot have."""
    minimum = ukb_fields().get(ukb_field(key) or 0, {}).get("minimum")
    if minimum is None:
        return numbers
    below = (numbers < minimum).fill_null(False)
    remedy = "If these are codes for missing values, blank them"
    judge = bad_cells.negative if minimum == 0 else bad_cells.slips
    table.violations.add(table.place(key), numbers, below, f"must be at least {minimum}", remedy, judge=judge)
    return numbers.set(below, None)


def is_renumbered(table: Table, key: str) -> bool:
    """Whether the file's value labels stand for other codes than UK Biobank's."""
    labels = table.labels(key)
    theirs = look_up(pl.Series(list(labels.values()), dtype=pl.String), codes_of(key))
    return any(their is not None and their != code for code, their in zip(labels, theirs, strict=True))


@dataclass(frozen=True)
class Dates:
    """One entry for each row of a table. `real` holds datetimes, and is null where `is_placeholder`."""

    real: pl.Series
    is_placeholder: pl.Series


def is_placeholder(cells: pl.Series, parsed: pl.Series) -> pl.Series:
    """Which `cells` hold a placeholder date, or the sentence that a labelled export has instead.

    `parsed` holds the same cells as datetimes.
    """
    found = parsed.dt.date().is_in(list(PLACEHOLDER_DATES)).fill_null(False)
    if cells.dtype == pl.String and parsed.count() < cells.count():
        found |= cells.str.contains(_PLACEHOLDER_SENTENCE).fill_null(False)
    return found


def real_dates(table: Table, key: str) -> Dates:
    """A column of dates. Any cell that is neither a date nor a placeholder is a contract violation."""
    parsed = table.try_dates(key)
    placeholders = is_placeholder(table.frame[key], parsed)
    table.checked(key, parsed, "a date", excused=placeholders)
    return Dates(parsed.set(placeholders, None), placeholders)
