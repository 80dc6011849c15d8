"""Finding the regular grid that a series' times lie on, and the steps it lacks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .calendar import DAY, HOUR, SECOND, Calendar
from .months import monthly_intervals, months_later

_Found = TypeVar("_Found")
_JITTER = 0.25  # of a step; it also covers the days of 23 and 25 hours
_SHARE_ON_GRID = 0.95
_SHARE_ADJACENT = 0.25
_LONG_PAUSE = 3  # median intervals
_RECENT_ROWS = 36  # enough to show on which day of the month rows fall


@dataclass(frozen=True)
class Grid:
    """The step that a series' times keep to, and where rows are absent.

    Attributes:
        step: The usual interval: a number, a timedelta64, or a timedelta64 in months.
        strides: For each interval between rows, how many steps it spans.
        regular: Whether the times keep to the step. If not, `strides` only marks long pauses.
        calendar: That in whose open time the steps are even.
    """

    step: np.generic
    strides: np.ndarray
    regular: bool
    calendar: Calendar = field(default_factory=Calendar)


def find_grid(times: np.ndarray, calendar: Calendar | None = None) -> Grid | None:
    """The grid of sorted times; None without two different ones."""
    calendar = _kept_to(times, calendar or Calendar())
    clock = calendar.open_time(times)
    months = monthly_intervals(clock)
    intervals = _open_intervals(times, clock) if months is None else months
    ordered = np.sort(intervals[intervals.astype(bool)])
    if not len(ordered):
        return None
    median = ordered[(len(ordered) - 1) // 2]
    # When most rows are absent, the step shows only in the shortest intervals.
    for step in (median, ordered[len(ordered) // 10]):
        ratios = (intervals / step)[intervals.astype(bool)]
        strides = np.round(ratios)
        on_grid = (np.abs(ratios - strides) <= _JITTER) & (strides > 0)
        if on_grid.mean() >= _SHARE_ON_GRID and (strides == 1).mean() >= _SHARE_ADJACENT:
            return Grid(step, _strides(intervals / step), True, calendar)
    if times.dtype.kind == "M":  # a row a day, at whatever hour
        days = np.diff(clock.astype("datetime64[D]")) / DAY
        if days.all() and (days == 1).mean() > 0.5:
            return Grid(DAY, _strides(days), True, calendar)
    ratios = intervals / median
    return Grid(median, _strides(np.where(ratios > _LONG_PAUSE, ratios, 1)), False, calendar)


def grid_at(times: np.ndarray, step: np.generic, calendar: Calendar | None = None) -> Grid:
    """The grid of sorted times whose step is known, however few of the steps have rows."""
    calendar = _kept_to(times, calendar or Calendar(), step)
    length = step.astype("timedelta64[s]") if is_months(step) else step  # of the average month
    intervals = _open_intervals(times, calendar.open_time(times))
    return Grid(step, _strides(intervals / length), True, calendar)


def fill_times(times: np.ndarray, grid: Grid) -> np.ndarray:
    """The times with those of the absent steps; each counts on from the row before it."""
    strides = np.append(grid.strides, 1)
    rows = np.repeat(np.arange(len(times)), strides)
    ahead = np.arange(len(rows)) - (np.cumsum(strides) - strides)[rows]
    filled, absent = times[rows], ahead > 0
    rows, spans, clock = rows[absent], ahead[absent] * grid.step, grid.calendar.open_time(times)
    later = months_later(clock, rows, spans) if is_months(grid.step) else clock[rows] + spans
    filled = filled.astype(np.promote_types(filled.dtype, later.dtype))
    filled[absent] = grid.calendar.from_open_time(later)
    return filled


def future_times(
    times: np.ndarray, count: int, calendar: Calendar | None = None
) -> np.ndarray | None:
    """The `count` times that follow on `find_grid`'s grid; None if the times are not regular."""
    grid = find_grid(times, calendar)
    return times_after(times, grid, count) if grid and grid.regular else None


def times_after(times: np.ndarray, grid: Grid, count: int) -> np.ndarray:
    """The `count` times that follow on the grid."""
    recent = times[-_RECENT_ROWS:]
    # The steps between the last time and one further on are absent steps like any others.
    strides = np.append(np.ones(len(recent) - 1, np.int64), count + 1)
    if grid.calendar.zone:  # a step in the hour that spring skips lands on a later one
        strides[-1] += count + HOUR // max(grid.step.astype("timedelta64[s]"), SECOND)
    later = fill_times(np.append(recent, times[-1]), replace(grid, strides=strides))
    later = later[len(recent) : -1]
    return np.unique(later)[:count] if grid.calendar.zone else later


def map_distinct(function: Callable[[Any], _Found], times: Iterable[Any]) -> list[_Found]:
    """`map` over (time,) arrays or None, but once for equal ones, as most in a panel are."""
    done: dict[Any, _Found] = {}
    found = []
    for each in times:
        key = None if each is None else (each.dtype, each.tobytes())
        if key not in done:
            done[key] = function(each)
        found.append(done[key])
    return found


def _open_intervals(times: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Those of the open clock, but without the hour that it skips in spring."""
    return np.diff(times) if clock is times else np.minimum(np.diff(clock), np.diff(times))


def _kept_to(times: np.ndarray, calendar: Calendar, step: np.generic | None = None) -> Calendar:
    """Without its zone, unless the rows keep their hour when the clocks change, as days do."""
    if calendar.zone is None or calendar.closed:
        return calendar
    passed, local = np.diff(times), np.diff(calendar.local(times))
    usual = np.sort(passed)[len(passed) // 2] if step is None and len(passed) else step
    if usual is None or (usual := min(usual.astype("timedelta64[s]"), DAY)) <= HOUR:
        return Calendar()
    is_local = np.count_nonzero(local % usual) <= np.count_nonzero(passed % usual)
    return calendar if is_local else Calendar()


def is_months(step: np.generic) -> bool:
    """Whether a grid's step counts calendar months, which have no fixed length."""
    return step.dtype == np.dtype("timedelta64[M]")


def describe_span(step: np.generic, count: float = 1) -> str:
    """`count` steps in the largest unit that fits, such as "15 minutes"."""
    digits = ".6g" if count == 1 else ".3g"  # a multiple of the step is an estimate
    if step.dtype.kind != "m":
        return _rounded(step.item() * count, digits)
    if is_months(step):
        return describe_amount(step.astype(int) * count, "month", digits)
    return describe_seconds(float(np.divide(step, np.timedelta64(1, "s"))) * count, digits)


def describe_seconds(seconds: float, digits: str = ".6g") -> str:
    """Seconds in the largest unit that fits, from days to milliseconds; `digits` is a format."""
    units = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
    unit = next((name for name, size in units.items() if seconds >= size), "millisecond")
    return describe_amount(seconds / units[unit], unit, digits)


def describe_amount(amount: float, unit: str, digits: str = ".6g") -> str:
    """An amount with its unit, such as "1 day" or "1.5 days"; `digits` is a format."""
    shown = _rounded(amount, digits)
    return f"{shown} {unit}" if shown == "1" else f"{shown} {unit}s"


def describe_time(time: np.generic) -> str:
    """A date to no finer a unit than it needs, or a number as it is."""
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto")).replace("T", " ")
    return str(time)


def _rounded(amount: float, digits: str) -> str:
    return f"{float(format(amount, digits)):.12g}"


def _strides(ratios: np.ndarray) -> np.ndarray:
    return np.clip(np.round(ratios), 1, 2**40).astype(np.int64)
