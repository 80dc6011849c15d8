"""Prediction intervals, from the errors that forecasts made on validation data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.isotonic import IsotonicRegression

from plants_lightning.features.seasons import phase_means

from .history import History, Panel

LEAST_MEMORY = 24
_LEVELS = np.linspace(0, 1, 1001)
_LONG_RUN_SHARE = 0.25
_DRAWS_TO_TRUST_A_LEAN = 300
_MOST_PHASE_TRUST, _PRIOR_SEASONS = 0.5, 4
_PRIOR_SHARE = 0.15
_WIDENING_RANGE = (0.5, 3.0)


@dataclass(frozen=True)
class Intervals:
    """An error is taken to be a series' volatility, times a lead's width, times a common draw.

    Attributes:
        widths: (horizon,), which never fall.
        quantiles: Of the draws, at evenly spaced levels from 0 to 1.
        independent: About how many of the draws do not overlap.
    """

    widths: np.ndarray
    quantiles: np.ndarray
    independent: float

    @classmethod
    def fit(cls, errors: Sequence[np.ndarray], leads: np.ndarray, independent: float) -> Self:
        """From each series' (targets, origins, leads) of truth less forecast, over volatility."""
        rows = np.ma.masked_invalid(np.vstack([each.reshape(-1, len(leads)) for each in errors]))
        counts = rows.count(axis=0)
        if not counts.any():  # no series ever changed
            return cls(np.ones(leads[-1]), np.zeros(len(_LEVELS)), independent)
        # A root keeps one wild error from setting the width.
        sizes = np.ma.sqrt(np.abs(rows)).mean(axis=0).filled(0) ** 2
        rising = IsotonicRegression(out_of_bounds="clip").fit(leads, sizes, sample_weight=counts)
        widths = rising.predict(np.arange(1, leads[-1] + 1)) + 1e-12
        draws = (rows / widths[leads - 1]).compressed()
        return cls(widths, np.quantile(draws, _LEVELS), independent)

    def offsets(self, coverage: float, leads: np.ndarray) -> np.ndarray:
        """(2, leads): from a forecast to its lower and upper bound, in volatilities."""
        tail = (1 - coverage) / 2
        lower, upper = np.interp([tail, 1 - tail], _LEVELS, self.quantiles)
        # A few draws understate the spread, and their lean to one side need not last.
        half = np.quantile(np.abs(self.quantiles), coverage)
        trust = self.independent / (self.independent + _DRAWS_TO_TRUST_A_LEAN)
        bounds = trust * np.array([min(lower, 0), max(upper, 0)])
        bounds += (1 - trust) * np.array([-half, half])
        return np.outer(bounds * (1 + 1 / self.independent), self.widths[leads - 1])


class Volatility:
    """How large the errors of one series should be, from its changes over a naive period."""

    def __init__(self, history: History, panel: Panel, horizon: int) -> None:
        filled, steps, period = history.filled(), np.arange(len(history)), panel.naive_period
        earlier = np.where(steps >= period, steps - period, (steps - 1).clip(0))
        changes = np.abs(history.targets - filled[:, earlier])
        changes[:, 0] = np.nan
        known, changes = ~np.isnan(changes), np.nan_to_num(changes)
        memory = max(2 * period, 2 * horizon, LEAST_MEMORY)
        recent = _fading_sums(changes, memory) / (_fading_sums(known, memory) + 1e-100)
        counts = known.cumsum(axis=1)
        # Until a change has been seen there is no interval, rather than one of no width.
        long_run = changes.cumsum(axis=1) / np.where(counts > 0, counts, np.nan)
        self._at_origin = (1 - _LONG_RUN_SHARE) * recent + _LONG_RUN_SHARE * long_run
        self._at_phase = _by_phase(filled[:, : history.seen], panel.season)

    def of(self, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """(targets, origins, leads)."""
        phases = (origins[:, None] + leads) % self._at_phase.shape[1]
        return self._at_origin[:, origins, None] * self._at_phase[:, phases]


def widening(misses: np.ndarray, checks: np.ndarray, coverage: float, memory: int) -> np.ndarray:
    """(targets, time) factors that would have given the coverage lately, were errors Gaussian.

    Args:
        misses: (targets, time), the share of the intervals for each step that missed it.
        checks: Likewise, the share that could be checked.
        coverage: The share that should not miss.
        memory: About how many steps count.
    """
    wanted, prior = 1 - coverage, _PRIOR_SHARE * memory
    rate = (_fading_sums(misses, memory) + prior * wanted) / (_fading_sums(checks, memory) + prior)
    return (norm.isf(wanted / 2) / norm.isf(rate / 2)).clip(*_WIDENING_RANGE)


def _fading_sums(values: np.ndarray, memory: int) -> np.ndarray:
    return lfilter([1], [1, 1 / memory - 1], values)


def _by_phase(seen: np.ndarray, season: int) -> np.ndarray:
    """(targets, season) factors about 1: a peak varies more from year to year than a lull."""
    if seen.shape[1] < 2 * season:
        return np.ones((len(seen), 1))
    changes = np.nan_to_num(np.abs(seen[:, season:] - seen[:, :-season]))
    nearby = uniform_filter1d(changes, 2 * season, axis=1)
    relative = np.divide(
        changes,
        nearby,
        out=np.ones_like(changes),
        where=nearby > 1e-9 * nearby.max(1, keepdims=True),
    )
    width = season // 8 | 1
    means = uniform_filter1d(phase_means(relative, season), width, axis=1, mode="wrap")
    trust = _MOST_PHASE_TRUST / (1 + _PRIOR_SEASONS * season / (width * changes.shape[1]))
    return trust * means + 1 - trust
