"""The season of a panel, and what repeats with it."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import correlate, detrend, find_peaks

from plants_lightning.data import Split
from plants_lightning.data.sampling import evenly
from plants_lightning.data.steps import carry_forward

from .calendar_cycles import cycle_lengths
from .spikes import without_spikes

_MOST_ROWS = 64
_MOST_STEPS = 20_000
_LONGEST_SEASON = 1500
_LEAST_PROMINENCE = 0.2
_CLEARLY_BETTER = 0.9


def find_season(series: Sequence[np.ndarray], cycles: Sequence[int]) -> int:
    """The steps in the main cycle of (channels, time) series, or 1 if they have none.

    The shortest of the calendar's `cycles` is taken, unless the values repeat clearly better with
    a longer one, or with a peak of their autocorrelation.
    """
    rows = _sample(series)
    longest = min(max(map(len, rows), default=0) * 2 // 3, _LONGEST_SEASON)
    candidates = [*cycles, *_correlated_lags(rows, longest)]
    season, least = 1, np.inf
    for length in candidates:
        if 1 < length <= longest and (error := _change(rows, length)) < _CLEARLY_BETTER * least:
            season, least = length, error
    return season


def periods_of(split: Split, channels: Sequence[int] | slice = slice(None)) -> tuple[int, int]:
    """The `fold_periods` of these channels, from a split's calendar and its values."""
    times = split.times[int(split.lengths().argmax())] if split.times else None
    cycles = cycle_lengths(times, split.calendar)
    some = (split.series[i][-_MOST_STEPS:, channels] for i in evenly(len(split), _MOST_ROWS))
    season = find_season([without_spikes(values, len(values)).T for values in some], cycles)
    return fold_periods(season, cycles)


def fold_periods(season: int, cycles: Sequence[int]) -> tuple[int, int]:
    """The calendar's two shortest cycles if the season is one of its own, else the season and 1."""
    if season not in cycles or len(cycles) < 2:
        return season, 1
    return cycles[0], cycles[0] * round(cycles[1] / cycles[0])  # so that its phases fall alike


def naive_period(series: Sequence[np.ndarray], season: int, horizon: int) -> int:
    """The season, or 1 if the last value forecasts these series better than the last season."""
    rows = _sample(series)
    leads = evenly(horizon, 12) + 1
    by_last_value = np.nansum([_change(rows, lead) for lead in leads])
    by_season = np.nansum([_change(rows, -(-lead // season) * season) for lead in leads])
    return season if by_season < by_last_value else 1


def seasonal_naive(
    filled: np.ndarray, origins: np.ndarray, leads: np.ndarray, period: int
) -> np.ndarray:
    """Repeat the last period: (channels, origins, leads) from (channels, time) without gaps.

    Where less than a period has passed, the last value stands in.
    """
    sources = origins[:, None] - (-leads % period)
    return filled[:, np.where(sources >= 0, sources, origins[:, None])]


def phase_means(values: np.ndarray, season: int) -> np.ndarray:
    """The mean at each phase of (channels, time) without gaps, starting with that of step 0."""
    steps = values.shape[1]
    if steps < season:
        return np.repeat(values.mean(axis=1, keepdims=True), season, axis=1)
    padded = np.pad(values, ((0, 0), (0, -steps % season)), constant_values=np.nan)
    return np.nanmean(padded.reshape(len(values), -1, season), axis=1)


def _sample(series: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A few (time,) channels that vary, standardised and without gaps."""
    rows = [row[-_MOST_STEPS:] for values in series for row in values]
    sample = []
    for index in evenly(len(rows), _MOST_ROWS):
        row = rows[index]
        if np.fmax.reduce(row) > np.fmin.reduce(row):
            sample.append(carry_forward(((row - np.nanmean(row)) / np.nanstd(row))[None])[0])
    return sample


def _change(rows: list[np.ndarray], lag: int) -> float:
    """The mean distance between values that lie `lag` steps apart."""
    changes = [np.abs(row[lag:] - row[:-lag]) for row in rows if len(row) > lag]
    return float(np.concatenate(changes).mean()) if changes else np.nan


def _correlated_lags(rows: list[np.ndarray], longest: int) -> list[int]:
    """The lag of the highest clear peak of the mean autocorrelation, if there is one."""
    total = np.zeros(longest + 1)
    for row in map(detrend, rows):
        covariances = correlate(row, row)[len(row) - 1 :][: longest + 1]
        total[: len(covariances)] += covariances
    if total[0] < 1e-9:
        return []
    by_chance = 4 / np.sqrt(sum(map(len, rows)))
    peaks, found = find_peaks(total / total[0], height=by_chance, prominence=_LEAST_PROMINENCE)
    return [int(peaks[found["peak_heights"].argmax()])] if len(peaks) else []
