"""CSV and its relatives, as columns of trimmed text."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plants_lightning.errors import InputError, listed

from ..dialect import Dialect
from ..notes import Notes
from ..table.cells import as_mask
from ..table.delimiters import WHITESPACE, describe_delimiter, find_delimiter, split_rows
from ..table.footers import ends_in_sums, split_footer
from ..table.header import Body, Header, find_header, measure_body
from ..table.line_ends import (
    without_code_fences,
    without_first_rows,
    without_stray_separators,
    without_terminators,
)
from ..table.signatures import markup_kind
from ..table.text import read_text
from ..table.typed_table import Table
from ..time.stated_clock import clock_in_first_rows, clock_in_preamble
from ..units.stated_units import unit_in_settings, units_in_row
from .file_format import Pieces, TableFormat

_SAMPLE_LINES = 200
_LONG_SAMPLE_LINES = 1000
_SAMPLE_BYTES = 1 << 20
_CHUNK_CELLS = 1 << 18
_WIDTH_REMEDY = (
    "Correct the row, or set --data.delimiter, --data.header_row or --data.skip_rows. If each "
    "row is a series, set --data.layout wide."
)


def read_delimited(path: Path, dialect: Dialect, notes: Notes) -> Table:
    """The table of a text file. Whatever `dialect` leaves unset is detected.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It is not text, is empty, has uneven rows, or its header is in doubt.
    """
    return parse_delimited(_table_text(path, dialect, notes), path, dialect, notes)


def delimited_pieces(path: Path, count: int, dialect: Dialect) -> Pieces:
    """As `TableFormat.pieces` says. Each is read below the lines that head the file."""
    above: list[bytes] = []
    before, size = 0, path.stat().st_size
    with path.open("rb") as file:
        for left in range(count, 0, -1):
            lines = file.readlines((size - file.tell()) // left + 1)
            if not lines or b"\0" in lines[0]:  # as in UTF-16, where no one byte ends a line
                raise InputError(f"{path} cannot be cut into lines.")
            raw, notes = b"".join([*above, *lines]), Notes(logs=False)
            table = parse_delimited(_table_text(path, dialect, notes, raw), path, dialect, notes)
            head = above[:-1] if above else lines[: table.rows[0] - 1]
            table.rows += before
            before += len(above) + len(lines) - len(head) - 1
            above = [*head, lines[-1]]
            yield table, notes


def _table_text(path: Path, dialect: Dialect, notes: Notes, raw: bytes = b"") -> str:
    text = read_text(path, dialect.encoding, notes, raw)
    if kind := markup_kind(text):
        raise InputError(f"{path} is {kind}, not a table. Export the data as CSV or Parquet.")
    return without_code_fences(text)


def parse_delimited(text: str, path: Path, dialect: Dialect, notes: Notes, form: str = "") -> Table:
    """As `read_delimited`, for the file's text. `form` describes it, in place of its delimiter."""
    skipped = dialect.skip_rows or 0
    skipped_lines = _first_lines(text, 0, skipped)
    text = without_terminators(without_first_rows(text, skipped), dialect.delimiter)
    try:
        delimiter, rows = _first_rows(text, path, dialect)
        body = measure_body([[cell.strip() for cell in row] for row in rows], str(path))
        text = without_stray_separators(text, delimiter)
        text, footer = split_footer(text, delimiter, body, dialect)
        if footer:
            notes.warn(f"Skipped totals or notes below {path.name}: {listed(footer, 3)}.")
            rows = rows[: text.count("\n")]
        header = find_header(rows, dialect.header_row, str(path), skipped)
        preamble = rows[skipped : (header.row or header.first_data_row) - 1]
        units = _units_below_names(rows, header, notes)
        clock, clock_rows = clock_in_first_rows(rows[header.first_data_row - 1 :])
        header = replace(header, first_data_row=header.first_data_row + clock_rows)
        width = max([len(header.names), *map(len, rows[header.first_data_row - 1 :])])
        content = text.encode()
        del text
        columns = _read_cells(content, delimiter, header, width, path, dialect)
        filled = np.array([as_mask(pc.not_equal(column, "")) for column in columns])
        if not dialect.ragged:
            _check_widths(content, delimiter, header, body, filled, path)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Look for an unclosed quote.") from None

    where = f"names in row {header.row}" if header.row else "no row of names"
    notes.info(f"Table: {form or describe_delimiter(delimiter)}, {where}.")
    if clock:
        notes.info("The first two rows of numbers give the start and the rate.")
    if not header.row and any(map(any, preamble)):
        notes.warn(
            f"The {len(preamble)} rows above the data were skipped. If one holds the column "
            "names, give it as --data.header_row."
        )
    settings = [*skipped_lines, *(" ".join(row) for row in preamble)]
    if not header.row and not filled[1:].any():
        units = [unit_in_settings(settings)]
    dialect = replace(dialect, delimiter=delimiter)
    table = _table_of(columns, filled, header, units, path, dialect, notes)
    table.stated_clock = clock or clock_in_preamble(settings, notes)
    return table


