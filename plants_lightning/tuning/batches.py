"""Random crops that have labels, in epochs of a fixed number of batches."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor
from torch.utils.data import DataLoader, DistributedSampler

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.data.crops import Crops, collate
from plants_lightning.data.sampling import evenly
from plants_lightning.nn.scaler import Scaler
from plants_lightning.tasks import LabelKind
from plants_lightning.tasks.supervised.labels import known_states, labelled_series
from plants_lightning.tasks.supervised.unseen import unseen_segments, unseen_series

EPOCH_BATCHES = 50
"""A checkpoint is saved after each epoch, so this is also the most work that a kill can lose."""
_MOST_CENTRES = 50_000


@dataclass(frozen=True)
class Lessons:
    """What fine-tuning is shown of a training split.

    Attributes:
        split: The series, with the labels that the network is to give.
        choices: (count, 3), each a series with the first and the last start of a crop in it.
        crop: The most steps in a crop.
        cases: How many different series, or crops that do not overlap, have labels.
        unseen: The labels that it is not shown, as in `Tuned`.
    """

    split: Split
    choices: np.ndarray
    crop: int
    cases: int
    unseen: Any


def lessons_of(train: Split, kind: LabelKind, crop: int, hold_out: bool) -> Lessons:
    """The labelled crops of `train`. With `hold_out`, some labels may be kept back."""
    crop = min(crop, int(train.lengths().max()))
    if kind.per_step:
        return _lessons_of_steps(train, crop, hold_out)
    unseen = unseen_series(train, kind) if hold_out else np.zeros(len(train), bool)
    shown = np.setdiff1d(labelled_series(train, kind), np.flatnonzero(unseen))
    last_starts = np.maximum(train.lengths()[shown] - crop, 0)
    choices = np.stack([shown, np.zeros_like(shown), last_starts], axis=1)
    return Lessons(train, choices, crop, len(shown), unseen)


def _lessons_of_steps(train: Split, crop: int, hold_out: bool) -> Lessons:
    states = known_states(train)
    unseen = [np.zeros(len(row), bool) for row in states]
    if hold_out:
        unseen = unseen_segments(states, train.groups)
    shown = [np.where(flags, UNLABELLED, row) for flags, row in zip(unseen, states, strict=True)]
    labelled_steps = sum(int((row != UNLABELLED).sum()) for row in shown)
    choices = []
    for index, row in enumerate(shown):
        centres = np.flatnonzero(row != UNLABELLED)
        share = int(np.ceil(_MOST_CENTRES * len(centres) / labelled_steps))
        starts = (centres[evenly(len(centres), share)] - crop // 2).clip(0, max(len(row) - crop, 0))
        choices.append(np.stack([np.full_like(starts, index), starts, starts], axis=1))
    split = replace(train, labels=shown)
    return Lessons(split, np.concatenate(choices), crop, labelled_steps // crop, unseen)


def lesson_loader(
    lessons: Lessons,
    kind: LabelKind,
    scaler: Scaler,
    batch_size: int,
    workers: int,
    seed: int,
    rank: int,
    ranks: int,
) -> DataLoader:
    """Batches of standardised values and labels, a pure function of the seed and the epoch."""
    crops = Crops(lessons.split, lessons.crop, kind.per_step, kind.dtype)
    return DataLoader(
        crops,
        batch_size=batch_size,
        sampler=_RandomChoices(
            crops, lessons.choices, EPOCH_BATCHES * batch_size, seed, rank, ranks
        ),
        # On the host, float64 values keep their digits whatever the device and the precision.
        collate_fn=partial(_standardised_batch, scaler=deepcopy(scaler).cpu()),
        num_workers=workers,
        persistent_workers=workers > 0,
    )


def _standardised_batch(items: Sequence[Any], scaler: Scaler) -> tuple[Tensor, Tensor]:
    x, y = collate(items)
    return scaler(x), y


class _RandomChoices(DistributedSampler):
    """It is a `DistributedSampler` so that Lightning leaves it in place."""

    def __init__(
        self, crops: Crops, choices: np.ndarray, count: int, seed: int, rank: int, ranks: int
    ) -> None:
        super().__init__(crops, num_replicas=ranks, rank=rank, seed=seed)
        self.choices, self.num_samples = choices, count

    def __iter__(self) -> Iterator[Any]:
        generator = np.random.default_rng([self.seed, self.epoch])
        count = self.num_samples * self.num_replicas
        rounds = range(int(np.ceil(count / len(self.choices))))
        order = np.concatenate([generator.permutation(len(self.choices)) for _ in rounds])
        series, first, last = self.choices[order[:count]].T
        starts = generator.integers(first, last + 1)
        share = slice(self.rank, None, self.num_replicas)
        return zip(series[share].tolist(), starts[share].tolist(), strict=True)
