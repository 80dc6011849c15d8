"""What is done for every file that holds series and not a table, whatever its format."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError

from .cadence import measure
from .channels import Channel, find_channels
from .file_format import SeriesFormat
from .missing_codes import without_codes
from .notes import Notes
from .request import Request
from .roles import Columns
from .source import Source, select_channels
from .stated_clock import StatedClock
from .time_units import find_tick
from .timeline import TimedRows, arrange


def read_series_file(
    path: Path, file_format: SeriesFormat, request: Request, notes: Notes
) -> Source:
    """The series of one file, in time order and with the channels that were asked for.

    Raises:
        InputError: The file is damaged, or the request names columns or channels that it lacks.
    """
    columns = request.columns
    if file_format.has_annotations:
        columns = replace(columns, state=None, anomaly=None)
    if request.labels_optional:  # the label columns are those of the training data
        columns = replace(
            columns, label=None, indicators=(), state=None, anomaly=None, targets=(), group=None
        )
    if replace(columns, channels=(), ignore=()) != Columns():
        annotations = ""
        if file_format.has_annotations:
            annotations = " --data.state_column and --data.anomaly_column name its annotations."
        raise InputError(
            f"{path} is not a table, so it has no time, id or label column to name. Labels and "
            f"groups can come from a table given as --data.labels_from.{annotations}"
        )
    source = without_codes(file_format.read(path, request, notes), request.dialect.missing_numbers)
    source = with_settled_times(source, path, request, notes)
    chosen_by_model = request.expected and request.expected.named and source.named
    if (columns.channels or columns.ignore) and not chosen_by_model:
        source = _with_chosen_channels(source, columns, path, notes)
    request.check_channels(len(source.channels), path)
    return source


def with_settled_times(source: Source, path: Path, request: Request, notes: Notes) -> Source:
    """The source with its times in order and measured, or with those of the user's rate.

    Raises:
        InputError: Times repeat, or the file has times of its own that the rate contradicts.
    """
    if source.times and not source.cadences:  # a format that measured its times vouches for them
        source = _in_time_order(source, path, request, notes)
    if request.sample_rate is None:
        return source
    steps = [cadence.stretches[0].step for cadence in source.cadences if cadence.stretches]
    timed = [step for step in steps if step.unit != "numbers"]
    if not timed:
        return StatedClock(request.sample_rate).applied(source, notes)
    if other := [step for step in timed if step.differs(TimeStep(1 / request.sample_rate))]:
        raise InputError(
            f"--data.sample_rate is {request.sample_rate:g} a second, but {path} states a time "
            f"step of {other[0]}. Drop the flag: it does not resample."
        )
    return source


def _with_chosen_channels(source: Source, columns: Columns, path: Path, notes: Notes) -> Source:
    available = source.channels_with_units()
    ignored = find_channels(available, list(map(Channel, columns.ignore)), path)
    wanted = columns.channels or [name for name in source.channels if name not in ignored]
    if not wanted:
        raise InputError(f"--data.ignore_columns leaves {path} without a channel.")
    return select_channels(source, list(map(Channel, wanted)), path, notes)


def _in_time_order(source: Source, path: Path, request: Request, notes: Notes) -> Source:
    assert source.times
    tracks = []
    for index, (values, stamps) in enumerate(zip(source.series, source.times, strict=True)):
        name = source.ids[index] if source.ids else None
        tracks.append(TimedRows(name, values, np.arange(len(stamps)), stamps))
    tracks = arrange(
        tracks, request.timeline, lambda step: f"{path}, step {step}", notes, request.expected
    )
    labels = source.labels
    if labels and labels.per_step:
        # A filled gap has the row -1, which picks the label that is appended here.
        pairs = zip(labels.values, tracks, strict=True)
        moved = [np.append(steps, UNLABELLED)[track.rows] for steps, track in pairs]
        labels = replace(labels, values=moved)
    series = [track.values.astype(source.series[0].dtype, copy=False) for track in tracks]
    times = [track.times for track in tracks]
    cadences = [
        measure(track.times[track.recorded()], source.tick or find_tick(track.times))
        for track in tracks
    ]
    return replace(source, series=series, labels=labels, times=times, cadences=cadences)
