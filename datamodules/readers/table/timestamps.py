"""Dates and times in their usual spellings. Day and month are never guessed."""

import re
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .cells import CLOCK, DURATION, CellError, matches

_YEAR_LAST = r"^(?P<first>\d{1,2})(?P<mark>[-/.])(?P<second>\d{1,2})[-/.](?P<year>\d{4}|\d\d)\b"
_ZONE = r".*\d:\d\d(?:\.\d+)? ?(?:[ap]m ?)?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %y", "%a %d %b %Y", "%A %d %B %Y", "%A %B %d %Y"),
    *("%a %b %d %Y", "%b %Y", "%B %Y", "%b-%Y"),
)
_CLOCKS = (
    *("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %H.%M.%S"),
    *(" %I:%M %p", " %I:%M:%S %p", " %I:%M:%S.%f %p", " %I:%M%p", " %I %p"),
)
_FORMAT_REMEDY = "Correct it, or give the spelling with --data.date_format, like '%d/%m/%Y %H:%M'."


def has_zone(cells: pa.Array) -> bool:
    """Whether the times carry offsets from UTC. Raises CellError if only some do."""
    zoned = matches(cells, _ZONE)
    if (differs := zoned != zoned[0]).any():
        raise CellError(
            differs, "differs from the first row in having a UTC offset. Give all one, or none."
        )
    return bool(zoned[0])


