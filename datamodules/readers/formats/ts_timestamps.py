"""The lines of a .ts file that hold (timestamp,value) pairs.

aeon's reader is not used for them, because it drops minus signs.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from .archive_cases import Case, bad_line

_PAIR = re.compile(r"\(([^(),]+),([^(),:]+)\)")
_COLON_BETWEEN_CHANNELS = re.compile(r":(?![^()]{0,60}\))")  # and not within a time of day


def without_timestamps(path: Path, cases: list[Case]) -> tuple[list[Case], list[np.ndarray]]:
    """The cases with values alone, and their times. A channel is missing at times that it lacks.

    Raises:
        InputError: A line is not pairs, has a bad or repeated time, or another kind of time.
    """
    plain: list[Case] = []
    times: list[np.ndarray] = []
    for case in cases:
        channels = [_pairs(path, case, text) for text in _COLON_BETWEEN_CHANNELS.split(case.values)]
        stamps = _times(path, case, [stamp for pairs in channels for stamp, _ in pairs])
        steps, positions = np.unique(stamps, return_inverse=True)
        if times and (steps.dtype.kind == "M") != (times[0].dtype.kind == "M"):
            raise bad_line(path, case.line, "its times are of another kind than the first line's")
        cells = np.full((len(channels), len(steps)), "?", dtype=object)
        ends = np.cumsum([len(pairs) for pairs in channels])
        for row, pairs, places in zip(cells, channels, np.split(positions, ends[:-1]), strict=True):
            if len(set(places)) < len(places):
                raise bad_line(path, case.line, "a channel has two values at one time")
            row[places] = [value for _, value in pairs]
        plain.append(case._replace(values=":".join(",".join(row) for row in cells)))
        times.append(steps)
    return plain, times


def _pairs(path: Path, case: Case, channel: str) -> list[tuple[str, str]]:
    if _PAIR.sub("", channel).strip(", ?"):
        raise bad_line(path, case.line, "it holds more than (timestamp,value) pairs")
    return _PAIR.findall(channel)


def _times(path: Path, case: Case, stamps: list[str]) -> np.ndarray:
    texts = [stamp.strip() for stamp in stamps]
    try:
        times = np.asarray(pd.to_numeric(texts))
    except ValueError:
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        times = dates.tz_localize(None).to_numpy()
    if not len(times) or times.dtype.kind not in "Mif" or not np.isfinite(times).all():
        raise bad_line(path, case.line, "its timestamps are not all numbers or all ISO dates")
    return times
