"""Standardising raw values inside the model."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn


class FullPrecision(nn.Module):
    """A module that follows device moves but ignores casts to half precision."""

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Self:
        def keep_precision(tensor: Tensor) -> Tensor:
            moved = fn(tensor)
            halved = moved.dtype in (torch.float16, torch.bfloat16)
            return tensor.to(moved.device) if halved else moved

        return super()._apply(keep_precision, *args, **kwargs)


class Scaler(FullPrecision):
    """Subtracts each channel's mean and divides by its deviation. Unfitted, it does neither."""

    mean: Tensor
    mean_remainder: Tensor
    deviation: Tensor
    fitted: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(channels, dtype=torch.float32))
        # Two float32 parts hold a large offset exactly on devices that have no float64.
        self.register_buffer("mean_remainder", torch.zeros(channels, dtype=torch.float32))
        self.register_buffer("deviation", torch.ones(channels, dtype=torch.float32))
        self.register_buffer("fitted", torch.tensor(False))

    def set(self, mean: np.ndarray, deviation: np.ndarray) -> None:
        self.mean.copy_(torch.from_numpy(mean))
        self.mean_remainder.copy_(torch.from_numpy(mean - self.mean.cpu().numpy()))
        self.deviation.copy_(torch.from_numpy(deviation))
        self.fitted.fill_(True)

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.mean - self.mean_remainder) / self.deviation).to(self.mean.dtype)
