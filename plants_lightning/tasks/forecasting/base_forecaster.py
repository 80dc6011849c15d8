"""What all forecasters share: the units, the splits and the scores."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.steps import carry_forward
from plants_lightning.data.tensors import as_recording, check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.storage.saved import Saved

from .tracks import Track, blocks


class BaseForecaster(Saved):
    """Owns the units, the splits and the scores; subclasses fit and forecast on tracks.

    Recordings are raw, and may be one (time, channels) array, several of them, or a `Split`.

    Args:
        horizons: How many steps ahead to forecast; one number or several.
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If a horizon is not a whole number of at least 1.
    """

    def __init__(self, horizons: Sequence[int] | int, mapper: Mapper = map) -> None:
        self.horizons = np.unique(horizons)
        if not len(self.horizons) or self.horizons[0] < 1 or self.horizons.dtype.kind not in "iu":
            raise InputError(f"horizons must be whole numbers of steps, from 1; got {horizons}.")
        self.mapper = mapper

    @takes_frames("split", val="split")
    def fit(self, train: Any, val: Any = None) -> Self:
        """Fit on raw recordings.

        Args:
            train: They give the weights, and the mean and deviation of each channel.
            val: They choose the settings. Unset, they are the last quarter of `train`.

        Raises:
            InputError: If either is too short for the longest horizon, or their channels differ.
        """
        train = as_split(train)
        if val is None:
            train, val = _hold_out_last_quarter(train)
        self.mean, self.deviation = channel_statistics(train.series)
        self.fit_tracks(self.tracks(train), self.tracks(as_split(val)))
        return self

    @takes_frames("recording")
    def predict(self, history: Any, horizon: int | None = None) -> np.ndarray:
        """Forecast what follows a history, in its own units.

        Args:
            history: Raw (time, channels).
            horizon: Steps to forecast. Unset, the longest of `horizons`.

        Returns:
            (horizon, channels).

        Raises:
            InputError: If the head is not fitted, `horizon` is out of range, or `history` is
                not one recording with the fitted channels.
        """
        self._check_fitted()
        horizon = int(self.horizons[-1]) if horizon is None else horizon
        if not 1 <= horizon <= self.horizons[-1]:
            raise InputError(f"horizon must be between 1 and {self.horizons[-1]}; got {horizon}.")
        tracks = self.tracks(as_split(history))
        if len(tracks) > 1:
            raise InputError("predict takes one (time, channels) history; call it for each.")
        last = np.array([tracks[0].truth.shape[1] - 1])
        return self.forecast_in_units(tracks[0], last, horizon)[:, 0].T

    @takes_frames("split")
    def errors(self, recordings: Any) -> np.ndarray:
        """Score forecasts from every origin against every known value, in standardised units.

        Returns:
            (horizons, 2): the mean squared and the mean absolute error at each horizon.

        Raises:
            InputError: If the head is not fitted, or the recordings are too short.
        """
        self._check_fitted()
        tracks = self.tracks(as_split(recordings))
        sums = np.zeros((len(self.horizons), 3))  # squared errors, absolute errors, known values
        for row, horizon in zip(sums, self.horizons, strict=True):
            for track, origins in blocks(tracks, horizon):
                error = self.forecast(track, origins, horizon)
                error -= track.futures(origins, horizon, filled=False)
                missing = np.isnan(error)
                error[missing] = 0
                row += np.square(error).sum(), np.abs(error).sum(), error.size - missing.sum()
        return sums[:, :2] / sums[:, 2:]

    def tracks(self, split: Split) -> list[Track]:
        """Standardise and embed each recording. Other channels than in `fit` raise `InputError`."""
        embeddings = self.mapper(lambda index: self.embed(split.series[index]), range(len(split)))
        tracks = []
        for index, z in enumerate(embeddings):
            values = split.series[index]
            check_shape((1, *values.shape), len(self.mean))
            truth = np.ascontiguousarray(((values - self.mean) / self.deviation).T, np.float32)
            tracks.append(Track(truth, carry_forward(truth), split.start(index), z))
        return tracks

    def embed(self, values: np.ndarray) -> np.ndarray | None:
        """Causal (time, features) for raw (time, channels), or None if no encoder is used."""
        return None

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        """Set the attributes that `saved` names, fitting on `train` and choosing on `val`."""
        raise NotImplementedError

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        """Forecast from each of the sorted origins: standardised (channels, origins, horizon)."""
        raise NotImplementedError

    def forecast_in_units(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        """The same as `forecast`, in the recording's own units."""
        standardised = self.forecast(track, origins, horizon)
        return standardised * self.deviation[:, None, None] + self.mean[:, None, None]


def as_split(recordings: Any) -> Split:
    """A `Split`, one (time, channels) array, or several of them, as a `Split`.

    Raises:
        InputError: If a recording is empty, is not finite numbers and NaN, or has other
            channels than the first.
    """
    if isinstance(recordings, Split):
        return recordings
    if hasattr(recordings, "to_numpy"):
        recordings = recordings.to_numpy()
    if len(recordings) == 0 or np.ndim(recordings[0]) < 2:
        recordings = [recordings]
    series = [as_recording(values) for values in recordings]
    for values in series:
        check_shape((1, *values.shape), series[0].shape[-1])
    return Split(series)


def _hold_out_last_quarter(split: Split) -> tuple[Split, Split]:
    """The validation split keeps the earlier steps, as history."""
    cuts = [3 * len(values) // 4 for values in split.series]
    train = Split([values[:cut] for values, cut in zip(split.series, cuts, strict=True)])
    return train, Split(split.series, starts=cuts)
