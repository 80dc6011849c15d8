"""Labels for stretches of recordings, from a table of starts and ends."""

import re
from dataclasses import replace

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.data.calendar import SECOND, Calendar
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError, listed
from plants_lightning.storage.output_formats import as_typed
from plants_lightning.tasks import ANOMALY, STATES, StepFlags, StepStates

from ..label_values import Labels
from ..names import is_named
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..source import Source
from ..table.rows import Rows
from ..table.typed_table import Table
from .label_columns import column_labels, spellings_of
from .spellings import encode, flags_by_values, is_normal

_UNIT = r"(time|timestamp|date|step|sample|index)?(s|secs?|seconds|ms|min)?([(\[].*[)\]])?"
_START, _END = (
    re.compile(rf"(start|begin|onset|from){_UNIT}"),
    re.compile(rf"(end|stop|offset|to){_UNIT}"),
)
_COUNTED = re.compile(r".*(step|sample|index)")
_ROUNDING = 1e-3  # of a step
_ENOUGH_RECORDINGS = 5


def stretch_columns(table: Table) -> tuple[str, str] | None:
    """The columns of the starts and of the ends, if it has both."""
    starts, ends = ([c for c in table.columns if is_named(c, name)] for name in (_START, _END))
    return (starts[0], ends[0]) if starts and ends else None


def find_stretches(
    source: Source, table: Table, columns: tuple[str, str], owners: np.ndarray, notes: Notes
) -> np.ndarray:
    """(rows, 3): the series of each row, its first step, and the step after its last.

    A stretch holds the step at its end, unless another starts there.

    Args:
        source: The recordings.
        table: A row for each stretch.
        columns: Its `stretch_columns`.
        owners: (rows,), the index of each row's series.
        notes: Takes how numbers were understood.

    Raises:
        InputError: If a stretch is backwards, holds no step, or overlaps another or the data's end.
    """
    stated = [table.times(column) for column in columns]
    if table.find("time") and (table.text("time") != table.text(columns[0])).any():
        notes.warn(f"In {table.path}, {listed(columns)} count, and the column 'time' does not.")
    places = np.column_stack([owners, owners, owners])
    for index in np.unique(owners).tolist():
        rows, steps = np.flatnonzero(owners == index), _steps_clock(source, index)
        starts, ends = (
            _on_clock(times[rows], table, column, source, index, notes)
            for times, column in zip(stated, columns, strict=True)
        )
        order = np.lexsort((ends, starts))
        rows, starts, ends = rows[order], starts[order], ends[order]
        step = float(np.median(np.diff(steps))) if len(steps) > 1 else 1.0
        slack = _ROUNDING * step
        firsts, stops = np.searchsorted(steps, [starts - slack, ends + slack])
        stops[:-1] = np.minimum(stops[:-1], firsts[1:])
        problems = {
            "ends before it starts": ends < starts,
            f"lies outside the data, which runs {_extent(source, index)}": (
                (starts < -step - slack) | (ends > steps[-1] + step + slack)
            ),
            "overlaps the one in row {before}": np.r_[False, starts[1:] < ends[:-1] - slack],
            "holds no step of the data": stops <= firsts,
        }
        for problem, flags in problems.items():
            if flags.any():
                row, before = rows[flags.argmax()], rows[flags.argmax() - 1]
                start, end = (table.text(column)[row] for column in columns)
                raise InputError(
                    f"{table.path}, row {table.rows[row]}: the stretch from {start} to {end} "
                    f"{problem.replace('{before}', str(table.rows[before]))}. Correct the row, "
                    "and give its times as the data has them."
                )
        places[rows, 1], places[rows, 2] = firsts, stops
    return places


