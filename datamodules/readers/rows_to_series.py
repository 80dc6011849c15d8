"""From the rows of one or more tables to series and their labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema, numbered_channels
from plants_lightning.errors import InputError

from .cadence import Cadence, measure
from .channels import Channel, converted, first_units, locate, plan_conversions, with_units
from .columns import channels_of, detect_columns, has_names, matches_by_name
from .label_columns import column_labels
from .notes import Notes
from .request import Request
from .roles import Columns
from .rows import Rows
from .source import Source, compact
from .timeline import TimedRows, arrange
from .typed_table import Table


def table_source(
    tables: Sequence[Table], names: Sequence[str] | None, request: Request, notes: Notes
) -> Source:
    """Series from tables of the same columns, in time order and with their labels.

    Args:
        tables: One for each file.
        names: For a folder, the name of each file's series; else None.
        request: The roles that the user gave, and what to do with gaps and repeated times.
        notes: Takes what was detected, converted or ignored.

    Raises:
        InputError: If a role is in doubt, or a cell does not suit its column's role.
    """
    columns = detect_columns(tables, request.columns, request.task, request.expected, notes)
    request.check_channels(len(columns.channels), tables[0].path)
    rows = Rows(tables)
    stamps = _times(tables, columns) if columns.time else None
    ids, groups = _group(rows, columns.id, stamps, names)
    values, units = _values(tables, columns.channels, request.expected, notes)
    series = [values if len(groups) == 1 else values[group] for group in groups]
    del values
    times, cadences = None, []
    if columns.time and stamps is not None:
        tracks = [
            TimedRows(ids[index] if ids else None, series[index], group, stamps[group])
            for index, group in enumerate(groups)
        ]
        timeline = request.timeline
        if any(table.in_utc for table in tables):
            timeline = replace(timeline, timezone=None)
        tracks = arrange(tracks, timeline, rows.place, notes)
        series, groups = [track.values for track in tracks], [track.rows for track in tracks]
        times = [track.times for track in tracks]
        cadences = _cadences(tracks, rows, columns.time, stamps)
    elif any(len(table) <= table.rows[-1] - table.rows[0] for table in tables):
        notes.warn(
            "Empty rows within the data were skipped. If they are steps with no values, write "
            "NaN in them or add a time column."
        )
    labels = request.read_labels(lambda: column_labels(rows, groups, columns, request.task), notes)
    named = has_names(tables[0], columns.channels)
    channels = columns.channels if named else numbered_channels(len(columns.channels))
    return Source(compact(series), channels, named, labels, ids, times, units, cadences)


def _join(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _values(
    tables: Sequence[Table], columns: Sequence[str], expected: Schema | None, notes: Notes
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The channels of all tables, each in the expected unit or else in the first one stated."""
    first = wanted = channels_of(tables[0], columns)
    if expected and matches_by_name(tables[0], expected):
        wanted = with_units(expected.channels, expected.units)
    found = [first, *(_same_channels(table, first) for table in tables[1:])]
    units = first_units([wanted, *found])
    wanted = with_units([channel.name for channel in wanted], units)
    parts = []
    for table, channels in zip(tables, found, strict=True):
        plan = plan_conversions(channels, wanted, table.path, notes)
        parts.append(converted(table.matrix([channel.name for channel in channels]), plan))
    return _join(parts), units


def _same_channels(table: Table, wanted: Sequence[Channel]) -> list[Channel]:
    pairs = zip(locate(table.channels, wanted), wanted, strict=True)
    return [found or Channel(table.require(channel.name)) for found, channel in pairs]


def _cadences(
    tracks: Sequence[TimedRows], rows: Rows, column: str, stamps: np.ndarray
) -> list[Cadence]:
    parts = np.split(stamps, rows.ends[:-1])
    ticks = [table.tick(column, part) for table, part in zip(rows.tables, parts, strict=True)]
    cadences = []
    for track in tracks:
        recorded = track.recorded()
        files = np.searchsorted(rows.ends, track.rows[recorded], side="right")
        cadences.append(measure(track.times[recorded], ticks[files[0]], files))
    return cadences


def _times(tables: Sequence[Table], columns: Columns) -> np.ndarray:
    assert columns.time
    parts = [table.times(columns.time, columns.clock) for table in tables]
    kinds = [
        (part.dtype.kind == "M", bool(t.in_utc)) for part, t in zip(parts, tables, strict=True)
    ]
    if odd := [table for table, kind in zip(tables, kinds, strict=True) if kind != kinds[0]]:
        raise InputError(
            f"{odd[0].path} and {tables[0].path} give different kinds of time in "
            f"{columns.time!r}. Use numbers, local dates or dates with offsets in all files."
        )
    return _join(parts)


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
    codes = _join(parts)
    if len(position) == len(codes) > 1:
        raise InputError(
            f"{rows.tables[0].path}: every row has its own id in {column!r}, so each series "
            "would have one step. Give a row for each step, or list the column in "
            "--data.ignore_columns."
        )
    order = np.argsort(codes, kind="stable")
    return list(position), np.split(order, np.cumsum(np.bincount(codes))[:-1])
