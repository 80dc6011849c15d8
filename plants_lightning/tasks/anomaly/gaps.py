"""Which channels of a window have too many gaps to be judged, and when a sensor is silent.

A gap is filled with the value before it, and so looks like a stuck sensor.
"""

import numpy as np

from plants_lightning.data.steps import steps_missing

from .neighbours import window_means

_TOLERATED = 0.05
_LATER_STEP_WEIGHT = 16
_SILENCE_FACTOR, _LEAST_SILENCE = 3, 16


def longest_usual_gaps(normal: np.ndarray) -> np.ndarray:
    """For each of (time, channels), how many steps in a row it may miss and not be silent."""
    longest = steps_missing(normal).max(axis=0)
    usual = np.maximum(_SILENCE_FACTOR * longest, _LEAST_SILENCE)
    return np.where(longest == len(normal), np.inf, usual)


def gap_weights(values: np.ndarray) -> np.ndarray:
    """How much each of raw (time, channels) is spoilt. A lone gap bends a window very little."""
    missing = np.isnan(values)
    weights = missing.astype(np.float32)
    weights[1:][missing[1:] & missing[:-1]] = _LATER_STEP_WEIGHT
    return weights


class GapLimit:
    """Tolerates a few more gaps in a window than the normal data's (time, channels) weights."""

    def __init__(self, normal_weights: np.ndarray, length: int) -> None:
        self._length = length
        self._most = 1.5 * np.median(window_means(normal_weights, length), axis=0) + _TOLERATED
        self._usually_spoilt = np.median(self.exceeded(normal_weights).sum(axis=1))

    def exceeded(self, weights: np.ndarray) -> np.ndarray:
        """(windows, channels), from (time, channels) `gap_weights`."""
        return window_means(weights, self._length) > self._most

    def as_whole_as_usual(self, weights: np.ndarray) -> np.ndarray:
        """(windows,): whether no more channels exceed it than in most normal windows."""
        return self.exceeded(weights).sum(axis=1) <= self._usually_spoilt
