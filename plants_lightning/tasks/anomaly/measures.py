"""The ways in which a window can be unusual, each against its normal range."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .gaps import GapLimit
from .neighbours import NearestWindows, level_stability, window_means
from .prediction import WARM_UP, NextStep

LONGEST_WINDOW = 256

_SHAPE_WINDOWS, _SHAPE_TAPS = (64, LONGEST_WINDOW), 16
_LEVEL_WINDOWS, _LEVEL_TAPS = (8, 64), 4
_ROUGHNESS_WINDOWS, _ROUGHNESS_TAPS = (32, 128), 2
_LEAST_CHANGE = 0.1  # in deviations, or a stuck channel would be infinitely smooth
_ERROR_WINDOW = 64
_EDGE_SHRINKAGE = 0.2


class Reading(NamedTuple):
    """A series as the measures take it.

    Attributes:
        values: Standardised (time, channels), with each gap holding the value before it.
        observed: (time,), whether any channel had a value.
        gaps: (time, channels) `gap_weights`.
        embeddings: Causal (time, features).
        normal_steps: Where it holds the normal data itself; empty if it does not.
    """

    values: np.ndarray
    observed: np.ndarray
    gaps: np.ndarray
    embeddings: np.ndarray
    normal_steps: range


class Measure:
    """One distance for each window, in deviations from what held-out normal windows have.

    Args:
        length: Steps in a window.
        squares: Gives each channel's part of the squared distances, as (windows, channels).
            A part that cannot be judged is NaN.
        normal: The normal data.
        causal: Whether a step takes the window that ends at it, or all those that hold it.
    """

    def __init__(
        self, length: int, squares: Callable[[Reading], np.ndarray], normal: Reading, causal: bool
    ) -> None:
        self.length, self._squares, self._causal = length, squares, causal
        parts = squares(normal)
        self._usual_parts = np.ma.masked_invalid(parts).mean(axis=0).filled(0)
        parts = self._completed(parts)
        distances, _ = self._at_steps(np.sqrt(parts.sum(axis=1)))
        self._mean = float(np.nanmean(distances))
        self._deviation = float(np.nanstd(distances)) + 0.05 * self._mean + 1e-3

    def __call__(self, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """(time,) scores, NaN without a window, and the (time, channels) blame for high ones."""
        if len(reading.values) < self.length:
            return np.full(len(reading.values), np.nan), np.zeros_like(reading.values)
        parts = self._completed(self._squares(reading))
        distances, coverage = self._at_steps(np.sqrt(parts.sum(axis=1)))
        scores = (distances - self._mean) / self._deviation
        # A mean over fewer windows varies more, which would raise alarms at the ends of a file.
        scores *= 1 - _EDGE_SHRINKAGE * (1 - coverage)
        excess = np.nan_to_num(parts - self._usual_parts).clip(0)
        excess = self._spread(excess)
        shares = excess / (excess.sum(axis=1, keepdims=True) + 1e-12)
        return scores, shares * np.nan_to_num(scores).clip(0)[:, None]

    def _completed(self, parts: np.ndarray) -> np.ndarray:
        """A channel that cannot be judged gets its usual part, if another can be judged."""
        unknown = np.isnan(parts)
        return np.where(unknown & ~unknown.all(axis=1, keepdims=True), self._usual_parts, parts)

    def _at_steps(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each step, the mean over its judged windows, and their share of its windows."""
        coverage = self._spread((~np.isnan(distances)).astype(np.float32))
        with np.errstate(invalid="ignore"):
            return self._spread(np.nan_to_num(distances)) / coverage, coverage

    def _spread(self, of_windows: np.ndarray) -> np.ndarray:
        """(windows, ...) -> (time, ...), with zeros for the windows that the series lacks."""
        absent = np.zeros((self.length - 1, *of_windows.shape[1:]), np.float32)
        if self._causal:
            return np.concatenate([absent, of_windows])
        return window_means(np.concatenate([absent, of_windows, absent]), self.length)


def fit_measures(normal: Reading, causal: bool) -> list[Measure]:
    """Shapes, levels and roughness at several scales, and the error of prediction."""
    nearest, stability = partial(nearest_measure, normal, causal), level_stability(normal.values)
    return [
        *(nearest(length, _SHAPE_TAPS) for length in _SHAPE_WINDOWS),
        *(nearest(length, _LEVEL_TAPS, stability) for length in _LEVEL_WINDOWS),
        *(_roughness_measure(normal, causal, length) for length in _ROUGHNESS_WINDOWS),
        _error_measure(normal, causal),
    ]


def nearest_measure(
    normal: Reading,
    causal: bool,
    length: int,
    taps: int,
    level_weights: np.ndarray | None = None,
    view: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Measure:
    """The distance to the nearest normal window, in a `view` of the (time, channels) values.

    See `NearestWindows` for the other arguments.
    """
    length = _fitting(length, normal)
    limit = GapLimit(normal.gaps, length)
    usable = limit.as_whole_as_usual(normal.gaps)
    windows = NearestWindows(view(normal.values), usable, length, taps, level_weights)

    def squares(reading: Reading) -> np.ndarray:
        left_out = limit.exceeded(reading.gaps)
        return windows.squared_distances(view(reading.values), left_out, reading.normal_steps)

    return Measure(length, squares, normal, causal)


def _roughness_measure(normal: Reading, causal: bool, length: int) -> Measure:
    """Shapes and levels are means over steps, so they miss a change in the noise."""

    def roughness(values: np.ndarray) -> np.ndarray:
        changes = np.diff(values, axis=0, prepend=values[1:2])
        return np.log(np.abs(changes) + _LEAST_CHANGE)

    every_channel = np.ones(normal.values.shape[1], np.float32)
    return nearest_measure(normal, causal, length, _ROUGHNESS_TAPS, every_channel, roughness)


def _error_measure(normal: Reading, causal: bool) -> Measure:
    next_step = NextStep(normal.embeddings, normal.values)
    length = _fitting(_ERROR_WINDOW, normal)
    limit = GapLimit(normal.gaps, length)

    def squares(reading: Reading) -> np.ndarray:
        each = next_step.squared_errors(reading.embeddings, reading.values, reading.normal_steps)
        means = window_means(each, length)
        # Every channel is predicted from all, so a gap in one spoils them all.
        means[~limit.as_whole_as_usual(reading.gaps)] = np.nan
        means[: _fitting(WARM_UP, normal)] = np.nan
        return means

    return Measure(length, squares, normal, causal)


def _fitting(length: int, normal: Reading) -> int:
    """A window is shortened until the normal data holds four of them."""
    return min(length, max(len(normal.values) // 4, 2))
