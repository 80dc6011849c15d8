"""The models of the ensemble: seasonal naive, and two more on each scale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .effects import Effects, fit_effects, gather
from .exponential_smoothing import ExponentialSmoother
from .history import History, Panel
from .regression import Regression, SeasonalTrack, fit_regression
from .scales import SCALES, Standardised
from .seasons import seasonal_naive

NAIVE = 0
"""The place of seasonal naive among the models."""

_BLOCK_ROWS = 512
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
        effects = fit_effects(training, validation, panel.driver_groups())
        tracks = [_OnScale(each, scale, effects[0], panel, horizon).track for each in histories]
        regressions = fit_regression(tracks, horizon) or (None, None)
        trial.append(Learned(effects[0], regressions[0]))
        final.append(Learned(effects[1], regressions[1]))
    return trial, final


class Ensemble:
    """The models, set up for one series."""

    def __init__(
        self, history: History, learned: Sequence[Learned], panel: Panel, horizon: int
    ) -> None:
        self._filled, self._period = history.filled(), panel.naive_period
        self._scaled = [
            (_OnScale(history, scale, each.effects, panel, horizon), each.regression)
            for scale, each in zip(SCALES, learned, strict=True)
        ]
        self._varied = history.varied()
        self._never_negative = np.fmin.accumulate(history.targets, axis=1) >= 0

    def in_blocks(
        self, origins: np.ndarray, leads: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few of the sorted origins at a time, with their `forecasts`."""
        size = max(_BLOCK_ROWS // len(self._filled), 1)
        for first in range(0, len(origins), size):
            block = origins[first : first + size]
            yield block, self.forecasts(block, leads)

    def forecasts(self, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Raw (models, targets, origins, leads); NaN for a target that has had no value yet."""
        forecasts = [seasonal_naive(self._filled, origins, leads, self._period)]
        last = self._filled[:, origins, None]
        forecasts[NAIVE] = np.where(np.isnan(forecasts[NAIVE]), last, forecasts[NAIVE])
        for scaled, regression in self._scaled:
            rests = [scaled.smoother.forecast(origins, leads)]
            if regression is not None:
                rests.append(regression.forecast(scaled.track, origins, leads))
            driven = scaled.driven[:, origins[:, None] + leads]
            forecasts += [scaled.scale.back(rest + driven) for rest in rests]
        varied = self._varied[:, origins, None]
        return np.where(varied, self.floored(np.stack(forecasts), origins), last)

    def linear(self, forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean of those `forecasts` that are made on the plain scale, by (models, leads)."""
        plain = slice(NAIVE + 1, NAIVE + 1 + len(forecasts) // len(SCALES))
        shares = weights[plain] + _LEAST_WEIGHT
        return np.einsum("mtol,ml->tol", forecasts[plain], shares / shares.sum(axis=0))

    def floored(self, forecast: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(..., targets, origins, leads), with nothing below zero for a target that never was."""
        return np.maximum(forecast, np.where(self._never_negative[:, origins, None], 0, -np.inf))


class _OnScale:
    """One series on one scale, parted into what the drivers explain and the rest."""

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
