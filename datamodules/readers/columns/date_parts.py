"""Times that are spread over columns for the year, the month, the day and so on."""

from collections.abc import Sequence

import numpy as np

from ..names import is_named
from ..table.typed_table import Table
from . import column_names
from .detector import Detector
from .value_patterns import is_whole

Parts = dict[str, str]
"""The column for each part, such as {"year": "YR"}. The part "date" is a column of whole days."""

_RANGES = {
    "year": (1700, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}
_SECONDS_IN = {"day": 86_400, "day_of_year": 86_400, "hour": 3600, "minute": 60, "second": 1}
_CALENDAR = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")
_UNITS = {"month": "M", "day": "D", "hour": "h", "minute": "m", "second": "s"}
_FEWEST_COUNTS = 12


def part_named(column: str) -> str | None:
    """The part of a date that a column is named after."""
    found = (part for part, names in column_names.DATE_PARTS.items() if is_named(column, names))
    return next(found, None)


def fits_part(values: np.ndarray, part: str) -> bool:
    """Whether the numbers could be that part of a date."""
    low, high = _RANGES[part]
    return is_whole(values) and bool(low <= values.min() and values.max() <= high)


def find_date_parts(detector: Detector, columns: Sequence[str]) -> Parts:
    """Those of `columns` that make a date, by their names or else by their order and values."""
    named = _named_parts(detector, columns)
    if {"year", "day_of_year"} <= named.keys() and not {"month", "day"} <= named.keys():
        return {part: named[part] for part in ("year", "day_of_year", *_leading(named, _CLOCK))}
    if {"year", "month"} <= named.keys():
        return {part: named[part] for part in _leading(named, _CALENDAR + _CLOCK)}
    for year, column in enumerate(columns):
        if not fits_part(detector.sample(column), "year"):
            continue
        # The month and the day follow the year, or lead up to it.
        before, after = columns[max(year - 2, 0) : year][::-1], columns[year + 1 : year + 6]
        parts = _parts_in_order(detector, [column, *after], may_skip=True)
        if parts := parts or _parts_in_order(detector, [column, *before, *after], may_skip=False):
            return parts
    return {}


def find_clock_parts(detector: Detector, columns: Sequence[str], date: str) -> Parts:
    """The column `date` with those of `columns` that give its hour, if there are any."""
    named = _named_parts(detector, columns)
    clock = {part: named[part] for part in _leading(named, _CLOCK)}
    return {"date": date, **clock} if clock else {}


def joined_times(table: Table, parts: Parts) -> np.ndarray | None:
    """datetime64 for each row; None if some row's parts make no date."""
    if not all(map(table.find, parts.values())):
        return None
    numbers = {part: table.numbers(column) for part, column in parts.items() if part != "date"}
    if not all(fits_part(values, part) for part, values in numbers.items()):
        return None
    whole = {part: values.astype(np.int64) for part, values in numbers.items()}
    if "date" in parts:
        times = table.times(parts["date"]).astype("datetime64[s]")
    else:
        months = (12 * (whole["year"] - 1970) + whole.get("month", 1) - 1).astype("datetime64[M]")
        times = months.astype("datetime64[s]")
        if "day" in whole:
            days = months.astype("datetime64[D]") + (whole["day"] - 1)
            if (days.astype("datetime64[M]") != months).any():  # as 31 April would be
                return None
    for part in whole.keys() & _SECONDS_IN.keys():
        first = 1 if part.startswith("day") else 0
        times = times + (whole[part] - first) * np.timedelta64(_SECONDS_IN[part], "s")
    return times


def _named_parts(detector: Detector, columns: Sequence[str]) -> Parts:
    parts: Parts = {}
    for column in columns:
        part = part_named(column)
        if column in ("MM", "mm"):  # weather buoys write both
            part = "month" if column == "MM" else "minute"
        if part and part not in parts and fits_part(detector.sample(column), part):
            parts[part] = column
    return parts


def _leading(found: Parts, order: Sequence[str]) -> list[str]:
    """The parts up to the first that is absent: a minute means nothing without its hour."""
    absent = [index for index, part in enumerate(order) if part not in found]
    return list(order[: min(absent, default=len(order))])


def _parts_in_order(detector: Detector, columns: Sequence[str], may_skip: bool) -> Parts:
    """Those from a year on whose times count on by one; with `may_skip`, days need only rise."""
    parts: Parts = {}
    counting: Parts = {}
    for part, column in zip(_CALENDAR + _CLOCK, columns, strict=False):
        if not fits_part(values := detector.sample(column), part):
            break
        parts[part] = column
        if part == "year" or (times := joined_times(detector.head, parts)) is None:
            continue
        steps = np.diff(times.astype(f"datetime64[{_UNITS[part]}]")).astype(np.int64)
        rises = part != "month" and len(steps) > 1 and (steps > 0).mean() >= 0.9
        if (steps == 1).sum() >= max(_FEWEST_COUNTS, 0.9 * np.count_nonzero(steps)):
            counting = dict(parts)
            if rises:
                break
        elif rises and may_skip and (len(counting) != 2 or not np.ptp(values)):
            return parts  # months that count on have no day, unless it is always the same
    return counting
