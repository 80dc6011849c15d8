"""Getting features out of any encoder."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Protocol, Self

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from plants_lightning.data import Series, Split
from plants_lightning.data.float64 import move_rounded
from plants_lightning.data.tensors import as_float_tensor, check_shape, pad_batch
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice
from plants_lightning.inference.embedder import length_batches, steps_per_pass
from plants_lightning.nn.backbone import Backbone
from plants_lightning.nn.pooling import level_pool, max_pool, mean_pool, observed_steps, rich_pool
from plants_lightning.progress import tracked

SeriesPooling = Literal["max", "mean", "rich"]
CONTEXT = 200
_QUANTILES = (0.25, 0.5, 0.75)
_QUANTILE_SERIES = 32
_QUANTILE_STEPS = 128
_BLOCK_VALUES = 1 << 20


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


class Pooler:
    """Turns each series into one vector.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        pooling: "max" or "mean" over time, or "rich" for the statistics of `rich_pool`.
        mapper: `shared_map` shares the encoding among ranks.

    Attributes:
        levels: (3, features), the quartiles of the embeddings that `fit` saw. Only rich
            pooling has them.

    Raises:
        InputError: If `pooling` is unknown.
    """

    def __init__(self, encoder: Encoder, pooling: SeriesPooling, mapper: Mapper = map) -> None:
        check_choice("pooling", pooling, ("max", "mean", "rich"))
        self.encoder = encoder
        self.pooling = pooling
        self.mapper = mapper
        self.levels: np.ndarray = np.empty((0, 0))

    def fit(self, series: Series) -> Self:
        """Find the levels from a sample of raw series. Only rich pooling needs this."""
        if self.pooling != "rich":
            return self
        _check_series(series)
        samples = []
        for index in evenly(len(series), _QUANTILE_SERIES):
            z, observed = embed(self.encoder, [series[index]])
            steps = z[observed].cpu().numpy()
            samples.append(steps[evenly(len(steps), _QUANTILE_STEPS)])
        self.levels = np.quantile(np.concatenate(samples), _QUANTILES, axis=0).astype(np.float32)
        return self

    def __call__(self, series: Series) -> np.ndarray:
        """Pool raw (time, channels) series to (n, size).

        Raises:
            InputError: If there are no series, they have another shape, or one is all NaN.
        """
        _check_series(series)
        device = device_of(self.encoder)
        pool = self._pool_on(device)

        def work(batch: range) -> np.ndarray:
            z, observed = embed(self.encoder, [series[index] for index in batch])
            if not (seen := observed.any(dim=1)).all():
                index = batch[int(seen.int().argmin())]
                raise InputError(f"Series {index} has no values to pool: it is all NaN.")
            return pool(z, observed).cpu().numpy()

        batches = length_batches(Split(series).lengths().tolist(), steps_per_pass(device))
        features = None
        pooled = tracked(self.mapper(work, batches), len(batches), "Pooling features")
        for batch, rows in zip(batches, pooled, strict=True):
            if features is None:  # joining the rows at the end would hold them twice
                features = np.empty((len(series), rows.shape[1]), rows.dtype)
            features[batch.start : batch.stop] = rows
        assert features is not None
        return features

    def part(self, rich: np.ndarray, pooling: SeriesPooling) -> np.ndarray:
        """The columns of rich features that another pooling would give."""
        width = self.levels.shape[1]
        if pooling == "max":
            return rich[:, :width]
        if pooling == "mean":  # it follows the maximum and the minimum
            return rich[:, 2 * width : 3 * width]
        return rich

    def _pool_on(self, device: torch.device) -> Callable[[Tensor, Tensor], Tensor]:
        if self.pooling == "rich":
            return partial(rich_pool, levels=torch.from_numpy(self.levels).to(device))
        return max_pool if self.pooling == "max" else mean_pool


class LevelPooler(Pooler):
    """A `Pooler` that gives the statistics of `level_pool`."""

    def __init__(self, encoder: Encoder, mapper: Mapper = map) -> None:
        super().__init__(encoder, "rich", mapper)

    def _pool_on(self, device: torch.device) -> Callable[[Tensor, Tensor], Tensor]:
        return partial(level_pool, levels=torch.from_numpy(self.levels).to(device))


def backbone_of(encoder: object) -> Backbone | None:
    """The networks that make a `PLanTS`' or a `Backbone`'s embeddings; None for other encoders."""
    backbone = getattr(encoder, "averaged", encoder)
    return backbone if isinstance(backbone, Backbone) else None


def window_statistics(z: np.ndarray, window: int) -> np.ndarray:
    """(time, d) -> (time, 2d): the mean and deviation in a window around each step."""
    mean = uniform_filter1d(z, window, axis=0)
    # About the local mean, so that float32 does not cancel a small deviation away.
    variance = uniform_filter1d(np.square(z - mean), window, axis=0)
    return np.concatenate([mean, np.sqrt(np.maximum(variance, 0))], axis=1)


def observed_rows(values: np.ndarray) -> np.ndarray:
    """(time, channels) -> (time,): whether any channel has a value."""
    return ~np.isnan(values).all(axis=1)


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def sample_indices(count: int, most: int) -> np.ndarray:
    """At most `most` random indices below `count`, sorted, and the same ones every time.

    Unlike `evenly`, it cannot miss a kind of series that comes in turns.
    """
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def standardiser(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Column means and deviations; a column that is constant to rounding gets deviation 1."""
    mean = features.mean(axis=0, dtype=np.float64)
    # In blocks, as NumPy would make a float64 copy of all the features.
    blocks = np.array_split(features, 1 + features.size // _BLOCK_VALUES)
    deviation = np.sqrt(sum(np.square(rows - mean).sum(axis=0) for rows in blocks) / len(features))
    deviation = np.where(deviation > 1e-5 * np.abs(mean) + 1e-12, deviation, 1.0)
    return mean.astype(features.dtype), deviation.astype(features.dtype)


def _check_series(series: Series) -> None:
    shape = [len(series)]
    if len(series):
        shape.extend(np.shape(series[0]))
    check_shape(shape, channels=shape[-1])  # the encoder checks the channels itself


def device_of(encoder: Any) -> torch.device:
    """Where an encoder runs; the CPU unless it says otherwise."""
    return getattr(encoder, "device", torch.device("cpu"))
