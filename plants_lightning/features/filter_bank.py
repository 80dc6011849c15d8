"""A view of a series that no training shapes: its response to random filters at many scales."""

from functools import lru_cache
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from plants_lightning.data import Series, Split
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.sampling import evenly
from plants_lightning.nn.scaler import Scaler
from plants_lightning.storage.saved import Saved

_TAPS = 9
_SCALES = 12
_FILTERS_AT_A_SCALE = 32
_MOST_MIXED = 9
_SAMPLE_SERIES = 64


class FilterBank(Saved):
    """An encoder of short random filters, applied to the values and to their first differences.

    As in ROCKET (Dempster et al., 2020), each filter sums to zero and reads a few channels. They
    keep fine detail that a trained encoder learns to ignore, and the widest span a whole series.

    Args:
        device: Where it computes.

    Attributes:
        dilations: (scales,), the steps between a filter's taps.
        kernels: (scales, filters, taps).
        mixes: (scales, 2 * channels, filters), the weights of the values and then of their
            differences in what each filter reads.
    """

    saved = ("mean", "deviation", "dilations", "kernels", "mixes")
    moves_inputs = True

    def __init__(self, device: torch.device | str = "cpu") -> None:
        self.device = torch.device(device)

    def fit(self, series: Series) -> Self:
        """Draw filters that suit the length and the channels of raw series, the same every time."""
        summary = summarise_channels([series[i] for i in evenly(len(series), _SAMPLE_SERIES)])
        self.mean, self.deviation = summary.mean, summary.spread
        widest = max(1, (np.median(Split(series).lengths()) - 1) / (_TAPS - 1))
        self.dilations = np.geomspace(1, widest, _SCALES).astype(np.int64)
        self.kernels, self.mixes = map(np.copy, _draw_filters(len(self.mean), _SCALES))
        return self

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        """Raw (n, time, channels) -> (n, time, features). A gap reads as the edge of a series."""
        scaler = Scaler.from_statistics(self.mean, self.deviation)
        return self.responses(scaler.to(self.device)(x))

    def responses(self, values: Tensor) -> Tensor:
        """As `encode`, for standardised values."""
        changes = values.diff(dim=1, prepend=torch.full_like(values[:, :1], torch.nan))
        both = torch.cat([values, changes], dim=-1).nan_to_num()
        mixes, kernels = both.new_tensor(self.mixes), both.new_tensor(self.kernels)
        with torch.autocast(values.device.type, enabled=False):
            responses = [
                _filtered(both @ mix, kernel, int(dilation))
                for mix, kernel, dilation in zip(mixes, kernels, self.dilations, strict=True)
            ]
        return torch.cat(responses, dim=-1)


@lru_cache(maxsize=4)  # a test fits a head for the model, each control and each fold
def _draw_filters(channels: int, scales: int) -> tuple[np.ndarray, np.ndarray]:
    """The kernels and the mixes."""
    generator = np.random.default_rng(0)
    kernels = generator.standard_normal((scales, 2 * _FILTERS_AT_A_SCALE, _TAPS), np.float32)
    mixes = np.stack([_draw_mixes(channels, generator) for _ in range(scales)])
    return kernels - kernels.mean(axis=-1, keepdims=True), mixes


def _draw_mixes(channels: int, generator: np.random.Generator) -> np.ndarray:
    """(2 * channels, filters). Half of the filters read values, and the others differences."""
    mixes = np.zeros((2 * channels, 2 * _FILTERS_AT_A_SCALE), np.float32)
    for number, mix in enumerate(mixes.T):
        # From 1 to the most, with few channels the likeliest.
        count = int((min(channels, _MOST_MIXED) + 1) ** generator.random())
        first = 0 if number < _FILTERS_AT_A_SCALE else channels
        read = first + generator.choice(channels, count, replace=False)
        mix[read] = generator.choice([-1, 1], count)
    return mixes


def _filtered(x: Tensor, kernels: Tensor, dilation: int) -> Tensor:
    """Each feature of (n, time, features) through its own of the (features, taps) kernels."""
    if torch.compiler.is_compiling():  # one operation, with no branch on the length
        margin = _TAPS // 2 * dilation
        return functional.conv1d(x.mT, kernels[:, None], None, 1, margin, dilation, len(kernels)).mT
    time = x.shape[1]
    dilation = min(max(dilation, 1), time)  # any wider one reads the same zeros
    margin = _TAPS // 2 * dilation
    padded = functional.pad(x, (0, 0, margin, margin))
    total = torch.zeros_like(x)
    for tap, weights in enumerate(kernels.T.contiguous()):
        total.addcmul_(padded[:, tap * dilation : tap * dilation + time], weights)
    return total
