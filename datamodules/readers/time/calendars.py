"""Finding the time zone and the closed hours of dated rows."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import available_timezones

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.data.calendar import HOUR, SECOND, WEEKEND, Calendar, time_zone
from plants_lightning.data.opening_hours import JITTER, closed_spans
from plants_lightning.data.sampling import evenly

from ..notes import Notes
from ..request import Timeline

# Many zones change their clocks alike, and these stand for the largest such families.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)
_MOST_CLOSED_ROWS = 0.05


def find_calendar(
    series_times: Sequence[np.ndarray],
    zone: str | None,
    timeline: Timeline,
    expected: Schema | None,
    notes: Notes,
) -> Calendar:
    """The calendar of sorted dates. New data keeps the closed hours of the training data."""
    if timeline.gaps == "fill":
        return Calendar(zone, may_close=False)
    if expected is None:
        calendar = Calendar(zone)
        calendar = Calendar(zone, closed_spans([calendar.local(times) for times in series_times]))
    else:
        calendar = replace(expected.calendar_to_follow(), zone=zone)
    if not calendar.closed:
        return calendar
    when = "at weekends" if calendar.closed == WEEKEND else f"from {calendar.describe_closed()}"
    odd = np.concatenate([_are_closed(calendar, times) for times in series_times])
    if odd.mean() > _MOST_CLOSED_ROWS:
        notes.warn(
            f"The training data has no steps {when}, but this data has steps {when} too. Remove "
            "them, or a week has more steps than the model knows."
        )
        return Calendar(zone)
    if odd.any():
        notes.warn(
            f"The training data has no steps {when}. Rows of this data in that time: "
            f"{odd.sum():,}. Each counts as a step, but forecasts leave them out."
        )
    notes.info(f"There are no steps {when}. To fill that time, set --data.gaps fill.")
    return calendar


def _are_closed(calendar: Calendar, times: np.ndarray) -> np.ndarray:
    """A row that is a moment early for the opening is not."""
    closed = calendar.is_closed(times)
    if closed.any() and len(times) > 1:
        closed &= calendar.is_closed(times + np.median(np.diff(times)) * JITTER)
    return closed


def zone_of_offsets(times: np.ndarray, offsets: np.ndarray, likely: str | None) -> str | None:
    """A zone whose clock has these offsets from UTC, in seconds, at these times; None if none."""
    changes = np.flatnonzero(np.diff(offsets))[:100]
    rows = np.concatenate([evenly(len(times), 100), changes, changes + 1])

    def fits(zone: str, rows: np.ndarray | slice) -> bool:
        return bool(
            (Calendar(zone).local(times[rows]) - times[rows] == offsets[rows] * SECOND).all()
        )

    if likely and fits(likely, slice(None)):
        return likely
    if not len(changes):
        hours, minutes = divmod(abs(int(offsets[0])) // 60, 60)
        return f"{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}"
    known = available_timezones()
    zones = [*(zone for zone in _USUAL_ZONES if zone in known), *sorted(known)]
    return next((zone for zone in zones if fits(zone, rows) and fits(zone, slice(None))), None)


def in_utc(local: np.ndarray, zone: str) -> np.ndarray:
    """The times of one series, in file order, from those on the clock of `zone`.

    Raises:
        ValueError: If one lies in the hour that is skipped in spring.
    """
    import pandas as pd

    if (local == local.astype("datetime64[D]")).all():  # some zones skip a midnight
        return Calendar(zone).from_local(local)
    # When clocks go back, an hour comes twice. A time is in the second if the rows have passed it.
    order = slice(None, None, 1 if local[-1] - local[0] >= -HOUR else -1)
    is_first = np.append(True, local[order][1:] > np.maximum.accumulate(local[order])[:-1])
    zoned = pd.DatetimeIndex(local).tz_localize(time_zone(zone), is_first[order], nonexistent="NaT")
    if zoned.hasnans:
        raise ValueError(f"{local[zoned.isna()][0]} was skipped when the clocks went forward")
    return zoned.tz_convert(None).to_numpy()
