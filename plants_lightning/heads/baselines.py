"""Encoders that learn nothing: what a head achieves from the signal alone."""

from collections.abc import Iterable

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from ..statistics import channel_statistics


class RawValues:
    """The standardised channels themselves."""

    causal = True

    def __init__(self, training_series: Iterable[np.ndarray]) -> None:
        self.mean, self.deviation = map(torch.from_numpy, channel_statistics(training_series))

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        return ((x - self.mean) / self.deviation).nan_to_num().float()


class WindowStatistics(RawValues):
    """Mean and deviation of each channel in a window around each step."""

    causal = False

    def __init__(self, training_series: Iterable[np.ndarray], window: int = 128) -> None:
        super().__init__(training_series)
        self.window = window

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        values = super().encode(x).double().numpy()
        mean, square = (uniform_filter1d(v, self.window, axis=1) for v in (values, values**2))
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        return torch.from_numpy(np.concatenate([mean, deviation], axis=2)).float()
