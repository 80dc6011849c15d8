"""Which rows of the tables make up each series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plants_lightning.errors import InputError

from ..roles import Columns
from ..table.rows import Rows
from ..table.typed_table import Table


class Grouping(NamedTuple):
    """The rows of some tables, by series.

    Attributes:
        stamps: The time of each row, if there is a time column.
        ids: The name of each series, if they have names.
        groups: The rows of each series, in file order.
    """

    rows: Rows
    stamps: np.ndarray | None
    ids: list[str] | None
    groups: list[np.ndarray]


def group_rows(tables: Sequence[Table], columns: Columns, files: Sequence[str] | None) -> Grouping:
    """Group by the id column, or without one by file. `files` names those of a folder.

    Raises:
        InputError: If a time or an id cannot be read, or no series has two rows.
    """
    rows = Rows(tables)
    stamps = _times(tables, columns) if columns.time else None
    return Grouping(rows, stamps, *_group(rows, columns.id, stamps, files))


def join(parts: list[np.ndarray]) -> np.ndarray:
    """The arrays end to end; a single one is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _times(tables: Sequence[Table], columns: Columns) -> np.ndarray:
    assert columns.time
    parts = [table.times(columns.time, columns.clock) for table in tables]
    kinds = [
        (part.dtype.kind == "M", t.require(columns.time) in t.zones)
        for part, t in zip(parts, tables, strict=True)
    ]
    if odd := [table for table, kind in zip(tables, kinds, strict=True) if kind != kinds[0]]:
        raise InputError(
            f"{odd[0].path} and {tables[0].path} give different kinds of time in "
            f"{columns.time!r}. Use numbers, local dates or dates with offsets in all files."
        )
    return join(parts)


def _group(
    rows: Rows, column: str | None, times: np.ndarray | None, files: Sequence[str] | None
) -> tuple[list[str] | None, list[np.ndarray]]:
    """The ids in order of first appearance, and the rows of each."""
    if column is None:
        ids = list(files) if files else None
        return ids, np.split(np.arange(rows.ends[-1]), rows.ends[:-1])
    found = [table.categories(column) for table in rows.tables]
    # An id in two files continues one series, unless there are no times or they start again.
    beginnings = [
        (name, None if times is None else times[end - len(codes) + first])
        for (codes, names), end in zip(found, rows.ends, strict=True)
        for name, first in zip(names, np.unique(codes, return_index=True)[1], strict=True)
    ]
    by_file = len(set(beginnings)) < len(beginnings)
    position: dict[str, int] = {}
    parts = []
    for index, (table, (codes, names)) in enumerate(zip(rows.tables, found, strict=True)):
        if "" in names:
            place = table.place(column, int(np.argmax(codes == names.index(""))))
            raise InputError(f"{place}: the id is empty. Give every row its id.")
        if by_file and files:
            names = [f"{files[index]}/{name}" for name in names]
        parts.append(np.array([position.setdefault(name, len(position)) for name in names])[codes])
    codes = join(parts)
    if len(position) == len(codes) > 1:
        raise InputError(
            f"{rows.tables[0].path}: every row has its own id in {column!r}, so each series "
            "would have one step. Give a row for each step, or list the column in "
            "--data.ignore_columns."
        )
    order = np.argsort(codes, kind="stable")
    return list(position), np.split(order, np.cumsum(np.bincount(codes))[:-1])
