"""Lone values so far from all others that a forecast does better without them."""

import numpy as np

_LEAST_VALUES = 12
_RARE = 0.005
_FEW = 2
_TOO_FAR = 5  # times the range of the other values


def find_spikes(values: np.ndarray, seen: int) -> np.ndarray:
    """Which of (time, channels) are spikes, by the first `seen` steps and those up to each one.

    Far values that last or keep coming are a new level or a pattern, and stay.
    """
    ordered = np.sort(values[:seen], axis=0)  # NaN comes last
    known, channels = (~np.isnan(ordered)).sum(axis=0), np.arange(values.shape[1])
    if known.max(initial=0) < _LEAST_VALUES:
        return np.zeros(values.shape, bool)
    trimmed = _FEW + (_RARE * known).astype(np.int64)
    low, high = ordered[trimmed, channels], ordered[known - 1 - trimmed, channels]
    reach = _TOO_FAR * (high - low)  # if it is 0, rare events are all that varies
    far = (values < low - reach) | (values > high + reach)
    far &= (reach > 0) & (known >= _LEAST_VALUES)
    if not far.any():
        return far
    counts = far.cumsum(axis=0)
    rare = counts <= _FEW + _RARE * np.maximum(np.arange(len(far)), seen)[:, None]
    lasting = counts - np.pad(counts, ((_FEW + 1, 0), (0, 0)))[: len(far)] > _FEW
    return far & rare & ~lasting


def without_spikes(values: np.ndarray, seen: int) -> np.ndarray:
    """(time, channels) with NaN in their place."""
    return np.where(find_spikes(values, seen), np.nan, values)
