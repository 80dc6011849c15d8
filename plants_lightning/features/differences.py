"""A second view of a series: the change from each step to the next."""

from typing import Self

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Series
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.sampling import evenly
from plants_lightning.storage.saved import Saved

from .encoding import Encoder, backbone_of

_SAMPLE_SERIES = 64


class FirstDifferences(Saved):
    """An encoder that shows another the first differences of a series, in place of its values.

    They are given each channel's usual level and spread, which is what that encoder expects. Ours
    answers with the output of every layer, since it was not trained to sum up this view.
    """

    saved = ("mean", "deviation", "change_mean", "change_deviation")

    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder

    @property
    def device(self) -> torch.device:
        """That of the encoder."""
        return getattr(self.encoder, "device", torch.device("cpu"))

    @property
    def moves_inputs(self) -> bool:
        """Whether the encoder takes float64 values from the host."""
        return getattr(self.encoder, "moves_inputs", False)

    def fit(self, series: Series) -> Self:
        """Find the scales of the values and of their changes, from a sample of raw series."""
        chosen = evenly(len(series), _SAMPLE_SERIES)
        sample = [np.asarray(series[index], np.float64) for index in chosen]
        values = summarise_channels(sample)
        # The row of zeros gives something to count where no two neighbouring steps are observed.
        no_change = np.zeros_like(sample[0][:1])
        changes = summarise_channels([no_change, *(np.diff(x, axis=0) for x in sample)])
        self.mean, self.deviation = values.mean, values.deviation
        self.change_mean, self.change_deviation = changes.mean, changes.deviation
        return self

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        """Raw (n, time, channels) -> (n, time, features)."""
        if (backbone := backbone_of(self.encoder)) is None:
            return self.encoder.encode(self.view(x), pooling=None)
        return backbone.encode_layers(self.view(x))

    def view(self, x: Tensor) -> Tensor:
        """What the encoder is shown in place of raw `x`. A step after a gap has no change."""
        changes = x.diff(dim=1, prepend=torch.full_like(x[:, :1], torch.nan))
        standardised = (changes - x.new_tensor(self.change_mean)) / x.new_tensor(
            self.change_deviation
        )
        view = x.new_tensor(self.mean) + x.new_tensor(self.deviation) * standardised.nan_to_num()
        return view.masked_fill(x.isnan(), torch.nan)
