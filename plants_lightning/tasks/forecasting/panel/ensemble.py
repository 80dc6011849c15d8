"""The models of the ensemble: seasonal naive, two more on each scale, and the base model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plants_lightning.features.seasons import seasonal_naive
from plants_lightning.inference.base_network import BaseNetwork
from plants_lightning.nn.quantile_head import LEVELS, MEDIAN

from .effects import Effects, fit_effects, gather, joined
from .exponential_smoothing import ExponentialSmoother
from .history import History, Panel
from .regression import Regression, SeasonalTrack, fit_regression
from .scales import SCALES, Standardised

NAIVE = 0
"""The place of seasonal naive among the models."""
BASE_LEADS = 192
"""The base model is the last of them. Further ahead it costs too much, and repeats another."""

_BLOCK_VALUES = 1 << 19
_LONGEST_LOOKBACK = 1024
_LEAST_WEIGHT = 0.1


@dataclass(frozen=True)
class Learned:
    """What the panel taught on one of the `SCALES`. Short series leave it without a regression."""

    effects: Effects
    regression: Regression | None


def fit_ensemble(
    histories: Sequence[History], panel: Panel, horizon: int
) -> tuple[list[Learned], list[Learned]]:
    """For each scale, what the seen steps teach, and what all steps do with the same settings."""
    trial, final = [], []
    for scale in SCALES:
        training, validation = [], []
        for history in histories:
            values = scale(history).forward(history.targets)
            training.append(gather(history, values, panel.season, slice(0, history.seen)))
            validation.append(gather(history, values, panel.season, slice(history.seen, None)))
        effects = fit_effects(joined(training), joined(validation), panel.driver_groups())
        tracks = [_OnScale(each, scale, effects[0], panel, horizon).track for each in histories]
        regressions = fit_regression(tracks, horizon) or (None, None)
        trial.append(Learned(effects[0], regressions[0]))
        final.append(Learned(effects[1], regressions[1]))
    return trial, final


def without_known_effects(
    history: History, effects: Effects, panel: Panel
) -> tuple[np.ndarray, np.ndarray]:
    """Raw targets as the base model takes them, and the (targets, time + horizon) taken off."""
    scale = Standardised(history)
    driven = effects.driven(history, scale.forward(history.targets), panel.season, len(panel.known))
    driven = driven * scale.deviation
    return history.targets - driven[:, : len(history)], driven


class Forecasts(NamedTuple):
    """In the data's units, from some origins of one history.

    Attributes:
        origins: The last step that each saw.
        each: (models, targets, origins, leads); NaN for a target that has had no value yet.
        quantiles: The base model's (targets, origins, its leads, LEVELS), less their median.
    """

    origins: np.ndarray
    each: np.ndarray
    quantiles: np.ndarray


class Ensemble:
    """The models, set up for one history."""

    def __init__(
        self,
        history: History,
        learned: Sequence[Learned],
        panel: Panel,
        horizon: int,
        network: BaseNetwork | None,
    ) -> None:
        self._network, self._periods = network, panel.periods
        self._unexplained, self._driven = without_known_effects(history, learned[0].effects, panel)
        self._filled, self._period = history.filled(), panel.naive_period
        self._scaled = [
            (_OnScale(history, scale, each.effects, panel, horizon), each.regression)
            for scale, each in zip(SCALES, learned, strict=True)
        ]
        self._varied = history.varied()
        self._never_negative = np.fmin.accumulate(history.targets, axis=1) >= 0

    def in_blocks(self, origins: np.ndarray, leads: np.ndarray) -> Iterator[Forecasts]:
        """From a few of the sorted origins at a time."""
        rows, steps = self._filled.shape
        size = max(_BLOCK_VALUES // (rows * min(steps + len(leads), _LONGEST_LOOKBACK)), 1)
        for first in range(0, len(origins), size):
            yield self._forecasts(origins[first : first + size], leads)

    def _forecasts(self, origins: np.ndarray, leads: np.ndarray) -> Forecasts:
        forecasts = [seasonal_naive(self._filled, origins, leads, self._period)]
        last = self._filled[:, origins, None]
        forecasts[NAIVE] = np.where(np.isnan(forecasts[NAIVE]), last, forecasts[NAIVE])
        for scaled, regression in self._scaled:
            rests = [scaled.smoother.forecast(origins, leads)]
            if regression is not None:
                rests.append(regression.forecast(scaled.track, origins, leads))
            driven = scaled.driven[:, origins[:, None] + leads]
            forecasts += [scaled.scale.back(rest + driven) for rest in rests]
        quantiles = np.zeros((len(last), len(origins), 0, len(LEVELS)))
        if self._network is not None:
            near, series = leads[leads <= BASE_LEADS], list(self._unexplained)
            found = self._network.forecast(series, [origins] * len(series), near, self._periods)
            quantiles = np.stack(found)
            medians = quantiles[..., MEDIAN] + self._driven[:, origins[:, None] + near]
            forecasts.append(np.concatenate([medians, forecasts[-1][..., len(near) :]], axis=-1))
        each = np.where(
            self._varied[:, origins, None], self.floored(np.stack(forecasts), origins), last
        )
        return Forecasts(origins, each, quantiles - quantiles[..., MEDIAN, None])

    def linear(self, forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean of those `forecasts` that are made on the plain scale, by (models, leads)."""
        plain = slice(NAIVE + 1, NAIVE + 2 + (self._scaled[0][1] is not None))
        shares = weights[plain] + _LEAST_WEIGHT
        return np.einsum("mtol,ml->tol", forecasts[plain], shares / shares.sum(axis=0))

    def floored(self, forecast: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(..., targets, origins, leads), with nothing below zero for a target that never was."""
        return np.maximum(forecast, np.where(self._never_negative[:, origins, None], 0, -np.inf))


class _OnScale:
    """One history on one scale, parted into what the drivers explain and the rest."""

    def __init__(
        self,
        history: History,
        scale: type[Standardised],
        effects: Effects,
        panel: Panel,
        horizon: int,
    ) -> None:
        self.scale = scale(history)
        values = self.scale.forward(history.targets)
        self.driven = effects.driven(history, values, panel.season)
        self.track = SeasonalTrack.of(
            history, values - self.driven[:, : len(history)], panel.season
        )
        self._settings = history.seen, panel.season, horizon

    @cached_property
    def smoother(self) -> ExponentialSmoother:
        return ExponentialSmoother(self.track.truth, *self._settings)
