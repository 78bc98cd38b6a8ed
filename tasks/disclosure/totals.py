"""The rules for the counts of each outcome, pair and exposure."""

import polars as pl

from simfex.tasks.disclosure.blanking import blank, with_complement
from simfex.tasks.disclosure.threshold import Threshold

OUTCOME_LOSSES = ("ineligible", "missing", "prevalent", "no_follow_up", "undated")


def hide_sample_counts(samples: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    n, cases = pl.col("n"), pl.col("cases")
    return samples.with_columns(
        *blank(threshold.small(n), "n", "person_years"), *blank(threshold.small(n, cases, n - cases), "cases")
    )


def hide_outcome_counts(outcomes: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    """The losses add up to a known total, so a small one takes the smallest other with it."""
    n, prevalent, in_lag, lost = map(pl.col, ("n", "prevalent", "in_lag", "lost_to_follow_up"))
    losses = list(map(pl.col, OUTCOME_LOSSES))
    smallest_other = pl.min_horizontal(pl.when(loss >= max(threshold.min_count, 1)).then(loss) for loss in losses)
    hidden = {
        name: threshold.small(loss, n) | (threshold.small(*losses) & (loss == smallest_other)).fill_null(False)
        for name, loss in zip(OUTCOME_LOSSES, losses, strict=True)
    }
    outcomes = outcomes.with_columns(
        *(expression for name, where in hidden.items() for expression in blank(where, name)),
        *blank(threshold.small(in_lag, prevalent - in_lag), "in_lag"),
        *blank(threshold.small(lost, n - lost), "lost_to_follow_up"),
    )
    return hide_sample_counts(outcomes, threshold)


def hide_nuisance_counts(nuisance: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    n, recalls, replicated, zeros = map(pl.col, ("n", "recalls", "replicated", "zeros"))

    def hidden(*counts: pl.Expr) -> pl.Expr:
        return with_complement(nuisance, threshold.small(*counts), ["exposure"])

    sizes = hidden(n)
    repeats = hidden(replicated, n - replicated)
    beyond_the_second = hidden(recalls - n - replicated)
    return nuisance.with_columns(
        *blank(sizes, "n"),
        *blank(sizes | repeats, "replicated"),
        *blank(sizes | repeats | beyond_the_second, "recalls"),
        *blank(sizes | hidden(zeros, recalls - zeros), "zeros"),
    )
