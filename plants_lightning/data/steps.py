"""Plain work on the steps of one series: which are observed, their runs, and their gaps."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .split import UNLABELLED, Split


def observed_rows(values: np.ndarray) -> np.ndarray:
    """(time, channels) -> (time,): whether any channel has a value."""
    return ~np.isnan(values).all(axis=1)


def observed_span(values: np.ndarray) -> slice:
    """The steps of (time, channels) from its first value to its last: it may be padded with NaN."""
    steps = np.flatnonzero(observed_rows(values))
    return slice(steps[0], steps[-1] + 1) if len(steps) else slice(0, 0)


def steps_missing(values: np.ndarray) -> np.ndarray:
    """For each of (time, channels), how many steps in a row have been missing up to it."""
    missing = np.isnan(values)
    return _count_so_far(missing, ~missing)


def steps_unchanged(values: np.ndarray) -> np.ndarray:
    """For each of (time, channels), how many values in a row have been equal, across any gaps."""
    filled = carry_forward(values.T).T
    return _count_so_far(~np.isnan(values), filled != np.roll(filled, 1, axis=0))


def _count_so_far(counted: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    totals = counted.cumsum(axis=0, dtype=np.int32)
    return totals - np.maximum.accumulate(np.where(restarts, totals - counted, 0), axis=0)


def segments(states: np.ndarray) -> list[tuple[int, int, Any]]:
    """The (start, stop, state) of each run of one state in a (time,) array."""
    edges = [0, *(np.flatnonzero(states[1:] != states[:-1]) + 1).tolist(), len(states)]
    return [(start, stop, states[start]) for start, stop in pairwise(edges)]


def labelled_segments(states: np.ndarray) -> list[tuple[int, int, Any]]:
    """The `segments` whose state is known."""
    return [(start, stop, state) for start, stop, state in segments(states) if state != UNLABELLED]


def marked_spans(marks: np.ndarray) -> list[tuple[int, int]]:
    """The (start, stop) of each of the `segments` that is not False or 0."""
    return [(start, stop) for start, stop, mark in segments(marks) if mark] if len(marks) else []


def carry_forward(values: np.ndarray) -> np.ndarray:
    """Fill each gap in (channels, time) with the value before it, or with 0 if there is none."""
    known_steps = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    latest_known = np.maximum.accumulate(known_steps, axis=1)
    return np.nan_to_num(np.take_along_axis(values, latest_known, axis=1))


def last_target_steps(split: Split, targets: Sequence[int] | np.ndarray) -> np.ndarray:
    """For each series, the last step at which one of these channels has a value; -1 if none."""
    present = (~np.isnan(values[:, targets]).all(axis=1) for values in split.series)
    return np.array([np.flatnonzero(steps).max(initial=-1) for steps in present])
