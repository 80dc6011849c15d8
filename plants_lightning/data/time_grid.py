"""Finding the regular grid that a series' times lie on, and the steps it lacks."""

from dataclasses import dataclass, replace

import numpy as np

from .working_days import are_working_days, as_days, fit_working_days

_JITTER = 0.25  # of a step; it also covers the days of 23 and 25 hours
_SHARE_ON_GRID = 0.95
_SHARE_ADJACENT = 0.25
_LONG_PAUSE = 3  # median intervals
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Grid:
    """The step that a series' times keep to, and where rows are absent.

    Attributes:
        step: The usual interval: a number, a timedelta64, or a timedelta64 in months.
        strides: For each interval between rows, how many steps it spans.
        regular: Whether the times keep to the step. If not, `strides` only marks long pauses.
        working_days: Whether the step is a day, and Monday is the step after Friday.
    """

    step: np.generic
    strides: np.ndarray
    regular: bool
    working_days: bool = False


def find_grid(times: np.ndarray, working_days: bool | None = None) -> Grid | None:
    """The grid of sorted times; None without two different ones.

    `working_days` says whether to pass over weekends where possible. Unset, the times decide.
    """
    if working_days is None:
        working_days = are_working_days([times], least_weekends=1)
    if working_days and len(times) > 1 and fit_working_days(times):
        days = as_days(times)
        return Grid(_DAY, _strides(np.busday_count(days[:-1], days[1:])), True, working_days=True)
    intervals = np.diff(times)
    if _is_monthly(times, intervals):
        intervals = np.diff(times.astype("datetime64[M]"))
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
            return Grid(step, _strides(intervals / step), True)
    ratios = intervals / median
    return Grid(median, _strides(np.where(ratios > _LONG_PAUSE, ratios, 1)), False)


def fill_times(times: np.ndarray, grid: Grid) -> np.ndarray:
    """The times with those of the absent steps; each counts on from the row before it."""
    strides = np.append(grid.strides, 1)
    before = np.repeat(times, strides)
    ahead = np.arange(len(before)) - np.repeat(np.cumsum(strides) - strides, strides)
    if grid.working_days:
        days = as_days(before)
        return before + (np.busday_offset(days, ahead) - days)
    if not is_months(grid.step):
        return before + ahead * grid.step
    month = before.astype("datetime64[M]")
    later = month + ahead * grid.step
    if _at_month_end(times).all():
        return (later + 1).astype(times.dtype) - ((month + 1).astype(times.dtype) - before)
    return later.astype(times.dtype) + (before - month.astype(times.dtype))


def future_times(
    times: np.ndarray, count: int, working_days: bool | None = None
) -> np.ndarray | None:
    """The `count` times that follow on `find_grid`'s grid; None if the times are not regular."""
    grid = find_grid(times, working_days)
    if grid is None or not grid.regular:
        return None
    # The steps between the last time and one further on are absent steps like any others.
    ahead = replace(grid, strides=np.array([1, count + 1]))
    return fill_times(times[[-2, -1, -1]], ahead)[2:-1]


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


def _is_monthly(times: np.ndarray, intervals: np.ndarray) -> bool:
    if times.dtype.kind != "M" or not len(intervals) or intervals.min() < 27 * _DAY:
        return False
    days = times.astype("datetime64[D]") - times.astype("datetime64[M]")
    return bool((days == days[0]).all() or _at_month_end(times).all())


def _at_month_end(times: np.ndarray) -> np.ndarray:
    return (times + _DAY).astype("datetime64[M]") != times.astype("datetime64[M]")
