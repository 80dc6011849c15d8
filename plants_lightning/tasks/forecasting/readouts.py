"""Forecasts from the embeddings, with all channels on one scale; the paper's among them."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add

import numpy as np
from scipy.signal import lfilter

from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import CONTEXT, Encoder, causal_embeddings
from plants_lightning.linear.ridge import Moments, RidgePath

from .base_forecaster import BaseForecaster
from .lookback import Solution, best_by_lead, extrapolate, fit_blend
from .tracks import Track, blocks

_PAPER_STRENGTHS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
CORRECTION_STRENGTHS = (0.1, 1.0, 10.0, 100.0)  # for each row
CORRECTED_LEADS = 96
_LEVEL_MEMORY = 336
_MOST_ORIGINS = 20_000
_MOST_TARGETS = 250_000


class _EncoderForecaster(BaseForecaster):
    """A forecaster whose tracks carry the causal embeddings of an encoder."""

    def __init__(
        self, encoder: Encoder, horizons: Sequence[int] | int, mapper: Mapper = map
    ) -> None:
        super().__init__(horizons, mapper)
        self.encoder = encoder

    def embed(self, values: np.ndarray) -> np.ndarray:
        return causal_embeddings(self.encoder, values)


class EmbeddingRidge(_EncoderForecaster):
    """The paper's readout: ridge from the embedding at t to the next values, for each horizon.

    It has to infer the level from the embedding, so it fails when the level drifts.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        horizons: How many steps ahead to forecast; one number or several.
        mapper: `shared_map` shares the encoding among ranks.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> angle = 2 * np.pi * np.arange(400) / 20
        >>> circle = np.stack([np.sin(angle), np.cos(angle)], axis=1)
        >>> head = EmbeddingRidge(RawValues([circle]), horizons=5).fit(circle)
        >>> np.allclose(head.predict(circle[:300]), circle[300:305], atol=0.05)
        True
    """

    saved = ("horizons", "mean", "deviation", "weights", "bias")

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        weights = []
        biases = []
        for horizon in self.horizons:
            targets = partial(Track.futures, horizon=horizon)
            path = RidgePath(_moments(train, horizon, targets))
            weight, bias = path.best(_PAPER_STRENGTHS, _moments(val, horizon, targets))
            weights.append(weight)
            biases.append(bias)
        self.weights = np.hstack(weights).astype(np.float32)
        self.bias = np.hstack(biases).astype(np.float32)

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        assert track.embeddings is not None
        channels = len(track.truth)
        # The horizons' columns lie side by side. Use the shortest horizon that is long enough.
        first = self.horizons[self.horizons < horizon].sum() * channels
        columns = slice(first, first + horizon * channels)
        rows = track.embeddings[origins] @ self.weights[:, columns] + self.bias[columns]
        return by_channel(rows, channels)


class Forecaster(_EncoderForecaster):
    """A blend of linear lookbacks, corrected from the embeddings. It gives no intervals.

    The correction reads each embedding relative to its recent mean, so level drift does not
    move it. For each band of steps ahead, validation data picks its strength or turns it off.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        horizons: How many steps ahead to forecast; one number or several.
        mapper: `shared_map` shares the encoding among ranks.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> wave = np.sin(2 * np.pi * np.arange(400) / 20)[:, None]
        >>> head = Forecaster(RawValues([wave]), horizons=5).fit(wave)
        >>> np.allclose(head.predict(wave[:300] + 100), wave[300:305] + 100, atol=0.05)
        True
    """

    saved = ("horizons", "mean", "deviation", "weights", "bias", "correction")

    def embed(self, values: np.ndarray) -> np.ndarray:
        """Each embedding minus an exponential mean of those so far: (time, features)."""
        return relative_to_recent(super().embed(values))

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        self.weights, self.bias = fit_blend(train, val, self.horizons[-1])
        leads = min(self.horizons[-1], CORRECTED_LEADS)

        def residuals(track: Track, origins: np.ndarray) -> np.ndarray:
            linear = extrapolate(track, origins, self.weights[:, :leads], self.bias[:leads])
            return track.futures(origins, leads) - linear

        training = _moments(train, leads, residuals, _MOST_ORIGINS)
        validation = _moments(val, leads, residuals, _MOST_ORIGINS)
        options = correction_options(training, CORRECTION_STRENGTHS)
        self.correction, _ = best_by_lead(options, validation, channels=len(train[0].truth))

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        assert track.embeddings is not None
        forecast = extrapolate(track, origins, self.weights[:, :horizon], self.bias[:horizon])
        channels = len(forecast)
        rows = track.embeddings[origins] @ self.correction[:, : horizon * channels]
        change = by_channel(rows, channels)
        forecast[..., : change.shape[-1]] += change
        return forecast


def relative_to_recent(embeddings: np.ndarray) -> np.ndarray:
    """Each of (time, features) minus an exponential mean of those so far."""
    decay = 1 - 1 / _LEVEL_MEMORY
    zeros, poles = np.array([[decay, -decay], [1, -decay]], np.float32)
    return lfilter(zeros, poles, embeddings - embeddings[0], axis=0)


def correction_options(training: Moments, strengths: Sequence[float]) -> list[Solution]:
    """No correction, then a ridge without a bias at each strength, relative to the features."""
    scale = np.trace(training.xx) / len(training.xx) or 1.0
    path = RidgePath(training)
    weights = [np.zeros_like(training.xy), *(path.solve(each * scale)[0] for each in strengths)]
    return [(each, np.zeros(each.shape[1])) for each in weights]


def by_channel(rows: np.ndarray, channels: int) -> np.ndarray:
    """(origins, horizon * channels) -> (channels, origins, horizon)."""
    return rows.reshape(len(rows), -1, channels).transpose(2, 0, 1)


def _moments(
    tracks: list[Track],
    horizon: int,
    targets: Callable[[Track, np.ndarray], np.ndarray],
    most: int | None = None,
) -> Moments:
    """Each origin is a row, from its embedding to its `targets` for all channels."""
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
