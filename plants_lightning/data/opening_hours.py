"""Finding the parts of each week that have no rows, such as nights and weekends."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .calendar import A_MONDAY, DAY, SECOND, WEEK, WEEKEND, Spans
from .split import Split
from .steps import observed_rows

_SHORTEST_STEP = 60 * SECOND
_LEAST_REPEATS = 3  # Christmas and New Year's Day share a weekday
_MOST_CHANCE = 0.05
_SAMPLE_ROWS = 2000
_RARELY_OPEN = 0.1
CLOSED = "this series has no values at this time of the week"
JITTER = 0.1  # the share of a step by which a row may be early


def closed_spans(series_times: Sequence[np.ndarray], rare: float = 0) -> Spans:
    """When no series has rows, day after day or week after week, beyond what chance explains.

    Args:
        series_times: Sorted local dates.
        rare: The share of its days or weeks in which a closed step may have a row all the same.
    """
    step = _step(series_times)
    if step is None:
        return ()
    slots = [_slots(times, step) for times in series_times if len(times)]
    day, week = int(DAY // step), int(WEEK // step)
    nights = np.tile(_closed_slots(slots, np.zeros(day, bool), rare), 7)
    closed = _closed_slots(slots, nights, rare)
    return tuple(map(tuple, (_runs(closed) * (int(WEEK / SECOND) // week)).tolist()))


def are_closed(series: Split, channels: list[int], times: np.ndarray) -> np.ndarray:
    """Which `times` one series all but never has a value at, though its calendar is open."""
    calendar, seen = series.calendar, observed_rows(series.series[0][:, channels])
    if not (series.times and calendar and calendar.may_close) or seen.all() or not seen.any():
        return np.zeros(len(times), bool)
    closed = closed_spans([calendar.local(series.times[0][seen])], _RARELY_OPEN)
    return replace(calendar, closed=closed).is_closed(times)


def _step(series_times: Sequence[np.ndarray]) -> np.timedelta64 | None:
    """A day for at most one row a day; else the usual interval, if whole ones make a day."""
    some = [series_times[index][:_SAMPLE_ROWS] for index in range(min(len(series_times), 100))]
    intervals = np.concatenate([np.diff(times) for times in some])
    if not len(intervals := np.sort(intervals[intervals.astype(bool)])):
        return None
    short, usual = intervals[len(intervals) // 10], intervals[len(intervals) // 2]
    if short >= 6 * DAY:
        return None
    if usual > DAY * 3 // 4:
        return DAY
    usual = np.median(intervals[intervals < 1.5 * short] / _SHORTEST_STEP)
    step = round(usual) * _SHORTEST_STEP
    return step if step and abs(usual / round(usual) - 1) < 0.05 and not DAY % step else None


def _slots(times: np.ndarray, step: np.timedelta64) -> np.ndarray:
    """The steps that have rows. A clock that jitters about their starts is at times early."""
    slots, rest = np.divmod(times - A_MONDAY, step)
    is_early, is_late = rest > step * (1 - JITTER), rest < step * JITTER
    jitters = is_late.any() and (is_early | is_late).mean() > 1 - JITTER
    return np.unique(slots + (is_early & jitters))


def _closed_slots(slots: list[np.ndarray], known: np.ndarray, rare: float) -> np.ndarray:
    """Which steps of a day or a week are closed, beside those `known` to be.

    `slots` has the steps of each series that have rows, counted from a Monday's midnight.
    """
    period = len(known)
    rows = np.bincount(np.concatenate(slots) % period, minlength=period)
    firsts, stops = np.array([(each[0], each[-1] + 1) for each in slots]).T
    passes, repeats = _passes(firsts, stops, period), _most_passes(firsts, stops, period)
    empty = rows <= rare * passes
    if empty.all():
        return known
    absent = (passes - rows)[~empty].sum()
    absent_share = (absent + 0.5) / (passes[~empty].sum() + 1)
    closed = known.copy()
    for start, stop in _runs(empty & ~known):
        # Any of the other gaps might have come back at the same time, by chance.
        chance = (absent + 1) * absent_share ** (passes[start:stop].min() - 1.0)
        closed[start:stop] = repeats[start:stop].min() >= _LEAST_REPEATS and chance < _MOST_CHANCE
    if period % 7 == 0:  # weekends are so often closed that two are enough
        weekend = np.arange(period) >= WEEKEND[0][0] * period // WEEKEND[0][1]
        if empty[weekend].all() and repeats[weekend].min() >= 2 and absent_share < 0.5:
            closed |= weekend
    return closed


def _passes(firsts: np.ndarray, stops: np.ndarray, period: int) -> np.ndarray:
    """How often the series, from their first steps to their stops, pass each step of a period."""
    begun, ended = (np.bincount(ends % period, minlength=period) for ends in (firsts, stops))
    return (stops // period - firsts // period).sum() + (begun - ended).cumsum()


def _most_passes(firsts: np.ndarray, stops: np.ndarray, period: int) -> np.ndarray:
    longest = [np.argmax(stops - firsts)]
    return _passes(firsts[longest], stops[longest], period)


def _runs(flags: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
