"""From a raw recording to the `Signal` that is searched."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import torch

from plants_lightning.data import Series
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.sampling import evenly, sample_indices
from plants_lightning.data.steps import observed_rows
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder, device_of, embed
from plants_lightning.inference.embedder import steps_per_pass
from plants_lightning.nn.pooling import max_pool, mean_pool
from plants_lightning.nn.scaler import Scaler
from plants_lightning.storage.saved import Saved

from .views import PATCH, PATCH_STRIDE, Signal

_COMPONENTS = 24
_MOST_CHANNELS = 12
_SAMPLE_RECORDINGS = 64
_SAMPLE_PATCHES = 4000
_SAMPLE_STEPS = 10_000
# A little noise breaks the ties of a clean signal, which rounding would settle by time.
_TIE_BREAKER = 0.003


class SignalReader(Saved):
    """Standardises a recording, and embeds its patches as a few principal components.

    Each patch is embedded alone. Otherwise the start of a recording, and the time after a change,
    would look like states of their own.

    Attributes:
        axes: (pooled features, components).
    """

    saved = ("mean", "deviation", "centre", "axes")

    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder

    def fit(self, series: Series) -> Self:
        """Find the scales and the components from raw recordings.

        Raises:
            InputError: If no step has a value.
        """
        recordings = [_without_gaps(series[i]) for i in evenly(len(series), _SAMPLE_RECORDINGS)]
        if not (recordings := [values for values in recordings if len(values)]):
            raise InputError("No timestep has a value to find states in.")
        summary = summarise_channels(series)
        self.mean, self.deviation = summary.mean, summary.spread
        pooled: list[np.ndarray] = []
        for values in recordings:
            starts = _patch_starts(len(values))
            chosen = sample_indices(len(starts), _SAMPLE_PATCHES // len(recordings))
            pooled += self._pooled(values, starts[chosen])
        sample = np.concatenate(pooled)
        self.centre = sample.mean(axis=0)
        axes, deviations = _principal_axes(sample - self.centre, _COMPONENTS)
        # Half way to whitening, so that small components count without noise taking over.
        largest = deviations[0] or 1.0
        self.axes = axes / np.sqrt(largest * np.maximum(deviations, 1e-3 * largest))
        return self

    def read(self, values: np.ndarray) -> Signal:
        """The steps of raw (time, channels) that have any value. There must be one."""
        values = _without_gaps(values)
        batches = self._pooled(values, _patch_starts(len(values)))
        patches = np.concatenate([(batch - self.centre) @ self.axes for batch in batches])

        scaler = Scaler.from_statistics(self.mean, self.deviation)
        shapes = scaler(torch.from_numpy(values)[None])[0].nan_to_num().numpy()
        if shapes.shape[1] > _MOST_CHANNELS:
            sample = shapes[sample_indices(len(shapes), _SAMPLE_STEPS)]
            shapes = shapes @ _principal_axes(sample - sample.mean(axis=0), _MOST_CHANNELS)[0]

        generator = np.random.default_rng(0)
        return Signal(
            shapes + generator.normal(0, _TIE_BREAKER, shapes.shape),
            patches + generator.normal(0, _TIE_BREAKER, patches.shape),
        )

    def _pooled(self, values: np.ndarray, starts: np.ndarray) -> Iterator[np.ndarray]:
        """In batches, the maximum, minimum and mean of the patches that begin at `starts`."""
        size = steps_per_pass(device_of(self.encoder)) // PATCH
        for first in range(0, len(starts), size):
            patches = [values[start : start + PATCH] for start in starts[first : first + size]]
            z, observed = embed(self.encoder, patches)
            statistics = max_pool(z, observed), -max_pool(-z, observed), mean_pool(z, observed)
            yield torch.cat(statistics, dim=1).cpu().numpy()


def _without_gaps(values: np.ndarray) -> np.ndarray:
    return values[observed_rows(values)]


def _patch_starts(length: int) -> np.ndarray:
    """One for each cell, centred anywhere in it: an even stride would beat against a period."""
    cells = np.arange(0, length, PATCH_STRIDE)
    middles = cells + np.random.default_rng(0).integers(PATCH_STRIDE, size=len(cells))
    return (middles - PATCH // 2).clip(0, max(length - PATCH, 0))


def _principal_axes(centred: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The (features, components) axes of (n, features), and the deviation along each."""
    centred = centred.astype(np.float64)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    return axes[:, ::-1][:, :most].copy(), np.sqrt(variances[::-1][:most].clip(0))
