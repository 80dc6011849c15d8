"""Measuring the time step of a series, and how surely its times show it."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from plants_lightning.data.calendar import Calendar
from plants_lightning.data.time_grid import find_grid, is_months
from plants_lightning.data.time_step import TOLERANCE, TimeStep

ENOUGH_INTERVALS = 8  # fewer equal intervals may be gaps that happen to be alike
_STEADY_SHARE = 0.75
_CLEARLY_OTHER = 0.3
_STANDARD_ERRORS = 4
_ROUNDING = 0.005
_FOUR_WEEKS = 28 * 86_400


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows of a series.

    Attributes:
        step: The usual interval between them.
        support: How many intervals are one step long; 0 if the times are irregular.
        error: The share by which jitter may have put `step` off.
        rows: How many they are.
        first: The time of the first.
        last: The time of the last.
    """

    step: TimeStep
    support: int
    error: float
    rows: int
    first: np.generic
    last: np.generic

    @property
    def sure(self) -> bool:
        """Whether enough intervals agree to show the step."""
        return self.support >= ENOUGH_INTERVALS

    def differs(self, step: TimeStep) -> bool:
        """Whether `step` is further from this one than tolerance and jitter explain."""
        return self.step.differs(step, TOLERANCE + self.error)

    def is_clearly_finer(self, step: TimeStep) -> bool:
        """Gaps can make a step look longer than it is, but never shorter."""
        return self.step.differs(step, _CLEARLY_OTHER) and (self.step.ratio(step) or 1) < 1


@dataclass(frozen=True)
class Cadence:
    """The time steps that one series shows.

    Attributes:
        tick: What a difference of 1 in the series' times stands for; a second for dates.
        stretches: The whole series, then any parts of it that have another step.
    """

    tick: TimeStep
    stretches: tuple[Stretch, ...]


def measure(
    times: np.ndarray,
    tick: TimeStep,
    files: np.ndarray | None = None,
    calendar: Calendar | None = None,
) -> Cadence:
    """The cadence of sorted times, before gaps are filled. `files` numbers each row's file."""
    clock = calendar.open_time(times) if calendar and calendar.closed else times
    intervals = in_ticks(np.diff(clock))
    if _is_even(intervals, tick):  # the usual case, which a panel meets thousands of times
        step = _rounded(intervals[0] * tick.size, tick)
        return Cadence(tick, (Stretch(step, len(intervals), 0, len(times), times[0], times[-1]),))
    whole = _stretch(times, clock, tick)
    if whole is None:
        return Cadence(tick, ())
    cuts = {0, len(times), *_edges_of_faster_runs(intervals, whole, tick)}
    if files is not None:
        cuts.update((np.flatnonzero(np.diff(files)) + 1).tolist())
    parts = [
        _stretch(times[start:end], clock[start:end], tick)
        for start, end in pairwise(sorted(cuts))
        if ENOUGH_INTERVALS < end - start < len(times)
    ]
    others = [
        part
        for part in parts
        if part and part.sure and (not whole.sure or part.step.differs(whole.step, _CLEARLY_OTHER))
    ]
    return Cadence(tick, (whole, *others))


def is_rate(rate: float) -> bool:
    """Whether times at this many rows a second can be counted in nanoseconds."""
    return 1e-8 <= rate <= 1e9


def in_ticks(spans: np.ndarray) -> np.ndarray:
    """Differences of times as floats, in seconds for dates."""
    return spans / np.timedelta64(1, "s") if spans.dtype.kind == "m" else spans.astype(np.float64)


def _is_even(intervals: np.ndarray, tick: TimeStep) -> bool:
    """Whether all intervals are the same, and too short to be months."""
    if not len(intervals) or not 0 < intervals[0] * tick.size < _FOUR_WEEKS:
        return False
    return bool((intervals == intervals[0]).all())


def _stretch(times: np.ndarray, clock: np.ndarray, tick: TimeStep) -> Stretch | None:
    """`clock` has the times without the hours that are closed."""
    grid = find_grid(clock)
    if grid is None:
        return None
    if is_months(grid.step):
        usual, tick = float(grid.step.astype(np.int64)), TimeStep(1, "months")
        intervals = np.round(np.diff(clock) / np.timedelta64(1, "M").astype("timedelta64[s]"))
    else:
        intervals, usual = in_ticks(np.diff(clock)), float(in_ticks(np.asarray(grid.step)))
    single = intervals[np.abs(intervals / usual - 1) < 0.5]
    # Where many times repeat, the clock is too coarse to show the step.
    on_grid = grid.regular and np.count_nonzero(intervals) >= _STEADY_SHARE * len(intervals)
    steady = on_grid or len(single) >= _STEADY_SHARE * len(intervals)
    size, error = usual * tick.size, 0.0
    if steady and np.ptp(single) > 1e-6 * usual:
        # The mean sees through jitter, and through times rounded to 33, 33 and 34 ms.
        size = _nominal(float(single.mean()) * tick.size)
        error = _STANDARD_ERRORS * float(single.std()) / usual / math.sqrt(len(single))
    support = len(single) if steady else 0
    return Stretch(_rounded(size, tick), support, error, len(times), times[0], times[-1])


def _rounded(size: float, tick: TimeStep) -> TimeStep:
    return TimeStep(float(f"{size:.9g}"), tick.unit)


def _nominal(seconds: float) -> float:
    """The whole number of days, hours, minutes, seconds or hertz that a measurement is near."""
    near: list[float] = [round(seconds / unit) * unit for unit in (86_400, 3600, 60, 1)]
    near.append(1 / max(round(1 / seconds), 1))
    return next((size for size in near if abs(size / seconds - 1) < _ROUNDING), seconds)


def _edges_of_faster_runs(intervals: np.ndarray, whole: Stretch, tick: TimeStep) -> list[int]:
    """Where a logger was set to a shorter step for a while. A longer one shows as gaps."""
    if not whole.sure:
        return []
    faster = intervals * (1 + _CLEARLY_OTHER) < (whole.step.ratio(tick) or 0)
    if faster.sum() < 2 * ENOUGH_INTERVALS:
        return []
    runs = np.flatnonzero(np.diff(faster, prepend=False, append=False)).reshape(-1, 2)
    runs = runs[runs[:, 1] - runs[:, 0] >= 2 * ENOUGH_INTERVALS]
    runs[runs == len(intervals)] += 1  # the last row has no interval of its own
    return runs.ravel().tolist()
