"""Recordings cut into lookbacks and futures, and the scoring of any forecaster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plants_lightning.data import Split
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.tensors import as_float_tensor, check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError

from .saving import Saved

_BLOCK_VALUES = 1 << 22


@dataclass
class Track:
    """One standardised recording. Forecasts are made from its steps `start` onwards.

    Attributes:
        truth: (channels, time), NaN where missing.
        filled: The same with gaps holding the last value before them.
        embeddings: (time, features), causal.
    """

    truth: np.ndarray
    filled: np.ndarray
    start: int
    embeddings: np.ndarray | None = None

    def origins(self, horizon: int, warm_up: int = 0) -> np.ndarray:
        """The steps with a whole `horizon` after them, and if there is room `warm_up` before."""
        stop = self.truth.shape[1] - horizon
        return np.arange(max(self.start, min(warm_up, stop // 2), 0), stop)

    def lookbacks(self, origins: np.ndarray, length: int) -> np.ndarray:
        """(channels, origins, length), ending at each origin."""
        first, stop = origins[0] - length + 1, origins[-1] + 1
        span = np.pad(self.filled[:, max(first, 0) : stop], ((0, 0), (max(-first, 0), 0)), "edge")
        return sliding_window_view(span, length, axis=1)[:, origins - origins[0]]

    def futures(self, origins: np.ndarray, horizon: int, filled: bool = True) -> np.ndarray:
        """(channels, origins, horizon), starting after each origin."""
        values = self.filled if filled else self.truth
        return sliding_window_view(values, horizon, axis=1)[:, origins + 1]


def blocks(
    tracks: Sequence[Track], horizon: int, warm_up: int = 0, most: int | None = None
) -> Iterator[tuple[Track, np.ndarray]]:
    """Origins in blocks of bounded size; a random `most` of them if there are more."""
    origins = [track.origins(horizon, warm_up) for track in tracks]
    total = sum(map(len, origins))
    if not total:
        raise InputError(
            f"A split is too short to forecast {horizon} steps ahead. "
            "Give more data or shorter horizons."
        )
    generator = np.random.default_rng(0)
    for track, steps in zip(tracks, origins, strict=True):
        if most is not None and total > most:
            steps = np.sort(generator.choice(steps, -(-len(steps) * most // total), replace=False))
        size = max(1, _BLOCK_VALUES // (len(track.truth) * max(horizon, 512)))
        for first in range(0, len(steps), size):
            yield track, steps[first : first + size]


def as_split(recordings: Any) -> Split:
    """A `Split`, one (time, channels) array, or several of them, as a `Split`."""
    if isinstance(recordings, Split):
        return recordings
    if hasattr(recordings, "to_numpy"):
        recordings = recordings.to_numpy()
    single = len(recordings) == 0 or np.ndim(recordings[0]) < 2
    series = [as_float_tensor(v).cpu().numpy() for v in ([recordings] if single else recordings)]
    for values in series:
        check_shape((1, *values.shape), series[0].shape[-1])
    return Split(series)


class BaseForecaster(Saved):
    """Owns the units, the splits and the scores; subclasses fit and forecast on tracks."""

    def __init__(self, horizons: Sequence[int] | int, mapper: Mapper = map) -> None:
        self.horizons = np.unique(horizons)
        if not len(self.horizons) or self.horizons[0] < 1 or self.horizons.dtype.kind not in "iu":
            raise InputError(f"horizons must be whole numbers of steps, from 1; got {horizons}.")
        self.mapper = mapper

    def fit(self, train: Any, val: Any = None) -> Any:
        """Fit on raw recordings. `val` chooses the settings; unset, it is train's last quarter."""
        train = as_split(train)
        if val is None:
            cuts = [3 * len(values) // 4 for values in train.series]
            val = Split(train.series, starts=cuts)
            train = Split([values[:cut] for values, cut in zip(train.series, cuts, strict=True)])
        self.mean, self.deviation = channel_statistics(train.series)
        self.fit_tracks(self.tracks(train), self.tracks(as_split(val)))
        return self

    def predict(self, history: Any, horizon: int | None = None) -> np.ndarray:
        """The (horizon, channels) after a raw (time, channels) history, in its units."""
        self._check_fitted()
        horizon = int(self.horizons[-1]) if horizon is None else horizon
        if not 1 <= horizon <= self.horizons[-1]:
            raise InputError(f"horizon must be between 1 and {self.horizons[-1]}; got {horizon}.")
        tracks = self.tracks(as_split(history))
        if len(tracks) > 1:
            raise InputError("predict takes one (time, channels) history; call it for each.")
        last = np.array([tracks[0].truth.shape[1] - 1])
        return self.forecast(tracks[0], last, horizon)[:, 0].T * self.deviation + self.mean

    def errors(self, recordings: Any) -> np.ndarray:
        """(horizons, 2): MSE and MAE on standardised values, over every window and known value."""
        self._check_fitted()
        tracks = self.tracks(as_split(recordings))
        sums = np.zeros((len(self.horizons), 3))
        for row, horizon in zip(sums, self.horizons, strict=True):
            for track, origins in blocks(tracks, horizon):
                error = self.forecast(track, origins, horizon)
                error -= track.futures(origins, horizon, filled=False)
                missing = np.isnan(error)
                error[missing] = 0
                row += np.square(error).sum(), np.abs(error).sum(), error.size - missing.sum()
        return sums[:, :2] / sums[:, 2:]

    def tracks(self, split: Split) -> list[Track]:
        embeddings = self.mapper(lambda index: self.embed(split.series[index]), range(len(split)))
        tracks = []
        for index, z in enumerate(embeddings):
            values = split.series[index]
            check_shape((1, *values.shape), len(self.mean))
            truth = np.ascontiguousarray(((values - self.mean) / self.deviation).T, np.float32)
            tracks.append(Track(truth, _carry_forward(truth), split.start(index), z))
        return tracks

    def embed(self, values: np.ndarray) -> np.ndarray | None:
        return None

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        raise NotImplementedError

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        """Standardised (channels, origins, horizon)."""
        raise NotImplementedError


def _carry_forward(values: np.ndarray) -> np.ndarray:
    latest = np.maximum.accumulate(
        np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1
    )
    return np.nan_to_num(np.take_along_axis(values, latest, axis=1))
