"""Recordings cut into lookbacks and futures. An origin is the last step that a forecast sees."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plants_lightning.errors import InputError

_BLOCK_VALUES = 1 << 22


@dataclass
class Track:
    """One standardised recording.

    Attributes:
        truth: (channels, time), NaN where missing.
        filled: The same, with each gap holding the last value before it.
        start: The first step that forecasts are made from.
        embeddings: Causal (time, features), if the forecaster uses any.
    """

    truth: np.ndarray
    filled: np.ndarray
    start: int
    embeddings: np.ndarray | None = None

    @property
    def series(self) -> int:
        """How many recordings are stacked in its rows."""
        return 1

    @property
    def channels(self) -> int:
        """Those of each recording."""
        return len(self.truth) // self.series

    def origins(self, horizon: int, warm_up: int = 0) -> np.ndarray:
        """The steps that have a whole `horizon` after them.

        The first `warm_up` steps are left out too, but never more than half of those steps.
        """
        stop = self.truth.shape[1] - horizon
        return np.arange(max(self.start, min(warm_up, stop // 2), 0), stop)

    def lookbacks(self, origins: np.ndarray, length: int) -> np.ndarray:
        """The `length` values up to each of the sorted origins: (channels, origins, length).

        Steps before the recording repeat its first value.
        """
        first = origins[0] - length + 1
        stop = origins[-1] + 1
        span = np.pad(self.filled[:, max(first, 0) : stop], ((0, 0), (max(-first, 0), 0)), "edge")
        return sliding_window_view(span, length, axis=1)[:, origins - origins[0]]

    def futures(self, origins: np.ndarray, horizon: int, filled: bool = True) -> np.ndarray:
        """The values after each origin: (channels, origins, horizon). Unfilled, gaps are NaN."""
        values = self.filled if filled else self.truth
        return sliding_window_view(values, horizon, axis=1)[:, origins + 1]


_Kind = TypeVar("_Kind", bound=Track)


def blocks(
    tracks: Sequence[_Kind], horizon: int, warm_up: int = 0, most: int | None = None
) -> Iterator[tuple[_Kind, np.ndarray]]:
    """Yield each track with its sorted origins, in blocks that bound the memory needed.

    Args:
        tracks: The recordings.
        horizon: As in `Track.origins`.
        warm_up: As in `Track.origins`.
        most: If there are more origins, about this many are drawn, the same ones every time.

    Raises:
        InputError: If no track is long enough for the horizon.
    """
    origins = [track.origins(horizon, warm_up) for track in tracks]
    total = sum(track.series * len(steps) for track, steps in zip(tracks, origins, strict=True))
    if not total:
        raise InputError(
            f"A split is too short to forecast {horizon} steps ahead. "
            "Give more data or shorter horizons."
        )
    generator = np.random.default_rng(0)
    for track, steps in zip(tracks, origins, strict=True):
        if most is not None and total > most:
            share = math.ceil(len(steps) * most / total)
            steps = np.sort(generator.choice(steps, share, replace=False))
        size = max(1, _BLOCK_VALUES // (len(track.truth) * max(horizon, 512)))
        for first in range(0, len(steps), size):
            yield track, steps[first : first + size]
