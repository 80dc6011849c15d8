"""Scoring forecasts from every origin of a split, beside seasonal naive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from plants_lightning.data import Split
from plants_lightning.errors import InputError
from plants_lightning.tasks.intervals import STRETCHES_NOUN, stretch_count

from .backtests import Backtester
from .forecaster import PanelForecaster
from .history import History

_SUMS = ("count", "covered", "mae", "mse", "naive_mae", "naive_mse")


@dataclass(frozen=True)
class Scores:
    """Means for each target of each series, as (series, horizons, targets); NaN if it has none.

    Attributes:
        means: By the names in `_SUMS`, in the data's units. "count" is not a mean.
        scales: (series, targets), the mean change over a naive period before the split.
        sums: (series, targets, stretches of time, `_SUMS`, horizons), behind the means.
    """

    means: dict[str, np.ndarray]
    scales: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray, scales: np.ndarray) -> Self:
        """From the attributes of these names."""
        counts, *totals = sums.sum(axis=2).transpose(2, 0, 3, 1)
        with np.errstate(invalid="ignore"):
            means = dict(zip(_SUMS, [counts, *(total / counts for total in totals)], strict=True))
        return cls(means, scales, sums)

    @property
    def units(self) -> tuple[int, str]:
        """How many things a resample draws from, and what they are."""
        series, _, stretches, *_ = self.sums.shape
        return (stretches, STRETCHES_NOUN) if stretches > 1 else (series, "series")

    def take(self, units: np.ndarray) -> Self:
        """The scores of a resample."""
        if self.units[1] == STRETCHES_NOUN:
            return self.of(self.sums[:, :, units], self.scales)
        return self.of(self.sums[units], self.scales[units])

    def scaled_errors(self, prefix: str = "") -> np.ndarray:
        """(series, targets): the mean absolute scaled error. The prefix may be "naive_"."""
        return self.by_series(f"{prefix}mae") / self.scales

    def by_series(self, name: str) -> np.ndarray:
        """(series, targets): the mean over the horizons."""
        return _mean(self.means[name], axis=1)

    def overall(self, deviation: np.ndarray, prefix: str = "") -> dict[str, float]:
        """MASE, where each series counts alike, and MSE and MAE in the (targets,) deviations."""
        scores = {"mase": float(_mean(self.scaled_errors(prefix)))}
        scores["mse"] = float(_mean(self.by_horizon(f"{prefix}mse", deviation**2)))
        scores["mae"] = float(_mean(self.by_horizon(f"{prefix}mae", deviation)))
        if not prefix:
            scores["coverage"] = float(_mean(self.by_horizon("covered", np.ones(1))))
        return {name: score for name, score in scores.items() if not np.isnan(score)}

    def by_horizon(self, name: str, unit: np.ndarray) -> np.ndarray:
        """(horizons,): the mean over all values, in a unit for each target."""
        counts = self.means["count"]
        with np.errstate(invalid="ignore"):
            return np.nansum(self.means[name] * counts / unit, (0, 2)) / counts.sum((0, 2))


def score(head: PanelForecaster, split: Split, horizons: Sequence[int]) -> Scores:
    """Each horizon is scored from the origins that have all of it after them.

    Raises:
        InputError: If the split has no value to score.
    """
    targets = len(head.fitted.panel.targets)
    # Forecasts from origins within a horizon of each other share their errors.
    lengths = split.lengths() - [split.start(index) for index in range(len(split))]
    stretches = stretch_count(lengths, 2 * max(horizons))
    sums = np.empty((len(split), targets, stretches, len(_SUMS), len(horizons)))
    scales = np.empty((len(split), targets))
    for history in head.histories(split):
        sums[history.indices] = history.by_series(_sums(head, history, horizons, stretches))
        scale = naive_scale(history, head.fitted.panel.naive_period)
        scales[history.indices] = history.by_series(scale)
    scores = Scores.of(sums, scales)
    if not scores.means["count"].any():
        raise InputError("The split has no value of a target to score forecasts on.")
    return scores


def scored_origins(history: History, horizon: int) -> np.ndarray:
    """Those with a whole horizon after them or, if the split is shorter than one, the first."""
    stop = max(len(history) - horizon, min(history.seen, len(history) - 1))
    return np.arange(history.seen - 1, stop)


def naive_scale(history: History, period: int) -> np.ndarray:
    """(rows,), NaN for one that never changed."""
    seen = history.recorded[:, : history.seen]
    lag = period if history.seen > period else 1
    scale = _mean(np.abs(seen[:, lag:] - seen[:, :-lag]), axis=1)
    # An exact repeat leaves rounding errors, which are no scale.
    return np.where(scale > 1e-9 * _mean(np.abs(seen), axis=1), scale, np.nan)


def _sums(
    head: PanelForecaster, history: History, horizons: Sequence[int], stretches: int
) -> np.ndarray:
    """(rows, stretches, sums, horizons). A forecast belongs to the stretch of its origin."""
    sums = np.zeros((len(_SUMS), len(horizons), len(history.targets), stretches))
    scored = scored_origins(history, min(horizons))
    stops = [history.seen - 1 + len(scored_origins(history, horizon)) for horizon in horizons]
    backtester = Backtester(history, head.fitted, head.coverage)
    for origins, forecast, _, naive, truth in backtester.run(scored):
        in_stretch = np.eye(stretches)[(origins - scored[0]) * stretches // len(scored)]
        known = ~np.isnan(truth - forecast.values)
        ours, theirs = (np.where(known, truth - each, 0) for each in (forecast.values, naive))
        covered = (forecast.lower <= truth) & (truth <= forecast.upper)
        parts = (known, covered, np.abs(ours), ours**2, np.abs(theirs), theirs**2)
        for column, (horizon, stop) in enumerate(zip(horizons, stops, strict=True)):
            count = np.searchsorted(origins, stop)
            sums[:, column] += [
                part[:, :count, :horizon].sum(axis=2) @ in_stretch[:count] for part in parts
            ]
    return sums.transpose(2, 3, 0, 1)


def _mean(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Of the values that are there; NaN, without a warning, if none is."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)
