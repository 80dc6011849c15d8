"""Turning each series into one vector."""

from collections.abc import Callable
from functools import partial
from typing import Literal, Self

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Series, Split
from plants_lightning.data.sampling import evenly
from plants_lightning.data.tensors import check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice
from plants_lightning.inference.embedder import length_batches, steps_per_pass
from plants_lightning.nn.pooling import level_pool, max_pool, mean_pool, rich_pool
from plants_lightning.progress import tracked

from .encoding import Encoder, device_of, embed

SeriesPooling = Literal["max", "mean", "rich"]
_QUANTILES = (0.25, 0.5, 0.75)
_QUANTILE_SERIES = 32
_QUANTILE_STEPS = 128
_ABOVE_ROUNDING = 1e-5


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
        some, samples = [series[index] for index in evenly(len(series), _QUANTILE_SERIES)], []
        for batch in length_batches(list(map(len, some)), steps_per_pass(device_of(self.encoder))):
            embedded = embed(self.encoder, some[batch.start : batch.stop])
            for z, observed in zip(*embedded, strict=True):
                steps = z[observed].cpu().numpy()
                samples.append(steps[evenly(len(steps), _QUANTILE_STEPS)])
        self.levels = self._levels_of(np.concatenate(samples))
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

    def _levels_of(self, steps: np.ndarray) -> np.ndarray:
        return np.quantile(steps, _QUANTILES, axis=0).astype(np.float32)

    def _pool_on(self, device: torch.device) -> Callable[[Tensor, Tensor], Tensor]:
        if self.pooling == "rich":
            return partial(rich_pool, levels=torch.from_numpy(self.levels).to(device))
        return max_pool if self.pooling == "max" else mean_pool


class LevelPooler(Pooler):
    """A `Pooler` that gives the statistics of `level_pool`."""

    def __init__(self, encoder: Encoder, mapper: Mapper = map) -> None:
        super().__init__(encoder, "rich", mapper)

    def _levels_of(self, steps: np.ndarray) -> np.ndarray:
        # A flat stretch repeats one embedding, which may become a level. Rounding, which differs
        # between batches and runtimes, would then decide whether all those steps lie above it.
        levels = super()._levels_of(steps)
        recurs = np.array([(steps == level).sum(axis=0) > 1 for level in levels])
        return np.where(recurs, levels + _ABOVE_ROUNDING * (1 + np.abs(levels)), levels)

    def _pool_on(self, device: torch.device) -> Callable[[Tensor, Tensor], Tensor]:
        return partial(level_pool, levels=torch.from_numpy(self.levels).to(device))


def _check_series(series: Series) -> None:
    shape = [len(series)]
    if len(series):
        shape.extend(np.shape(series[0]))
    check_shape(shape, channels=shape[-1])  # the encoder checks the channels itself
