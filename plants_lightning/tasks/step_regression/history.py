"""Features that sum up the whole past of each step, however far back that reaches."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

_MEMORIES = (4, 16, 64, 256)
_FINE_MEMORIES = (2, 4, 8, 16, 32, 64, 128)
_RHYTHM_MEMORY, _LAGS = (64,), (1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64)
_START_STEPS = 32


@dataclass(frozen=True)
class History:
    """Describes some `steps` of standardised (time, channels), as (steps, features) without NaN.

    Attributes:
        from_start: Whether a series' start means something, as when a machine is new.
        causal: If not, the steps that follow are described too.
    """

    from_start: bool
    causal: bool

    def present(self, x: np.ndarray) -> np.ndarray:
        """For all steps: the values, and their change since the start."""
        return np.nan_to_num(np.hstack([x, x - _at_start(x)] if self.from_start else [x]))

    def rhythm(self, x: np.ndarray) -> np.ndarray:
        """For all steps: recent autocorrelations, which tell a rate whatever the amplitude."""
        swings, steps = x - _fading_mean(x, _MEMORIES[1]), np.arange(len(x))
        energies, parts = self._means(np.square(swings), steps, _RHYTHM_MEMORY), []
        for lag in _LAGS:
            earlier = np.where(steps[:, None] >= lag, np.roll(swings, lag, axis=0), np.nan)
            products = self._means(swings * earlier, steps, _RHYTHM_MEMORY)
            parts += [(each / (of + 1e-12)) for each, of in zip(products, energies, strict=True)]
        return np.nan_to_num(np.hstack(parts)).clip(-1, 1)

    def of_channels(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The values, their trends, and the sizes of their swings."""
        parts = [x[steps], self._trends(x, steps, _MEMORIES)]
        for swing in (np.diff(x, axis=0, prepend=np.nan), x - _fading_mean(x, _MEMORIES[1])):
            parts += self._means(np.abs(swing), steps, _MEMORIES[1:3])
        return np.nan_to_num(np.hstack(parts))

    def of_estimates(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The same for rough estimates of a target, which are few and so get more memories."""
        return np.nan_to_num(np.hstack([x[steps], self._trends(x, steps, _FINE_MEMORIES)]))

    def _trends(self, x: np.ndarray, steps: np.ndarray, memories: tuple[int, ...]) -> np.ndarray:
        means = self._means(x, steps, memories)
        parts = [*means, *(faster - slower for faster, slower in pairwise(means))]
        if self.from_start:
            start = _at_start(x)[steps]
            parts += [means[0] - start, means[1] - start, np.log1p(steps)[:, None]]
        return np.hstack(parts)

    def _means(
        self, x: np.ndarray, steps: np.ndarray, memories: tuple[int, ...]
    ) -> list[np.ndarray]:
        means = [_fading_mean(x, memory)[steps] for memory in memories]
        if not self.causal:
            means += [_fading_mean(x[::-1], memory)[::-1][steps] for memory in memories]
        return means


def _fading_mean(x: np.ndarray, memory: int) -> np.ndarray:
    """Exponentially weighted, over the values that are there."""
    total, count = lfilter([1], [1, 1 / memory - 1], [np.nan_to_num(x), ~np.isnan(x)], axis=1)
    return np.asarray(total / np.where(count > 1e-100, count, np.nan), np.float32)


def _at_start(x: np.ndarray) -> np.ndarray:
    """The mean of each channel's first values, or of as many of them as have come."""
    known = ~np.isnan(x)
    early = known & (known.cumsum(axis=0) <= _START_STEPS)
    counts = early.cumsum(axis=0)
    return np.asarray(np.where(early, x, 0).cumsum(axis=0) / np.where(counts, counts, np.nan))
