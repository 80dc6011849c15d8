"""Excel workbooks. A sheet is read by the rules for text tables, with its titles and units."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.errors import InputError, listed

from ..dialect import Dialect
from ..names import NameIndex
from ..notes import Notes
from ..table.cells import CLOCK
from ..table.typed_table import Table
from .delimited import parse_delimited
from .file_format import TableFormat, refusing_damage, zipped_bytes

_FIRST_DAY = "1900-01-01 00:00:00"
_FAR = 200  # empty rows or columns
_MOST_STRAYS = 10


class _Seconds(str):
    """The cell of a duration, with its other spelling if it is a day at most."""

    clock = ""


def read_workbook(path: Path, dialect: Dialect, notes: Notes) -> Table:
    """The sheet that `dialect.key` names, or else the first that is not empty.

    Raises:
        InputError: The workbook is damaged or lacks the sheet, or the sheet is no table.
    """
    import openpyxl

    damaged = f"{path} is damaged, encrypted or no workbook ({{kind}}). Save it again."
    with refusing_damage(damaged), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about styles and charts
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet = _chosen_sheet(book.worksheets, path, dialect.key, notes)
        rows = [_cells(row, dialect.decimal) for row in sheet.iter_rows(values_only=True)]
    rows = _without_strays(rows, path, notes)
    _spell_times_of_day(rows)
    width = max(map(len, rows), default=0)
    dialect.check_columns(width, path)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) if row else [] for row in rows)
    form = f"the sheet {sheet.title!r}"
    return parse_delimited(text.getvalue(), path, replace(dialect, delimiter="\t"), notes, form)


def _without_strays(rows: list[list[str]], path: Path, notes: Notes) -> list[list[str]]:
    """A few cells far from the table would stretch it over millions of empty ones."""
    height = _extent(np.array([len(row) - row.count("") for row in rows], np.int64))
    in_columns = np.zeros(max(map(len, rows), default=0), np.int64)
    for row in rows[:height]:
        in_columns[: len(row)] += np.array(row, dtype=object) != ""
    width = _extent(in_columns)
    for number, row in enumerate(rows, 1):
        if any(row[width:] if number <= height else row):
            notes.warn(f"Ignored a cell in row {number:,} of {path.name}, far from the table.")
    return [row[:width] for row in rows[:height]]


def _spell_times_of_day(rows: list[list[str]]) -> None:
    """Excel may keep them as durations, or as times on its first day, on which 24:00 falls too."""
    for above, row in pairwise(rows):
        column = row.index(_FIRST_DAY) if _FIRST_DAY in row else len(above)
        if column < len(above) and re.match(CLOCK, above[column]):
            row[column] = "24:00:00"
    for column in {n for row in rows for n, cell in enumerate(row) if n and _clock(cell)}:
        timed = [row for row in rows if column < len(row) and _clock(row[column])]
        stamps = [(row[column - 1], _clock(row[column])) for row in timed]
        # Unlike a measured duration, a time follows a date, and rises until that changes.
        rises = sum(now[0] == later[0] and now[1] < later[1] for now, later in pairwise(stamps))
        if rises > 0.7 * len(stamps) and all(date.endswith(" 00:00:00") for date, _ in stamps):
            for row in timed:
                row[column] = _clock(row[column])


def _clock(cell: str) -> str:
    if isinstance(cell, _Seconds):
        return cell.clock
    return cell[11:] if cell.startswith(_FIRST_DAY[:11]) else ""


def _extent(counts: np.ndarray) -> int:
    """How many rows or columns the table has, given the number of cells in each."""
    filled = np.flatnonzero(counts)
    beyond = counts.sum() - np.cumsum(counts)[filled]
    is_end = (np.diff(filled, append=len(counts) + _FAR) > _FAR) & (beyond <= _MOST_STRAYS)
    return int(filled[is_end][0]) + 1 if len(filled) else 0


def _chosen_sheet(sheets: list[Any], path: Path, key: str | None, notes: Notes) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a wrong extent, which would cut the data
    titles = [sheet.title for sheet in sheets]
    if key is not None:
        if (title := NameIndex(titles).find(key)) is None:
            raise InputError(f"--data.key is {key!r}, but {path} has the sheets {listed(titles)}.")
        return sheets[titles.index(title)]
    filled = [sheet for sheet in sheets if any(map(_cells, sheet.iter_rows(values_only=True)))]
    if not filled:
        raise InputError(f"{path} is empty.")
    if filled[1:]:
        notes.warn(
            f"The sheet {filled[0].title!r} was read, and not "
            f"{listed(sheet.title for sheet in filled[1:])}. Choose one with --data.key."
        )
    return filled[0]


def _cells(row: Iterable[Any], decimal: str | None = None) -> list[str]:
    cells = [_spelled(value, decimal) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _spelled(value: Any, decimal: str | None) -> str:
    """Numbers get the decimal mark that the user named for the cells of text."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        seconds = _Seconds(_spelled(value.total_seconds(), decimal))
        if timedelta(0) <= value <= timedelta(days=1):
            seconds.clock = "24:00:00" if value.days else (datetime.min + value).time().isoformat()
        return seconds
    if isinstance(value, float):
        return repr(value).replace(".", decimal or ".")
    return " ".join(str(value).split())


WORKBOOK = TableFormat(
    name=".xlsx",
    suffixes=(".xlsx", ".xlsm"),
    read=read_workbook,
    size=zipped_bytes,
    settings=("header_row", "skip_rows", "key", *TableFormat.CELL_SETTINGS),
    needs_majority=True,
)
