"""Linear forecasts from the latest values, shared by all channels."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from .ridge import Moments, RidgePath
from .tracks import BaseForecaster, Track, blocks

LOOKBACK = 336
_BLENDED_LOOKBACKS = (96, 336, 720)
_STRENGTHS = (1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0, 10.0)  # for each row
_MOST_ROWS = 70_000


class LinearForecaster(BaseForecaster):
    """The baseline: ridge on the last 336 values minus the last one. It uses no encoder."""

    saved = ("horizons", "mean", "deviation", "weights", "bias")

    def fit_tracks(self, train: list[Track], val: list[Track]) -> None:
        horizon, length = self.horizons[-1], _fitting(LOOKBACK, train)
        training = _moments(train, length, horizon)
        path = RidgePath(training)
        solutions = [path.solve(strength * training.count) for strength in _STRENGTHS]
        self.weights, self.bias = _best_by_lead(solutions, _moments(val, length, horizon))

    def forecast(self, track: Track, origins: np.ndarray, horizon: int) -> np.ndarray:
        return extrapolate(track, origins, self.weights[:, :horizon], self.bias[:horizon])


def extrapolate(
    track: Track, origins: np.ndarray, weights: np.ndarray, bias: np.ndarray
) -> np.ndarray:
    """Working relative to the last value makes the forecast follow any drift in level."""
    past = track.lookbacks(origins, len(weights))
    last = past[..., -1:]
    return (past - last) @ weights + (bias + last)


def fit_blend(train: list[Track], val: list[Track], horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights for `extrapolate`, averaged over three lookbacks.

    Each shrinks towards the mean of its lookback, and volatile windows count for less, so a
    few of them do not decide the fit. Validation decides how much of the baseline to mix in.
    """
    lengths = sorted({_fitting(length, train) for length in _BLENDED_LOOKBACKS})
    longest = lengths[-1]
    training = _moments(train, longest, horizon, calm=True)
    validation = _moments(val, longest, horizon)
    no_bias = np.zeros(horizon)
    members = []
    for length in lengths:
        recent = np.eye(longest)[:, -length:]
        prior = recent.mean(axis=1, keepdims=True)
        centring = recent - prior
        values, vectors = np.linalg.eigh(centring.T @ training.xx @ centring)
        basis = centring @ vectors
        projected = basis.T @ (training.xy - training.xx @ prior)
        solutions = [
            (prior + basis / (values + strength * training.count) @ projected, no_bias)
            for strength in _STRENGTHS
        ]
        members.append(_best_by_lead(solutions, validation)[0])
    blend = np.mean(members, axis=0)
    baseline = LinearForecaster(horizon)
    baseline.fit_tracks(train, val)
    plain = np.pad(baseline.weights, ((longest - len(baseline.weights), 0), (0, 0)))
    mixes = [(blend + share * (plain - blend), share * baseline.bias) for share in (0, 0.5, 1)]
    return _best_by_lead(mixes, validation)


def lead_bands(horizon: int) -> list[slice]:
    """Steps ahead that share a setting: near ones want much less shrinkage than far ones."""
    edges = [0, *(edge for edge in (6, 24, 96) if edge < horizon), horizon]
    return list(map(slice, edges[:-1], edges[1:]))


def _best_by_lead(
    solutions: Sequence[tuple[np.ndarray, np.ndarray]], validation: Moments
) -> tuple[np.ndarray, np.ndarray]:
    errors = np.array([validation.squared_errors(*solution) for solution in solutions])
    weights, bias = (np.empty(part.shape, np.float32) for part in solutions[0])
    for band in lead_bands(len(bias)):
        best = solutions[errors[:, band].sum(axis=1).argmin()]
        weights[:, band], bias[band] = best[0][:, band], best[1][band]
    return weights, bias


def _fitting(lookback: int, train: list[Track]) -> int:
    return max(2, min(lookback, max(track.truth.shape[1] for track in train) // 4))


def _moments(tracks: list[Track], length: int, horizon: int, calm: bool = False) -> Moments:
    def of_block(track: Track, origins: np.ndarray) -> Moments:
        past = track.lookbacks(origins, length)
        x, y = past - past[..., -1:], track.futures(origins, horizon) - past[..., -1:]
        if not calm:
            return Moments.of(x.reshape(-1, length), y.reshape(-1, horizon))
        weights = 1 / (x.std(axis=-1, keepdims=True) + 0.1)
        moments = Moments.of((x * weights).reshape(-1, length), (y * weights).reshape(-1, horizon))
        moments.count = float(np.square(weights).sum())
        return moments

    most = max(1, _MOST_ROWS // len(tracks[0].truth))
    return reduce(add, (of_block(*block) for block in blocks(tracks, horizon, length, most)))
