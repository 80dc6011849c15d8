"""Rows that are whole months apart, on whichever day of the month they fall."""

from collections.abc import Iterator
from functools import lru_cache, reduce
from operator import add
from typing import Any

import numpy as np

from .calendar import DAY

_MOST_DAYS_OFF = 7
_SHARE_NEAR = 0.95
_Rule = tuple[Any, ...]
"""pandas offsets that lead, one after the other, from the first of a month to a row's date."""


def monthly_intervals(times: np.ndarray) -> np.ndarray | None:
    """The months between sorted times, if they keep near one day of the month."""
    if times.dtype.kind != "M" or len(times) < 2 or times[1] - times[0] < 20 * DAY:
        return None
    days, (months, usual) = times.astype("datetime64[D]"), _months(times)
    if not (intervals := np.diff(months)).astype(bool).all():
        return None
    off = np.abs(days - _on_day(months, usual))
    # A step of 4 or 13 weeks also stays near one day of the month, for a while.
    is_fixed = not (np.diff(days) % np.diff(days).min()).any()
    is_near = (off <= _MOST_DAYS_OFF * DAY).mean() >= _SHARE_NEAR
    return intervals if not off.any() or (is_near and not is_fixed) else None


def months_later(times: np.ndarray, rows: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """The dates `ahead` months after those `rows` of monthly times, by their usual rule."""
    days, (months, usual) = times.astype("datetime64[D]"), _months(times)
    best, most = (), -1.0
    for rule in _rules(usual, days):
        if (share := (_dates(months, rule) == days).mean()) > most:
            best, most = rule, share
        if most == 1:
            break
    return _dates(months[rows] + ahead, best) + (times - days)[rows]


def _months(times: np.ndarray) -> tuple[np.ndarray, int]:
    """The month that each row is for, which a late one has left; and the rows' usual day."""
    days = times.astype("datetime64[D]")
    at_end = (days + 1).astype("datetime64[M]") > days.astype("datetime64[M]")
    numbers = (days - days.astype("datetime64[M]")).astype(int) + 1
    usual = int(np.bincount(np.where(at_end, 31, numbers)).argmax())
    if (numbers == numbers[0]).all() and not at_end.all():  # such as the 30th
        usual = int(numbers[0])
    return (days - (usual - 15)).astype("datetime64[M]"), usual


def _on_day(months: np.ndarray, day: int) -> np.ndarray:
    first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
    return np.minimum(first + (day - 1), last)


def _rules(usual: int, days: np.ndarray) -> Iterator[_Rule]:
    """The plainest first: a day of the month, the working day beside it, and the n-th weekday."""
    from pandas import DatetimeIndex, offsets

    yield (offsets.DateOffset(day=usual),)
    for day in (1, 31, usual) if abs(usual - 16) > 11 else (usual,):
        yield offsets.DateOffset(day=day), offsets.BDay(0)
        yield offsets.DateOffset(day=day), offsets.Day(1), offsets.BDay(-1)
    weekday = int(np.bincount(DatetimeIndex(days).dayofweek).argmax())
    yield (offsets.LastWeekOfMonth(weekday=weekday),)
    for day in (1, 8, 15, 22):
        yield (offsets.DateOffset(day=day, weekday=weekday),)
    for count in range(1, 10):
        yield offsets.BDay(0), offsets.BDay(count)


def _dates(months: np.ndarray, rule: _Rule) -> np.ndarray:
    return np.array([_date(month, rule) for month in months], "datetime64[D]")


@lru_cache(maxsize=20_000)  # the series of a panel share their months
def _date(month: np.datetime64, rule: _Rule) -> np.datetime64:
    from pandas import Timestamp

    return reduce(add, rule, Timestamp(month)).to_datetime64()
