"""The dilated residual convolution stack behind both encoders."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from .convolution import tap_convolution


class DilatedConvolution(nn.Module):
    """Three taps on (time, batch, channels)."""

    def __init__(self, channels: int, dilation: int, causal: bool) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(3, channels, channels))
        self.bias = nn.Parameter(torch.empty(channels))
        self._lags = (0, dilation, 2 * dilation if causal else -dilation)
        self.reach = 0
        self.reset_parameters()

    def reset_parameters(self) -> None:
        bound = (3 * len(self.bias)) ** -0.5
        nn.init.uniform_(self.weight, -bound, bound)
        nn.init.uniform_(self.bias, -bound, bound)

    @property
    def lags(self) -> list[int | None]:
        """Steps back that each tap reads.

        `reach` is the longest input trained on, or 0 before training. A tap that reaches
        further has only seen padding, so it stays off rather than act at random.
        """
        return [None if 0 < self.reach <= abs(lag) else lag for lag in self._lags]

    def forward(self, x: Tensor) -> Tensor:
        return tap_convolution(x, self.weight, self.bias, self.lags)

    def get_extra_state(self) -> Tensor:
        return torch.tensor(self.reach)

    def set_extra_state(self, state: Tensor) -> None:
        self.reach = int(state)


Convolve = Callable[[DilatedConvolution, Tensor], Tensor]


class DilatedEncoder(nn.Module):
    """(batch, time, in_channels) -> (batch, time, out_channels); block i has dilation 2**i."""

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
        self.layers = nn.ModuleList(
            DilatedConvolution(hidden_channels, 2**block, causal)
            for block in range(depth)
            for _ in range(block_layers)
        )
        # Evenly spaced blocks, the last among them, each give a share of the output.
        exits = min(exits, depth, out_channels)
        self.exits = nn.ModuleDict(
            {
                str(-(-(number + 1) * depth // exits) * block_layers): nn.Linear(
                    hidden_channels, (out_channels + number) // exits, bias=False
                )
                for number in range(exits)
            }
        )
        self.block_layers = block_layers

    @property
    def convolutions(self) -> list[DilatedConvolution]:
        return cast(list[DilatedConvolution], list(self.layers))

    @property
    def context(self) -> tuple[int, int]:
        """Steps before and after t that its output depends on."""
        lags = [[lag or 0 for lag in layer.lags] for layer in self.convolutions]
        return sum(map(max, lags)), -sum(map(min, lags))

    def forward(
        self, x: Tensor, observed: Tensor | None = None, kept: Tensor | None = None
    ) -> Tensor:
        """
        Args:
            x: Standardised, with zeros for missing values.
            observed: (batch, time). No other step reads a missing one, so a gap and padding
                both look like the edge of the series.
            kept: (batch, time). Other steps are masked, as in training.
        """
        if observed is None:
            return self.walk(x, kept, lambda layer, hidden: layer(hidden))
        readable = observed.T[..., None].to(x.dtype)

        def convolve(layer: DilatedConvolution, hidden: Tensor) -> Tensor:
            shared = hidden * readable.to(hidden.dtype)
            return layer(shared) + (hidden - shared) @ layer.weight[0]

        return self.walk(x, observed if kept is None else observed & kept, convolve)

    def forward_masked(self, x: Tensor, observed: Tensor) -> Tensor:
        """For a causal encoder, the output at every t if step t alone were missing.

        Masking t changes position t alone in each layer, so the other taps come from the
        unmasked pass, which runs in the same batch.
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
        """Run the stack, with `convolve` applying each layer to (time, batch, hidden)."""
        hidden = self.entry(x.transpose(0, 1).contiguous())
        if kept is not None:
            hidden = hidden * kept.T[..., None].to(hidden.dtype)
        branch, outputs = hidden, []
        for count, layer in enumerate(self.convolutions, start=1):
            branch = convolve(layer, functional.gelu(branch))
            if count % self.block_layers == 0:
                branch = hidden = hidden + branch
            if str(count) in self.exits:
                outputs.append(self.exits[str(count)](hidden))
        return (torch.cat(outputs, dim=-1) if len(outputs) > 1 else outputs[0]).transpose(0, 1)


def run_encoder(
    encoder: nn.Module, x: Tensor, observed: Tensor | None, kept: Tensor | None = None
) -> Tensor:
    """Run ours or a custom encoder, which sees zeros at missing and masked steps."""
    if isinstance(encoder, DilatedEncoder):
        return encoder(x, observed, kept)
    return encoder(x if kept is None else x * kept[..., None])


def extend_reach(model: nn.Module, length: int) -> None:
    """Record that every convolution in `model` is being trained on `length` steps."""
    for layer in model.modules():
        if isinstance(layer, DilatedConvolution) and layer.reach < length:
            layer.reach = length
