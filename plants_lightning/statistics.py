"""Per-channel statistics of training data, in one pass and bounded memory."""

from collections.abc import Iterable

import numpy as np

from .errors import InputError

_CHUNK_VALUES = 1 << 22


def channel_statistics(series: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation of each channel over (time, channels) arrays, ignoring NaN.

    A constant or wholly missing channel gets deviation 1, so dividing by it is safe.
    """
    count = mean = squares = np.zeros(1)
    for values in series:
        step = max(1, _CHUNK_VALUES // values.shape[1])
        for start in range(0, len(values), step):
            chunk = np.asarray(values[start : start + step], dtype=np.float64)
            if np.isinf(chunk).any():
                raise InputError("The data holds infinite values. Use NaN for missing ones.")
            seen = (~np.isnan(chunk)).sum(axis=0)
            chunk_mean = np.nansum(chunk, axis=0) / np.maximum(seen, 1)
            # Chan's pairwise update stays accurate when the mean dwarfs the deviation.
            shift, share = chunk_mean - mean, seen / np.maximum(count + seen, 1)
            squares = squares + np.nansum((chunk - chunk_mean) ** 2, axis=0)
            squares = squares + shift**2 * count * share
            mean, count = mean + shift * share, count + seen
    if not count.any():
        raise InputError("The training data holds no values: it is empty or all NaN.")
    deviation = np.sqrt(squares / np.maximum(count, 1))
    return mean, np.where(deviation > 1e-12 * np.abs(mean), deviation, 1.0)
