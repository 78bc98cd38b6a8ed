"""The rules for each pair's estimates, and for the categories that they compare."""

import polars as pl

from simfex.tasks.disclosure.blanking import IN_STRATUM, IS_COMBINED, blank, suppress, with_complement
from simfex.tasks.disclosure.threshold import Threshold
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.method import Categorised

_PAIR = ["exposure", "outcome"]
_IN_EACH_STRATUM = [*_PAIR, "stratum"]
_CELL_COUNTS = ["n_category", "n_reference", "cases", "cases_reference"]
_IS_CONTRAST = pl.col("category") >= 1  # and not an increment
# Methods that show the same observed categories must hide the same counts.
_SHOWN = pl.col("method").replace_strict(
    {name: str(method.fits_categories_of or Categorised.FIRST_RECALL) for name, method in METHODS.items()}
)
_FITS_CATEGORIES = pl.col("method").is_in([name for name, method in METHODS.items() if method.fits_categories_of])


def _has_small_cell(threshold: Threshold) -> pl.Expr:
    """Whether any category of a pair, in its stratum, has few subjects, cases or non-cases."""
    subjects, reference, cases, reference_cases = map(pl.col, _CELL_COUNTS)
    small = threshold.small(subjects, reference, cases, reference_cases, subjects - cases, reference - reference_cases)
    return small.any().over(*_IN_EACH_STRATUM, _SHOWN)


def hide_estimates(
    estimates: pl.DataFrame, sizes: pl.DataFrame, samples: pl.DataFrame, threshold: Threshold
) -> pl.DataFrame:
    """An estimate and its standard error can be solved for a category's count.

    An estimate that uses no observed categories goes only when the subjects or cases in all are few, or when all but a
    few share one value of the outcome.
    """
    n, cases = pl.col("n"), pl.col("all_cases")
    revealing = threshold.small(n, cases, n - cases, pl.col("unusual"))
    revealing |= _FITS_CATEGORIES & _IS_CONTRAST & _has_small_cell(threshold)
    for totals, keys, column in ((sizes, _IN_EACH_STRATUM, "all_cases"), (samples, _PAIR, "unusual")):
        estimates = estimates.join(totals.select(*keys, column), on=keys, how="left", maintain_order="left")
    return estimates.with_columns(suppress(revealing)).drop("all_cases", "unusual")


def hide_estimate_counts(estimates: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    # The pooled counts less the other strata's would give away those of a stratum that is hidden or was not fitted.
    uncounted = IN_STRATUM & _IS_CONTRAST & (pl.col("n") > 0) & pl.col("n_category").is_null()
    uncounted &= pl.lit(threshold.hides_anything)
    marked, small = estimates.with_columns(small=_has_small_cell(threshold)), pl.col("small")
    cells = pl.lit(marked.select(small | (IN_STRATUM & (small | uncounted).any().over(*_PAIR, _SHOWN))).to_series())
    sizes = with_complement(estimates, threshold.small(pl.col("n")), _PAIR)
    sizes |= IS_COMBINED & threshold.small(pl.col("n")).any().over(_PAIR)
    return estimates.with_columns(*blank(cells | sizes, *_CELL_COUNTS), *blank(sizes, "n", "degrees_of_freedom"))


def hide_medians_of_few(categories: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    """An observed median needs `min_count` people on each side. `categories` must still have all its counts.

    It is of the exposure's sample, so a category that is empty for one pair can still have one.
    """
    too_few = (pl.col("n") < 2 * threshold.min_count).fill_null(False) & threshold.hides_anything
    return categories.with_columns(blank(too_few, "median"))


def hide_category_counts(categories: pl.DataFrame, contrasts: pl.DataFrame) -> pl.DataFrame:
    """Where the contrasts' counts are hidden, so are these, with the shares and medians that would reveal them."""
    keys = [*_IN_EACH_STRATUM, "model", "method"]
    hidden = contrasts.group_by(keys).agg(hidden=pl.col("n_category").is_null().any())
    categories = categories.join(hidden, on=keys, how="left", maintain_order="left")
    counted = pl.col("hidden") & pl.col("n").is_not_null()
    return categories.with_columns(blank(counted, "n", "cases", "person_years", "share", "median"))