def _first_rows(text: str, path: Path, dialect: Dialect) -> tuple[str, list[list[str]]]:
    """The delimiter, and the fields of enough rows to tell the names from the data."""
    skipped = dialect.skip_rows or 0
    sample = _sample(text, dialect.header_row or skipped)
    if not any(line.strip() for line in sample):
        raise InputError(f"{path} is empty{' after the rows of --data.skip_rows' * bool(skipped)}.")
    delimiter = dialect.delimiter or find_delimiter(sample, dialect.decimal)
    sample = [without_stray_separators(line, delimiter) for line in sample]
    rows = list(split_rows(sample, delimiter))
    dialect.check_columns(widest := max(map(len, rows)), path)
    if dialect.ragged:  # or short series would pass for titles
        rows = [row + [""] * (widest - len(row)) if len(row) > 1 else row for row in rows]
    return delimiter, rows


def _table_of(
    columns: list[pa.Array],
    filled: np.ndarray,
    header: Header,
    units: list[str],
    path: Path,
    dialect: Dialect,
    notes: Notes,
) -> Table:
    """Without blank rows, spare columns and a last row of sums. `filled` is (columns, rows)."""
    keep, width = _rows_of_data(filled, path, notes), len(columns)
    names, units = (given + [""] * (width - len(given)) for given in (header.names, units))
    used = [index for index in range(width) if names[index] or filled[index].any()]
    if not header.row:
        used = list(range(used[-1] + 1))
    numbers = header.first_data_row + np.flatnonzero(keep)
    kept = [columns[index] if keep.all() else columns[index].filter(keep) for index in used]
    if as_mask(pc.ends_with(kept[-1], ";")).all():  # a row's end mark that was quoted with it
        kept[-1] = pc.utf8_rtrim(kept[-1], ";")
    names, units = [names[index] for index in used], [units[index] for index in used]
    table = Table(path, names, units, kept, numbers, dialect, notes)
    if ends_in_sums(table):
        notes.warn(f"Skipped row {table.rows[-1]} of {path.name}: it holds totals.")
        return table.head(len(table) - 1)
    return table


def _units_below_names(rows: list[list[str]], header: Header, notes: Notes) -> list[str]:
    """The first row of units between the names and the data. Other rows there are warned of."""
    units: list[str] = []
    for row in rows[header.row : header.first_data_row - 1] if header.row else ():
        if not units and (units := units_in_row(row)):
            notes.info(f"Units below the names: {listed(filter(None, units), 5)}.")
        elif any(cell.strip() for cell in row):
            notes.warn(f"Skipped a row above the data that holds no values: {listed(row, 5)}.")
    return units


def _rows_of_data(filled: np.ndarray, path: Path, notes: Notes) -> np.ndarray:
    """Which rows to keep, given which cells are `filled`, as (columns, rows)."""
    keep = np.logical_or.reduce(filled)
    if not keep.any():
        raise InputError(f"{path} has no rows of data.")
    last = int(np.flatnonzero(keep)[-1])
    if len(filled) == 1 and not keep[:last].all():
        notes.warn("Blank lines in a table of one column were read as missing values.")
        keep[:last] = True
    return keep


def _lines(content: bytes) -> Iterator[str]:
    return (line.decode() for line in io.BytesIO(content))


