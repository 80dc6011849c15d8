"""How far each window of a series is from the nearest normal one."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from plants_lightning.data.sampling import sample_indices

_MOST_REFERENCES = 4096
_BLOCK = 2048
_LEFT_OUT_SHARE = 0.1
_STABILITY_BLOCKS = 8


class NearestWindows:
    """The normal windows of one length, each reduced to a few means for each channel.

    Args:
        normal: Standardised (time, channels) without gaps, at least four windows long.
        usable: For each window of it, by its first step, whether it may serve as a neighbour.
        length: Steps in a window.
        taps: About how many means stand for it.
        level_weights: (channels,), to compare levels. Without them, shapes are compared: each
            window is taken about its own mean.
    """

    def __init__(
        self,
        normal: np.ndarray,
        usable: np.ndarray,
        length: int,
        taps: int,
        level_weights: np.ndarray | None = None,
    ) -> None:
        self.length = length
        self._stride = max(length // taps, 1)
        self._level_weights = level_weights
        self._left_out = max(length, int(_LEFT_OUT_SHARE * len(normal)))
        starts = np.flatnonzero(usable)
        self._starts = starts[sample_indices(len(starts), _MOST_REFERENCES)]
        self._references = self._features(self._windows(normal)[self._starts])

    def squared_distances(
        self, values: np.ndarray, ignored: np.ndarray, normal_steps: range
    ) -> np.ndarray:
        """Each channel's part of each window's squared distance: (windows, channels).

        Args:
            values: Standardised (time, channels) without gaps, at least one window long.
            ignored: (windows, channels), where a channel has no say and its part is NaN.
            normal_steps: Where they hold the normal data itself, if they do. A window there
                finds no neighbour in its own surroundings, and so is judged as new data is.
        """
        windows = self._windows(values)
        references = self._references.flatten(1)
        norms = self._references.square().sum(dim=2).T
        parts = []
        for first in range(0, len(windows), _BLOCK):
            features = self._features(windows[first : first + _BLOCK])
            counted = torch.from_numpy(~ignored[first : first + _BLOCK]).float()
            queries = (features * counted[..., None]).flatten(1)
            costs = (counted @ norms).addmm_(queries, references.T, alpha=-2).numpy()
            if normal_steps and first < normal_steps.stop:
                starts = np.arange(first, first + len(features))[:, None]
                near = np.abs(starts - normal_steps.start - self._starts) < self._left_out
                costs[near & (starts + self.length <= normal_steps.stop)] = np.inf
            # The product only finds the neighbour: it rounds small distances away.
            nearest = self._references[costs.argmin(axis=1)]
            parts.append((features - nearest).square().sum(dim=2).numpy())
        return np.where(ignored, np.nan, np.concatenate(parts))

    def _windows(self, values: np.ndarray) -> np.ndarray:
        """A (windows, channels, taps) view."""
        means = window_means(values, self._stride)
        return sliding_window_view(means, self.length - self._stride + 1, axis=0)[
            ..., :: self._stride
        ]

    def _features(self, windows: np.ndarray) -> torch.Tensor:
        if self._level_weights is None:
            features = windows - windows.mean(axis=2, keepdims=True)
        else:
            features = windows * self._level_weights[:, None]
        return torch.from_numpy(np.ascontiguousarray(features, np.float32))


def level_stability(normal: np.ndarray) -> np.ndarray:
    """For each channel of (time, channels), from 0 if it only drifts to 1 if its level holds.

    A level that wandered while all was well, as a machine's temperature does, will wander on.
    """
    blocks = np.array_split(normal, _STABILITY_BLOCKS)
    within = sum(block.var(axis=0) * len(block) for block in blocks) / len(normal)
    return np.square((within + 1e-9) / (normal.var(axis=0) + 1e-9))


def window_means(values: np.ndarray, length: int) -> np.ndarray:
    """The mean of every `length` steps in a row: (time, ...) -> (time - length + 1, ...)."""
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0, dtype=np.float64)
    return ((sums[length:] - sums[:-length]) / length).astype(np.float32)
