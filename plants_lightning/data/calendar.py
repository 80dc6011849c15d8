"""The clock that dated rows keep to: a time zone, and the hours of the week without steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

SECOND, HOUR, DAY, WEEK = (np.timedelta64(count, "s") for count in (1, 3600, 86_400, 7 * 86_400))
A_MONDAY = np.datetime64("1970-01-05")
Spans = tuple[tuple[int, int], ...]
"""Parts of the week in order, each from its start to its stop in seconds since Monday began."""
WEEKEND: Spans = ((5 * 86_400, 7 * 86_400),)


@dataclass(frozen=True)
class Calendar:
    """The default one is always open, and takes times as they are.

    Attributes:
        zone: A name like Europe/Paris, or an offset like +01:00. With one, times are held in UTC.
        closed: When there are no steps, by the local clock.
        may_close: Whether a series can have closed hours. False if the user had all gaps filled.
    """

    zone: str | None = None
    closed: Spans = ()
    may_close: bool = True

    @property
    def open_share(self) -> float:
        """The part of the week that is not closed."""
        return 1 - sum(stop - start for start, stop in self.closed) / float(WEEK / SECOND)

    def zoned(self, times: np.ndarray) -> Any:
        """The times as the user knows them: with a zone, a pandas index in it."""
        if self.zone is None:
            return times
        import pandas as pd

        return pd.DatetimeIndex(times, tz="UTC").tz_convert(time_zone(self.zone))

    def local(self, times: np.ndarray) -> np.ndarray:
        """What the local clock shows at these times."""
        return times if self.zone is None else self.zoned(times).tz_localize(None).to_numpy()

    def from_local(self, local: np.ndarray) -> np.ndarray:
        """The inverse of `local`. Of an hour that comes twice it gives the first."""
        if self.zone is None:
            return local
        import pandas as pd

        zone, first = time_zone(self.zone), np.ones(len(local), bool)
        zoned = pd.DatetimeIndex(local).tz_localize(zone, first, nonexistent="shift_forward")
        return zoned.tz_convert(None).to_numpy()

    def is_closed(self, times: np.ndarray) -> np.ndarray:
        """Which of the times fall in a closed span."""
        within = (self.local(times) - A_MONDAY) % WEEK / SECOND
        return np.searchsorted(np.ravel(self.closed), within, side="right") % 2 == 1

    def open_time(self, times: np.ndarray) -> np.ndarray:
        """The local times on a clock that stands still while closed, so that steps are even.

        pandas' business offsets cannot do this: they have the same hours on every open day.
        """
        local = self.local(times)
        if not self.closed:
            return local
        edges, lost = self._lost_by_edge()
        weeks, within = np.divmod(local - A_MONDAY, WEEK)
        seconds = weeks * lost[-1] + np.interp(within / SECOND, edges, lost).astype(np.int64)
        return local - seconds * SECOND

    def from_open_time(self, clock: np.ndarray) -> np.ndarray:
        """The inverse of `open_time`, which gives open times alone."""
        if self.closed:
            edges, lost = self._lost_by_edge()
            weeks, within = np.divmod(clock - A_MONDAY, WEEK - lost[-1] * SECOND)
            passed = np.searchsorted(edges - lost, within / SECOND, side="right")
            clock = clock + (weeks * lost[-1] + np.append(0, lost)[passed]) * SECOND
        return self.from_local(clock)

    def _lost_by_edge(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and stops of the closed spans, and the closed seconds of the week by then."""
        edges = np.ravel(self.closed)
        lengths = np.diff(edges, prepend=0)
        lengths[::2] = 0
        return edges, lengths.cumsum()

    def describe_closed(self) -> str:
        """The first closed spans, such as "Mon 18:00 to Tue 09:00"."""
        edges = np.ravel(self.closed)
        if (edges[0], edges[-1]) == (0, WEEK / SECOND):  # one span runs over Sunday's midnight
            edges = np.roll(edges[1:-1], -1)
        names = [f"{(A_MONDAY + edge * SECOND).item():%a %H:%M}" for edge in edges]
        spans = [f"{start} to {stop}" for start, stop in zip(names[::2], names[1::2], strict=True)]
        return ", ".join(spans if len(spans) <= 3 else [spans[0], "...", spans[-1]])

    def to_dict(self) -> dict[str, Any]:
        """Plain values, which JSON and a weights-only checkpoint accept."""
        closed = [list(span) for span in self.closed]
        return {"zone": self.zone, "closed": closed, "may_close": self.may_close}

    @classmethod
    def from_dict(cls, values: Any) -> "Calendar":
        """The inverse of `to_dict`. Values may be a stranger's: bad ones raise `ValueError`."""
        try:
            closed = tuple((start, stop) for start, stop in values["closed"])
            calendar = cls(**values | {"closed": closed})
        except (KeyError, TypeError) as error:
            raise ValueError("This is no calendar.") from error
        edges = [-1, *(edge for span in closed for edge in span), int(WEEK / SECOND) + 1]
        in_order = all(type(edge) is int for edge in edges) and edges == sorted(set(edges))
        if not (in_order and calendar.open_share > 0 and type(calendar.may_close) is bool):
            raise ValueError("Its closed spans are no parts of a week.")
        if calendar.zone is not None:
            time_zone(calendar.zone)
        return calendar


def time_zone(name: str) -> tzinfo:
    """The zone of a name like Europe/Paris or an offset like +01:00; else a `ValueError`."""
    try:
        offset = datetime.strptime(name, "%z").tzinfo if name.startswith(("+", "-")) else None
        return offset or ZoneInfo(name)
    except (AttributeError, KeyError, OSError) as error:
        raise ValueError(f"The time zone {name!r} is unknown.") from error


def are_dates(series_times: Sequence[np.ndarray] | None) -> bool:
    """Whether series have times, and those are not plain numbers."""
    return series_times is not None and len(series_times) > 0 and series_times[0].dtype.kind == "M"
