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
    far = np.zeros(values.shape, bool)
    for flags, channel in zip(far.T, values.T, strict=True):
        known = np.sort(channel[:seen][~np.isnan(channel[:seen])])
        if len(known) >= _LEAST_VALUES:
            trimmed = _FEW + int(_RARE * len(known))
            low, high = known[trimmed], known[-1 - trimmed]
            if reach := _TOO_FAR * (high - low):  # else rare events are all that varies
                flags[:] = (channel < low - reach) | (channel > high + reach)
    counts = far.cumsum(axis=0)
    rare = counts <= _FEW + _RARE * np.maximum(np.arange(len(far)), seen)[:, None]
    lasting = counts - np.pad(counts, ((_FEW + 1, 0), (0, 0)))[: len(far)] > _FEW
    return far & rare & ~lasting


def without_spikes(values: np.ndarray, seen: int) -> np.ndarray:
    """(time, channels) with NaN in their place."""
    return np.where(find_spikes(values, seen), np.nan, values)
