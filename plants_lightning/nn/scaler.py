"""Standardising raw values inside the model."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from plants_lightning.data.channel_statistics import (
    ASSUMED_DEVIATIONS,
    WILD_DEVIATIONS,
    ChannelSummary,
)
from plants_lightning.data.float64 import float32_parts

ROUNDING = 1e-6
"""The share of its size by which a constant may differ once it has been through float32."""


class FullPrecision(nn.Module):
    """A module that follows device moves but ignores casts to half precision."""

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Self:
        def keep_precision(tensor: Tensor) -> Tensor:
            moved = fn(tensor)
            halved = moved.dtype in (torch.float16, torch.bfloat16)
            return tensor.to(moved.device) if halved else moved

        return super()._apply(keep_precision, *args, **kwargs)


class Scaler(FullPrecision):
    """Subtracts each channel's mean and divides by its deviation. Unfitted, it does neither.

    A channel that was constant has no deviation to measure a move in. So any move counts as one
    deviation, whatever its unit.

    Args:
        channels: The size of the input's last axis.

    Attributes:
        extent: (2, channels), the lowest and highest training values once standardised.
        limit: Past this many deviations the output grows logarithmically, so that an error
            code among the readings neither overflows nor swamps the gradients and features.
    """

    mean: Tensor
    mean_remainder: Tensor
    deviation: Tensor
    fitted: Tensor
    extent: Tensor
    limit: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(channels, dtype=torch.float32))
        # Two float32 parts hold a large offset to 14 digits, also on devices that have no float64.
        self.register_buffer("mean_remainder", torch.zeros(channels, dtype=torch.float32))
        self.register_buffer("deviation", torch.ones(channels, dtype=torch.float32))
        self.register_buffer("fitted", torch.tensor(False))
        self._forget_range()

    @classmethod
    def from_statistics(cls, mean: np.ndarray, deviation: np.ndarray) -> Self:
        """For heads: unlike plain arithmetic, it keeps float64's digits and tames wild readings.

        A deviation of 0 marks a constant channel.
        """
        scaler = cls(len(mean))
        scaler.fit(ChannelSummary.from_statistics(mean, deviation))
        return scaler

    def set(self, mean: np.ndarray, deviation: np.ndarray) -> None:
        """Use exactly this (channels,) mean and deviation, with no limit on the result."""
        self.mean.copy_(torch.from_numpy(mean).to(self.mean.dtype))
        remainder = mean - self.mean.cpu().numpy()
        self.mean_remainder.copy_(torch.from_numpy(remainder).to(self.mean.dtype))
        self.deviation.copy_(torch.from_numpy(deviation).to(self.mean.dtype))
        self.fitted.fill_(True)
        self._forget_range()

    def fit(self, summary: ChannelSummary) -> None:
        """Take the mean, deviation and range of the training data, and limit wild values."""
        self.set(summary.mean, summary.deviation)
        extent = (np.stack([summary.low, summary.high]) - summary.mean) / summary.deviation
        self.extent.copy_(torch.from_numpy(extent).to(self.mean.dtype))
        self.limit.fill_(WILD_DEVIATIONS)

    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation, each (channels,) in float64."""
        mean, remainder, deviation = (
            part.cpu().double().numpy() for part in (self.mean, self.mean_remainder, self.deviation)
        )
        return mean + remainder, deviation

    @property
    def constant(self) -> Tensor:
        """(channels,): whether each had one value throughout the training data."""
        return self.extent.abs().amax(dim=0) < 1e-9

    def forward(self, x: Tensor) -> Tensor:
        """Standardise raw (..., channels), giving the same shape on the scaler's device.

        NaN stays NaN. Float64 input may come from the host, since some devices cannot hold it.
        """
        if x.dtype == torch.float64 and x.device != self.mean.device:
            centred = self._centred_in_parts(x)
        else:
            centred = x.to(self.mean.device) - self.mean - self.mean_remainder
        scaled = (centred / self.deviation).to(self.mean.dtype)
        moved = centred.abs() > ROUNDING * self.mean.abs()
        direction = torch.where(moved, scaled.sign(), 0 * scaled)  # the product keeps NaN
        scaled = torch.where(self.constant, direction, scaled)
        within = scaled.clamp(-self.limit, self.limit)
        return within + (scaled - within).asinh()

    def _centred_in_parts(self, x: Tensor) -> Tensor:
        """The offset cancels in the first difference, which leaves room for the second."""
        rounded, remainder = float32_parts(x, self.mean.device)
        return (rounded - self.mean) + (remainder - self.mean_remainder)

    def _forget_range(self) -> None:
        for name, value in self._unknown_range().items():
            self.register_buffer(name, value)

    def _unknown_range(self) -> dict[str, Tensor]:
        assumed = torch.full_like(self.mean, ASSUMED_DEVIATIONS)
        return {
            "extent": torch.stack([-assumed, assumed]),
            "limit": self.mean.new_full((), torch.finfo(torch.float32).max),
        }

    # Format 1 saved no range and had no limit. Its scalers come back in state dicts, also
    # inside users' own modules, and in pickled transformers.

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if f"{prefix}mean" in state:
            for name, value in self._unknown_range().items():
                state.setdefault(prefix + name, value)
        super()._load_from_state_dict(state, prefix, *args)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "limit" not in self._buffers:
            self._forget_range()
