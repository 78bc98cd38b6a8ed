"""Binary file formats, told by their first bytes where they have a mark, and otherwise by their names."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from simfex.schemas.errors import InputError, StudyError, suggestion
from simfex.schemas.sources import Source
from simfex.tasks.ingest.formats.databases import open_duckdb
from simfex.tasks.ingest.formats.header_row import MAX_TITLE_ROWS, find_header, fullest, with_row_name
from simfex.tasks.ingest.formats.opened import IsId, RawTable
from simfex.tasks.ingest.formats.r_data import OBJECT_MARKS, WORKSPACE_MARKS, open_r_data
from simfex.tasks.ingest.formats.statistical import READERS, open_statistical
from simfex.tasks.ingest.formats.streams import decompressed

_STATISTICAL_MARKS = {b"$FL2": ".sav", b"$FL3": ".zsav", b"<stata_dta>": ".dta", b"HEADER RECORD***": ".xpt"}


def from_lazy(name: str, frame: pl.LazyFrame) -> RawTable:
    return RawTable(name, frame.collect_schema().names(), lambda wanted: frame.select(pl.nth(wanted)).collect())


def open_binary(path: Path, name: str, source: Source, is_id: IsId) -> RawTable | None:
    """None for what should be read as text."""
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]] or [""]
    if suffixes[-1] in (".xlsx", ".xlsm", ".xls"):
        _refuse_options(name, source, "table", "query")
        return _open_workbook(path, name, source, is_id)
    with decompressed(path) as stream:
        start, plain = stream.read(16), isinstance(stream, io.BufferedReader)

    def content() -> Any:
        with decompressed(path) as stream:
            return str(path) if plain else io.BytesIO(stream.read())

    if start[8:12] == b"DUCK":
        return open_duckdb(path, name, source)
    if start.startswith(WORKSPACE_MARKS + OBJECT_MARKS):
        _refuse_options(name, source, "query", "sheet")
        with decompressed(path) as stream:
            return open_r_data(stream.read(), name, source, is_id)
    _refuse_options(name, source, "table", "query", "sheet")
    if start.startswith(b"PAR1") or ".parquet" in suffixes:
        return from_lazy(name, pl.scan_parquet(content(), glob=False, hive_partitioning=False))
    if start.startswith(b"ARROW1"):
        return from_lazy(name, pl.scan_ipc(content(), glob=False, hive_partitioning=False))
    if start.startswith(b"\xff\xff\xff\xff"):
        return from_lazy(name, pl.read_ipc_stream(content()).lazy())
    marked = [suffix for mark, suffix in _STATISTICAL_MARKS.items() if start.startswith(mark)]
    for suffix in marked + suffixes:
        if suffix in READERS:
            if suffix == ".xpt" and plain and path.stat().st_size % 80:
                raise InputError(f"{name} is not a whole XPT file: it is cut short, or is a web page. Fetch it again.")
            return open_statistical(path, name, suffix, content(), source)
    return None


def _refuse_options(name: str, source: Source, *options: str) -> None:
    for option in options:
        if getattr(source, option) is not None:
            rest = ", and move its conditions to `subjects.where`, or export its result" if option == "query" else ""
            raise StudyError(f"{name}: `{option}` does not apply to this kind of file. Remove it{rest}.")


def _open_workbook(path: Path, name: str, source: Source, is_id: IsId) -> RawTable:
    import fastexcel

    sheets = fastexcel.read_excel(path).sheet_names
    if source.sheet is not None and source.sheet not in sheets:
        raise StudyError(f"{name} has no sheet `{source.sheet}`. {suggestion(source.sheet, sheets)}")

    def load(sheet: str, **options: Any) -> pl.DataFrame:
        cells = fastexcel.read_excel(path).load_sheet(sheet, header_row=None, **options)
        if options["dtypes"] == "float":
            return cells.to_polars()
        batch, errors = cells.to_arrow_with_errors()
        frame = pl.DataFrame(batch)
        for error in errors.errors if errors else ():  # such as #DIV/0!, which must not pass for a blank
            if "Error(NA)" not in error.detail:
                frame[error.offset_position] = "#ERROR"
        return frame

    tops = {
        sheet: [
            [(cell or "").strip() for cell in row]
            for row in load(sheet, n_rows=MAX_TITLE_ROWS + 1, dtypes="string").rows()
        ]
        for sheet in ([source.sheet] if source.sheet else sheets)
    }
    tops = {sheet: rows for sheet, rows in tops.items() if rows}
    if not tops:
        raise InputError(f"{name} is empty. Export it again.")
    matching = [sheet for sheet, rows in tops.items() if find_header(rows, is_id) is not None]
    if len(matching) > 1:
        raise StudyError(
            f"{name} has several sheets with the id column. Set `sheet` to one of: {', '.join(matching)}. To read"
            " several, list the file once for each."
        )
    sheet = (matching or list(tops))[0]
    top = find_header(tops[sheet], is_id)
    top = fullest(tops[sheet]) if top is None else top

    def read(wanted: list[int]) -> pl.DataFrame:
        # Read as text, numbers are rounded to nine decimals; so take each number cell from a numeric reading.
        text, numbers = (load(sheet, dtypes=kind)[top + 1 :, wanted] for kind in ("string", "float"))
        same = [(text[c].cast(pl.Float64, strict=False) - numbers[c]).abs() < 1e-8 for c in text.columns]
        return text.select(
            pl.when(close & (numbers[c] % 1 != 0)).then(numbers[c].cast(pl.String)).otherwise(text[c]).alias(c)
            for c, close in zip(text.columns, same, strict=True)
        )

    return RawTable(name, with_row_name(tops[sheet][top], is_id), read)
