"""Dates and times in their usual spellings. Day and month are never guessed."""

import re
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .cells import CLOCK, DURATION, CellError, as_mask, matches

_YEAR_LAST = r"^(?P<first>\d{1,2})(?P<mark>[-/.])(?P<second>\d{1,2})[-/.](?P<year>\d{4}|\d\d)\b"
_ZONE = (
    r"(?i)\d:\d\d(?:[.,]\d+)? ?(?:[ap]m ?)?(?:z|utc|gmt|(?P<hours>[-+]\d\d):?(?P<minutes>\d\d)?)$"
)
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %y", "%a %d %b %Y", "%A %d %B %Y", "%A %B %d %Y"),
    *("%a %b %d %Y", "%b %Y", "%B %Y", "%b-%Y", "%G-W%V-%u"),
)
_CLOCKS = (
    *("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %H.%M.%S"),
    *(" %I:%M %p", " %I:%M:%S %p", " %I:%M:%S.%f %p", " %I:%M%p", " %I %p"),
)
# By the number of digits. Two that make valid dates of the same numbers are tried in this order.
_PACKED = {
    5: ("%Y%q",),
    6: ("%Y%m", "%G%V"),
    7: ("%Y%j",),
    8: ("%Y%m%d",),
    10: ("%Y%m%d%H",),
    12: ("%Y%m%d%H%M",),
    14: ("%Y%m%d%H%M%S",),
}
_FORMAT_REMEDY = "Correct it, or give the spelling with --data.date_format, like '%d/%m/%Y %H:%M'."


def has_zone(cells: pa.Array) -> bool:
    """Whether the times carry offsets from UTC. Raises CellError if only some do."""
    return utc_offsets(cells) is not None


def utc_offsets(cells: pa.Array) -> np.ndarray | None:
    """The seconds by which each time is ahead of UTC, if they say. CellError if only some do."""
    found = pc.extract_regex(cells, _ZONE)
    zoned = as_mask(found.is_valid())
    if (differs := zoned != zoned[0]).any():
        raise CellError(
            differs, "differs from the first row in having a UTC offset. Give all one, or none."
        )
    if not zoned[0]:
        return None
    spelled = pc.binary_join_element_wise(*found.flatten(), pa.scalar(":", cells.type))
    codes, spellings = pd.factorize(spelled.to_pandas())
    parts = (spelling.split(":") for spelling in spellings)
    minutes = [int(h or 0) * 60 + int(f"{h[:1]}{m or 0}") for h, m in parts]
    return 60 * np.array(minutes)[codes]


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
        (r"(?i)^(q\d|w\d\d?)[-/ ]?(\d{4})$", r"\2-\1"),
        *((rf"(?i)^(\d{{4}})[-/ ]?q{n + 1}$", rf"\1-{3 * n + 1:02}") for n in range(4)),
        (r"(?i)^(\d{4})[-/ ]?w(\d\d?)$", r"\1-W\2-1"),  # an ISO week is dated by its Monday
        (r"(?i)^(\d{4})(?:/|-?m)(\d\d?)$", r"\1-\2"),
        (r"^(\d\d?)[-/](\d{4})$", r"\2-\1"),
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
    dated = pc.replace_substring(dated, "01 24:00", "02 00:00")  # meters end the day so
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


def dates_from_numbers(numbers: np.ndarray, named: bool = True) -> tuple[np.ndarray, str] | None:
    """The dates that numbers stand for and their spelling, if they do.

    Args:
        numbers: The times, with no NaN.
        named: Whether the column's name says that they are dates.

    Raises:
        CellError: If they are dates with a year of two digits, in an order that is not known.
    """
    low, high = numbers.min(), numbers.max()
    digits = len(f"{high:.0f}")
    century = 10 ** (digits - 2)
    # Long numbers that are all valid dates are no accident. Short ones must skip as dates do.
    steps = np.diff(np.unique(numbers)) if 5 <= digits < 8 else np.empty(0)
    skips = len(steps) > 4 and np.median(steps) == 1 < steps.max()
    if (named or skips or digits >= 8) and not (numbers % 1).any():
        in_years = (19 if digits == 10 else 18) * century <= low and high < 22 * century
        for spelling in _PACKED.get(digits, ()) if in_years else ():
            if not np.isnat(times := _unpacked(numbers.astype(np.int64), spelling)).any():
                return times, f"dates spelled {spelling}"
        short_years = named and skips and digits == 6
        if short_years and not np.isnat(_unpacked(numbers.astype(np.int64), "%y%m%d")).any():
            raise CellError(
                np.ones(1, bool), "may be a date. If so, set --data.date_format %y%m%d."
            )
    if named and low >= 20_000 and high <= 80_000:  # the years 1954 to 2119
        seconds = np.round(numbers * 86_400).astype("timedelta64[s]")
        return np.datetime64("1899-12-30") + seconds, "spreadsheet day numbers"
    return None


def _unpacked(numbers: np.ndarray, spelling: str) -> np.ndarray:
    """NaT for those that make no date."""
    if spelling == "%Y%q":
        numbers, spelling = numbers // 10 * 100 + 3 * (numbers % 10) - 2, "%Y%m"
    elif spelling == "%G%V":  # without the last weeks of a year, these could be days
        numbers, spelling = (10 * numbers + 1) * ((numbers % 100).max() > 31), "%G%V%u"
    elif spelling == "%Y%m%d%H":  # weather services count the hours from 1 to 24
        hours = np.where(numbers % 100 <= 24, numbers % 100, -(2**63)).astype("timedelta64[h]")
        return _unpacked(numbers // 100, "%Y%m%d") + hours
    cells = pa.array(numbers).cast(pa.string())
    times = _parse(cells, spelling)
    # strptime also takes a part of one digit, so the dates must give the numbers back.
    spelled = pc.strftime(pa.array(times).cast(pa.timestamp("s")), spelling)
    return np.where(as_mask(pc.equal(spelled, cells)), times, np.datetime64("NaT"))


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
