"""An encoder that learns nothing: what a head achieves from the signal alone."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data.channel_statistics import channel_statistics


class RawValues:
    """The standardised channels themselves.

    Args:
        training_series: Raw (time, channels) arrays, which give each channel's mean and deviation.
    """

    causal = True

    def __init__(self, training_series: Iterable[np.ndarray]) -> None:
        self.mean, self.deviation = map(torch.from_numpy, channel_statistics(training_series))

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        """Standardise raw (n, time, channels), with 0 for missing values."""
        return ((x - self.mean) / self.deviation).nan_to_num().float()
