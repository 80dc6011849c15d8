"""Exponential smoothing of level, season and drift, which needs nothing but one series' past."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plants_lightning.data.sampling import evenly

_LEVEL_RATES = np.array([0.005, 0.015, 0.04, 0.1, 0.25, 0.5, 0.99])
_SEASON_MEMORIES = (0.95, 0.6)
_DRIFT_SHARES = np.array([0.0, 0.5, 1.0])
_SEASONS, _LEAST_STEPS, _MOST_STEPS = 12, 400, 1200
_TRIED_ORIGINS, _TRIED_LEADS = 100, 12
_WHOLE_SEASON = 0.8  # the share of its steps that a season needs, to say what is usual


class _Parts(NamedTuple):
    """What each setting makes of some lookbacks. Every array starts with (targets, origins).

    Attributes:
        levels: (..., profiles, rates, drift shares), at the origin.
        profiles: (..., profiles, season), from the step after the origin. The first is flat.
        slopes: (...), for each step.
    """

    levels: np.ndarray
    profiles: np.ndarray
    slopes: np.ndarray


class ExponentialSmoother:
    """Averages over settings, each weighed by how well it forecast the seen steps.

    Args:
        values: Standardised (targets, time), NaN where missing.
        seen: How many steps may weigh the settings.
        season: Steps in the main cycle.
        horizon: The most steps ahead.
    """

    def __init__(self, values: np.ndarray, seen: int, season: int, horizon: int) -> None:
        wanted = min(max(_SEASONS * season, _LEAST_STEPS), max(_MOST_STEPS, 3 * season))
        self._season = season
        self._length = -(-min(wanted, values.shape[1]) // season) * season
        padding = ((0, 0), (self._length - 1, 0))
        padded = np.pad(values.astype(np.float32), padding, constant_values=np.nan)
        self._lookbacks = sliding_window_view(padded, self._length, axis=1)
        self._weights = self._weigh(values[:, :seen], horizon)

    def forecast(self, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Standardised (targets, origins, leads)."""
        parts, weights = self._parts(origins), self._weights
        level = np.einsum("toprd,tprd->to", parts.levels, weights)
        profile = np.einsum("tops,tp->tos", parts.profiles, weights.sum(axis=(2, 3)))
        slope = parts.slopes * (weights.sum(axis=(1, 2)) @ _DRIFT_SHARES)[:, None]
        return (
            level[..., None] + profile[..., (leads - 1) % self._season] + slope[..., None] * leads
        )

    def _weigh(self, seen: np.ndarray, horizon: int) -> np.ndarray:
        """(targets, profiles, rates, drift shares), which sum to 1 for each target."""
        steps = seen.shape[1]
        first = min(max(steps // 4, self._season), steps * 2 // 3)
        origins = first + evenly(max(steps - 1 - first, 1), _TRIED_ORIGINS)
        leads = np.unique(np.r_[1, evenly(horizon, _TRIED_LEADS) + 1])
        truth = np.pad(seen, ((0, 0), (0, horizon)), constant_values=np.nan)
        truth = truth[:, origins[:, None] + leads]
        parts = self._parts(origins)
        known = ~np.isnan(truth)
        misses = np.nan_to_num(parts.profiles[..., (leads - 1) % self._season] - truth[:, :, None])
        # The many (leads, origins) go last and in float32, where NumPy is quickest.
        misses, levels = (np.moveaxis(x, 1, -1).astype(np.float32) for x in (misses, parts.levels))
        drifts = parts.slopes[:, None, None] * np.outer(_DRIFT_SHARES, leads)[..., None]
        errors = (misses[:, :, None] + drifts[:, None].astype(np.float32))[:, :, None]
        errors = np.abs(errors + levels[..., None, :])
        errors *= known.swapaxes(1, 2)[:, None, None, None]
        losses = np.einsum("...lo,...lo->...", errors, np.sqrt(errors)).astype(float) + 1e-12
        # As a likelihood would, with overlapping forecasts counted as fewer.
        independent = min((steps - first) / np.sqrt(horizon), 40)
        weights = (losses.min(axis=(1, 2, 3), keepdims=True) / losses) ** independent
        if independent < 1:  # a drift from so few steps is noise
            weights[..., 1:] = 0
        return weights / (weights.sum(axis=(1, 2, 3), keepdims=True) + 1e-300)

    def _parts(self, origins: np.ndarray) -> _Parts:
        past, season = self._lookbacks[:, origins], self._season
        ages = np.arange(self._length - 1, -1, -1, dtype=np.float32)
        slopes = _mean(past[..., season:] - past[..., :-season], axis=-1) / season
        flat = past + slopes[..., None] * ages
        by_season = (*past.shape[:2], -1, season)
        profiles = [np.zeros((*past.shape[:2], season), np.float32)]
        if season > 1:
            profiles += _profiles(flat.reshape(by_season))

        known = (~np.isnan(past)).astype(np.float32)
        fading = (1 - _LEVEL_RATES) ** ages[:, None].astype(np.float64)
        fading = np.maximum(fading, 1e-25).astype(np.float32)  # a long gap still finds a level
        total = known @ fading + 1e-35
        lags = known @ (fading * ages[:, None]) / total
        levels = [
            np.nan_to_num(past.reshape(by_season) - profile[:, :, None]).reshape(past.shape)
            @ fading
            / total
            for profile in profiles
        ]
        # A mean of past values lags behind a trend.
        caught_up = (slopes[..., None] * lags)[:, :, None, :, None] * _DRIFT_SHARES
        return _Parts(np.stack(levels, 2)[..., None] + caught_up, np.stack(profiles, 2), slopes)


def _profiles(seasons: np.ndarray) -> list[np.ndarray]:
    """For each memory, the usual (..., season) of (..., seasons, season), less what is noise."""
    known = ~np.isnan(seasons)
    known &= known.mean(axis=-1, keepdims=True) >= _WHOLE_SEASON
    shapes = np.where(known, seasons - _mean(seasons, axis=-1)[..., None], np.float32(0))
    known, squares, profiles = known.astype(np.float32), np.square(shapes), []
    for memory in _SEASON_MEMORIES:
        weights = memory ** np.arange(seasons.shape[-2] - 1, -1, -1, dtype=np.float32)
        weights = np.maximum(weights, 1e-6)
        total = weights @ known + 1e-15
        profile = weights @ shapes / total
        count = np.square(total) / (np.square(weights) @ known + 1e-30)
        noise = (weights @ squares / total - np.square(profile)) / np.maximum(count - 1, 0.5)
        signal = np.square(profile).mean(axis=-1) + 1e-12
        profiles.append(profile * (1 - noise.mean(axis=-1) / signal).clip(0, 1)[..., None])
    return profiles


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the values that are there; 0 if none is."""
    known = ~np.isnan(values)
    count = np.maximum(known.sum(axis=axis), 1).astype(values.dtype)
    return values.sum(axis=axis, where=known) / count
