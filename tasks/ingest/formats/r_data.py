"""R's data frames, from .rds and .RData files.

The `rdata` library parses the file. Its converters drop value labels and dates, so columns are converted here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from simfex.schemas.errors import InputError, StudyError, suggestion
from simfex.schemas.sources import Source
from simfex.tasks.ingest.cells import as_text
from simfex.tasks.ingest.formats.opened import ROW_NAME, IsId, RawTable
from simfex.tasks.ingest.formats.statistical import datetimes

WORKSPACE_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
OBJECT_MARKS = (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # flags of a string


def open_r_data(content: bytes, name: str, source: Source, is_id: IsId) -> RawTable:
    from rdata.parser import parse_data

    is_workspace = content.startswith(WORKSPACE_MARKS)
    parsed = parse_data(content, extension=".rda" if is_workspace else ".rds")
    objects = _Objects(source.encoding or parsed.extra.encoding or "utf-8")
    frame = objects.data_frame(parsed.object, is_workspace, name, source.table)
    attributes = objects.attributes(frame)
    header, columns = objects.vector(attributes["names"]).fill_null("").to_list(), list(frame.value)
    if is_id(ROW_NAME) and not any(map(is_id, header)):
        header = [*header, ROW_NAME]

    def column(position: int) -> pl.Series:
        if position < len(columns):
            return objects.column(columns[position])
        names = objects.vector(attributes["row.names"])
        # The names 1 to n are stored as NA and ±n.
        return pl.int_range(1, abs(names[1]) + 1, eager=True) if len(names) == 2 and names[0] is None else names

    def read(wanted: list[int]) -> pl.DataFrame:
        return pl.DataFrame({str(i): column(i) for i in wanted})

    labels = {i: labelled for i, item in enumerate(columns) if (labelled := objects.value_labels(item))}
    return RawTable(f"{name}:{source.table}" if source.table else name, header, read, labels=labels)


def _resolved(item: Any) -> Any:
    return item.referenced_object if item.info.type.name == "REF" else item


class _Objects:
    """Reads the parsed objects of one file, whose unmarked text is in `encoding`."""

    def __init__(self, encoding: str) -> None:
        self.encoding = "utf-8" if encoding == "ANSI_X3.4-1968" else encoding  # a session with no locale

    def data_frame(self, top: Any, is_workspace: bool, name: str, table: str | None) -> Any:
        """The file's only data frame, or the one named `table` in a workspace or a list."""
        if not is_workspace and "data.frame" in self._classes(top):
            if table is not None:
                raise StudyError(f"{name}: `table` does not apply to a file with one data frame. Remove it.")
            return top
        members = dict(self._pairs(top)) if is_workspace else {}
        if top.info.type.name == "VEC" and (names := self.attributes(top).get("names")):
            members = dict(zip(self.vector(names), top.value, strict=True))
        frames = {member: item for member, item in members.items() if "data.frame" in self._classes(item)}
        if not frames:
            raise InputError(f"{name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
        table = table or (next(iter(frames)) if len(frames) == 1 else "")
        if table not in frames:
            raise StudyError(f"{name}: in the study's source, set `table` to a data frame. {suggestion(table, frames)}")
        return frames[table]

    def attributes(self, item: Any) -> dict[str, Any]:
        return dict(self._pairs(item.attributes))

    def value_labels(self, item: Any) -> dict[float, str]:
        """Those that the haven package keeps from Stata, SAS and SPSS."""
        codes = self.attributes(item).get("labels")
        if codes is None or codes.info.type.name not in ("INT", "REAL") or "names" not in self.attributes(codes):
            return {}
        pairs = zip(self.vector(codes), self.vector(self.attributes(codes)["names"]), strict=True)
        return {float(code): label for code, label in pairs if code is not None and label}

    def column(self, item: Any) -> pl.Series:
        attributes, classes = self.attributes(item), self._classes(item)
        if "integer64" in classes:  # 64-bit integers in the bits of doubles
            whole = pl.Series(np.ascontiguousarray(item.value, np.float64).view(np.int64))
            return whole.set(whole == np.iinfo(np.int64).min, None)
        if item.info.type.name == "VEC" and not {"data.frame", "POSIXlt"} & set(classes):
            cells = [
                as_text(self.column(element)).to_list() if element.value is not None else None for element in item.value
            ]
            return pl.Series(cells, dtype=pl.List(pl.String))
        values = self.vector(item)
        if "factor" in classes:
            return self.vector(attributes["levels"]).gather(values - 1)
        if "Date" in classes:
            return datetimes(values.cast(pl.Float64).floor() * 86_400)
        if "POSIXct" in classes:
            zone = self.vector(attributes["tzone"])[0] if "tzone" in attributes else None
            return datetimes(values.cast(pl.Float64)).dt.replace_time_zone("UTC").dt.convert_time_zone(zone or "UTC")
        if "na_values" in attributes:  # SPSS's user-defined missing values, as haven keeps them
            declared = self.vector(attributes["na_values"]).cast(values.dtype).to_list()
            values = values.set(values.is_in(declared).fill_null(False), None)
        if "na_range" in attributes:
            values = values.set(values.is_between(*self.vector(attributes["na_range"])).fill_null(False), None)
        return values

    def vector(self, item: Any) -> pl.Series:
        kind = item.info.type.name
        if kind == "STR":
            return pl.Series([self._text(element) for element in item.value], dtype=pl.String)
        if kind not in ("LGL", "INT", "REAL"):
            raise InputError("A column of an R data frame must hold numbers, text, dates or lists of them. Convert it.")
        data = np.ma.getdata(item.value)
        values = pl.Series(data.astype(data.dtype.newbyteorder("=")), nan_to_null=True)
        return values.set(pl.Series(np.ma.getmaskarray(item.value)), None)

    def _text(self, item: Any) -> str | None:
        if item.value is None:
            return None
        encoding = "utf-8" if item.info.gp & _UTF8 else "cp1252" if item.info.gp & _LATIN1 else self.encoding
        return str(item.value.decode(encoding, errors="replace"))

    def _classes(self, item: Any) -> list[str]:
        classes = self.attributes(item).get("class")
        return [] if classes is None else self.vector(classes).to_list()

    def _pairs(self, pairs: Any) -> Iterator[tuple[str, Any]]:
        """The names and values of one of R's linked lists."""
        while pairs is not None and pairs.info.type.name == "LIST":
            yield str(self._text(_resolved(pairs.tag).value)), _resolved(pairs.value[0])
            pairs = pairs.value[1]
