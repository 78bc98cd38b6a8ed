"""An outcome's `where`: who can have it at all, such as men for prostate cancer."""

from collections.abc import Callable

import polars as pl

from simfex.tasks.cohort.subjects.columns import SubjectColumns

ELIGIBLE = "eligible:"  # starts the name of the column that marks who meets an outcome's `where`


def among_eligible(
    name: str, columns: SubjectColumns, kept: pl.Series, read: Callable[[pl.Series], dict[str, pl.Series]]
) -> dict[str, pl.Series]:
    """The columns that `read` gives for a mask of subjects, blank for those of `kept` who fail the outcome's `where`.

    The outcome is never computed for them, so it need not make sense there.
    """
    if ELIGIBLE + name not in columns:
        return read(kept)
    eligible = columns.is_true(ELIGIBLE + name, kept, warn_of_blanks=True)
    found = read(kept.clone().scatter(kept.arg_true(), eligible))
    place = pl.select(pl.when(eligible).then(eligible.cum_sum().cast(pl.Int64) - 1)).to_series()
    return {column: values.gather(place) for column, values in found.items()} | {ELIGIBLE + name: eligible}
