"""A copy of the state encoder with an output layer, which fine-tuning trains on labels."""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from plants_lightning.inference.embedder import evaluating

from .backbone import Backbone
from .pooling import max_pool, mean_pool, observed_at, observed_steps, window_means
from .scaler import FullPrecision, Scaler


class TunedNetwork(FullPrecision, ABC):
    """From standardised (n, time, channels) to scores: logits, or standardised targets.

    Args:
        backbone: It is copied, without its transition encoder.
        outputs: The number of classes, labels or targets.
        span: The steps that one score describes.

    Attributes:
        backbone: The copy, which is an encoder for heads like any other.
        targets: The scale of a regression's targets. Unfitted, it leaves scores as they are.
    """

    output: nn.Linear

    def __init__(self, backbone: Backbone, outputs: int, span: int) -> None:
        super().__init__()
        self.outputs, self.span = outputs, span
        self.backbone = backbone.copy(pooling=None, frozen=False)
        if "transition" in self.backbone.encoders:
            del self.backbone.encoders["transition"]
        self.backbone.scale = 1.0
        self.targets = Scaler(outputs)
        with evaluating(self.backbone), torch.no_grad():
            one_series = self.backbone.spreads.new_zeros(1, 32, backbone.in_channels)
            self.backbone.out_channels = self.backbone.steps(one_series).shape[-1]

    def forward(self, values: Tensor) -> Tensor:
        """The scores of a batch. NaN marks a gap or padding."""
        values = values.to(self.output.weight.dtype)
        return self.read(self.backbone.standardised_steps(values), observed_steps(values))

    @abstractmethod
    def read(self, z: Tensor, observed: Tensor) -> Tensor:
        """The scores of (n, time, features) embeddings, of which (n, time) are `observed`."""

    @abstractmethod
    def _read_whole(self, z: Tensor, observed: Tensor) -> Tensor:
        """As `read`, for one series of any length and without the first axis."""

    def series_scores(self, z: Tensor, observed: Tensor) -> np.ndarray:
        """The scores of one series of any length, with targets in their own units.

        Args:
            z: (time, features), from this network's `backbone`.
            observed: (time,).
        """
        with evaluating(self), torch.no_grad(), torch.autocast(z.device.type, enabled=False):
            scores = self._read_whole(z.to(self.output.weight.dtype), observed)
        mean, deviation = self.targets.statistics()
        return scores.cpu().numpy() * deviation + mean

    def _blank_layer(self, inputs: int, outputs: int) -> nn.Linear:
        """Random weights would send noise into the pretrained encoder for the first steps."""
        layer = nn.utils.skip_init(nn.Linear, inputs, outputs, dtype=self.backbone.spreads.dtype)
        nn.init.zeros_(layer.weight)
        nn.init.zeros_(layer.bias)
        return layer


class SeriesNetwork(TunedNetwork):
    """(n, outputs) scores of whole series. One longer than `span` gets the mean of its crops'."""

    def __init__(self, backbone: Backbone, outputs: int, span: int) -> None:
        super().__init__(backbone, outputs, span)
        pooled = 2 * self.backbone.out_channels
        self.norm = nn.BatchNorm1d(pooled, dtype=backbone.spreads.dtype)
        self.output = self._blank_layer(pooled, outputs)
        self.to(backbone.device)

    def read(self, z: Tensor, observed: Tensor) -> Tensor:
        peaks = max_pool(z, observed).nan_to_num(nan=math.nan, neginf=0)  # a crop may be all gap
        pooled = torch.cat([peaks, mean_pool(z.relu(), observed)], dim=1)
        with torch.autocast(z.device.type, enabled=False):
            return self.output(self.norm(pooled.to(self.output.weight.dtype)))

    def _read_whole(self, z: Tensor, observed: Tensor) -> Tensor:
        z = z[observed]
        span = min(self.span, len(z))
        starts = np.linspace(0, len(z) - span, math.ceil(len(z) / span)).round().astype(int)
        crops = torch.stack([z[start : start + span] for start in starts])
        return self.read(crops, observed.new_ones(crops.shape[:2])).mean(dim=0)

    def traceable_read(self, z: Tensor, observed: Tensor) -> Tensor:
        """As `read`, but over the crops of `series_scores`, with no branch on the data."""
        lengths = observed.sum(dim=1, keepdim=True)
        counts = (lengths + self.span - 1) // self.span
        # The spare crops are left out below. Tracing would treat a single one as a special case.
        numbers = torch.arange(z.shape[1] // self.span + 2, device=z.device)
        # In float64, so that a start halfway between two steps is rounded as NumPy's is.
        strides = (lengths - self.span).clamp_min(0).double() / (counts - 1).clamp_min(1)
        starts = (numbers * strides).round().long()
        places = starts[..., None] + torch.arange(self.span, device=z.device)
        crops = observed_at(z, observed, places.flatten(1)).reshape(-1, self.span, z.shape[2])
        scores = self.read(crops, (places < lengths[..., None]).flatten(0, 1))
        return mean_pool(scores.unflatten(0, starts.shape), numbers < counts)


class StepNetwork(TunedNetwork):
    """(n, time, outputs) scores of each step, from the embeddings in three windows about it."""

    def __init__(self, backbone: Backbone, outputs: int, span: int) -> None:
        super().__init__(backbone, outputs, span)
        self.output = self._blank_layer(self.backbone.out_channels, 3 * outputs)
        self.to(backbone.device)

    def read(self, z: Tensor, observed: Tensor) -> Tensor:
        # The layer is linear, so averaging its few outputs equals averaging its many inputs.
        parts = self.output(z.relu()).to(self.output.weight.dtype).chunk(3, dim=-1)
        windows = step_windows(self.span)
        means = [window_means(part, *window) for part, window in zip(parts, windows, strict=True)]
        return torch.stack(means).sum(dim=0)

    def _read_whole(self, z: Tensor, observed: Tensor) -> Tensor:
        return self.read(z[None], observed[None])[0]


def step_windows(span: int) -> list[tuple[int, int]]:
    """A short and a long window centred on a step, and one ahead, as `window_means` takes them.

    A causal embedding shows a change only after it, so the window ahead is what finds its start.
    """
    return [centred_window(span // 4), centred_window(span), (0, span)]


def centred_window(length: int) -> tuple[int, int]:
    """The first step and the stop, relative to its centre, of a window of at least one step."""
    return -(length // 2), length // 2 + 1
