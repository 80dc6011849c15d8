"""Finding the channel statistics of whatever a Trainer was given to train on."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from torch import Tensor
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler, IterableDataset

from .batches import series_of
from .inference import check_shape
from .statistics import channel_statistics

_MOST_ITEMS = 100_000


def training_statistics(
    trainer: Trainer, first_batch: Tensor, channels: int
) -> tuple[np.ndarray, np.ndarray]:
    """From our datamodules, else from the loader's dataset, else from the first batch.

    A stream may be endless or readable only once, so it is never read ahead.
    """
    datamodule = getattr(trainer, "datamodule", None)
    if hasattr(datamodule, "channel_statistics"):
        return datamodule.channel_statistics()  # type: ignore[union-attr]
    with torch.random.fork_rng(devices=[]):  # a dataset's random draws must not shift the run's
        return channel_statistics(_series(trainer.train_dataloader, first_batch, channels))


def _series(loader: Any, first_batch: Tensor, channels: int) -> Iterator[np.ndarray]:
    batches: Any = [first_batch]
    if isinstance(loader, DataLoader) and not isinstance(loader.dataset, IterableDataset):
        dataset: Any = loader.dataset
        if hasattr(dataset, "__len__") and loader.batch_sampler is not None:
            batches = DataLoader(
                dataset, batch_sampler=_own_indices(loader), collate_fn=loader.collate_fn
            )
    for batch in batches:
        x = series_of(batch)
        check_shape(x.shape, channels)
        yield x.detach().cpu().double().flatten(0, 1).numpy()


def _own_indices(loader: DataLoader) -> list[list[int]]:
    """Only what the sampler draws: the rest of its dataset may be held out."""
    sampler: Any = loader.batch_sampler
    inner = getattr(sampler, "sampler", None)
    if type(inner) is DistributedSampler:
        size = loader.batch_size or 1
        sampler = BatchSampler(range(len(loader.dataset)), size, drop_last=False)  # type: ignore[arg-type]
    return list(islice(sampler, -(-_MOST_ITEMS // (loader.batch_size or 16))))
