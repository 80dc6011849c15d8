"""Shapes that signals do not have: those of counters, clocks and the numbers of subjects."""

import numpy as np

from ..time.time_units import UNIX_SECONDS

ENOUGH_ROWS = 20
"""In fewer rows, a signal may have one of these shapes by chance."""
_SHORTEST_RUN = 5


def is_whole(values: np.ndarray) -> bool:
    """Whether all are whole numbers, and none is missing."""
    return bool(len(values)) and bool((values % 1 == 0).all())


def steps_within(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The differences from row to row within each series. `series` has a code for each row."""
    order = np.argsort(series, kind="stable")
    return np.diff(values[order])[np.diff(series[order]) == 0]


def rises_evenly(steps: np.ndarray, share: float = 0.9, tolerance: float = 0.01) -> bool:
    """Whether that `share` of the differences is one positive step, give or take a share of it."""
    known = steps[~np.isnan(steps)]
    if len(known) < 2 or (usual := np.median(known)) <= 0:
        return False
    return bool((np.abs(steps / usual - 1) <= tolerance).mean() >= share)


def is_clock(values: np.ndarray, steps: np.ndarray) -> bool:
    """Whether huge numbers rise in about even steps, as Unix times and a device's uptime do."""
    if np.isnan(values).any() or np.median(values) < UNIX_SECONDS[0]:
        return False
    ticking = steps[steps != 0]
    mostly_rising = bool(len(ticking)) and (ticking > 0).mean() >= 0.9
    return mostly_rising and rises_evenly(ticking, share=0.6, tolerance=0.1)


def count_runs(codes: np.ndarray) -> int:
    """How many stretches of equal neighbours there are."""
    return int(np.count_nonzero(np.diff(codes))) + 1


def has_long_runs(codes: np.ndarray) -> bool:
    """Whether the value changes, but only now and then."""
    return 1 < count_runs(codes) <= len(codes) / _SHORTEST_RUN


def is_in_blocks(codes: np.ndarray) -> bool:
    """Whether there are several values, and each has one long stretch of rows."""
    return has_long_runs(codes) and count_runs(codes) == len(np.unique(codes))
