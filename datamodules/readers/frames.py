"""pandas DataFrames, whose columns get the roles that those of a file would."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plants_lightning.data import Schema, Split
from plants_lightning.data.calendar import Calendar
from plants_lightning.data.frames import aligned_labels
from plants_lightning.errors import InputError
from plants_lightning.tasks import NO_TASK

from .array_likes import is_ragged
from .arrays import array_source
from .columns.assignment import detect_columns
from .columns.period_rows import unfolded
from .columns.rows_to_series import table_source
from .columns.wide_tables import wide_source
from .formats.parquet import arrow_table
from .labels.label_arrays import array_labels
from .missing_codes import warn_of_codes
from .names import NameIndex
from .notes import Notes
from .request import Request, Timeline
from .roles import Columns
from .source import Source, match_channels
from .table.typed_table import Table
from .time.settled_times import with_settled_times
from .time.step_matching import match_step

_LABELS = "y of each row"


def read_frame(frame: pd.DataFrame, y: Any, origin: str, request: Request, notes: Notes) -> Source:
    """The series of a DataFrame. One that holds nothing but channels is read as an array.

    Args:
        frame: A row for each step; or for each series, if the request's layout says so.
        y: A label for each row, or for each series in order of first appearance, or None.
        origin: What messages call the frame.
        request: Gives the roles that the user named, the task and the expected channels.
        notes: Takes how the columns were understood.

    Raises:
        InputError: If a role is in doubt, a cell does not suit it, or `y` does not fit.
    """
    source = _frame_source(frame, y, origin, request, notes)
    warn_of_codes(source, (), notes)
    if request.expected:
        source = match_channels(source, request.expected, origin, notes)
    return match_step(source, request, origin, notes) if source.times else source


def series_for_model(
    frame: pd.DataFrame, schema: Schema | None, fills_gaps: bool
) -> tuple[Split, list[np.ndarray]]:
    """The frame's series with a model's channels, and the row of each of their steps."""
    if schema and frame.shape[1] == len(schema.channels):
        index = NameIndex(list(map(str, frame.columns)))
        if not any(map(index.find, schema.channels)):  # as an array would be, by position
            schema, frame = None, frame.set_axis(range(frame.shape[1]), axis="columns")
    request = Request(
        timeline=Timeline(gaps=None if fills_gaps else "keep"),
        layout="channels_last",
        task=NO_TASK.name,
        expected=schema,
    )
    source = read_frame(frame, None, "The DataFrame", request, Notes())
    return source.as_split(), list(source.rows or [np.arange(len(frame))])


def _frame_source(
    frame: pd.DataFrame, y: Any, origin: str, request: Request, notes: Notes
) -> Source:
    y = aligned_labels(y, frame)
    if request.layout != "periods" and _is_plain(frame, origin, request):
        return _with_dates(
            array_source(frame, y, origin, request, notes), frame, origin, request, notes
        )
    if y is not None and request.columns.label_columns:
        raise InputError(f"The labels of {origin} are given both as y and as a column. Drop one.")
    if y is not None and not request.rows_are_series and _labels_each_row(y, frame):
        frame = frame.assign(**{_LABELS: pd.Series(y).to_numpy()})
        request, y = replace(request, columns=replace(request.columns, label=_LABELS)), None
    table = as_table(frame, origin, request, notes)
    if request.layout == "periods":
        table = unfolded(table, request, notes)
    # With a y, the frame's own labels are of no use, and only have to stay out of the channels.
    for_frame = request if y is None else replace(request, task=NO_TASK.name)
    if request.rows_are_series:
        source = wide_source(table, for_frame, notes)
    else:
        source = table_source([table], None, for_frame, notes)
    if y is None:
        return source
    series, y = source.series, aligned_labels(y, frame, source.ids)
    labels = request.read_labels(lambda: array_labels(y, series, origin, request, notes), notes)
    return replace(source, labels=labels)


def _labels_each_row(y: Any, frame: pd.DataFrame) -> bool:
    return getattr(y, "ndim", 1) == 1 and not is_ragged(y) and len(y) == len(frame)


def _is_plain(frame: pd.DataFrame, origin: str, request: Request) -> bool:
    """Whether every column is one of numbers, and none has a role other than a channel's."""
    is_numeric = all(dtype.kind in "fiub" for dtype in frame.dtypes)
    if request.columns != Columns() or not is_numeric or frame.index.nlevels > 1:
        return False
    names_repeat = len(set(map(str, frame.columns))) < frame.shape[1]
    if frame.empty or names_repeat or request.rows_are_series:
        return True
    if not any(isinstance(name, str) for name in frame.columns):
        return True
    quiet = Notes(logs=False)
    table = as_table(frame.reset_index(drop=True), origin, request, quiet)
    try:
        columns, _ = detect_columns([table], None, replace(request, task=None), quiet)
    except InputError:
        return False
    return len(columns.channels) == frame.shape[1]


def _with_dates(
    source: Source, frame: pd.DataFrame, origin: str, request: Request, notes: Notes
) -> Source:
    """A sorted index of dates gives times to the rows of an array, and leaves them as they are."""
    index = frame.index
    is_dated = isinstance(index, pd.DatetimeIndex) and not index.hasnans
    if not (is_dated and index.is_monotonic_increasing and index.is_unique):
        return source
    if len(source) > 1 or len(source.series[0]) != len(index):
        return source
    if not request.timeline.sets_step:
        request = replace(request, timeline=replace(request.timeline, gaps="keep"))
    stamps = pa.array(index)
    timed = replace(source, times=[stamps.to_numpy()], calendar=Calendar(stamps.type.tz))
    return with_settled_times(timed, Path(origin), request, notes)


def as_table(frame: pd.DataFrame, origin: str, request: Request, notes: Notes) -> Table:
    """The frame as a table. An index counts as a column if it has a name or holds dates."""
    names, columns = [], []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_dated = isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)
        if name not in frame.columns and (name is not None or is_dated):
            names.append("time" if name is None else str(name))
            columns.append(values)
    for name, values in frame.items():
        names.append(" ".join(map(str, name)) if isinstance(name, tuple) else str(name))
        columns.append(values)
    table = pa.Table.from_arrays(list(map(_as_arrow, columns)), names)
    return arrow_table(table, Path(origin), request.dialect, notes)


def _as_arrow(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):  # mixed types
        return pa.array([None if pd.isna(value) is True else str(value) for value in values])
