"""Per-channel statistics of training data, in one pass and bounded memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from plants_lightning.errors import InputError

from .steps import marked_spans

WILD_DEVIATIONS = 100.0
"""A reading further than this from the mean of the others is wild: often an error code."""
ASSUMED_DEVIATIONS = 5.0
"""Stands in for the range of data of which only the mean and deviation are known."""

_ROUNDING = 1e-12
_CHUNK_VALUES = 1 << 22
_SAMPLE_VALUES, _LEAST_SAMPLE_ROWS = 1 << 20, 1024
_MOST_WILD_SHARE = 0.005  # at each end; anything more common belongs to the signal
_LEAST_VALUES_TO_JUDGE = 50
_MOST_STRAYS = 2
_TOLERATED_INFLATION = 5  # of the deviation, by wild readings


@dataclass(frozen=True)
class ChannelSummary:
    """What a scaler learns of the training data; each field is (channels,).

    Attributes:
        wild: A channel's most extreme reading if a few wild ones would have flattened all the
            others, and so were left out of the other fields. Else NaN.
    """

    mean: np.ndarray
    deviation: np.ndarray
    low: np.ndarray
    high: np.ndarray
    wild: np.ndarray

    @classmethod
    def from_statistics(cls, mean: np.ndarray, deviation: np.ndarray) -> "ChannelSummary":
        """With an assumed range, where the data itself was not seen."""
        reach = ASSUMED_DEVIATIONS * deviation
        no_wild = np.full(len(mean), np.nan)
        return cls(mean, np.where(deviation > 0, deviation, 1), mean - reach, mean + reach, no_wild)

    @property
    def spread(self) -> np.ndarray:
        """The deviation, but 0 for a constant channel, where that is 1."""
        return np.where(self.high > self.low, self.deviation, 0)


def channel_statistics(series: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation of each channel over (time, channels) arrays, ignoring NaN.

    A constant or wholly missing channel gets deviation 1, so dividing by it is safe.

    Raises:
        InputError: If a value is infinite, or none is present.
    """
    count = mean = squares = np.zeros(1)
    for chunk in _chunks(series):
        if np.isinf(chunk).any():
            raise InputError("The data holds infinite values. Use NaN for missing ones.")
        seen = (~np.isnan(chunk)).sum(axis=0)
        chunk_mean = np.nansum(chunk, axis=0) / np.maximum(seen, 1)
        # Chan's pairwise update stays accurate when the mean dwarfs the deviation.
        shift, share = chunk_mean - mean, seen / np.maximum(count + seen, 1)
        squares = squares + np.nansum((chunk - chunk_mean) ** 2, axis=0)
        squares = squares + shift**2 * count * share
        mean, count = mean + shift * share, count + seen
    if not count.any():
        raise InputError("The training data holds no values: it is empty or all NaN.")
    deviation = np.sqrt(squares / np.maximum(count, 1))
    return mean, np.where(deviation > _ROUNDING * np.abs(mean), deviation, 1.0)


def summarise_channels(series: Iterable[np.ndarray]) -> ChannelSummary:
    """As `channel_statistics`, with the range, and without a few wild readings."""
    survey = _Survey()
    mean, deviation = channel_statistics(map(survey.note, _chunks(series)))
    low, high = np.fmin(survey.low, mean), np.fmax(survey.high, mean)
    constant = high - low <= _ROUNDING * np.abs(mean)
    low[constant] = high[constant] = mean[constant]
    wild = np.full_like(mean, np.nan)
    for channel, sample in enumerate(np.concatenate(survey.rows).T):
        tame = _without_wild_readings(sample[~np.isnan(sample)])
        if tame is None or deviation[channel] <= _TOLERATED_INFLATION * tame.std():
            continue
        ends = np.array([low[channel], high[channel]])
        distances = np.abs(ends - tame.mean())
        if distances.max() > WILD_DEVIATIONS * tame.std():
            wild[channel] = ends[distances.argmax()]
            mean[channel], deviation[channel] = tame.mean(), tame.std()
            low[channel], high[channel] = tame.min(), tame.max()
    return ChannelSummary(mean, deviation, low, high, wild)


def without_stray_readings(series: Any) -> Any:
    """The same series; or if wild readings come only once or twice, a list with those as NaN.

    Even damped, they would set the scale of every feature. More often, they may be a signal.
    """
    summary = summarise_channels(series)
    if not (has_wild := ~np.isnan(summary.wild)).any():
        return series
    arrays = [np.asarray(values) for values in series]
    wild = [
        has_wild & (abs(x - summary.mean) > WILD_DEVIATIONS * summary.deviation) for x in arrays
    ]
    if sum(len(marked_spans(flags.any(axis=1))) for flags in wild) > _MOST_STRAYS:
        return series
    return [np.where(flags, np.nan, x) for flags, x in zip(wild, arrays, strict=True)]


def _chunks(series: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    for values in series:
        step = max(1, _CHUNK_VALUES // values.shape[1])
        for start in range(0, len(values), step):
            yield np.asarray(values[start : start + step], dtype=np.float64)


def _without_wild_readings(values: np.ndarray) -> np.ndarray | None:
    """None if there are too few values to tell, or if rare events are all that varies."""
    if len(values) < _LEAST_VALUES_TO_JUDGE:
        return None
    trimmed = max(1, round(_MOST_WILD_SHARE * len(values)))
    bulk = np.sort(values)[trimmed:-trimmed]
    if bulk[0] == bulk[-1]:
        return None
    return values[np.abs(values - bulk.mean()) <= WILD_DEVIATIONS * bulk.std()]


class _Survey:
    """The extremes of the chunks that pass by, and a bounded random sample of their rows."""

    def __init__(self) -> None:
        self.low = self.high = np.full(1, np.nan)
        self.rows: list[np.ndarray] = []
        self._count, self._share = 0, 1.0
        self._random = np.random.default_rng(0)

    def note(self, chunk: np.ndarray) -> np.ndarray:
        self.low = np.fmin(self.low, np.fmin.reduce(chunk, axis=0))
        self.high = np.fmax(self.high, np.fmax.reduce(chunk, axis=0))
        self.rows.append(self._draw(chunk, self._share))
        self._count += len(self.rows[-1])
        while self._count > max(_LEAST_SAMPLE_ROWS, _SAMPLE_VALUES // chunk.shape[1]):
            self.rows = [self._draw(np.concatenate(self.rows), 0.5)]
            self._count, self._share = len(self.rows[0]), self._share / 2
        return chunk

    def _draw(self, rows: np.ndarray, share: float) -> np.ndarray:
        return rows[self._random.random(len(rows)) < share]
