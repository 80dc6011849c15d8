"""Going through an array that is mapped from a file, without coming to hold all of it."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

BLOCK_VALUES = 1 << 20


def map_of(values: Any) -> mmap.mmap | None:
    """The read-only map that `values` is a view of, if any."""
    while isinstance(values, np.ndarray):
        values = values.base
    return values if isinstance(values, mmap.mmap) and memoryview(values).readonly else None


def release(values: Any) -> None:
    """Give back the pages of the map behind `values`, which count as the process's until then.

    They stay in the system's file cache, and views remain valid. A map that can be written to is
    left alone, since it could lose its changes. Windows has no such call, and decides for itself.
    """
    if (found := map_of(values)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        found.madvise(mmap.MADV_DONTNEED)


def blocks(values: np.ndarray) -> Iterator[np.ndarray]:
    """Consecutive views of its values, in order. One that is in memory is a single block."""
    if values.size <= BLOCK_VALUES or map_of(values) is None:
        yield values
        return
    if values.ndim > 2 and values[0].size > BLOCK_VALUES:
        for part in values:
            yield from blocks(part)
        return
    rows = max(1, BLOCK_VALUES // values[0].size)
    for first in range(0, len(values), rows):
        yield values[first : first + rows]
        release(values)


def extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest over time, apart from NaN, of one series or of one block."""
    each = [(np.fmin.reduce(block, -2), np.fmax.reduce(block, -2)) for block in blocks(values)]
    lows, highs = zip(*each, strict=True)
    return np.fmin.reduce(lows), np.fmax.reduce(highs)


def rows_at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]` of (time, channels), for sorted rows."""
    parts, first = [], 0
    for block in blocks(values):
        parts.append(block[rows[(first <= rows) & (rows < first + len(block))] - first])
        first += len(block)
    return np.concatenate(parts)
