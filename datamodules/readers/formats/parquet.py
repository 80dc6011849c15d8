"""Parquet files, as columns of numbers, timestamps, text or lists."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from plants_lightning.errors import DatasetNotFoundError, InputError

from ..dialect import Dialect
from ..notes import Notes
from ..table.signatures import PARQUET_START
from ..table.typed_table import Table
from .file_format import Pieces, TableFormat, refusing_damage

PARQUET_SUFFIXES = (".parquet", ".pq")


def unpacked_bytes(path: Path) -> int:
    """The size of the table as float64, from the file's footer alone."""
    with _open(path) as file:
        return 8 * file.metadata.num_rows * file.metadata.num_columns


def read_parquet(path: Path, dialect: Dialect, notes: Notes) -> Table:
    """The table of a Parquet file, with durations in seconds.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It is damaged, empty, or has more columns than `dialect` allows.
    """
    with _open(path) as file:
        dialect.check_columns(file.metadata.num_columns, path)
        try:
            return arrow_table(file.read(), path, dialect, notes)
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} cannot be read ({error}). Export it again.") from None


def parquet_pieces(path: Path, count: int, dialect: Dialect) -> Pieces:
    """As `TableFormat.pieces` says."""
    with _open(path) as file, refusing_damage("{error}"):
        dialect.check_columns(file.metadata.num_columns, path)
        shared, before = list[pa.RecordBatch](), 0
        for batch in file.iter_batches(-(-file.metadata.num_rows // count), use_threads=False):
            notes = Notes(logs=False)
            table = arrow_table(pa.Table.from_batches([*shared, batch]), path, dialect, notes)
            table.rows += before
            shared, before = [batch[-1:]], table.rows[-1] - 1
            yield table, notes


def arrow_table(table: pa.Table, path: Path, dialect: Dialect, notes: Notes) -> Table:
    """An Arrow table as one of ours. `path` names it in messages. InputError if it is empty."""
    if not table.num_rows:
        raise InputError(f"{path} has no rows of data.")
    fields = zip(table.columns, table.schema, strict=True)
    columns = [_plain(cells.combine_chunks(), field) for cells, field in fields]
    names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    units = ["s" if pa.types.is_duration(field.type) else "" for field in table.schema]
    rows = np.arange(1, table.num_rows + 1)
    return Table(path, names, units, columns, rows, dialect, notes, is_parquet=True)


def _open(path: Path) -> pq.ParquetFile:
    if not path.is_file():
        raise DatasetNotFoundError("The file", path, "Check the path.")
    try:
        return pq.ParquetFile(path, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a whole Parquet file ({error}) Export it again.") from None


def _plain(cells: pa.Array, field: pa.Field) -> pa.Array:
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _plain(cells.dictionary_decode(), field)
    if frequency := _period_frequency(field):
        ordinals = getattr(cells, "storage", cells).fill_null(pd.NaT.value).to_numpy()
        return pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())
    binary = pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
    if isinstance(kind, pa.BaseExtensionType) or (binary and not _is_utf8(cells)):
        return pa.array(["(unsupported type)"] * len(cells), pa.large_string())
    if pa.types.is_duration(kind):
        return pa.array(cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(cells.cast(pa.float64())), None, cells)
    as_is = (pa.types.is_integer, pa.types.is_boolean, pa.types.is_timestamp, pa.types.is_date)
    if pa.types.is_nested(kind) or any(test(kind) for test in as_is):
        return cells
    return pc.utf8_trim_whitespace(cells.cast(pa.large_string()))


def _period_frequency(field: pa.Field) -> str | None:
    """pandas stores periods as counts. Arrow knows the type only once pandas has registered it."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    return getattr(field.type, "freq", None)


def _is_utf8(cells: pa.Array) -> bool:
    try:
        cells.cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


PARQUET = TableFormat(
    name="Parquet",
    suffixes=PARQUET_SUFFIXES,
    signature=PARQUET_START,
    read=read_parquet,
    pieces=parquet_pieces,
    size=unpacked_bytes,
    settings=TableFormat.CELL_SETTINGS,
)
