"""One ridge regression on the latest values of all series, with two corrections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import starmap
from operator import add
from typing import Self

import numpy as np

from plants_lightning.data.steps import carry_forward
from plants_lightning.features.encoding import CONTEXT
from plants_lightning.features.seasons import phase_means
from plants_lightning.linear.ridge import Moments
from plants_lightning.tasks.forecasting.lookback import (
    best_by_lead,
    blended_lookbacks,
    extrapolate,
    lookback_moments,
    shrunk_solutions,
)
from plants_lightning.tasks.forecasting.readouts import (
    CORRECTED_LEADS,
    CORRECTION_STRENGTHS,
    by_channel,
    correction_options,
)
from plants_lightning.tasks.forecasting.tracks import Track, blocks

from .history import History

_LEAST_ROWS = 30
_Z_SCORE_CLIP = 20  # one value far beyond would set the weights of every series
_MOST_ORIGINS = 20_000
_MOST_PAST_FEATURES = 512
_PAST_LAGS = 32
_STRENGTHS = {"past covariates": (0.001, 0.01, 0.1, 1.0, 10.0), "embeddings": CORRECTION_STRENGTHS}


@dataclass(kw_only=True)
class SeasonalTrack(Track):
    """The rows of a `History`, which a short series can fill a long lookback from.

    Attributes:
        embeddings: (series, time, features).
        usual: (rows, season), which stands for the steps before the first.
        past: Standardised (series, time, columns), the covariates whose future is not known.
    """

    usual: np.ndarray
    past: np.ndarray

    @classmethod
    def of(cls, history: History, values: np.ndarray, season: int) -> Self:
        """From the standardised (rows, time) values of a history."""
        truth = values.astype(np.float32)
        filled = carry_forward(truth)
        usual = phase_means(filled[:, : min(history.seen, 4 * season + 20)], season)
        return cls(
            truth, filled, history.seen - 1, history.embeddings, usual=usual, past=history.past
        )

    @property
    def series(self) -> int:
        return len(self.past)

    def seen(self) -> Self:
        """The steps up to the first origin, to train on."""
        stop = self.start + 1
        return replace(self, truth=self.truth[:, :stop], filled=self.filled[:, :stop], start=0)

    def lookbacks(self, origins: np.ndarray, length: int) -> np.ndarray:
        values = super().lookbacks(origins, length)
        if origins[0] < length - 1:
            steps = origins[:, None] + np.arange(1 - length, 1)
            values = np.where(steps < 0, self.usual[:, steps % self.usual.shape[1]], values)
        return values

    def features(self, kind: str, origins: np.ndarray) -> np.ndarray:
        """(series, origins, features): embeddings, or the last past covariates about their mean."""
        if kind == "embeddings":
            assert self.embeddings is not None
            return self.embeddings[:, origins]
        lags = min(_PAST_LAGS, max(_MOST_PAST_FEATURES // max(self.past.shape[2], 1), 2))
        recent = self.past[:, (origins[:, None] - np.arange(lags)).clip(0)]
        recent -= recent.mean(axis=2, keepdims=True)
        return recent.reshape(*recent.shape[:2], -1).astype(np.float32)


@dataclass(frozen=True)
class Regression:
    """It has no bias, so it forecasts series of any level and size alike.

    Attributes:
        weights: (lookback, horizon), for every target of every series.
        corrections: For each kind of `SeasonalTrack.features` that validated,
            (features, leads * targets).
    """

    weights: np.ndarray
    corrections: dict[str, np.ndarray]

    def forecast(self, track: SeasonalTrack, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Standardised (rows, origins, leads) from the sorted origins."""
        forecast = extrapolate(track, origins, self.weights[:, leads - 1], np.zeros(1, np.float32))
        for kind, weights in self.corrections.items():
            by_series = track.features(kind, origins) @ weights
            change = np.vstack([by_channel(each, track.channels) for each in by_series])
            near = leads <= change.shape[-1]
            forecast[..., near] += change[..., leads[near] - 1]
        return forecast


def fit_regression(
    tracks: Sequence[SeasonalTrack], horizon: int
) -> tuple[Regression, Regression] | None:
    """The fit on the seen steps, and on all, with the strengths that the later steps chose.

    None if the series are too short.
    """
    tracks = [
        replace(track, filled=track.filled.clip(-_Z_SCORE_CLIP, _Z_SCORE_CLIP)) for track in tracks
    ]
    train = [track.seen() for track in tracks]
    if _rows(train, horizon) < _LEAST_ROWS or not _rows(tracks, horizon):
        return None
    lengths = blended_lookbacks(train)
    training, validation = (
        lookback_moments(part, lengths[-1], horizon, calm=True) for part in (train, tracks)
    )
    pairs = []
    for length in lengths:
        tried = shrunk_solutions(length, training)
        final = shrunk_solutions(length, training + validation)
        pairs.append([best_by_lead(tried, validation, each)[0] for each in (tried, final)])
    trial, final_fit = (Regression(weights, {}) for weights in np.mean(pairs, axis=0))
    for kind in _STRENGTHS:
        if tracks[0].features(kind, np.zeros(1, np.int64)).size:
            _add_correction(kind, trial, final_fit, train, tracks)
    return trial, final_fit


def _add_correction(
    kind: str,
    trial: Regression,
    final: Regression,
    train: Sequence[SeasonalTrack],
    tracks: Sequence[SeasonalTrack],
) -> None:
    """Fit what `trial` still gets wrong, from one kind of features."""
    leads = np.arange(1, min(trial.weights.shape[1], CORRECTED_LEADS) + 1)

    def of_block(track: SeasonalTrack, origins: np.ndarray) -> Moments:
        errors = track.futures(origins, len(leads)) - trial.forecast(track, origins, leads)
        rows = np.moveaxis(errors.reshape(track.series, track.channels, len(origins), -1), 1, -1)
        features = np.vstack(list(track.features(kind, origins)))
        return Moments.of(features, rows.reshape(len(features), -1))

    training, validation = (
        reduce(add, starmap(of_block, blocks(part, len(leads), CONTEXT, _MOST_ORIGINS)))
        for part in (train, tracks)
    )
    tried = correction_options(training, _STRENGTHS[kind])
    refitted = correction_options(training + validation, _STRENGTHS[kind])
    for regression, options in ((trial, tried), (final, refitted)):
        weights, _ = best_by_lead(tried, validation, options, tracks[0].channels)
        if weights.any():
            regression.corrections[kind] = weights


def _rows(tracks: Sequence[Track], horizon: int) -> int:
    return sum(track.series * len(track.origins(horizon)) for track in tracks)
