"""Loops that NumPy cannot fuse, compiled by Numba. Only large samples wait for the compiler."""

from simfex_kernel.arithmetic.compiled.blocks import (
    add_squares,
    logistic_terms,
    pair_columns,
    risks,
    scale_each,
    score_movement,
    times_each,
)
from simfex_kernel.arithmetic.compiled.elementary import chebyshev_polynomials, expm1, normal_law
from simfex_kernel.arithmetic.compiled.intervals import (
    count_up_to,
    group_sums,
    interval_changes,
    interval_column_changes,
    interval_column_gains,
    interval_gains,
)
from simfex_kernel.arithmetic.compiled.tiles import add_row_products

__all__ = [
    "add_row_products",
    "add_squares",
    "chebyshev_polynomials",
    "count_up_to",
    "expm1",
    "group_sums",
    "interval_changes",
    "interval_column_changes",
    "interval_column_gains",
    "interval_gains",
    "logistic_terms",
    "normal_law",
    "pair_columns",
    "risks",
    "scale_each",
    "score_movement",
    "times_each",
]
