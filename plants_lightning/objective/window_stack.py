"""A batch at several windows at once, so that a term needs one pass for all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from .patch_pooling import cut_patches
from .patches import Patches
from .settings import LossSettings
from .similarity import unit_norm

# Vectors of padding that cost about as much as a pass for each window would.
_MOST_CPU_PADDING = 1 << 9
_MOST_GPU_PADDING = 1 << 15


@dataclass(frozen=True)
class WindowStack:
    """The `Patches` of K windows on a first axis. Windows with fewer patches get invalid ones.

    Attributes:
        windows: The K patch lengths.
        series: As in `Patches`.
        valid: (K, n, patches).
        states: (K, n, patches, size).
        transitions: The same, or None.
        view_states: The same, or None.
        view_valid: (K, n, patches), or None.
        steps: As in `Patches`.
        own: This rank's series, if the n are those of several ranks.
    """

    windows: Sequence[int]
    series: Tensor
    valid: Tensor
    states: Tensor
    transitions: Tensor | None = None
    view_states: Tensor | None = None
    view_valid: Tensor | None = None
    steps: Tensor | None = None
    own: slice | None = None

    @classmethod
    def of(cls, patches: Patches) -> Self:
        """The stack of one window."""

        def stacked(values: Tensor | None) -> Tensor | None:
            return None if values is None else values[None]

        return cls(
            [patches.window],
            patches.series,
            patches.valid[None],
            patches.states[None],
            stacked(patches.transitions),
            stacked(patches.view_states),
            stacked(patches.view_valid),
            patches.steps,
        )

    @cached_property
    def values(self) -> list[Tensor]:
        """For each window, the (n, its patches, window, channels) of `Patches.values`."""
        return [cut_patches(self.series, window, torch.nan) for window in self.windows]

    @cached_property
    def units(self) -> list[Tensor]:
        """For each window, the (n, its patches, channels, window) that MXCorr compares."""
        return [unit_norm(values.transpose(2, 3)) for values in self.values]

    def patches(self, index: int) -> Patches:
        """The window at that place in the stack."""
        values = self.values[index]

        def unpadded(stacked: Tensor | None) -> Tensor | None:
            return None if stacked is None else stacked[index, :, : values.shape[1]]

        return Patches(
            window=self.windows[index],
            series=self.series,
            values=values,
            valid=self.valid[index, :, : values.shape[1]],
            states=self.states[index, :, : values.shape[1]],
            transitions=unpadded(self.transitions),
            view_states=unpadded(self.view_states),
            view_valid=unpadded(self.view_valid),
            steps=self.steps,
        )


def group_windows(
    windows: list[int], count: int, x: Tensor, settings: LossSettings
) -> list[list[int]]:
    """The windows of each stack, for `count` series like `x`: all in one, or one in each."""
    patches = [math.ceil(x.shape[1] / window) for window in windows]
    padding = count * (len(windows) * max(patches) - sum(patches))
    pads_little = padding <= (_MOST_CPU_PADDING if x.is_cpu else _MOST_GPU_PADDING)
    compared_at_once = max(patches) <= (settings.max_patches or math.inf)
    pooled_together = settings.patch_pooling == "max" and not settings.encode_patches
    if pads_little and compared_at_once and pooled_together:
        return [windows]
    return [[window] for window in windows]
