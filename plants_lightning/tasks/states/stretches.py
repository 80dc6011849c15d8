"""Describing the steps of recordings by the windows around them, in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import UNLABELLED
from plants_lightning.features.encoding import Encoder, step_embeddings
from plants_lightning.nn.pooling import running_sums, window_means_at
from plants_lightning.nn.scaler import Scaler
from plants_lightning.nn.tuned import centred_window, step_windows

_BLOCKS_IN_A_WINDOW = 32
_LEAST_STRETCH = 8192
_ENCODER_CONTEXT = 256
_LEAST_OF_A_STATE = 30


@dataclass(frozen=True)
class Stretch:
    """Part of a recording. The blocks that it answers for lie well inside the steps that it reads.

    Attributes:
        read: The recording's steps that it reads.
        blocks: Its own, counted from the first of those steps.
        centres: The recording's step in the middle of each of its own blocks.
    """

    read: slice
    blocks: np.ndarray
    centres: np.ndarray


@dataclass(frozen=True)
class Windows:
    """Describes blocks of steps, each a small part of `window`, by the steps around them.

    Attributes:
        window: Steps around a block that describe it.
        mean: (channels,), of the raw values.
        deviation: The same; 0 for a constant channel.
    """

    window: int
    mean: np.ndarray
    deviation: np.ndarray

    @property
    def block(self) -> int:
        """The steps in a block, which all get one state."""
        return max(1, self.window // _BLOCKS_IN_A_WINDOW)

    def stretches(self, length: int) -> Iterator[Stretch]:
        """Consecutive stretches whose own blocks cover a recording of `length` steps."""
        block = self.block
        margin = math.ceil((self.window + _ENCODER_CONTEXT) / block)
        size = max(_LEAST_STRETCH // block, 8 * margin)
        blocks = math.ceil(length / block)
        for first in range(0, blocks, size):
            stop, start = min(first + size, blocks), max(first - margin, 0)
            centres = np.minimum(np.arange(first, stop) * block + block // 2, length - 1)
            read = slice(start * block, (stop + margin) * block)
            yield Stretch(read, np.arange(first, stop) - start, centres)

    def at_steps(self, of_blocks: np.ndarray, length: int) -> np.ndarray:
        """(blocks, ...) -> (length, ...): each step takes the value of its block."""
        return of_blocks.repeat(self.block, axis=0)[:length]

    def of_embeddings(
        self, encoder: Encoder, values: np.ndarray, blocks: np.ndarray
    ) -> list[np.ndarray]:
        """The embeddings' mean and deviation at `blocks` of raw (time, channels), by window."""
        z = torch.from_numpy(step_embeddings(encoder, values))
        return self._statistics(z, step_windows(self.window // self.block), blocks)

    def standardised(self, values: np.ndarray) -> Tensor:
        """Raw (time, channels) in deviations from the mean, with wild readings damped."""
        return Scaler.from_statistics(self.mean, self.deviation)(torch.tensor(values))

    def of_values(self, values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The same of the standardised values and their changes, for five windows side by side."""
        standardised = self.standardised(values)
        changes = standardised.diff(dim=0, prepend=standardised[:1])
        both = torch.cat([standardised, changes], dim=1).nan_to_num()
        span = self.window // self.block
        windows = [*step_windows(span), centred_window(2 * span), (-span, 1)]
        return np.concatenate(self._statistics(both, windows, blocks), axis=1)

    def _statistics(
        self, steps: Tensor, windows: Sequence[tuple[int, int]], blocks: np.ndarray
    ) -> list[np.ndarray]:
        sums = running_sums(self._block_means(steps))
        sums_of_squares = running_sums(self._block_means(steps.square()))
        wanted = torch.from_numpy(blocks)
        described = []
        for window in windows:
            mean = window_means_at(wanted, sums, *window)
            variance = window_means_at(wanted, sums_of_squares, *window) - mean.square()
            described.append(torch.cat([mean, variance.clamp_min(0).sqrt()], dim=1).float().numpy())
        return described

    def _block_means(self, steps: Tensor) -> Tensor:
        """In float64, as the running sums over them would round a small deviation away."""
        whole = len(steps) // self.block * self.block
        means = [steps[:whole].reshape(-1, self.block, steps.shape[1]).mean(dim=1)]
        if whole < len(steps):
            means.append(steps[whole:].mean(dim=0, keepdim=True))
        return torch.cat(means).double()


def sampling_chances(states: Sequence[np.ndarray], wanted: float, block: int) -> np.ndarray:
    """The chance with which to draw a block of each state, for about `wanted` blocks in all.

    A rare state gets a higher one, so that it is not missed. A last entry of 0 is for the
    unlabelled blocks, whose index is -1.
    """
    known = np.concatenate([row[row != UNLABELLED] for row in states])
    blocks = np.maximum(np.bincount(known) / block, 1)
    return np.append(np.maximum(wanted / blocks.sum(), _LEAST_OF_A_STATE / blocks), 0.0)
