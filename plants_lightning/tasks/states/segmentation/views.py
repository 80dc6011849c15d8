"""Describing the moments of a recording, by their shape and by their embedding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

PATCH = 32
"""The steps that are embedded together."""
PATCH_STRIDE = 8

_SHAPE_WINDOWS = (16, 32, 64)
_PATCH_WINDOWS = (PATCH, 2 * PATCH)
_LEAST_WINDOWS_IN_A_SPAN = 16
_MOST_TAPS = 32
_LONGEST_PLAIN_SPAN = 16_384  # beyond it the windows widen with the span


@dataclass(frozen=True)
class Signal:
    """Consecutive steps of a recording, none of them missing.

    Attributes:
        values: (time, channels), standardised.
        patches: (cells, features), the embedding of a patch about every `PATCH_STRIDE` steps.
        offset: The steps of the first cell that lie before the first value.
    """

    values: np.ndarray
    patches: np.ndarray
    offset: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def part(self, start: int, stop: int) -> Self:
        """The steps from `start` to `stop`."""
        first, offset = divmod(self.offset + start, PATCH_STRIDE)
        last = math.ceil((self.offset + stop) / PATCH_STRIDE)
        return type(self)(self.values[start:stop], self.patches[first:last], offset)


class Shapes:
    """The values in a window about each step. Equal shapes are at the same phase of a cycle."""

    def __init__(self, signal: Signal, window: int) -> None:
        self.window = window
        self.stride = max(1, window // _MOST_TAPS)
        self._sums = _running_sums(signal.values)

    def at(self, steps: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """(n,) steps -> (n, features)."""
        starts = (steps - self.window // 2).clip(0, len(self._sums) - self.window - 2)
        edges = starts[:, None] + np.arange(0, self.window + 1, self.stride)
        # Read between the steps. Else one wave, sampled at other phases, is another state.
        between = generator.random((len(steps), 1, 1))
        sums = (1 - between) * self._sums[edges] + between * self._sums[edges + 1]
        return np.diff(sums, axis=1).reshape(len(steps), -1).astype(np.float32)


class Embeddings:
    """The mean embedding of the patches in a window about each step, whatever their phase."""

    def __init__(self, signal: Signal, window: int) -> None:
        self.window = window
        self.stride = window // 4
        self._offset = signal.offset
        self._cells = 1 + (window - PATCH) // PATCH_STRIDE
        self._sums = _running_sums(signal.patches)

    def at(self, steps: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """(n,) steps -> (n, features)."""
        middles = (steps + self._offset) // PATCH_STRIDE
        first = (middles - self._cells // 2).clip(0, len(self._sums) - self._cells - 1)
        return (self._sums[first + self._cells] - self._sums[first]).astype(np.float32)


View = Shapes | Embeddings


def views_of(signal: Signal, spans: Sequence[int]) -> list[View]:
    """The views that suit changes within any of these numbers of steps."""
    views: list[View] = []
    for kind, windows in ((Shapes, _SHAPE_WINDOWS), (Embeddings, _PATCH_WINDOWS)):
        suitable = {window for span in spans for window in _windows_for(span, *windows)}
        views += [kind(signal, window) for window in sorted(suitable)]
    return views


def _windows_for(span: int, narrowest: int, *wider: int) -> list[int]:
    widening = 2 ** max(0, math.ceil(math.log2(span / _LONGEST_PLAIN_SPAN)))
    fitting = [window for window in wider if window * _LEAST_WINDOWS_IN_A_SPAN <= span]
    return [window * widening for window in (narrowest, *fitting)]


def _running_sums(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows.cumsum(axis=0, dtype=np.float64), ((1, 0), (0, 0)))
