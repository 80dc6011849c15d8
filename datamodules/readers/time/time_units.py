"""What a difference of 1 stands for, in times that are plain numbers."""

import re

import numpy as np

from plants_lightning.data.time_step import TimeStep

SECOND = TimeStep(1)
_SPELLINGS = {
    "ns nanos nanosecond nanoseconds": TimeStep(1e-9),
    "us μs usec micros microsecond microseconds": TimeStep(1e-6),
    "ms msec millis millisecond milliseconds": TimeStep(1e-3),
    "s sec secs second seconds": SECOND,
    "min mins minute minutes": TimeStep(60),
    "h hr hrs hour hours": TimeStep(3600),
    "day days": TimeStep(86_400),
    "week weeks": TimeStep(7 * 86_400),
    "month months": TimeStep(1, "months"),
    "year years": TimeStep(12, "months"),
}
_TICKS = {word: tick for words, tick in _SPELLINGS.items() for word in words.split()}
UNIX_SECONDS = (1e9, 4e9)  # the years 2001 to 2096


def find_tick(times: np.ndarray, heading: str = "") -> TimeStep:
    """From the heading, as in time_ms or "t [s]", else from the size of Unix times.

    Dates count in seconds.
    """
    if times.dtype.kind == "M":
        return SECOND
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).casefold()
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<![a-z])of[ _]+[a-z]+", "", spaced))  # time of day
    named = {_TICKS[word] for word in words if word in _TICKS}
    if len(named) == 1:
        return named.pop()
    return unix_tick(times) or TimeStep(1, "numbers")


def unix_tick(times: np.ndarray) -> TimeStep | None:
    """The unit, from s to ns, in which all the numbers could be Unix times, if there is one."""
    first, last = float(times.min()), float(times.max())
    for size in (1, 1e-3, 1e-6, 1e-9):
        if UNIX_SECONDS[0] <= first * size and last * size < UNIX_SECONDS[1]:
            return TimeStep(size)
    return None
