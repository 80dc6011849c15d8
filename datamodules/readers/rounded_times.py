"""Even times that a coarse clock has rounded, such as 0, 1, 2, 3, 5 ms at 800 Hz."""

import numpy as np

from .cadence import in_ticks
from .time_units import find_tick

_COARSEST_STEP = 4  # in ticks of the clock; from here on, rounding passes for jitter
_FEWEST_CYCLES = 8
_SHARE_IN_RHYTHM = 0.95


def evened(times: np.ndarray) -> np.ndarray | None:
    """The even times that these are the rounding of; None if they are not that.

    Rounding gives intervals of two neighbouring lengths, mixed as evenly as can be. Rows that
    were lost at random do not, nor do real pauses, which stay as they are.
    """
    intervals = in_ticks(np.diff(times))
    if len(intervals) < 2 * _FEWEST_CYCLES or intervals.min() <= 0:
        return None
    resolution = _resolution(intervals, times)
    if resolution is None:
        return None
    ticks = np.round(intervals / resolution)
    short = ticks.min()
    is_long, is_pause = ticks == short + 1, ticks > short + 1
    rarer = min(is_long.sum(), (ticks == short).sum())
    if short >= _COARSEST_STEP or rarer < _FEWEST_CYCLES or is_pause.mean() > 1 - _SHARE_IN_RHYTHM:
        return None
    if not _keeps_a_rhythm(is_long[~is_pause]):
        return None
    elapsed = np.insert(np.cumsum(ticks), 0, 0)
    pieces = np.split(elapsed, np.flatnonzero(is_pause) + 1)
    step = _plainest_step(max(pieces, key=len))
    if step is None or any(_drift(piece, step) > 2 for piece in pieces):
        return None
    # Each piece starts at its own time, so that no error adds up over the pauses.
    even = (
        np.concatenate([piece[0] + step * np.arange(len(piece)) for piece in pieces]) * resolution
    )
    if times.dtype.kind == "M":
        return times[0] + np.round(even * 1e9).astype("timedelta64[ns]")
    if times.dtype.kind == "i" and times[0] > 2**53:  # nanoseconds since 1970 do not fit a float
        return times[0] + np.round(even).astype(np.int64)
    return times[0] + even


def _resolution(intervals: np.ndarray, times: np.ndarray) -> float | None:
    """The power of ten that the clock counts in. Calendars skip days for reasons of their own."""
    resolution = 10.0 ** np.floor(np.log10(intervals.min() * 1.01))
    ticks = intervals / resolution
    if np.abs(ticks - np.round(ticks)).max() > 0.01 or ticks.max() - ticks.min() < 0.5:
        return None
    return None if resolution * find_tick(times).size > 1 else float(resolution)


def _keeps_a_rhythm(is_long: np.ndarray) -> bool:
    """Whether stretches of one length all hold the same number of long intervals, or one more."""
    counts = np.insert(np.cumsum(is_long), 0, 0)
    cycle = round(1 / min(is_long.mean(), 1 - is_long.mean()))
    for length in (cycle, 4 * cycle):
        in_stretch = counts[length:] - counts[:-length]
        if (np.abs(in_stretch - length * is_long.mean()) <= 1).mean() < _SHARE_IN_RHYTHM:
            return False
    return True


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
