"""The times of series that are already apart, as those of arrays and recordings are."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError

from ..cadence import measure
from ..notes import Notes
from ..request import Request
from ..source import Source
from .gaps import TimedRows
from .stated_clock import StatedClock
from .time_units import find_tick
from .timeline import arrange_in_calendar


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


def _in_time_order(source: Source, path: Path, request: Request, notes: Notes) -> Source:
    assert source.times
    tracks = []
    for index, (values, stamps) in enumerate(zip(source.series, source.times, strict=True)):
        name = source.ids[index] if source.ids else None
        tracks.append(TimedRows(name, values, np.arange(len(stamps)), stamps))
    zone = source.calendar.zone if source.calendar else None
    tracks, calendar = arrange_in_calendar(
        tracks, request.timeline, lambda step: f"{path}, step {step}", notes, request.expected, zone
    )
    labels = source.labels
    if labels and labels.per_step:
        pairs = zip(labels.values, tracks, strict=True)
        labels = replace(labels, values=[track.at_steps(old) for old, track in pairs])
    series = [track.values.astype(source.series[0].dtype, copy=False) for track in tracks]
    times = [track.times for track in tracks]
    cadences = [
        measure(
            track.times[track.recorded()], source.tick or find_tick(track.times), None, calendar
        )
        for track in tracks
    ]
    return replace(
        source, series=series, labels=labels, times=times, cadences=cadences, calendar=calendar
    )
