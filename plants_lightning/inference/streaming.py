"""Embedding timesteps as they arrive."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from plants_lightning.data.tensors import as_float_tensor, check_shape
from plants_lightning.errors import InputError
from plants_lightning.module import PLanTS
from plants_lightning.nn.encoders import DilatedConvolution

from .range_check import RangeCheck


class Stream:
    """Gives the embeddings that `encode(x, pooling=None)` would, at a constant cost per step.

    Each layer keeps just the inputs that its taps can still reach.

    Args:
        model: Its weights are copied, so further training does not change the stream.

    Raises:
        InputError: If the model is not causal, or has a custom encoder.

    Example:
        >>> model = PLanTS(3, state_channels=8, transition_channels=4, depth=2)
        >>> x = torch.randn(10, 3)
        >>> stream = Stream(model)
        >>> z = torch.cat([stream.update(x[:7]), stream.update(x[7:])])
        >>> z.shape
        torch.Size([10, 12])
        >>> torch.allclose(z, model.encode(x[None], pooling=None)[0], atol=1e-4)
        True
    """

    def __init__(self, model: PLanTS) -> None:
        self._backbone = model.backbone(frozen=True)
        self._backbone.require_causal("Streaming")
        self._channels = model.schema.channels if model.schema else None
        self._range_check = RangeCheck()
        self.reset()

    def reset(self) -> None:
        """Forget the past, to start on new series."""
        self._histories: dict[DilatedConvolution, Tensor] = {}
        self._count: int | None = None

    @torch.no_grad()
    def update(self, x: Any) -> Any:
        """Embed the next steps of each series.

        Args:
            x: Raw (n, steps, channels), or (steps, channels) for one series. NaN is missing.

        Returns:
            (n, steps, D), or (steps, D) for one series: a tensor for a tensor, else an array.

        Raises:
            InputError: If `x` is empty, infinite or has the wrong channels, or if n has changed
                since the last `reset`.
        """
        raw = as_float_tensor(x)
        batch = raw[None] if raw.ndim == 2 else raw
        check_shape(batch.shape, self._backbone.in_channels)
        if self._count not in (None, len(batch)):
            raise InputError(f"The stream follows {self._count} series; got {len(batch)}.")
        if self._count is None:  # later updates must stay cheap
            self._range_check(self._backbone.scaler, batch, self._channels)
        self._count = len(batch)
        values, observed = self._backbone.standardise(batch)

        convolve = partial(self._convolve, observed=observed)

        z = self._backbone.join(lambda encoder: encoder.walk(values, observed, convolve))
        z = (z[0] if raw.ndim == 2 else z).to(raw.device)
        return z if isinstance(x, Tensor) else z.numpy()

    def _convolve(self, layer: DilatedConvolution, hidden: Tensor, observed: Tensor) -> Tensor:
        """Apply a layer to the new (steps, n, hidden), and move its history on by those steps."""
        past_lags = {tap: lag for tap, lag in enumerate(layer.lags) if lag}
        span = max(past_lags.values(), default=0)
        steps = len(hidden)
        if layer not in self._histories:
            self._histories[layer] = hidden.new_zeros(span, *hidden.shape[1:])
        known = torch.cat([self._histories[layer], hidden * observed.T[..., None]])
        self._histories[layer] = known[steps:]
        output = hidden @ layer.weight[0] + layer.bias
        for tap, lag in past_lags.items():
            output += known[span - lag : span - lag + steps] @ layer.weight[tap]
        return output
