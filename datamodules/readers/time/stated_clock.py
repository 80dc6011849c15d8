"""Times for rows that have none, from a rate that the user or the file's preamble states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ..cadence import is_rate, measure
from ..notes import Notes
from ..source import Source
from .time_units import SECOND, UNIX_SECONDS

_NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_EPOCH = re.compile(r"epoch (?:period|length)[^\d\n]*(\d+):(\d\d):(\d\d)")
_RATE = re.compile(
    rf"(?:sampl\w+[ _]?(?:rate|freq\w*)|measurement frequency)\W*(?:hz\W*)?{_NUMBER}"
    rf"\W*(hz|hertz|khz|$)|actigraph.* at {_NUMBER} hz",
    re.MULTILINE,
)
_INTERVAL = re.compile(
    rf"sampl\w+[ _]?interval\W*{_NUMBER}\W*(m?)s(?:ec\w*)?\b|delta_x\s+{_NUMBER}"
)
_FREQUENCY = re.compile(rf"(?<![\d.,]){_NUMBER} ?(?:hz|hertz)\b")
_DECIMAL_COMMA = re.compile(r"(?<=\b0),|(?<=\d),(?=\d\d? ?(?:k?hz|hertz))")
_START_TIME = re.compile(r"start time\W+(\d\d?:\d\d:\d\d)")
_START_DATE = re.compile(r"start date\W+(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?")
_FASTEST_WRISTBAND = 2048


@dataclass(frozen=True)
class StatedClock:
    """
    Attributes:
        rate: Rows a second.
        start: The time of the first row: a date, or seconds.
        rows_before: How many rows to pass over, for a later piece of a file.
    """

    rate: float
    start: np.datetime64 | float = 0.0
    rows_before: int = 0

    def times(self, count: int) -> np.ndarray:
        """Those of the first `count` rows."""
        seconds = (self.rows_before + np.arange(count)) / self.rate
        if not isinstance(self.start, np.datetime64):
            return self.start + seconds
        return self.start + np.round(seconds * 1e9).astype("timedelta64[ns]")

    def applied(self, source: Source, notes: Notes) -> Source:
        """The source with these times for each of its series."""
        return with_clocks(source, [self] * len(source), notes)


def with_clocks(source: Source, clocks: Sequence[StatedClock], notes: Notes) -> Source:
    """The source with the times of a clock for each series."""
    times, cadences = [], []
    for clock, values in zip(clocks, source.series, strict=True):
        notes.info(f"The rows are taken to be at {clock.rate:g} samples a second.")
        times.append(clock.times(len(values)))
        # From 0, because a float that holds a Unix time blurs a short step.
        cadences.append(measure(StatedClock(clock.rate).times(len(values)), SECOND))
    return replace(source, times=times, cadences=cadences)


def clock_in_first_rows(rows: Sequence[Sequence[str]]) -> tuple[StatedClock | None, int]:
    """As Empatica writes it: a row with the start in every column, then one with the rate.

    Returns:
        The clock, if the rows give one, and how many rows that takes up.
    """
    cells = [[cell.strip() for cell in row if cell.strip()] for row in rows[:10]]
    filled = [index for index, row in enumerate(cells) if row]
    if len(filled) < 3:
        return None, 0
    starts, rates, values = (cells[index] for index in filled[:3])
    start, rate, following = _start(starts[0]), _number(rates[0]), _number(values[0])
    if len(set(starts)) > 1 or len(set(rates)) > 1 or start is None or rate is None:
        return None, 0
    is_plausible = is_rate(rate) and rate <= _FASTEST_WRISTBAND
    if not is_plausible or following is None or following >= UNIX_SECONDS[0]:
        return None, 0
    return StatedClock(rate, start), filled[1] + 1


def clock_in_preamble(lines: Sequence[str], notes: Notes) -> StatedClock | None:
    """From lines like "Sample Rate: 50 Hz" or "Epoch Period 00:00:15", and a stated start."""
    text = "\n".join(line.strip(" ,;\t\n")[:300] for line in lines).lower()
    text = _DECIMAL_COMMA.sub(".", text)
    seconds = 0.0
    if epoch := _EPOCH.search(text):
        seconds = 3600 * int(epoch[1]) + 60 * int(epoch[2]) + int(epoch[3])
    elif not _RATE.search(text) and (interval := _INTERVAL.search(text)):
        seconds = float(interval[1] or interval[3]) / (1000 if interval[2] else 1)
    if seconds:  # counts are summed over an epoch, whatever the sensor's own rate
        rate = 1 / seconds
    elif stated := _RATE.search(text):
        rate = float(stated[1] or stated[3]) * (1000 if stated[2] == "khz" else 1)
    else:
        if found := _FREQUENCY.search(text):  # it may as well be a filter's
            notes.warn(
                f"The lines above the data say {found[0]!r}. If that is the rate of the rows, set "
                f"--data.sample_rate {found[1]}."
            )
        return None
    if not is_rate(rate):
        return None
    start = _stated_start(text)
    return StatedClock(rate, 0.0 if start is None else start)


def _stated_start(text: str) -> np.datetime64 | None:
    """None also where the order of day and month is in doubt."""
    clock, date = _START_TIME.search(text), _START_DATE.search(text)
    if not (clock and date):
        return None
    first, second, third = map(int, date.groups())
    if first > 31:
        year, month, day = first, second, third
    elif first > 12 or first == second or "date format d" in text:
        day, month, year = first, second, third
    elif second > 12 or "date format m" in text:
        month, day, year = first, second, third
    else:
        return None
    try:
        start = datetime.strptime(f"{year}-{month}-{day} {clock[1]}", "%Y-%m-%d %H:%M:%S")
    except ValueError:
        return None
    return np.datetime64(start, "s") if 1900 < year < 2200 else None


def _start(cell: str) -> np.datetime64 | float | None:
    if _ISO_TIME.fullmatch(cell):
        try:
            return np.datetime64(cell.replace(" ", "T"))
        except ValueError:
            return None
    seconds = _number(cell)
    return seconds if seconds and UNIX_SECONDS[0] <= seconds < UNIX_SECONDS[1] else None


def _number(cell: str) -> float | None:
    """With either decimal mark."""
    try:
        return float(cell.replace(",", "" if "." in cell else "."))
    except ValueError:
        return None
