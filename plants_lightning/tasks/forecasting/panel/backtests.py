"""Forecasts of one history from any origins, each from the steps up to it alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plants_lightning.data.sampling import evenly
from plants_lightning.inference.base_network import bounds_of

from .ensemble import NAIVE, Ensemble
from .fitted import Fitted
from .history import History
from .intervals import LEAST_MEMORY, Volatility, widening

_REVIEWED_LEADS = 16
_REVIEWS_PER_MEMORY = 48
_REVIEWED_MEMORIES = 3
_BASE_SHARE = 0.5  # of an interval's width
_HALF_LINEAR = 0.3  # the volatility, over the level, at which the mean lies half way


class Forecast(NamedTuple):
    """Forecasts and the bounds of their intervals, in the data's units and of one shape."""

    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Backtest(NamedTuple):
    """Forecasts from some origins of one history. The arrays are (rows, origins, leads)."""

    origins: np.ndarray
    forecast: Forecast
    mean: np.ndarray
    naive: np.ndarray
    truth: np.ndarray


class Backtester:
    """Applies a fit to one history, with intervals that should hold the share `coverage`."""

    def __init__(self, history: History, fitted: Fitted, coverage: float) -> None:
        self._history, self._fitted, self._coverage = history, fitted, coverage
        self._horizon = fitted.weights.shape[1]
        self._ensemble = Ensemble(
            history, fitted.learned, fitted.panel, self._horizon, fitted.network
        )
        self._volatility = Volatility(history, fitted.panel, self._horizon)

    def run(self, origins: np.ndarray) -> Iterator[Backtest]:
        """Forecast every lead from the sorted origins, in blocks that bound the memory needed."""
        if len(origins):
            factors = self._widening(origins[0], origins[-1])
            yield from self._forecasts(origins, np.arange(1, self._horizon + 1), factors)

    def _forecasts(
        self, origins: np.ndarray, leads: np.ndarray, factors: np.ndarray
    ) -> Iterator[Backtest]:
        offsets = self._fitted.intervals.offsets(self._coverage, leads)[:, None, None]
        for block, each, quantiles in self._ensemble.in_blocks(origins, leads):
            values = self._fitted.combined(self._history.names, each, leads)
            volatility = self._volatility.of(block, leads)
            widths, of_base = offsets * volatility, bounds_of(quantiles, self._coverage)
            near = widths[..., : of_base.shape[-1]]
            near += _BASE_SHARE * np.nan_to_num(of_base - near)
            bounds = self._ensemble.floored(values + widths * factors[:, block, None], block)
            linear = self._ensemble.linear(each, self._fitted.weights[:, leads - 1])
            mean = _expected(values, linear, volatility)
            truth = self._history.truth(block, leads, spikes=True)
            yield Backtest(block, Forecast(values, *bounds), mean, each[NAIVE], truth)

    def _widening(self, first: int, last: int) -> np.ndarray:
        """(targets, time), from how often the intervals for the steps up to each one missed.

        A series may have become calmer or wilder than it was in validation.
        """
        memory = max(self._horizon, self._fitted.panel.season, LEAST_MEMORY)
        stride = max(memory // _REVIEWS_PER_MEMORY, 1)
        start = max(first - _REVIEWED_MEMORIES * memory - self._horizon, first // 2)
        origins = np.arange(start + -start % stride, last, stride)
        leads = evenly(self._horizon, _REVIEWED_LEADS) + 1
        shape = (len(self._history.targets), len(self._history) + self._horizon)
        misses, checks = np.zeros(shape), np.zeros(shape)
        for block, (_, lower, upper), *_, truth in self._forecasts(origins, leads, np.ones(shape)):
            missed, checked = (truth < lower) | (truth > upper), ~np.isnan(truth - lower)
            for column, lead in enumerate(leads):
                misses[:, block + lead] += missed[..., column]
                checks[:, block + lead] += checked[..., column]
        share = stride / len(leads)  # of a step's intervals, that each reviewed one stands for
        factors = widening(share * misses, share * checks, self._coverage, memory)
        return factors[:, : len(self._history)]


def _expected(values: np.ndarray, linear: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """The mean of what will come, from the forecast and from that on the plain scale alone.

    Forecasts on the compressed scale fall short of the mean, by about the square of the noise
    over the level. The plain ones do not, but are less exact where there is little noise.
    """
    noise = np.square(np.nan_to_num(volatility))
    share = noise / (noise + np.square(_HALF_LINEAR * linear) + 1e-300)
    return values + share * (linear - values)
