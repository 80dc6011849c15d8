"""Putting the series of a source on one step, with a row for each step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data.calendar import Calendar, are_dates
from plants_lightning.data.time_grid import Grid, describe_time, grid_at
from plants_lightning.data.time_step import TimeStep

from ..names import name_key
from ..notes import Notes
from ..request import Request
from ..source import Source, compact
from .calendars import find_calendar
from .gaps import TimedRows, check_growth, describe_gaps
from .resampling import Method, Resampler


def in_even_steps(
    source: Source, step: TimeStep, methods: Sequence[Method | None], request: Request, notes: Notes
) -> Source:
    """The source with each series merged by its method, if it has one, and its gaps filled.

    Raises:
        InputError: If filling the gaps would make the data many times longer.
    """
    assert source.times is not None
    timeline, calendar, labels = request.timeline, source.calendar, source.labels
    stepwise = list(labels.values) if labels and labels.per_step else []
    counted, tracks = _counted(source, request), []
    resampler = Resampler(step, calendar or Calendar(), from_monday=bool(timeline.resample))
    for index, (values, stamps) in enumerate(zip(source.series, source.times, strict=True)):
        name = source.ids[index] if source.ids else None
        track, cadence = (
            TimedRows(name, values, np.arange(len(stamps)), stamps),
            source.cadences[index],
        )
        if method := methods[index]:
            merged = resampler.merged(track, cadence, method)
            if method == "total" and not counted.all():  # prices do not add up
                means = resampler.merged(track, replace(cadence, stretches=()), "mean")
                merged.values[:, ~counted] = means.values[:, ~counted]
            if labels and stepwise and method in ("first", "latest"):
                stepwise[index] = stepwise[index][merged.rows]
            elif labels and stepwise:
                stepwise[index] = labels.kind.merge_steps(stepwise[index], merged.rows)
            track = replace(merged, rows=np.arange(len(merged.rows)))
        tracks.append(track)

    if calendar and any(methods):
        if timeline.resample and methods[0] in ("sum", "total"):
            tracks = _without_cut_steps(tracks, source.times, resampler, notes)
        starts = [track.times for track in tracks]
        calendar = find_calendar(starts, calendar.zone, timeline, request.expected, notes)
    if timeline.gaps != "keep":
        ticks = (cadence.tick for cadence in source.cadences)
        spans = [_span(step, track.times, tick) for track, tick in zip(tracks, ticks, strict=True)]
        tracks = _filled(tracks, spans, calendar, timeline.gaps, counted, notes)

    if labels and stepwise:
        pairs = zip(stepwise, tracks, strict=True)
        labels = replace(labels, values=[track.at_steps(old) for old, track in pairs])
    return replace(
        source,
        series=compact([track.values for track in tracks], request.task_record.keeps_digits),
        times=[track.times for track in tracks],
        labels=labels,
        time_step=step,
        calendar=calendar,
        rows=None,
    )


def _counted(source: Source, request: Request) -> np.ndarray:
    """The channels that are zero where a row is absent. The covariates of a forecast are not."""
    targets, known = request.forecast_channels, request.known_channels
    if request.expected and not request.kept_channels:
        targets, known = request.expected.targets, request.expected.known_columns

    def are_in(names: Sequence[str]) -> np.ndarray:
        keys = set(map(name_key, names))
        spellings = zip(source.channels, source.column_names or source.channels, strict=True)
        return np.array([not keys.isdisjoint(map(name_key, both)) for both in spellings])

    return are_in(targets) if targets else ~are_in(known)


def _span(step: TimeStep, times: np.ndarray, tick: TimeStep) -> np.generic:
    """The step as a difference of these times."""
    if times.dtype.kind == "M":
        return step.as_span()
    ticks = float(f"{step.ratio(tick) or step.size:.12g}")
    return np.int64(ticks) if ticks.is_integer() else np.float64(ticks)


def _without_cut_steps(
    tracks: list[TimedRows], old_times: Sequence[np.ndarray], resampler: Resampler, notes: Notes
) -> list[TimedRows]:
    """Without the first or last step, if the data covers only a part: its sum would be too low."""
    times = np.unique(np.concatenate(list(old_times)))
    numbers, start_of = resampler.bins(times, TimeStep(1))
    if numbers[-1] - numbers[0] < 2:
        return tracks
    first, last, end = start_of(np.array([numbers[0], numbers[-1], numbers[-1] + 1]))
    pause = np.diff(times).max()
    cut = [first] * int(times[0] - first >= pause) + [last] * int(end - times[-1] > pause)
    for start in resampler.calendar.local(np.array(cut, first.dtype)):
        notes.info(f"The step from {describe_time(start)} is incomplete, and was left out.")
    whole = [~np.isin(track.times, np.array(cut, first.dtype)) for track in tracks]
    return [t.take(np.flatnonzero(w)) if w.any() else t for t, w in zip(tracks, whole, strict=True)]


def _filled(
    tracks: list[TimedRows],
    spans: list[np.generic],
    calendar: Calendar | None,
    gaps: str | None,
    counted: np.ndarray,
    notes: Notes,
) -> list[TimedRows]:
    is_meant = gaps in ("zero", "hold")
    end = _common_end(tracks, counted) if is_meant else None
    gapped = []
    for track, span in zip(tracks, spans, strict=True):
        grid = grid_at(track.times, span, calendar)
        if end is not None:  # a row one step after the end makes a gap of the steps up to it
            ahead = grid_at(np.append(track.times[-1], end), span, calendar).strides[0]
            ahead *= end > track.times[-1]
            grid = replace(grid, strides=np.append(grid.strides, ahead + 1))
            track = track.take(np.append(np.arange(len(track.rows)), -1))
        gapped.append((track, grid))
    check_growth(gapped, sum(len(track.rows) for track in tracks), is_meant)
    if absent := sum(int((grid.strides - 1).sum()) for _, grid in gapped):
        filling = {"zero": "are zero", "hold": "have the last value"}.get(gaps or "")
        if filling:
            notes.info(f"The {absent:,} steps without a row {filling} (--data.gaps {gaps}).")
        else:
            notes.warn(
                f"{describe_gaps(gapped)} They were filled with missing values (see --data.gaps)."
            )
    return [_with_meaning(track, grid, gaps, counted, end) for track, grid in gapped]


def _common_end(tracks: list[TimedRows], counted: np.ndarray) -> np.datetime64 | None:
    """The last date with a value, if the series ran side by side and so all last until then."""
    if len(tracks) < 2 or not are_dates([tracks[0].times]):
        return None
    known = [_known_times(track, counted) for track in tracks]
    if not (known := [times for times in known if len(times)]):
        return None
    firsts, lasts = (np.sort([times[end] for times in known]) for end in (0, -1))
    return lasts[-1] if (firsts[1:] <= lasts[:-1]).mean() >= 0.5 else None


def _known_times(track: TimedRows, counted: np.ndarray) -> np.ndarray:
    return track.times[~np.isnan(track.values[:, counted]).all(axis=1)]


def _with_meaning(
    track: TimedRows, grid: Grid, gaps: str | None, counted: np.ndarray, end: np.datetime64 | None
) -> TimedRows:
    track = track.filled(grid)
    if end is not None:
        track = track.take(np.arange(len(track.rows) - 1))
    if gaps not in ("zero", "hold"):
        return track
    recorded = track.recorded()
    latest = np.maximum.accumulate(np.where(recorded, np.arange(len(recorded)), 0))
    held = replace(track.take(latest), times=track.times)
    if gaps == "hold":
        return held
    # The rows after the last value give the future of covariates, and nothing is known there.
    last = _known_times(track, counted).max(initial=track.times[0]) if end is None else end
    is_past = track.times <= last
    held.values[np.ix_(~recorded, counted)] = np.where(is_past[~recorded, None], 0, np.nan)
    return replace(held, rows=track.rows)