def parse_dates(cells: pa.Array, dayfirst: bool | None, date_format: str | None) -> np.ndarray:
    """datetime64 values of text cells; those with an offset are converted to UTC.

    Args:
        cells: Text, none of it null.
        dayfirst: Whether 01/02/2024 is in February. Unset, the other cells must tell.
        date_format: The spelling in the codes of strptime. Unset, the usual ones are tried.

    Raises:
        CellError: A cell is not a date, or the order of day and month is in doubt.
    """
    if date_format:
        times = _parse(cells, date_format)
        if (wrong := np.isnat(times)).any():
            raise CellError(wrong, f"does not match --data.date_format {date_format!r}.")
        return times
    if matches(cells[:1], r"\d{4}-\d\d-\d\d.*")[0]:
        times = _parse(cells, "ISO8601")
        # ISO 8601 would also take a stray number for a year, and pandas takes "now".
        if not np.isnat(times).any() and matches(cells, r"\d{4}-.*").all():
            return times
    for pattern, plain in (
        (r"(:\d\d),(\d)", r"\1.\2"),
        (r"(\d:\d\d:\d\d):(\d{3})\b", r"\1.\2"),  # as GENEActiv writes milliseconds
        (r"[,\s\x{a0}\x{202f}]+", " "),
        (r"(?i) (?:utc|gmt)$", "+00:00"),
        (r"(?i)^(\d{4})-?q1$", r"\1-01"),
        (r"(?i)^(\d{4})-?q2$", r"\1-04"),
        (r"(?i)^(\d{4})-?q3$", r"\1-07"),
        (r"(?i)^(\d{4})-?q4$", r"\1-10"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, plain)
    cells = _year_first(cells, dayfirst)
    times = _parse(pc.if_else(matches(cells, r"\d{4}[-/.].*|\d{8}T.*"), cells, None), "ISO8601")
    while (unread := np.isnat(times)).any():
        spelling = _spelling(cells[int(np.argmax(unread))].as_py())
        if spelling:
            more = _parse(cells.filter(unread), spelling)
            times = times.astype(np.promote_types(times.dtype, more.dtype))
            times[unread] = more
        if not spelling or np.isnat(more[0]):
            raise CellError(unread, f"is not a date or time. {_FORMAT_REMEDY}")
    return times


def has_clock_codes(date_format: str) -> bool:
    """Whether a format spells the time of day too."""
    return re.search("%[HIX]", date_format) is not None


def parse_time_of_day(cells: pa.Array) -> np.ndarray:
    """timedelta64 from midnight. Raises CellError if a cell is no time of day."""
    dated = pc.replace_substring_regex(cells.fill_null("?"), r"^(\d)", r"1970-01-01 \1")
    return parse_dates(dated, None, None) - np.datetime64(0, "s")


def parse_clock(cells: pa.Array) -> np.ndarray:
    """Seconds, of durations or of times without a date.

    Raises:
        CellError: A cell is neither, or the times run past midnight.
    """
    if matches(cells, DURATION).all():
        return pd.to_timedelta(cells.to_pandas()).dt.total_seconds().to_numpy()
    if (wrong := ~matches(cells, CLOCK)).any():
        raise CellError(wrong, f"is not a time of day. {_FORMAT_REMEDY}")
    seconds = parse_time_of_day(cells) / np.timedelta64(1, "s")
    if (wrapped := np.diff(seconds, prepend=0) < -12 * 3600).any():
        raise CellError(wrapped, "seems to be on the next day. Add the date to the times.")
    return seconds


def dates_from_numbers(numbers: np.ndarray) -> tuple[np.ndarray, str] | None:
    """The dates that the numbers of a date column stand for and their kind, if they do."""
    low, high = numbers.min(), numbers.max()
    if low >= 20_000 and high <= 80_000:  # the years 1954 to 2119
        seconds = np.round(numbers * 86_400).astype("timedelta64[s]")
        return np.datetime64("1899-12-30") + seconds, "spreadsheet day numbers"
    for digits, spelling in ((6, "%Y%m"), (8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        century = 10 ** (digits - 2)
        if low >= 18 * century and high < 22 * century:  # the years 1800 to 2199
            times = _parse(pa.array(numbers.astype(np.int64)).cast(pa.string()), spelling)
            if not np.isnat(times).any():
                return times, f"dates spelled {spelling}"
    return None


def _parse(cells: pa.Array, spelling: str) -> np.ndarray:
    try:
        times = pd.to_datetime(cells.to_pandas(), format=spelling, errors="coerce", utc=True)
    except ValueError as error:
        problem = f"cannot be read with --data.date_format {spelling!r}: {error}"
        raise CellError(np.ones(1, bool), problem) from None
    return times.dt.tz_localize(None).to_numpy(copy=True)


def _spelling(cell: str) -> str | None:
    for date, clock, zone in product(_DATES, _CLOCKS, ("", "%z", " %z")):
        try:
            datetime.strptime(cell, date + clock + zone)
        except ValueError:
            continue
        return date + clock + zone
    return None


def _year_first(cells: pa.Array, dayfirst: bool | None) -> pa.Array:
    """Rewrite 31/01/2024 and 1/31/24 as 2024-01-31, with one order for the whole column."""
    year_last = matches(cells, _YEAR_LAST + ".*")
    if not year_last.any():
        return cells
    parts = pc.extract_regex(cells.filter(year_last), _YEAR_LAST)
    first, second = (parts.field(name).cast(pa.int8()).to_numpy() for name in ("first", "second"))
    if dayfirst is None:
        if matches(cells, r"\d\d-\d\d-\d\d\b.*").any():
            raise CellError(year_last, f"may start or end with the year. {_FORMAT_REMEDY}")
        if (first > 12).any() or (second > 12).any():
            dayfirst = bool((first > 12).sum() >= (second > 12).sum())
        elif matches(parts.field("mark"), r"\.").all() or (first == second).all():
            dayfirst = True  # no country writes month.day.year
        else:
            year_last[year_last] = first != second
            raise CellError(
                year_last,
                "may have the day or the month first, and no other row tells. Set "
                "--data.dayfirst to true or false.",
            )
    for years, century in (("69|[7-9][0-9]", "19"), ("[0-9][0-9]", "20")):
        short = rf"^(\d{{1,2}}[-/.]\d{{1,2}}[-/.])({years})\b"
        cells = pc.replace_substring_regex(cells, short, rf"\1{century}\2")
    return pc.replace_substring_regex(cells, _YEAR_LAST, r"\4-\3-\1" if dayfirst else r"\4-\1-\3")
