"""What the calendar says of each step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plants_lightning.data.calendar import DAY, Calendar
from plants_lightning.data.opening_hours import closed_spans

_YEAR = 365.25
_MONTH = _YEAR / 12


class Cycle(NamedTuple):
    """A part of the calendar that may move a series.

    Attributes:
        columns: From (time,) dates to (time, columns), each with a variance near 1.
        step_days: The range of time steps that it suits.
        least_days: How much data is needed to learn its effect.
    """

    columns: Callable[[np.ndarray], np.ndarray]
    step_days: tuple[float, float]
    least_days: float


def cycle_lengths(times: np.ndarray | None, calendar: Calendar | None = None) -> list[int]:
    """The steps in a day, a week and a year, as far as (time,) dates resolve them."""
    calendar = calendar_of(times, calendar)
    if times is None or not (step := _step_days(times, calendar)):
        return []
    week = 7 * calendar.open_share / step
    day = week / len(np.unique(_weekday(times))) if calendar.closed else 1 / step
    return [round(steps) for steps in (day, week, week * _YEAR / 7) if steps > 1.5]


def cycles_in(times: np.ndarray | None, calendar: Calendar | None = None) -> list[str]:
    """The names of the `CYCLES` whose effects can be learned from these (time,) dates."""
    calendar = calendar_of(times, calendar)
    if times is None or not (step := _step_days(times, calendar)):
        return []
    return [
        name
        for name, (_, (shortest, longest), least_days) in CYCLES.items()
        if shortest <= step <= longest and step * len(times) >= least_days * calendar.open_share
    ]


def calendar_of(times: np.ndarray | None, calendar: Calendar | None) -> Calendar:
    """That which came with the times. A `Split` that was made by hand has none, so they show it."""
    if calendar or times is None or times.dtype.kind != "M":
        return calendar or Calendar()
    return Calendar(closed=closed_spans([times]))


def _step_days(times: np.ndarray, calendar: Calendar) -> float | None:
    if times.dtype.kind != "M" or len(times) < 2:
        return None
    return float(np.median(np.diff(calendar.open_time(times)) / DAY))


def _waves(times: np.ndarray, unit: str) -> np.ndarray:
    """Two harmonics of the place within each day ("D"), month ("M") or year ("Y")."""
    periods = times.astype(f"datetime64[{unit}]")
    start, end = periods.astype("datetime64[s]"), (periods + 1).astype("datetime64[s]")
    angles = 2 * np.pi * ((times - start) / (end - start))[:, None] * [1, 2]
    return np.sqrt(2) * np.hstack([np.sin(angles), np.cos(angles)])


def _weekday(times: np.ndarray) -> np.ndarray:
    """From 0 on Mondays to 6 on Sundays; day 0 of NumPy's dates was a Thursday."""
    return (times.astype("datetime64[D]").astype(np.int64) + 3) % 7


def _weekdays(times: np.ndarray) -> np.ndarray:
    return np.sqrt(7) * np.eye(7)[_weekday(times)]


def _weekend_hours(times: np.ndarray) -> np.ndarray:
    return 2 * (_weekday(times) >= 5)[:, None] * _waves(times, "D")


CYCLES = {
    "day of the week": Cycle(_weekdays, (0, 1), 21),
    "hour at weekends": Cycle(_weekend_hours, (0, 0.25), 21),
    "day of the month": Cycle(lambda times: _waves(times, "M"), (0, 7), 6 * _MONTH),
    "time of year": Cycle(lambda times: _waves(times, "Y"), (0, 7), 2 * _YEAR),
}
