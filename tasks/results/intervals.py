"""Intervals, p-values and q-values for the assembled rows."""

import numpy as np
import polars as pl

from simfex.tasks.screen.entries import EstimateRows
from simfex.tasks.screen.rows import conform
from simfex_kernel.outcomes import REGRESSIONS
from simfex_kernel.variance.inference import critical_value, p_values, q_values


def with_inference(estimates: pl.DataFrame, df: float) -> pl.DataFrame:
    p = p_values(estimates["estimate"].to_numpy(), estimates["se"].to_numpy(), df)
    q = np.full(len(p), np.nan)
    tested = estimates.with_row_index().filter(pl.col("leading") & pl.Series(np.isfinite(p)))
    for rows in tested.group_by("model", "method", "stratum").agg("index")["index"]:
        q[rows.to_numpy()] = q_values(p[rows.to_numpy()])
    estimate, reach = pl.col("estimate"), critical_value(df) * pl.col("se")
    is_ratio = pl.col("link").is_in([name for name, own in REGRESSIONS.items() if own.is_ratio])
    estimates = estimates.with_columns(
        ci_low=estimate - reach,
        ci_high=estimate + reach,
        ratio=pl.when(is_ratio).then(estimate.exp()),
        ratio_low=pl.when(is_ratio).then((estimate - reach).exp()),
        ratio_high=pl.when(is_ratio).then((estimate + reach).exp()),
        p_value=pl.Series(p),
        q_value=pl.Series(q),
    )
    return conform(estimates, EstimateRows)


def with_distribution_intervals(distribution: pl.DataFrame, df: float) -> pl.DataFrame:
    """On the log scale for an intake and the logit scale for a share, so that neither leaves its range."""
    estimate, is_share = pl.col("estimate"), pl.col("statistic").str.starts_with("above:")
    reach = critical_value(df) * pl.col("se") / estimate / pl.when(is_share).then(1 - estimate).otherwise(1)

    def end(factor: pl.Expr) -> pl.Expr:
        return pl.when(is_share).then(1 / (1 + (1 - estimate) / (estimate * factor))).otherwise(estimate * factor)

    return distribution.with_columns(ci_low=end((-reach).exp()), ci_high=end(reach.exp()))
