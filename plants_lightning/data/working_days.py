"""Daily data that has no rows at weekends, as that of markets and offices has none."""

from collections.abc import Sequence

import numpy as np

_A_MONDAY = np.datetime64("1970-01-05")
_WEEK = np.timedelta64(7, "D")


def as_days(times: np.ndarray) -> np.ndarray:
    """The dates, without their time of day."""
    return times.astype("datetime64[D]")


def has_weekend_rows(series_times: Sequence[np.ndarray]) -> bool:
    """Whether any series has a date on a Saturday or a Sunday."""
    dated = (times for times in series_times if times.dtype.kind == "M")
    return not all(np.is_busday(as_days(times)).all() for times in dated)


def fit_working_days(times: np.ndarray) -> bool:
    """Whether sorted times are dates with at most one on a day, and none at a weekend."""
    if times.dtype.kind != "M" or not len(times):
        return False
    if len(times) > 1 and as_days(times[0]) == as_days(times[1]):
        return False  # which spares most long recordings a pass over their times
    days = as_days(times)
    return bool((days[1:] != days[:-1]).all() and np.is_busday(days).all())


def are_working_days(series_times: Sequence[np.ndarray], least_weekends: int = 2) -> bool:
    """Whether the sorted times of some series are daily, and pass over every weekend.

    A single weekend without rows may be an outage, so by default one series must span two.
    """
    weekends, adjacent, intervals = 0, 0, 0
    for times in series_times:
        if not fit_working_days(times):
            return False
        days = as_days(times)
        first_week, last_week = (days[[0, -1]] - _A_MONDAY) // _WEEK
        weekends = max(weekends, int(last_week - first_week))
        adjacent += int((np.busday_count(days[:-1], days[1:]) == 1).sum())
        intervals += len(days) - 1
    return weekends >= least_weekends and 2 * adjacent > intervals
