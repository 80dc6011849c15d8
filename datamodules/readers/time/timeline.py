"""Putting the rows of each series in time order, with repeats and gaps accounted for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from plants_lightning.data import UNLABELLED, Schema
from plants_lightning.data.time_grid import (
    Grid,
    describe_span,
    describe_time,
    fill_times,
    find_grid,
)
from plants_lightning.data.working_days import are_working_days, fit_working_days
from plants_lightning.errors import InputError

from ..notes import Notes
from ..request import Timeline
from .rounded_times import unrounded

MOST_GROWTH = 10  # filling gaps may make the data this many times longer


@dataclass(frozen=True)
class TimedRows:
    """One series.

    Attributes:
        name: Its id, if it has one.
        values: (time, channels).
        rows: Each step's row in the tables, or UNLABELLED in a gap.
        times: Each step's time, as datetime64 or a number.
    """

    name: str | None
    values: np.ndarray
    rows: np.ndarray
    times: np.ndarray

    def take(self, steps: np.ndarray) -> "TimedRows":
        """The series at the indices `steps`, in their order."""
        return TimedRows(self.name, self.values[steps], self.rows[steps], self.times[steps])

    def recorded(self) -> np.ndarray:
        """Which steps are rows of the data, and not filled gaps."""
        return self.rows != UNLABELLED


def arrange(
    tracks: list[TimedRows],
    timeline: Timeline,
    place: Callable[[int], str],
    notes: Notes,
    expected: Schema | None = None,
) -> list[TimedRows]:
    """Sort each series, settle repeated times and fill gaps.

    `place` names a row, and `expected` describes the training data, if this is other data.

    Raises:
        InputError: Times repeat and `timeline` does not say what to do, they do not fit its
            time zone, or filling the gaps would make the data over MOST_GROWTH times longer.
    """
    if timeline.timezone and tracks[0].times.dtype.kind == "M":
        tracks = [_in_utc(track, timeline.timezone, place) for track in tracks]
        notes.info(f"Times were converted from {timeline.timezone} to UTC.")
    tracks = [_without_repeats(_sorted(track, notes), timeline, place, notes) for track in tracks]
    working_days = timeline.gaps != "fill" and _skips_weekends(tracks, expected)
    if working_days:
        notes.info("The rows are working days. To fill the weekends, set --data.gaps fill.")
    grids = [find_grid(track.times, working_days) for track in tracks]
    for index, grid in enumerate(grids):
        is_even = grid is None or (grid.regular and grid.strides.max() == 1)
        if not is_even and (found := unrounded(tracks[index].times)):
            notes.info("Intervals that are one tick longer come from rounding, and are no gaps.")
            tracks[index], grids[index] = replace(tracks[index], times=found[0]), found[1]
    _report_irregular([grid for grid in grids if grid], notes)
    for regular in (True, False):
        gapped = {
            index: grid
            for index, grid in enumerate(grids)
            if grid and grid.regular == regular and grid.strides.max() > 1
        }
        if not gapped:
            continue
        summary = _describe_gaps([(tracks[index], grid) for index, grid in gapped.items()])
        if not regular or timeline.gaps == "keep":
            notes.warn(f"{summary} They were not filled: the rows around them are adjacent steps.")
            continue
        added = sum(float((grid.strides - 1).sum(dtype=float)) for grid in gapped.values())
        if added > (MOST_GROWTH - 1) * sum(len(track.rows) for track in tracks):
            raise InputError(
                f"{summary} Filling them would make the data over {MOST_GROWTH} times longer. "
                "Correct a wrong time, give separate recordings their own ids "
                "(--data.id_column), or leave the gaps unfilled with --data.gaps keep."
            )
        notes.warn(f"{summary} They were filled with missing values (see --data.gaps).")
        for index, grid in gapped.items():
            tracks[index] = _filled(tracks[index], grid)
    return tracks


def _in_utc(track: TimedRows, timezone: str, place: Callable[[int], str]) -> TimedRows:
    import pandas as pd

    try:
        times = pd.DatetimeIndex(track.times).tz_localize(timezone, ambiguous="infer")
    except Exception as error:  # the class depends on the version of pandas
        raise InputError(
            f"The times from {place(track.rows[0])} on do not fit --data.timezone {timezone}: "
            f"{str(error).split('. ')[0].split(', try')[0]}. Check the zone, or leave it unset."
        ) from None
    return replace(track, times=times.tz_convert(None).to_numpy())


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
            "--data.timezone; if the clock is coarser than the rows, --data.sample_rate; else set "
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


def _skips_weekends(tracks: list[TimedRows], expected: Schema | None) -> bool:
    """New data follows the training data, whose weeks had five steps or seven."""
    times = [track.times for track in tracks]
    if expected is None:
        return are_working_days(times)
    return expected.working_days and all(map(fit_working_days, times))


def _filled(track: TimedRows, grid: Grid) -> TimedRows:
    steps = np.insert(np.cumsum(grid.strides), 0, 0)
    values = np.full((steps[-1] + 1, track.values.shape[1]), np.nan)
    rows = np.full(len(values), UNLABELLED)
    values[steps], rows[steps] = track.values, track.rows
    return TimedRows(track.name, values, rows, fill_times(track.times, grid))


def _report_irregular(grids: list[Grid], notes: Notes) -> None:
    if irregular := [grid for grid in grids if not grid.regular]:
        notes.warn(
            f"The times of {len(irregular):,} series are irregular (median interval "
            f"{describe_span(irregular[0].step)}). Each row counts as one step; resample the "
            "data if that is wrong."
        )


def _describe_gaps(gapped: list[tuple[TimedRows, Grid]]) -> str:
    count = sum(int((grid.strides > 1).sum()) for _, grid in gapped)
    absent = sum((grid.strides - 1).sum(dtype=float) for _, grid in gapped)
    track, grid = max(gapped, key=lambda pair: pair[1].strides.max())
    step = int(np.argmax(grid.strides))
    start, end = map(describe_time, track.times[step : step + 2])
    where = "" if track.name is None else f" in series {track.name!r}"
    return (
        f"Gaps in time: {count:,}, of {absent:,.0f} steps in all; the longest is between {start} "
        f"and {end}{where}."
    )
