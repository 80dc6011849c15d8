"""Forecasts that use the embeddings."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np
from scipy.signal import lfilter

from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError

from .features import CONTEXT, Encoder, causal_embeddings
from .lookback import extrapolate, fit_blend, lead_bands
from .ridge import Moments, RidgePath
from .tracks import BaseForecaster, Track, blocks

_PAPER_STRENGTHS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_CORRECTION_STRENGTHS = (0.1, 1.0, 10.0, 100.0)  # for each row
_CORRECTED_LEADS = 96
_LEVEL_MEMORY = 336
_MOST_ORIGINS = 20_000
_MOST_TARGETS = 250_000


class _EncoderForecaster(BaseForecaster):
    def __init__(
        self, encoder: Encoder, horizons: Sequence[int] | int, mapper: Mapper = map
    ) -> None:
        super().__init__(horizons, mapper)
        self.encoder = encoder

    def embed(self, values: np.ndarray) -> np.ndarray:
        return causal_embeddings(self.encoder, values)


class EmbeddingRidge(_EncoderForecaster):
    """The paper's protocol: ridge from the embedding at t to the next values, for each horizon.

    It has to infer the level from the embedding, so it fails when the level drifts.
    """

    saved = ("horizons", "mean", "deviation", "weights", "bias")

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        solutions = []
        for horizon in self.horizons:

            def targets(track: Track, origins: np.ndarray, horizon: int = horizon) -> np.ndarray:
                return track.futures(origins, horizon)

            path = RidgePath(_moments(train, horizon, targets))
            solutions.append(path.best(_PAPER_STRENGTHS, _moments(val, horizon, targets)))
        self.weights, self.bias = (
            np.hstack(part).astype(np.float32) for part in zip(*solutions, strict=True)
        )

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        assert track.embeddings is not None
        channels = len(track.truth)
        first = self.horizons[self.horizons < horizon].sum() * channels
        columns = slice(first, first + horizon * channels)
        return _by_channel(
            track.embeddings[origins] @ self.weights[:, columns] + self.bias[columns], channels
        )


class Forecaster(_EncoderForecaster):
    """The forecaster to use: a blend of linear lookbacks, corrected from the embeddings.

    The correction reads each embedding relative to its recent mean, so level drift does not
    move it. For each band of steps ahead, validation data picks its strength or turns it off.
    """

    saved = ("horizons", "mean", "deviation", "weights", "bias", "correction")

    def embed(self, values: np.ndarray) -> np.ndarray:
        z = super().embed(values)
        decay = 1 - 1 / _LEVEL_MEMORY
        zeros, poles = np.array([[decay, -decay], [1, -decay]], np.float32)
        return lfilter(zeros, poles, z - z[0], axis=0)

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        self.weights, self.bias = fit_blend(train, val, self.horizons[-1])
        leads, channels = min(self.horizons[-1], _CORRECTED_LEADS), len(train[0].truth)

        def residuals(track: Track, origins: np.ndarray) -> np.ndarray:
            linear = extrapolate(track, origins, self.weights[:, :leads], self.bias[:leads])
            return track.futures(origins, leads) - linear

        training, validation = (
            _moments(part, leads, residuals, _MOST_ORIGINS) for part in (train, val)
        )
        scale = np.trace(training.xx) / len(training.xx) or 1.0
        path = RidgePath(training)
        options = [
            np.zeros_like(training.xy),
            *(path.solve(s * scale)[0] for s in _CORRECTION_STRENGTHS),
        ]
        errors = np.array([validation.squared_errors(w, np.zeros(w.shape[1])) for w in options])
        self.correction = np.empty(training.xy.shape, np.float32)
        for band in lead_bands(leads):
            columns = slice(band.start * channels, band.stop * channels)
            self.correction[:, columns] = options[errors[:, columns].sum(axis=1).argmin()][
                :, columns
            ]

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        assert track.embeddings is not None
        forecast = extrapolate(track, origins, self.weights[:, :horizon], self.bias[:horizon])
        channels = len(forecast)
        change = _by_channel(
            track.embeddings[origins] @ self.correction[:, : horizon * channels], channels
        )
        forecast[..., : change.shape[-1]] += change
        return forecast


def _by_channel(rows: np.ndarray, channels: int) -> np.ndarray:
    """(origins, horizon * channels) -> (channels, origins, horizon)."""
    return rows.reshape(len(rows), -1, channels).transpose(2, 0, 1)


def _moments(
    tracks: list[Track],
    horizon: int,
    targets: Callable[[Track, np.ndarray], np.ndarray],
    most: int | None = None,
) -> Moments:
    if (count := horizon * len(tracks[0].truth)) > _MOST_TARGETS:
        raise InputError(
            f"The horizon times the channels is {count:,}, past the limit of {_MOST_TARGETS:,}. "
            "Shorten --data.horizons, or choose fewer --data.channels."
        )

    def of_block(track: Track, origins: np.ndarray) -> Moments:
        assert track.embeddings is not None
        y = targets(track, origins).transpose(1, 2, 0).reshape(len(origins), -1)
        return Moments.of(track.embeddings[origins], y)

    return reduce(add, (of_block(*block) for block in blocks(tracks, horizon, CONTEXT, most)))
