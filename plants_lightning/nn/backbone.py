"""The scaler and both encoders: all that turns raw values into embeddings."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, Literal, cast

import torch
from torch import Tensor, nn

from plants_lightning.errors import InputError, check_choice
from plants_lightning.inference.embedder import Embedder, Pooling, evaluating

from .encoders import DilatedEncoder, run_encoder
from .pooling import max_pool, mean_pool, observed_steps
from .scaler import FullPrecision, Scaler

Part = Literal["both", "state", "transition"]


class Backbone(FullPrecision):
    """Raw (n, time, channels) -> (n, time, out_channels), or (n, out_channels) if it pools.

    Attributes:
        spreads: Of the state and transition parts in training; their ratio evens out the two.
        built_in: Whether every encoder is a `DilatedEncoder`.
        folded: Whether the encoder reads `Folds`, and so gives no embeddings.
        moves_inputs: Tells heads that raw float64 values may be left on the host.
    """

    spreads: Tensor
    moves_inputs = True
    folded = False

    def __init__(
        self,
        in_channels: int,
        encoders: dict[str, nn.Module],
        causal: bool,
        out_channels: int,
        scale: float = 1.0,
    ) -> None:
        """
        Args:
            in_channels: Of the data.
            encoders: "state" and, if there is one, "transition".
            causal: Whether our encoders were built to read no later step.
            out_channels: Features that the encoders together give for a step.
            scale: Multiplies the embeddings.
        """
        super().__init__()
        self.in_channels, self.out_channels = in_channels, out_channels
        self.scaler = Scaler(in_channels)
        self.encoders = nn.ModuleDict(encoders)
        self.pooling: Pooling = None
        self.scale = scale
        self.register_buffer("spreads", torch.ones(2, dtype=torch.float32))
        self.built_in = all(isinstance(encoder, DilatedEncoder) for encoder in encoders.values())
        # Nothing is known of what a custom encoder reads.
        self.causal = causal and self.built_in

    @property
    def device(self) -> torch.device:
        """Where the weights are."""
        return self.scaler.mean.device

    def forward(self, x: Tensor) -> Tensor:
        """Embed a raw batch in one differentiable pass. NaN marks a gap or padding."""
        z = self.steps(x)
        if self.pooling is None:
            return z
        pool = max_pool if self.pooling == "max" else mean_pool
        return pool(z, observed_steps(x).to(z.device))

    def steps(self, x: Tensor, part: Part = "both") -> Tensor:
        """Raw (n, time, channels) -> the (n, time, features) of `part`, never pooled."""
        return self.standardised_steps(self.scaler(x), part)

    def standardised_steps(self, values: Tensor, part: Part = "both") -> Tensor:
        """As `steps`, for values that have been through the scaler."""
        filled, mask = _filled_and_mask(values)
        return self.join(lambda encoder: run_encoder(encoder, filled, mask), part)

    def layer_steps(self, x: Tensor) -> Tensor:
        """As `steps`, but from every layer of the state encoder. A custom one gives its output."""
        encoder = self.encoders["state"]
        if not isinstance(encoder, DilatedEncoder):
            return self.steps(x, "state")
        return encoder.layer_outputs(*_filled_and_mask(self.scaler(x)))

    def join(self, run: Callable[[Any], Tensor], part: Part = "both") -> Tensor:
        """The scaled embeddings from `run(encoder)` for each encoder of `part`.

        Raises:
            InputError: If the model has no such part.
        """
        self.refuse_if_folded()
        check_choice("part", part, ("both", "state", "transition"))
        if part == "transition" and part not in self.encoders:
            raise InputError("With lambda_=1 there is no transition encoder; use part='state'.")
        balance = (self.spreads[0] + 1e-3) / (self.spreads[1] + 1e-3)
        parts = []
        for name, encoder in self.encoders.items():
            if part in (name, "both"):
                z = run(encoder)
                parts.append(z * balance if name == "transition" else z)
        z = torch.cat(parts, dim=-1)
        return z if self.scale == 1 else z * self.scale

    def standardise(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Scaled values with zeros where missing, and the steps that are observed."""
        values = self.scaler(x)
        return values.masked_fill(values.isnan(), 0), observed_steps(values)

    def embedder(
        self, network: Callable[[Tensor], Tensor] | None = None, batch_size: int | None = None
    ) -> Embedder:
        """What runs `network`, or else `steps`, over any series in chunks of bounded size."""
        self.refuse_if_folded()
        context = None
        if self.built_in:
            context = max(cast(DilatedEncoder, part).context for part in self.encoders.values())
        return Embedder(network or self.steps, self.in_channels, context, self.device, batch_size)

    def encode(
        self, x: Any, pooling: Pooling = "max", part: Part = "both", batch_size: int | None = None
    ) -> Any:
        """See `PLanTS.encode`."""
        with evaluating(self):
            return self.embedder(partial(self.steps, part=part), batch_size).encode(x, pooling)

    def encode_layers(self, x: Any) -> Any:
        """As `encode(x, pooling=None)`, but with the features of `layer_steps`."""
        with evaluating(self):
            return self.embedder(self.layer_steps).encode(x, None)

    def encode_masked(self, x: Any) -> Any:
        """Per-step embeddings in which each step is itself missing, in one extra pass."""
        self.require_causal("Masking each step in one pass")

        def masked(raw: Tensor) -> Tensor:
            values, observed = self.standardise(raw)
            return self.join(lambda encoder: encoder.forward_masked(values, observed))

        return self.embedder(masked).encode(x, None)

    def refuse_if_folded(self) -> None:
        """Raise an `InputError` if there are no embeddings to give."""
        if self.folded:
            raise InputError(
                "The base model forecasts and fills gaps, and gives no embeddings or other "
                "answers. For those, fit a model on your data."
            )

    def require_causal(self, purpose: str) -> None:
        """Raise an `InputError` that starts with `purpose` unless no step reads a later one."""
        if not self.causal:
            raise InputError(f"{purpose} needs the built-in encoders, trained with causal=True.")

    def initialise(self, seed: int, custom: bool) -> None:
        """Draw the built-in encoders' weights from `seed`, and with `custom` the others' too."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            for encoder in self.encoders.values():
                if custom or isinstance(encoder, DilatedEncoder):
                    _reset_parameters(encoder)

    def copy(self, pooling: Pooling, frozen: bool) -> "Backbone":
        """See `PLanTS.backbone`."""
        check_choice("pooling", pooling, ("max", "mean", None))
        copy = deepcopy(self).requires_grad_(not frozen).train(not frozen)
        copy.pooling = pooling
        return copy

    def reinitialised(self, seed: int) -> "Backbone":
        """A copy with this scaler and fresh weights, drawn on the CPU whatever the device."""
        copy = deepcopy(self).cpu()
        copy.encoders.float()  # the same seed draws other numbers in float64
        copy.initialise(seed, custom=True)
        copy.encoders.to(self.spreads.dtype)
        copy.spreads.fill_(1)
        return copy.to(self.device)


def _filled_and_mask(values: Tensor) -> tuple[Tensor, Tensor | None]:
    """Zeros in place of missing values, and the observed steps unless all of them are."""
    observed = observed_steps(values)
    # Without gaps the encoders take a faster path, but a traced program must serve both.
    complete = not torch.compiler.is_compiling() and bool(observed.all())
    return values.masked_fill(values.isnan(), 0), None if complete else observed


def _reset_parameters(encoder: nn.Module) -> None:
    for layer in encoder.modules():
        if callable(reset := getattr(layer, "reset_parameters", None)):
            reset()
