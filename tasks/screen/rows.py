"""Result tables from arrays, with the types of their schemas."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import dataframely as dy
import numpy as np
import polars as pl

from simfex_kernel.arrays import Array


@cache
def _typed(schema: type[dy.Schema], given: tuple[tuple[str, pl.DataType], ...]) -> list[pl.Expr]:
    """Kept, as building the expressions takes longer than applying them to one exposure's rows."""
    types = dict(given)

    def typed(name: str, dtype: pl.DataType) -> pl.Expr:
        if name not in types:
            return pl.lit(None, dtype).alias(name)
        column = pl.col(name)
        if types[name] == pl.Float64:
            column = pl.when(column.is_finite()).then(column)
        elif dtype == pl.List(pl.Float64):
            column = column.cast(dtype).list.eval(pl.element().fill_nan(None))
        return column.cast(dtype)

    return [typed(name, column.dtype) for name, column in schema.columns().items()]


@cache
def _empty(schema: type[dy.Schema]) -> pl.DataFrame:
    return schema.create_empty()


def conform(frame: pl.DataFrame, schema: type[dy.Schema]) -> pl.DataFrame:
    """Exactly the schema's columns. Those the frame lacks are null, and so is any number that is not finite."""
    if frame.is_empty():
        return _empty(schema).clone()
    typed = _typed(schema, tuple(zip(frame.columns, frame.dtypes, strict=True)))
    return frame.lazy().select(typed).collect(engine="in-memory", optimizations=pl.QueryOptFlags.none())


def from_records(records: Sequence[Mapping[str, Any]], schema: type[dy.Schema]) -> pl.DataFrame:
    return conform(pl.DataFrame(records, infer_schema_length=None), schema)


def in_cells(columns: Mapping[str, Array], dimensions: int) -> dict[str, Array]:
    """For `Rows.add`: a column with more `dimensions` than the rows have gets a list in each cell."""

    def as_lists(values: Array) -> Array:
        cells = np.empty(values.shape[:dimensions], object)
        for place in np.ndindex(cells.shape):
            cells[place] = values[place].ravel().tolist()
        return cells

    return {name: as_lists(values) if values.ndim > dimensions else values for name, values in columns.items()}


class Rows:
    """Collects blocks of rows whose columns broadcast against each other. Every block has the same columns."""

    def __init__(self, schema: type[dy.Schema]) -> None:
        self._schema = schema
        self._columns: dict[str, list[Any]] = defaultdict(list)

    def add(self, keep: Any = True, **columns: Any) -> None:
        keep, *values = np.broadcast_arrays(
            keep, *(np.asarray(v, object if isinstance(v, str) else None) for v in columns.values())
        )
        for name, column in zip(columns, values, strict=True):
            self._columns[name].append(column[keep])

    def frame(self) -> pl.DataFrame:
        joined = {name: np.concatenate(parts) for name, parts in self._columns.items()}
        return conform(
            pl.DataFrame({n: v.tolist() if v.dtype == object else v for n, v in joined.items()}), self._schema
        )