def _sample(text: str, skipped: int) -> list[str]:
    """The first lines; more of them if those may still be a device's long preamble."""
    sample = _first_lines(text, skipped, _SAMPLE_LINES)
    later = sample[skipped + _SAMPLE_LINES // 2 :]
    widths = {sum(map(line.count, ",;\t")) for line in later}
    characters = "".join(later)
    if len(widths) == 1 and sum(map(characters.count, "0123456789")) > len(characters) / 3:
        return sample
    return _first_lines(text, skipped, _LONG_SAMPLE_LINES)


def _first_lines(text: str, skipped: int, count: int) -> list[str]:
    lines, size = [], 0
    for match in islice(re.finditer(r".*\n|.+", text), skipped + count):
        lines.append(match[0])
        size += len(match[0])
        if size > _SAMPLE_BYTES and len(lines) > skipped + 8:
            break
    return lines


def _read_cells(
    content: bytes, delimiter: str, header: Header, width: int, path: Path, dialect: Dialect
) -> list[pa.Array]:
    """Every cell as text, so that ids keep their spelling and no word becomes NaN unseen."""
    stream = io.BytesIO(content)
    above = split_rows((line.decode() for line in iter(stream.readline, b"")), delimiter)
    for _ in range(header.first_data_row - 1):
        next(above, None)
    try:
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(256, _CHUNK_CELLS // width),  # bounds the Python strings alive
        )
        chunks = [
            [pa.array(cells, pa.large_string()) for cells in chunk.to_numpy().T] for chunk in frame
        ]
    except pd.errors.EmptyDataError:
        chunks = []
    except pd.errors.ParserError as error:
        if not dialect.ragged:
            _refuse_uneven_rows(content, delimiter, header, 0, width, path)
        below = islice(split_rows(_lines(content), delimiter), header.first_data_row - 1, None)
        if (widest := max(map(len, below), default=0)) > width:  # a later row is longer
            dialect.check_columns(widest, path)
            return _read_cells(content, delimiter, header, widest, path, dialect)
        cause = str(error).strip()
        raise InputError(f"{path} is not a table. Look for an unclosed quote. {cause}") from None
    if not chunks:
        raise InputError(f"{path} has no rows of data.")
    pieces = [list(column) for column in zip(*chunks, strict=True)]
    del chunks
    return [pc.utf8_trim_whitespace(pa.concat_arrays(pieces.pop(0))) for _ in range(width)]


def _check_widths(
    content: bytes, delimiter: str, header: Header, body: Body, filled: np.ndarray, path: Path
) -> None:
    """pandas pads a short row, though nothing says which of its fields is the absent one."""
    named = len(header.names)
    last = max((index for index in range(named) if filled[index].any()), default=0)
    shifted = header.row and any(header.names[last + 1 :])
    # A count that is off means quoted delimiters, or rows that pandas padded or cut short.
    expected = (len(filled) - 1) * (filled.shape[1] + header.first_data_row - 1)
    even = content.count(delimiter.encode()) == expected
    if shifted or not even or filled[named:].any() or not filled[last].all():
        last_named = max((index for index in range(named) if header.names[index]), default=0)
        least = max(last, last_named) + 1
        # Loggers leave off a last column for comments. Spaces may instead have cut a name in two.
        if body.width == last_named and delimiter != WHITESPACE and filled[last_named].mean() < 0.5:
            least = last_named
        _refuse_uneven_rows(content, delimiter, header, least, named, path)


def _refuse_uneven_rows(
    content: bytes, delimiter: str, header: Header, least: int, most: int, path: Path
) -> None:
    for number, row in enumerate(split_rows(_lines(content), delimiter), start=1):
        if number < header.first_data_row or least <= len(row) <= most:
            continue
        misfit_cells = row[most:] if len(row) > most else row
        if "".join(misfit_cells).strip():
            raise InputError(
                f"{path}, row {number} ({listed((cell[:30] for cell in row), 4)}) has "
                f"{len(row)} fields where the table has {len(header.names)}. {_WIDTH_REMEDY}"
            )


TEXT_TABLE = TableFormat(
    name="CSV, TSV",
    suffixes=(".csv", ".tsv", ".tab"),
    read=read_delimited,
    pieces=delimited_pieces,
    last_resort_suffixes=(".txt",),
    settings=("encoding", "delimiter", "header_row", "skip_rows", *TableFormat.CELL_SETTINGS),
)
