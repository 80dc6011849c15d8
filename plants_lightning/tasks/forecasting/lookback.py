"""Linear forecasts from the latest values, shared by all channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np

from plants_lightning.linear.ridge import Moments, RidgePath

from .base_forecaster import BaseForecaster
from .tracks import Track, blocks

Solution = tuple[np.ndarray, np.ndarray]
"""Weights and a bias."""

LOOKBACK = 336
_BLENDED_LOOKBACKS = (96, 336, 720)
_STRENGTHS = (1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0, 10.0)  # for each row
_MOST_ROWS = 70_000


class LinearForecaster(BaseForecaster):
    """The baseline: ridge on the last 336 values minus the last one. It uses no encoder.

    The arguments are those of `BaseForecaster`.

    Example:
        >>> wave = np.sin(2 * np.pi * np.arange(400) / 20)[:, None]
        >>> forecast = LinearForecaster(horizons=5).fit(wave).predict(wave[:300])
        >>> np.allclose(forecast, wave[300:305], atol=0.05)
        True
    """

    saved = ("horizons", "mean", "deviation", "weights", "bias")

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        horizon = self.horizons[-1]
        length = _fitting(LOOKBACK, train)
        training = lookback_moments(train, length, horizon)
        path = RidgePath(training)
        solutions = [path.solve(strength * training.count) for strength in _STRENGTHS]
        self.weights, self.bias = best_by_lead(solutions, lookback_moments(val, length, horizon))

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        return extrapolate(track, origins, self.weights[:, :horizon], self.bias[:horizon])


def extrapolate(
    track: Track, origins: np.ndarray, weights: np.ndarray, bias: np.ndarray
) -> np.ndarray:
    """Forecast (channels, origins, horizon) from (lookback, horizon) weights and a bias.

    Working relative to the last value makes the forecast follow any drift in level.
    """
    past = track.lookbacks(origins, len(weights))
    last = past[..., -1:]
    return (past - last) @ weights + (bias + last)


def fit_blend(train: list[Track], val: list[Track], horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights and a bias for `extrapolate`, averaged over three lookbacks.

    Each shrinks towards the mean of its lookback, and volatile windows count for less, so a
    few of them do not decide the fit. Validation decides how much of the baseline to mix in.
    """
    lengths = blended_lookbacks(train)
    longest = lengths[-1]
    training = lookback_moments(train, longest, horizon, calm=True)
    validation = lookback_moments(val, longest, horizon)
    solutions = [best_by_lead(shrunk_solutions(length, training), validation) for length in lengths]
    blend = np.mean([weights for weights, _ in solutions], axis=0)
    baseline = LinearForecaster(horizon)
    baseline.fit_tracks(train, val)
    plain = np.pad(baseline.weights, ((longest - len(baseline.weights), 0), (0, 0)))
    mixes = [(blend + share * (plain - blend), share * baseline.bias) for share in (0, 0.5, 1)]
    return best_by_lead(mixes, validation)


def lead_bands(horizon: int) -> list[slice]:
    """Steps ahead that share a setting: near ones want much less shrinkage than far ones."""
    edges = [0, *(edge for edge in (6, 24, 96) if edge < horizon), horizon]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def blended_lookbacks(train: Sequence[Track]) -> list[int]:
    """The lengths to average over, from the shortest."""
    return sorted({_fitting(length, train) for length in _BLENDED_LOOKBACKS})


def shrunk_solutions(length: int, training: Moments) -> list[Solution]:
    """For each strength, weights on the moments' lookback that are zero but the last `length`."""
    longest, horizon = training.xy.shape
    recent = np.eye(longest)[:, -length:]
    prior = recent.mean(axis=1, keepdims=True)  # the weights that forecast the lookback's mean
    centring = recent - prior
    values, vectors = np.linalg.eigh(centring.T @ training.xx @ centring)
    basis = centring @ vectors
    projected = basis.T @ (training.xy - training.xx @ prior)
    no_bias = np.zeros(horizon)
    return [
        (prior + basis / (values + strength * training.count) @ projected, no_bias)
        for strength in _STRENGTHS
    ]


def best_by_lead(
    solutions: Sequence[Solution],
    validation: Moments,
    refitted: Sequence[Solution] | None = None,
    channels: int = 1,
) -> Solution:
    """For each band of steps ahead, the columns of the solution that validates best there.

    Args:
        solutions: One for each setting.
        validation: Rows that they were not fitted on.
        refitted: Solutions at the same settings, to take the columns from instead.
        channels: Columns for each step ahead.
    """
    errors = np.array([validation.squared_errors(*solution) for solution in solutions])
    weights, bias = (np.empty(part.shape, np.float32) for part in solutions[0])
    for leads in lead_bands(len(bias) // channels):
        band = slice(leads.start * channels, leads.stop * channels)
        best_weights, best_bias = (refitted or solutions)[errors[:, band].sum(axis=1).argmin()]
        weights[:, band] = best_weights[:, band]
        bias[band] = best_bias[band]
    return weights, bias


def lookback_moments(
    tracks: Sequence[Track], length: int, horizon: int, calm: bool = False
) -> Moments:
    """Each channel at each origin is a row. With `calm`, volatile lookbacks weigh less."""

    def of_block(track: Track, origins: np.ndarray) -> Moments:
        past = track.lookbacks(origins, length)
        x = past - past[..., -1:]
        y = track.futures(origins, horizon) - past[..., -1:]
        if not calm:
            return Moments.of(x.reshape(-1, length), y.reshape(-1, horizon))
        weights = 1 / (x.std(axis=-1, keepdims=True) + 0.1)
        moments = Moments.of((x * weights).reshape(-1, length), (y * weights).reshape(-1, horizon))
        return replace(moments, count=float(np.square(weights).sum()))

    most = max(1, _MOST_ROWS // tracks[0].channels)
    return reduce(add, (of_block(*block) for block in blocks(tracks, horizon, length, most)))


def _fitting(lookback: int, train: Sequence[Track]) -> int:
    """The lookback, shortened to a quarter of the longest recording if it is more."""
    longest = max(track.truth.shape[1] for track in train)
    return max(2, min(lookback, longest // 4))
