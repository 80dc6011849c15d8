"""The dilated residual convolution stack behind both encoders."""

import math
from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from .convolution import tap_convolution
from .products import StepLinear, linear


class DilatedConvolution(nn.Module):
    """A convolution with three taps, from (time, batch, channels) to the same shape.

    Args:
        channels: Of both the input and the output.
        dilation: Steps between neighbouring taps.
        causal: Whether both outer taps read the past. Otherwise one reads the future.
    """

    def __init__(self, channels: int, dilation: int, causal: bool) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(3, channels, channels))
        self.bias = nn.Parameter(torch.empty(channels))
        self._lags = (0, dilation, 2 * dilation if causal else -dilation)
        self.reach = 0
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw new weights, from the same distribution as `nn.Conv1d` does."""
        bound = (3 * len(self.bias)) ** -0.5
        nn.init.uniform_(self.weight, -bound, bound)
        nn.init.uniform_(self.bias, -bound, bound)

    @property
    def lags(self) -> list[int | None]:
        """Steps back that each tap reads.

        `reach` is the longest input trained on, or 0 before training. A tap that reaches
        further has only seen padding, so it stays off rather than act at random.
        """
        if self.reach <= 0:
            return list(self._lags)
        return [lag if abs(lag) < self.reach else None for lag in self._lags]

    def extend_reach(self, length: int) -> None:
        """Record that the layer is being trained on `length` steps. Its reach never shrinks."""
        if self.reach < length:
            self.reach = length

    def forward(self, x: Tensor) -> Tensor:
        """Convolve (time, batch, channels), with zeros beyond both ends."""
        return tap_convolution(x, self.weight, self.bias, self.lags)

    def get_extra_state(self) -> Tensor:
        """The reach, which belongs in the state dict because it decides which taps are on."""
        return torch.tensor(self.reach)

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the reach from a state dict."""
        self.reach = int(state)


Convolve = Callable[[DilatedConvolution, Tensor], Tensor]
"""A way to apply a layer to (time, batch, hidden)."""


