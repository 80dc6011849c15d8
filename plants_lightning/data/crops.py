"""Cutting a split into crops and batching them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import Dataset, DistributedSampler

from .split import UNLABELLED, Split


def pad_series(series: Sequence[np.ndarray], fill: float = np.nan) -> np.ndarray:
    """Stack arrays of unequal lengths, filling the end of the shorter ones."""
    dtype = np.result_type(*{values.dtype for values in series})
    padded = np.full((len(series), max(map(len, series)), *series[0].shape[1:]), fill, dtype)
    for row, values in zip(padded, series, strict=True):
        row[: len(values)] = values
    return padded


def collate(items: Sequence[tuple[np.ndarray, np.ndarray | None]], float32: bool = False) -> Any:
    """Batch crops as `x` or `(x, y)`; x is padded with NaN and per-step y with -1 or NaN.

    Args:
        items: (time, channels) values, each with its label or None.
        float32: Whether to round x to float32, for a device without float64.
    """
    x = torch.from_numpy(pad_series([values for values, _ in items]))
    x = x.float() if float32 else x
    labels = [label for _, label in items if label is not None]
    if not labels:
        return x
    unknown = np.nan if labels[0].dtype.kind == "f" else UNLABELLED
    y = np.stack(labels) if labels[0].ndim == 0 else pad_series(labels, unknown)
    return x, torch.from_numpy(y)


class Crops(Dataset):
    """A split as crops of at most `length` steps, each a pair of values and label or None.

    An integer index gives consecutive crops that cover the split. A `(series, start)`
    index, which `RandomCrops` draws, gives that crop.

    Args:
        split: Its history, the steps before `Split.starts`, is left out.
        length: None keeps each series whole.
        per_step_labels: Whether labels are cropped along with the values.
        label_dtype: What labels are converted to.
    """

    def __init__(
        self,
        split: Split,
        length: int | None,
        per_step_labels: bool = False,
        label_dtype: type[np.generic] = np.int64,
    ) -> None:
        self.split, self.per_step_labels, self.label_dtype = split, per_step_labels, label_dtype
        self.ends = split.lengths()
        self.starts = np.array([split.start(index) for index in range(len(split))], np.int64)
        self.length = length or max(1, int(self.ends.max(initial=1)))
        self.counts = np.ceil((self.ends - self.starts) / self.length).astype(np.int64)
        self._first_crops = np.cumsum(self.counts) - self.counts

    def __len__(self) -> int:
        return int(self.counts.sum())

    def __getitem__(self, key: int | tuple[int, int]) -> tuple[np.ndarray, np.ndarray | None]:
        if isinstance(key, tuple):
            index, start = key
        elif 0 <= key < len(self):
            index = int(np.searchsorted(self._first_crops, key, side="right")) - 1
            start = self.starts[index] + (key - self._first_crops[index]) * self.length
        else:
            raise IndexError(key)
        steps = slice(start, start + self.length)
        values = np.asarray(self.split.series[index][steps])
        if self.split.labels is None:
            return values, None
        label = np.asarray(self.split.labels[index])
        if self.per_step_labels:
            label = label[steps]
        return values, label.astype(self.label_dtype)


class RandomCrops(DistributedSampler):
    """Shuffled crops at random positions, a pure function of the seed and the epoch.

    That makes a resumed run repeat an unbroken one. It is a `DistributedSampler` so that
    Lightning leaves it in place.

    Args:
        crops: What the drawn `(series, start)` pairs index.
        seed: The same on every rank.
        cover: Whether an epoch holds as many crops of a series as cover it, instead of one.
        least: The fewest crops in an epoch, over all ranks.
        rank: Which share of each epoch to yield.
        ranks: How many processes share it.
    """

    def __init__(
        self, crops: Crops, seed: int, cover: bool, least: int = 1, rank: int = 0, ranks: int = 1
    ) -> None:
        super().__init__(crops, num_replicas=ranks, rank=rank, seed=seed)
        self.crops = crops
        counts = crops.counts if cover else np.minimum(crops.counts, 1)
        self.sources = np.repeat(np.arange(len(counts)), counts)
        self.num_samples = math.ceil(max(len(self.sources), least) / ranks)

    def __iter__(self) -> Iterator[Any]:
        generator = np.random.default_rng([self.seed, self.epoch])
        order = np.resize(generator.permutation(self.sources), self.num_samples * self.num_replicas)
        first = self.crops.starts[order]
        last = np.maximum(self.crops.ends[order] - self.crops.length, first)
        starts = generator.integers(first, last + 1)
        share = slice(self.rank, None, self.num_replicas)
        return zip(order[share].tolist(), starts[share].tolist(), strict=True)
