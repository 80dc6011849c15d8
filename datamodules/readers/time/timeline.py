"""Putting the rows of each series in time order, with repeats and gaps accounted for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.data.calendar import Calendar
from plants_lightning.data.time_grid import describe_span, describe_time, find_grid
from plants_lightning.errors import InputError

from ..notes import Notes
from ..request import Timeline
from .calendars import find_calendar, in_utc
from .gaps import TimedRows, check_growth, describe_gaps, likely_meaning
from .rounded_times import unrounded

_UTC = ("UTC", "Etc/UTC", "+00:00")


def arrange(
    tracks: list[TimedRows], timeline: Timeline, place: Callable[[int], str], notes: Notes
) -> list[TimedRows]:
    """The series of `arrange_in_calendar`, for times that state no zone."""
    return arrange_in_calendar(tracks, timeline, place, notes)[0]


def arrange_in_calendar(
    tracks: list[TimedRows],
    timeline: Timeline,
    place: Callable[[int], str],
    notes: Notes,
    expected: Schema | None = None,
    zone: str | None = None,
) -> tuple[list[TimedRows], Calendar | None]:
    """Sort each series, settle repeated times, find the calendar of dates, and fill gaps.

    Args:
        tracks: The series, with their rows in file order.
        timeline: The user's settings. If they ask for a step, gaps are left to that stage.
        place: Names a row.
        notes: Takes what was found and changed.
        expected: Describes the training data, if this is other data.
        zone: If the times are in UTC already, the zone that the data stated.

    Raises:
        InputError: Times repeat and `timeline` does not say what to do, they do not fit its
            time zone, or filling the gaps would make the data many times longer.
    """
    calendar, dated = None, tracks[0].times.dtype.kind == "M"
    if dated and timeline.timezone and zone is None:
        tracks = [_in_utc(track, timeline.timezone, place) for track in tracks]
    tracks = [_sorted(track, notes) for track in tracks]
    if not (timeline.resample and timeline.duplicates == "error"):  # it merges rows anyway
        tracks = [_without_repeats(track, timeline, place, notes) for track in tracks]
    if dated:
        if zone is None or zone in _UTC:  # UTC is how machines write times, and nobody's clock
            zone = expected.calendar_to_follow().zone if zone and expected else None
        if zone := timeline.timezone or zone:
            notes.info(f"Calendar and answers follow the clock of {zone} (--data.timezone).")
        times = [track.times for track in tracks]
        calendar = find_calendar(
            times, zone, timeline, None if timeline.resample else expected, notes
        )
    if timeline.sets_step:
        return tracks, calendar
    return _with_gaps_settled(tracks, calendar, timeline, notes), calendar


def _with_gaps_settled(
    tracks: list[TimedRows], calendar: Calendar | None, timeline: Timeline, notes: Notes
) -> list[TimedRows]:
    grids = [find_grid(track.times, calendar) for track in tracks]
    for index, grid in enumerate(grids):
        is_even = grid is None or (grid.regular and grid.strides.max() == 1)
        if not is_even and (found := unrounded(tracks[index].times)):
            notes.info("Intervals that are one tick longer come from rounding, and are no gaps.")
            tracks[index], grids[index] = replace(tracks[index], times=found[0]), found[1]
    if irregular := [grid for grid in grids if grid and not grid.regular]:
        notes.warn(
            f"The times of {len(irregular):,} series are irregular (median interval "
            f"{describe_span(irregular[0].step)}), and each row counts as one step. For even "
            "steps, set --data.resample; with --data.gaps zero if the rows are sales or events, "
            "or --data.gaps hold if each is a change of value."
        )
    for regular in (True, False):
        gapped = {
            index: (tracks[index], grid)
            for index, grid in enumerate(grids)
            if grid and grid.regular == regular and grid.strides.max() > 1
        }
        if not (pairs := list(gapped.values())):
            continue
        summary = describe_gaps(pairs)
        if not regular or timeline.gaps == "keep":
            notes.warn(f"{summary} They were not filled: the rows around them are adjacent steps.")
            continue
        check_growth(pairs, sum(len(track.rows) for track in tracks))
        advice = "" if timeline.gaps else likely_meaning(pairs)
        notes.warn(f"{summary} They were filled with missing values (see --data.gaps).{advice}")
        for index, (track, grid) in gapped.items():
            tracks[index] = track.filled(grid)
    return tracks


def _in_utc(track: TimedRows, timezone: str, place: Callable[[int], str]) -> TimedRows:
    try:
        return replace(track, times=in_utc(track.times, timezone))
    except ValueError as error:
        raise InputError(
            f"The times from {place(track.rows[0])} on do not fit --data.timezone {timezone}: "
            f"{error}. Check the zone, or leave it unset."
        ) from None


def _sorted(track: TimedRows, notes: Notes) -> TimedRows:
    if (track.times[1:] >= track.times[:-1]).all():
        return track
    notes.info("Rows were out of time order, and were sorted.")
    return track.take(np.argsort(track.times, kind="stable"))


def _without_repeats(
    track: TimedRows, timeline: Timeline, place: Callable[[int], str], notes: Notes
) -> TimedRows:
    repeats = track.times[1:] == track.times[:-1]
    if not repeats.any():
        return track
    if timeline.duplicates == "error":
        step = int(np.argmax(repeats))
        raise InputError(
            f"{place(track.rows[step + 1])} repeats the time {describe_time(track.times[step])} "
            f"of {place(track.rows[step])} ({repeats.sum():,} repeats in this series). If the rows "
            "belong to different series, set --data.id_column; if clocks went back, "
            "--data.timezone; if the clock is coarser than the rows, --data.sample_rate; if they "
            "add up, as sales do, --data.resample 1D with --data.gaps zero; else set "
            "--data.duplicates to first, last, mean or keep."
        )
    notes.warn(f"Some times repeat; --data.duplicates {timeline.duplicates} was applied.")
    if timeline.duplicates == "keep":
        return track
    if timeline.duplicates == "last":
        return track.take(np.flatnonzero(np.append(~repeats, True)))
    firsts = np.flatnonzero(np.insert(~repeats, 0, True))
    if timeline.duplicates == "first":
        return track.take(firsts)
    sums = np.add.reduceat(np.nan_to_num(track.values), firsts)
    counts = np.add.reduceat(~np.isnan(track.values), firsts, dtype=np.int64)
    return replace(track.take(firsts), values=sums / np.where(counts, counts, np.nan))
