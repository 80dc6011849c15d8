"""Times that a coarse clock has rounded, such as 0, 1, 2, 3, 5 ms at 800 Hz."""

from typing import Any

import numpy as np

from plants_lightning.data.time_grid import Grid, find_grid

from ..cadence import in_ticks
from .time_units import find_tick

_COARSEST_STEP = 4  # in ticks of the clock; from here on, rounding passes for jitter
_FEWEST_CYCLES = 8
_MOST_PAUSES = 0.05
_ONE_TICK = 1.01
_MOST_SPREAD = 0.45  # of the cycles' lengths, over their mean; random losses give 0.7 to 1


def unrounded(times: np.ndarray) -> tuple[np.ndarray, Grid | None] | None:
    """The times and their grid without the gaps that rounding feigns; None if it feigns none.

    Rounding gives intervals of two neighbouring lengths, in a steady rhythm. Rows that were lost
    at random do not, nor do real pauses, which stay gaps. If the rate is constant, the times are
    spaced evenly again. If it wanders, they stay as they are.
    """
    intervals = in_ticks(np.diff(times))
    if len(intervals) < 2 * _FEWEST_CYCLES or intervals.min() <= 0:
        return None
    if (resolution := _resolution(intervals, times)) is None:
        return None
    ticks = np.round(intervals / resolution)
    short = ticks.min()
    is_pause = ticks > short + 1
    if short >= _COARSEST_STEP or is_pause.mean() > _MOST_PAUSES:
        return None
    if not _keeps_a_rhythm(ticks[~is_pause] > short):
        return None
    pieces = np.split(np.insert(np.cumsum(ticks), 0, 0), np.flatnonzero(is_pause) + 1)
    step = _plainest_step(max(pieces, key=len))
    if step is None or any(_drift(piece, step) > _ONE_TICK for piece in pieces):
        strides = np.where(is_pause, np.round(ticks / ticks[~is_pause].mean()), 1)
        return times, Grid(np.diff(times).min(), strides.astype(np.int64), True)
    # Each piece starts at its own time, so that no error adds up over the pauses.
    even = np.concatenate([piece[0] + step * np.arange(len(piece)) for piece in pieces])
    times = _after(times[0], even * resolution)
    return times, find_grid(times)


def _after(start: Any, elapsed: np.ndarray) -> np.ndarray:
    if start.dtype.kind == "M":
        return np.round(elapsed * 1e9).astype("timedelta64[ns]") + start
    if start.dtype.kind == "i" and start.item() > 2**53:  # nanoseconds since 1970 fit no float
        return np.round(elapsed).astype(np.int64) + start
    return elapsed + start


def _resolution(intervals: np.ndarray, times: np.ndarray) -> float | None:
    """The power of ten that the clock counts in. Calendars skip days for reasons of their own."""
    resolution = 10.0 ** np.floor(np.log10(intervals.min() * 1.01))
    ticks = intervals / resolution
    if np.abs(ticks - np.round(ticks)).max() > 0.01 or ticks.max() - ticks.min() < 0.5:
        return None
    return None if resolution * find_tick(times).size > 1 else float(resolution)


def _keeps_a_rhythm(is_long: np.ndarray) -> bool:
    """Whether the rarer of the two intervals comes back after about the same number of rows."""
    is_rare = is_long if is_long.mean() < 0.5 else ~is_long
    cycles = np.diff(np.flatnonzero(is_rare))
    if len(cycles) < _FEWEST_CYCLES or cycles.sum() < len(is_long) / 2:
        return False
    return bool(cycles.std() < _MOST_SPREAD * cycles.mean())


def _plainest_step(elapsed: np.ndarray) -> float | None:
    """The step or rate with the fewest digits that rounds to these times, or else the best fit."""
    if len(elapsed) < 2 * _FEWEST_CYCLES:
        return None
    fitted = float(np.polyfit(np.arange(len(elapsed)), elapsed, 1)[0])
    for digits in range(2, 8):
        for step in (1 / float(f"{1 / fitted:.{digits}g}"), float(f"{fitted:.{digits}g}")):
            if _drift(elapsed, step) < 1:
                return step
    return fitted


def _drift(elapsed: np.ndarray, step: float) -> float:
    return float(np.ptp(elapsed - step * np.arange(len(elapsed))))
