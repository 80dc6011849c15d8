"""Embedding with any encoder, and the encoder that learns nothing."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Series
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.float64 import move_rounded
from plants_lightning.data.tensors import as_float_tensor, pad_batch
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.inference.embedder import length_batches, steps_per_pass
from plants_lightning.nn.backbone import Backbone
from plants_lightning.nn.pooling import observed_steps

CONTEXT = 200


class Encoder(Protocol):
    """What heads and probes need from a model.

    A model may also set `causal = True` if no embedding depends on later steps, which saves
    the sliding window, and give `untrained()`, an untrained copy, to get that control.
    """

    def encode(self, x: Tensor, pooling: None) -> Tensor:
        """Raw (n, time, channels) with NaN for missing steps -> (n, time, features)."""


def embed(encoder: Encoder, series: Series) -> tuple[Tensor, Tensor]:
    """Embed one batch of raw series, padded to the longest, on the encoder's device.

    Returns:
        The (n, time, features) embeddings, and which of the (n, time) steps are observed.

    Raises:
        InputError: If the data is infinite, or an observed step's embedding is not finite.
    """
    device = device_of(encoder)
    x = pad_batch(list(series), device)
    if not getattr(encoder, "moves_inputs", False):  # our scaler keeps float64's digits
        x = move_rounded(x, device)
    with torch.no_grad():
        z = encoder.encode(x, pooling=None).float().to(device)
    observed = observed_steps(x).to(device)
    if not z.sum(dim=-1)[observed].isfinite().all():
        raise InputError(
            "The embeddings are not finite. If training diverged, lower its learning rate."
        )
    return z, observed


def step_embeddings(encoder: Encoder, values: np.ndarray) -> np.ndarray:
    """Embed one raw (time, channels) series as (time, features)."""
    z, _ = embed(encoder, [values])
    return z[0].cpu().numpy()


def causal_embeddings(encoder: Encoder, values: np.ndarray, masked: bool = False) -> np.ndarray:
    """Embed raw (time, channels) as (time, features) in which no step has seen a later one.

    If `masked`, no step has seen itself either. An encoder that cannot do this in one pass runs
    on a sliding window: each step with the 200 before it.
    """
    if getattr(encoder, "causal", False):
        if not masked:
            return step_embeddings(encoder, values)
        if one_pass := getattr(encoder, "encode_masked", None):
            return one_pass(values[None])[0]
    raw = as_float_tensor(values).cpu().numpy()
    padded = np.pad(raw, ((CONTEXT, 0), (0, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, CONTEXT + 1, axis=0)
    size = max(1, steps_per_pass(device_of(encoder)) // CONTEXT)
    last_steps = []
    for first in range(0, len(windows), size):
        batch = windows[first : first + size].transpose(0, 2, 1).copy()
        if masked:
            batch[:, -1] = np.nan
        z, _ = embed(encoder, batch)
        last_steps.append(z[:, -1].cpu().numpy().copy())  # a view would keep all of z alive
    return np.concatenate(last_steps)


def each_causal_embedding(
    encoder: Encoder, series: Series, mapper: Mapper = map
) -> Iterator[np.ndarray]:
    """The `causal_embeddings` of each series, with short ones in batches."""
    if not getattr(encoder, "causal", False):
        yield from mapper(partial(causal_embeddings, encoder), list(series))
        return

    def of_batch(batch: range) -> list[np.ndarray]:
        z = embed(encoder, [series[index] for index in batch])[0].cpu().numpy()
        return [rows[: lengths[index]] for rows, index in zip(z, batch, strict=True)]

    lengths = list(map(len, series))
    for found in mapper(of_batch, length_batches(lengths, steps_per_pass(device_of(encoder)))):
        yield from found


def backbone_of(encoder: object) -> Backbone | None:
    """The networks that make a `PLanTS`' or a `Backbone`'s embeddings; None for other encoders."""
    backbone = getattr(encoder, "averaged", encoder)
    return backbone if isinstance(backbone, Backbone) else None


def device_of(encoder: Any) -> torch.device:
    """Where an encoder runs; the CPU unless it says otherwise."""
    return getattr(encoder, "device", torch.device("cpu"))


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