class DilatedEncoder(nn.Module):
    """(batch, time, in_channels) -> (batch, time, out_channels); block i has dilation 2**i.

    Args:
        in_channels: Channels of the data.
        out_channels: Size of the embedding.
        hidden_channels: Width of the convolutions.
        depth: The number of residual blocks.
        block_layers: Convolutions in each block.
        causal: Whether the output at a step depends on no later step.
        exits: Evenly spaced blocks, the last among them, that each give a share of the output.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        hidden_channels: int,
        depth: int,
        block_layers: int,
        causal: bool,
        exits: int = 1,
    ) -> None:
        super().__init__()
        self.entry = nn.Linear(in_channels, hidden_channels)
        self.layers = nn.ModuleList()
        for block in range(depth):
            for _ in range(block_layers):
                self.layers.append(DilatedConvolution(hidden_channels, 2**block, causal))
        exits = min(exits, depth, out_channels)
        # An exit's key, here and in state dicts, is the number of layers that come before it.
        self.exits = nn.ModuleDict()
        for number in range(exits):
            layers_before = _blocks_before_exit(number, exits, depth) * block_layers
            share = (out_channels + number) // exits  # the shares add up to out_channels
            self.exits[str(layers_before)] = StepLinear(hidden_channels, share, bias=False)
        self.block_layers = block_layers

    @property
    def convolutions(self) -> list[DilatedConvolution]:
        """The layers in order, as a list of their own type."""
        return cast(list[DilatedConvolution], list(self.layers))

    @property
    def context(self) -> tuple[int, int]:
        """Steps before and after t that its output depends on."""
        before = 0
        after = 0
        for layer in self.convolutions:
            lags = [lag for lag in layer.lags if lag is not None]
            before += max(lags)
            after -= min(lags)
        return before, after

    def forward(
        self, x: Tensor, observed: Tensor | None = None, kept: Tensor | None = None
    ) -> Tensor:
        """Embed each step, as (batch, time, out_channels).

        Args:
            x: Standardised (batch, time, in_channels), with zeros for missing values.
            observed: (batch, time). No other step reads a missing one, so a gap and padding
                both look like the edge of the series.
            kept: (batch, time). Other steps are masked, as in training.
        """
        if observed is not None:
            kept = observed if kept is None else observed & kept
        return self.walk(x, kept, _convolve_around_gaps(observed))

    def layer_outputs(self, x: Tensor, observed: Tensor | None) -> Tensor:
        """What each convolution gives, side by side: (batch, time, layers * hidden_channels).

        The arguments are those of `forward`.
        """
        convolve = _convolve_around_gaps(observed)
        outputs = []

        def convolve_and_keep(layer: DilatedConvolution, hidden: Tensor) -> Tensor:
            outputs.append(convolve(layer, hidden))
            return outputs[-1]

        self.walk(x, observed, convolve_and_keep)
        return torch.cat([output.transpose(0, 1) for output in outputs], dim=-1)

    def forward_masked(self, x: Tensor, observed: Tensor) -> Tensor:
        """For a causal encoder, the output at every t if step t alone were missing.

        Masking t changes position t alone in each layer, so the other taps come from the
        unmasked pass, which runs in the same batch. The shapes are those of `forward`.
        """
        readable = observed.T[..., None]

        def convolve(layer: DilatedConvolution, hidden: Tensor) -> Tensor:
            unmasked, masked = hidden.chunk(2, dim=1)
            shared = unmasked * readable
            output = layer(shared)
            return torch.cat([output, output + (masked - shared) @ layer.weight[0]], dim=1)

        kept = torch.cat([observed, torch.zeros_like(observed)])
        return self.walk(torch.cat([x, x]), kept, convolve)[len(x) :]

    def walk(self, x: Tensor, kept: Tensor | None, convolve: Convolve) -> Tensor:
        """Run the stack, with `convolve` applying each layer to (time, batch, hidden).

        `x`, `kept` and the result are as in `forward`.
        """
        hidden = self.entry(x)
        if kept is not None:
            hidden = hidden * kept[..., None].to(hidden.dtype)
        branch = hidden = hidden.transpose(0, 1)
        outputs = []
        for count, layer in enumerate(self.convolutions, start=1):
            branch = convolve(layer, functional.gelu(branch))
            if count % self.block_layers == 0:
                hidden = hidden + branch
                branch = hidden
            if str(count) in self.exits:
                outputs.append(self.exits[str(count)](hidden.transpose(0, 1)))
        return torch.cat(outputs, dim=-1) if len(outputs) > 1 else outputs[0]


def run_encoder(
    encoder: nn.Module, x: Tensor, observed: Tensor | None, kept: Tensor | None = None
) -> Tensor:
    """Run ours or a custom encoder, which sees zeros at missing and masked steps.

    The other arguments and the result are as in `DilatedEncoder.forward`.
    """
    if isinstance(encoder, DilatedEncoder):
        return encoder(x, observed, kept)
    return encoder(x if kept is None else x * kept[..., None])


def extend_reach(model: nn.Module, length: int) -> None:
    """Record that every convolution in `model` is being trained on `length` steps."""
    for layer in model.modules():
        if isinstance(layer, DilatedConvolution):
            layer.extend_reach(length)


def _convolve_around_gaps(observed: Tensor | None) -> Convolve:
    """No step reads another that is not among the `observed` (batch, time)."""
    if observed is None:
        return lambda layer, hidden: layer(hidden)
    readable = observed.T[..., None]

    def convolve(layer: DilatedConvolution, hidden: Tensor) -> Tensor:
        shared = hidden * readable.to(hidden.dtype)
        # A missing step still reads itself, through the tap at lag 0.
        own = linear((hidden - shared).transpose(0, 1), layer.weight[0].T)
        return layer(shared) + own.transpose(0, 1)

    return convolve


def _blocks_before_exit(number: int, exits: int, depth: int) -> int:
    """Exits are counted from 0 and spaced evenly, so that the last follows the last block."""
    return math.ceil((number + 1) * depth / exits)
