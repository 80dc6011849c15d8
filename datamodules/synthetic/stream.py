"""A datamodule that makes its series as it goes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from plants_lightning.data import Schema, Split
from plants_lightning.objective.hidden_steps import WINDOW
from plants_lightning.tasks import NO_TASK

from ..base import Corpus, TimeSeriesDataModule
from .recipes import made_up_series

_SHORTEST, _LONGEST = 20, 3000
_EPOCH_BATCHES = 100
_EXAMPLES = 32


class SyntheticDataModule(TimeSeriesDataModule):
    """Made-up series of one channel, from yearly to five-minute steps, none of which comes twice.

    A training batch is a dict of "x", and of each series' two "periods". It has `batch_size`
    long series, or more short ones. The training split holds a few examples to look at.

    Example:
        >>> from plants_lightning.datamodules import SyntheticDataModule
        >>> batch = next(iter(SyntheticDataModule().train_dataloader()))
        >>> batch["x"].shape[2], batch["periods"].shape[1]
        (1, 2)
    """

    def read(self) -> Corpus:
        random = np.random.default_rng(0)
        series = [made_up_series(random, _length(random))[0][:, None] for _ in range(_EXAMPLES)]
        return Corpus(Schema(NO_TASK.name, ("value",), named=False), Split(series))

    @property
    def epoch_batches(self) -> int:
        return _EPOCH_BATCHES

    def train_dataloader(self) -> DataLoader:
        """New batches in each epoch and on each rank, a pure function of the seed."""
        batches = _Batches(self._shared_seed(), self.batch_size)
        rank, ranks = self._place
        sampler = _NewNumbers(batches, ranks, rank)
        return DataLoader(batches, None, sampler=sampler, num_workers=self.num_workers)


class _Batches(Dataset):
    def __init__(self, seed: int, size: int) -> None:
        self._seed, self._size = seed, size

    def __len__(self) -> int:
        return _EPOCH_BATCHES

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        random = np.random.default_rng([self._seed, number])
        length = _length(random)
        count = int(self._size * np.clip(WINDOW / length, 1, 6))
        series, periods = zip(*(made_up_series(random, length) for _ in range(count)), strict=True)
        return {"x": torch.tensor(np.stack(series))[..., None], "periods": torch.tensor(periods)}


class _NewNumbers(DistributedSampler):
    """Lightning leaves such a sampler in place, and tells it the epoch."""

    def __len__(self) -> int:
        return _EPOCH_BATCHES

    def __iter__(self) -> Iterator[Any]:
        steps = range(self.epoch * len(self), (self.epoch + 1) * len(self))
        return (step * self.num_replicas + self.rank for step in steps)


def _length(random: np.random.Generator) -> int:
    return int(_SHORTEST * (_LONGEST / _SHORTEST) ** random.random())
