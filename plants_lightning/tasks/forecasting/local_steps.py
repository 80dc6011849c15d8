"""Series in the steps of their local clock and opening hours, where seasons keep their length."""

from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.calendar import DAY, HOUR, Calendar
from plants_lightning.data.time_grid import fill_times, find_grid, grid_at


def in_local_steps(split: Split, schema: Schema) -> Split:
    """The split with local times, and one step for each time that the open clock shows.

    So the hour that spring skips is a gap, and the one that autumn repeats is left out.
    """
    calendar = split.calendar
    # A model whose schema has no calendar learned its daily patterns in UTC.
    if not (split.times and calendar and schema.calendar and (calendar.zone or calendar.closed)):
        return split
    series, times, starts = [], [], []
    for index, (values, stamps) in enumerate(zip(split.series, split.times, strict=True)):
        local, rows = _local_rows(stamps, calendar)
        series.append(np.where(rows[:, None] < 0, np.nan, values[rows]))
        times.append(local)
        starts.append(int((np.maximum.accumulate(rows) < split.start(index)).sum()))
    local_calendar = replace(calendar, zone=None)
    moved = None if split.starts is None else starts
    return Split(series, None, split.ids, times, moved, calendar=local_calendar)


def _local_rows(times: np.ndarray, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """The local time of each step, and its row; -1 if it has none."""
    local = calendar.local(times)
    is_new = np.append(True, local[1:] > np.maximum.accumulate(local)[:-1])
    is_open = ~calendar.is_closed(times)
    rows = np.flatnonzero(is_new & (is_open | ~is_open.any()))
    grid = find_grid(times, calendar)
    if not (grid and grid.regular and grid.step.astype("timedelta64[s]") <= HOUR):
        return local[rows], rows
    grid = grid_at(local[rows], grid.step, replace(calendar, zone=None))
    is_skipped = np.diff((local - times)[rows]) > np.timedelta64(0)  # other gaps stay as they are
    grid = replace(grid, strides=np.where(is_skipped, grid.strides, 1))
    steps = np.full(grid.strides.sum() + 1, -1)
    steps[np.append(0, grid.strides.cumsum())] = rows
    return fill_times(local[rows], grid), steps


def leads_at(future: np.ndarray, local_future: np.ndarray, calendar: Calendar) -> np.ndarray:
    """For each of the `future` times, the local step ahead that shows the same on the clock."""
    local = calendar.local(future)
    # In spring the last of them lie beyond the local steps, and are taken from the day before.
    beyond = (local > local_future[-1]) & (local - DAY >= local_future[0])
    middles = local_future[:-1] + np.diff(local_future) / 2
    return np.searchsorted(middles, np.where(beyond, local - DAY, local))