def with_stretch_labels(
    source: Source, table: Table, places: np.ndarray, roles: Columns, request: Request, notes: Notes
) -> Source:
    """A label for each step or, if the task labels whole series, each stretch as a series."""
    kind, rows = request.task_record.labels, Rows([table])
    if kind is not None and not kind.per_step:
        groups = list(np.arange(len(table))[:, None])
        labels = request.read_labels(
            lambda: column_labels(rows, groups, roles, request, notes), notes
        )
        notes.info(f"Each of the {len(table):,} stretches in {table.path} is a series.")
        return replace(_cut(source, places), labels=labels)
    if not isinstance(kind, StepStates | StepFlags | None):
        raise InputError(f"The task {request.task!r} takes no labels for stretches.")
    names: list[str | None] = ["anomaly"] * len(table)
    if roles.label_columns:
        codes, spellings = spellings_of(rows, roles.label_columns[0])
        names = [(name := spellings[code]) and as_typed(name) for code in codes[:-1]]
    if isinstance(kind, StepFlags):
        task, classes, outside = ANOMALY.name, tuple[str, ...](), 0
        codes = np.array([UNLABELLED if name is None else not is_normal(name) for name in names])
        if request.anomaly_values:
            codes = flags_by_values(names, request.anomaly_values, str(table.path), notes)
    elif roles.label_columns and any(names):
        (codes, classes), task, outside = encode(names, str(table.path)), STATES.name, UNLABELLED
    else:
        raise InputError(f"No stretch in {table.path} has a label. Fill in a column named label.")
    if kind is None:
        notes.info(
            f"The stretches in {table.path} were read as states. For anomalies, or for a series "
            "from each, set --data.task to anomaly or classification."
        )
    steps = [np.full(length, outside) for length in source.as_split().lengths()]
    for (index, first, stop), code in zip(places, codes, strict=True):
        steps[index][first:stop] = code
    labels = request.read_labels(lambda: Labels(task, steps, classes), notes)
    return replace(source, labels=labels)


def _cut(source: Source, places: np.ndarray) -> Source:
    """Stretches of one recording are alike, so where there are enough, each is a group."""
    split, owners = source.as_split(), places[:, 0].tolist()
    names = [split.name(index) for index in owners]
    groups = names if len(set(owners)) >= _ENOUGH_RECORDINGS else None
    return replace(
        source,
        series=[source.series[index][first:stop] for index, first, stop in places],
        times=source.times and [source.times[index][first:stop] for index, first, stop in places],
        ids=[f"{name}@{first}" for name, first in zip(names, places[:, 1], strict=True)],
        cadences=source.cadences and [source.cadences[index] for index in owners],
        groups=[source.groups[index] for index in owners] if source.groups else groups,
        files=None,
        rows=None,
    )


def _steps_clock(source: Source, index: int) -> np.ndarray:
    """The time of each step since the first: in seconds for dates, and without times in steps."""
    if not source.times:
        return np.arange(len(source.series[index]), dtype=np.float64)
    since = source.times[index] - source.times[index][0]
    return np.asarray(since / SECOND if since.dtype.kind == "m" else since, np.float64)


def _on_clock(
    times: np.ndarray, table: Table, column: str, source: Source, index: int, notes: Notes
) -> np.ndarray:
    """Some of a column's times, in the terms of `_steps_clock`."""
    first = source.times[index][0] if source.times else np.int64(0)
    tick, where = table.tick(column, times), f"The column {column!r} of {table.path}"
    if column in table.unnamed and source.times:  # as in Audacity's tracks
        tick = TimeStep(1)
    if first.dtype.kind == times.dtype.kind == "M":
        if column not in table.zones:
            times = (source.calendar or Calendar()).from_local(times)
        elif not (source.calendar and source.calendar.zone):
            notes.warn(f"{where} has a time zone. The data has none, and is taken to be in UTC.")
        return np.asarray((times - first) / SECOND)
    if times.dtype.kind == "M":
        raise InputError(f"{where} holds dates, and the data has none. Give its times or steps.")
    seconds = tick.size if tick.unit == "seconds" else None
    if first.dtype.kind == "M":
        if table.kind(column) == "clock" or is_named(column, _COUNTED):
            raise InputError(f"{where} must hold whole dates, or seconds since the data began.")
        if seconds is None:
            notes.warn(f"{where} was read as seconds since the data began.")
        return times * (seconds or 1.0)
    own = source.cadences[index].tick if source.times else None
    if own and is_named(column, _COUNTED):
        raise InputError(f"{where} counts steps, but the data has times. Give those.")
    if not own and (seconds or (times % 1).any()):
        raise InputError(f"{where} holds times, and the data has none. Set --data.sample_rate.")
    factor = tick.ratio(own) if own and seconds else 1
    if factor is None:
        notes.warn(f"The data's times state no unit, and are taken to be in that of {table.path}.")
    return np.asarray((times if factor in (None, 1) else times * factor) - first, np.float64)


def _extent(source: Source, index: int) -> str:
    times = source.times[index][[0, -1]] if source.times else [0, len(source.series[index]) - 1]
    first, last = source.calendar.local(np.asarray(times)) if source.calendar else times
    return f"from {first} to {last}"
