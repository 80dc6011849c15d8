"""Series as the forecasts take them, with each channel in its role."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.calendar import Calendar
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.steps import carry_forward
from plants_lightning.data.time_grid import future_times, map_distinct
from plants_lightning.features.calendar_cycles import CYCLES, calendar_of, cycle_lengths, cycles_in
from plants_lightning.features.seasons import find_season, fold_periods, naive_period, phase_means
from plants_lightning.features.spikes import without_spikes

_Z_SCORE_CLIP = 8  # so that one wild covariate cannot throw a forecast
_RECENT_SEASONS = 3


@dataclass(frozen=True)
class History:
    """Series of one length, whose first `seen` steps may set their scales and own parameters.

    Each target of each series is a row, so the models treat a batch as one series of many targets.

    Attributes:
        indices: (series,), their places in their split.
        names: Their ids.
        targets: Raw (rows, time), series by series; NaN where missing or a spike.
        recorded: The same with the spikes, to score forecasts on.
        seen: Forecasts are made from the last of these steps, and from later ones.
        drivers: Standardised (series, time + horizon, columns): known covariates, then calendar.
        past: Standardised (series, time, columns), the covariates whose future is not known.
        static: Standardised (series, columns).
        embeddings: Causal (series, time, features), each relative to the recent ones.
    """

    indices: np.ndarray
    names: list[str]
    targets: np.ndarray
    recorded: np.ndarray
    seen: int
    drivers: np.ndarray
    past: np.ndarray
    static: np.ndarray
    embeddings: np.ndarray

    def __len__(self) -> int:
        return self.targets.shape[1]

    def by_series(self, rows: np.ndarray) -> np.ndarray:
        """(rows, ...) as (series, targets, ...)."""
        return rows.reshape(len(self.names), len(rows) // len(self.names), *rows.shape[1:])

    def filled(self) -> np.ndarray:
        """The targets, with each gap holding the value before it; NaN until there is one."""
        begun = np.logical_or.accumulate(~np.isnan(self.targets), axis=1)
        return np.where(begun, carry_forward(self.targets), np.nan)

    def varied(self) -> np.ndarray:
        """(rows, time): whether each has had two different values so far."""
        return np.fmax.accumulate(self.targets, axis=1) > np.fmin.accumulate(self.targets, axis=1)

    def truth(self, origins: np.ndarray, leads: np.ndarray, spikes: bool = False) -> np.ndarray:
        """The (rows, origins, leads) that followed, NaN where missing or past the end."""
        steps, values = origins[:, None] + leads, self.recorded if spikes else self.targets
        return np.where(steps < len(self), values[:, steps.clip(max=len(self) - 1)], np.nan)


@dataclass(frozen=True)
class Panel:
    """What the series have in common.

    Attributes:
        targets: The indices of the channels to forecast.
        known: Those of the covariates whose future is given.
        static: Those of the other channels that never change within a series.
        past: Those of the rest.
        mean: (channels,), over all series.
        deviation: Likewise; infinite for a constant one, which can have no effect.
        flags: (channels,), whether each has only two values, which mean the same in every series.
        season: Steps in the main cycle.
        naive_period: How far back the naive forecast looks.
        cycles: Names in `CYCLES`.
        periods: Those that the base model folds the targets at.
    """

    targets: np.ndarray
    known: np.ndarray
    static: np.ndarray
    past: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    flags: np.ndarray
    season: int
    naive_period: int
    cycles: list[str]
    periods: tuple[int, int] = (1, 1)

    @classmethod
    def of(
        cls, split: Split, seen: np.ndarray, targets: np.ndarray, known: np.ndarray, horizon: int
    ) -> Self:
        """Describe series, given the roles that the user named. The `seen` steps set the season."""
        series = [without_spikes(x, len(x)) for x in split.series]
        mean, deviation = channel_statistics(series)
        lows, highs = (np.array([end.reduce(x) for x in series]) for end in (np.fmin, np.fmax))
        varies = np.asarray((highs > lows).any(axis=0))
        low, high = np.fmin.reduce(lows), np.fmax.reduce(highs)
        flags = ~np.any([((low < x) & (x < high)).any(axis=0) for x in series], axis=0)
        deviation = np.where(high > low, deviation, np.inf)
        others = np.setdiff1d(np.arange(len(mean)), [*targets, *known])
        static, past = others[~varies[others]], others[varies[others]]
        times = None if split.times is None else split.times[int(seen.argmax())][: seen.max()]
        values = [x[:stop, targets].T for x, stop in zip(series, seen, strict=True)]
        lengths = cycle_lengths(times, split.calendar)
        season = find_season(values, lengths)
        period, cycles = naive_period(values, season, horizon), cycles_in(times, split.calendar)
        roles, periods = (targets, known, static, past), fold_periods(season, lengths)
        return cls(*roles, mean, deviation, flags, season, period, cycles, periods)

    def driver_groups(self) -> dict[str, int]:
        """The number of columns in each part of `History.drivers`, in their order."""
        any_date = np.zeros(1, "datetime64[s]")
        groups = {"known covariates": len(self.known)} if len(self.known) else {}
        return groups | {name: CYCLES[name].columns(any_date).shape[1] for name in self.cycles}

    def history(
        self, split: Split, indices: np.ndarray, steps: range, horizon: int, embeddings: np.ndarray
    ) -> History:
        """Some series of one length up to `steps.stop`, of which `steps.start` are seen.

        Any later rows give the future of the known covariates.
        """
        end, count = steps.stop, len(indices)
        recorded = np.stack([split.series[index] for index in indices], axis=1, dtype=np.float64)

        def by_column(function: Any, x: np.ndarray, *arguments: Any) -> np.ndarray:
            """Apply a function of (time, columns) to (time, series, channels)."""
            found = function(x.reshape(len(x), -1), *arguments)
            return found.reshape(len(found), *x.shape[1:])

        values = by_column(without_spikes, recorded, steps.start)
        covariates = self._standardised(values, steps.start)
        known = by_column(_continued, covariates[..., self.known], end + horizon, self.season)
        past = by_column(lambda x: carry_forward(x.T).T, covariates[:end, :, self.past])
        times = [None if split.times is None else split.times[index][:end] for index in indices]
        cycles = map_distinct(partial(self._calendar, split.calendar, end, horizon), times)
        drivers = np.concatenate([known.swapaxes(0, 1), cycles], axis=-1)
        static = (np.fmax.reduce(values) - self.mean) / self.deviation
        static = np.nan_to_num(static[:, self.static]).clip(-_Z_SCORE_CLIP, _Z_SCORE_CLIP)
        shape = (end, count * len(self.targets))
        targets, raw = (
            x[:end, :, self.targets].reshape(shape).T.copy() for x in (values, recorded)
        )
        names, past = list(map(split.name, indices.tolist())), past.swapaxes(0, 1)
        return History(indices, names, targets, raw, steps.start, drivers, past, static, embeddings)

    def _standardised(self, values: np.ndarray, seen: int) -> np.ndarray:
        """Each channel on the scale of its own series, if it has one, else on the panel's."""
        start = np.ma.masked_invalid(values[:seen])
        mean = np.where(start.count(axis=0) > 0, start.mean(axis=0).filled(0), self.mean)
        own = start.std(axis=0).filled(0)
        deviation = np.where(self.flags | (own <= 1e-6 * np.abs(mean)), self.deviation, own)
        return ((values - mean) / deviation).clip(-_Z_SCORE_CLIP, _Z_SCORE_CLIP)

    def _calendar(
        self, calendar: Calendar | None, end: int, horizon: int, times: np.ndarray | None
    ) -> np.ndarray:
        """(end + horizon, columns); zeros, which have no effect, without regular dates."""
        ahead = None
        if self.cycles and times is not None and times.dtype.kind == "M":
            ahead = future_times(times, horizon, calendar_of(times, calendar))
        if times is None or ahead is None:
            return np.zeros((end + horizon, sum(self.driver_groups().values()) - len(self.known)))
        return np.hstack([CYCLES[name].columns(np.hstack([times, ahead])) for name in self.cycles])


def _continued(known: np.ndarray, length: int, season: int) -> np.ndarray:
    """(length, columns) without gaps. After its last value, a column repeats its recent seasons."""
    continued = np.zeros((length, known.shape[1]))
    for column, values in zip(continued.T, known[:length].T, strict=True):
        if len(given := np.flatnonzero(~np.isnan(values))):
            stop = given[-1] + 1
            column[:stop] = carry_forward(values[None, :stop])[0]
            first = max(stop - _RECENT_SEASONS * season, 0)
            (usual,) = phase_means(column[None, first:stop], season)
            column[stop:] = usual[(np.arange(stop, length) - first) % season]
    return continued
