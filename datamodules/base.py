"""The base of every datamodule: it owns splits and loaders, subclasses only read files."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import torch
from lightning import LightningDataModule
from lightning.pytorch.trainer.states import TrainerStatus
from torch.utils.data import DataLoader, DistributedSampler, Subset

from plants_lightning.data import Schema, Split, SplitName
from plants_lightning.data.channel_statistics import (
    ChannelSummary,
    channel_statistics,
    summarise_channels,
)
from plants_lightning.data.crops import Crops, RandomCrops, collate
from plants_lightning.errors import InputError, check_choice, check_range
from plants_lightning.lightning_internals import predict_step_is_replaced
from plants_lightning.module import PLanTS
from plants_lightning.progress import ongoing
from plants_lightning.storage.checkpoints import load_weights_only
from plants_lightning.storage.trust import vetted_copy
from plants_lightning.tasks import task_named
from plants_lightning.training.defaults import BATCH_SIZE, crop_length_for

from .agreement import check_agreement, reads_alike

LazySplit = Split | Callable[[], Split | None] | None
_READING = "Reading the data"


@dataclass
class Corpus:
    """A dataset as read. A split given as a function is read when it is first needed.

    `predict` is what `plants predict` embeds; unset, it is the test split. `unlabelled` holds
    more series for pretraining, which no other split has.
    """

    schema: Schema
    train: LazySplit
    val: LazySplit = None
    test: LazySplit = None
    predict: LazySplit = None
    unlabelled: LazySplit = None


class TimeSeriesDataModule(LightningDataModule, ABC):
    """Batches are `x` or `(x, y)`, with x raw, (batch, time, channels) and NaN-padded.

    y is (batch,) for classes, (batch, classes) for sets of labels, (batch, targets) for numbers,
    (batch, time) for anomalies and states, with -1 if unlabelled, and (batch, time, targets) for
    numbers at each step, with NaN if unknown.

    A subclass implements `read`, and `prepare_data` if it downloads or builds a cache.

    Example:
        >>> import numpy as np
        >>> from plants_lightning.data import Schema, Split
        >>> from plants_lightning.datamodules import Corpus, TimeSeriesDataModule
        >>> class Noise(TimeSeriesDataModule):
        ...     def read(self):
        ...         x = np.random.default_rng(0).normal(size=(8, 50, 2))
        ...         return Corpus(Schema("none", ("left", "right")), train=Split(x))
        >>> next(iter(Noise(batch_size=4).train_dataloader())).shape
        torch.Size([4, 50, 2])
    """

    prepares_series = False
    """Whether `read` itself applies `Schema.preparation`."""

    def __init__(
        self,
        batch_size: int = BATCH_SIZE,
        crop_length: int | None = None,
        num_workers: int = 0,
        *,
        other_step: Literal["keep"] | None = None,
    ) -> None:
        """
        Args:
            batch_size: Series in a batch, on each device.
            crop_length: Longer series train on random crops of this many steps. Unset, it
                follows the task.
            num_workers: Loader processes.
            other_step: With keep, a model may be used on this data although it was trained on
                another time step. Unset, that is refused.
        """
        super().__init__()
        check_range("batch_size", batch_size, 1)
        check_range("num_workers", num_workers, 0)
        check_choice("other_step", other_step, ("keep", None))
        if crop_length is not None:
            check_range("crop_length", crop_length, 3)
        self.batch_size, self.crop_length, self.num_workers = batch_size, crop_length, num_workers
        self.expected: Schema | None = None
        self.channels_only = False
        self._keeps_other_step = other_step == "keep"
        self._expected_in_run = False
        self._seed: int | None = None

    @abstractmethod
    def read(self) -> Corpus:
        """Read the dataset from disk. `self.expected` is a trained model's schema, if any."""

    @cached_property
    def _corpus(self) -> Corpus:
        self.prepare_data()
        with ongoing(_READING):
            corpus = self.read()
        if self.expected:
            self._check_against(self.expected, corpus.schema)
        return corpus

    def _check_against(self, trained_on: Schema, found: Schema) -> None:
        check_agreement(trained_on, found, type(self).__name__, self._keeps_other_step)

    @property
    def schema(self) -> Schema:
        """What the dataset holds. The first use reads the data."""
        return self._corpus.schema

    def expect(self, schema: Schema | None, channels_only: bool = False) -> None:
        """Read the data as a model trained on `schema` needs it.

        With `channels_only`, the task and the classes still come from the data, and data that
        was already read with the model's channels, units and time step is not read again.
        """
        if (schema, channels_only) == (self.expected, self.channels_only):
            return
        own_task = self.channels_only or self.expected is None
        reusable = channels_only and own_task and "_corpus" in vars(self)
        if not (reusable and schema and reads_alike(schema, self.schema, self.expected)):
            vars(self).pop("_corpus", None)
        self.expected, self.channels_only = schema, channels_only
        status = self.trainer.state.status if self.trainer else None
        self._expected_in_run = status == TrainerStatus.RUNNING

    def split(self, name: SplitName) -> Split | None:
        """A split by name, or None if the dataset has none."""
        split = self._part(name)
        if split is None and name == "predict":
            return self.split("test") or self.split("train")
        return split

    def _part(self, name: SplitName | Literal["unlabelled"]) -> Split | None:
        split = getattr(self._corpus, name)
        if callable(split):
            with ongoing(_READING):
                split = split()
            setattr(self._corpus, name, split)
        return split

    def require(self, name: SplitName) -> Split:
        """A split by name. Raises `InputError` if the dataset has none, or an empty one."""
        split = self.split(name)
        if not split:
            scored = task_named(self.schema.task).holdout is not None
            hint = "." if scored else ": without labels or horizons there is nothing to score."
            raise InputError(f"{type(self).__name__} has no {name} split{hint}")
        return split

    def pretraining_split(self) -> Split:
        """What `PLanTS` trains on, without labels: the training series, then unlabelled ones."""
        train, unlabelled = self.require("train"), self._part("unlabelled")
        return train.followed_by(unlabelled) if unlabelled else replace(train, labels=None)

    def _fitted_split(self) -> Split:
        """What the trainer's module trains on. Any other than ours needs its labels."""
        pretrains = isinstance(getattr(self.trainer, "lightning_module", None), PLanTS)
        if pretrains and self._part("unlabelled"):
            return self.pretraining_split()
        return self.require("train")

    def channel_statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and deviation of each channel, from the series of `train_dataloader` alone."""
        return channel_statistics(self._fitted_split().series)

    def channel_summary(self) -> ChannelSummary:
        """What the model's scaler is fitted to. A subclass's own `channel_statistics` wins."""
        with ongoing("Measuring the channels"):
            summary = summarise_channels(self._fitted_split().series)
        if type(self).channel_statistics is TimeSeriesDataModule.channel_statistics:
            return summary
        mean, deviation = self.channel_statistics()
        return replace(summary, mean=mean, deviation=deviation)

    @property
    def crop_steps(self) -> int:
        """The longest series that a training batch can hold; before a Trainer, for `PLanTS`."""
        return self._crop_steps_of(self._planned_split())

    @property
    def epoch_batches(self) -> int:
        """Batches in an epoch on one device; before a Trainer, for `PLanTS`."""
        crops = self._crops(self._planned_split(), self.crop_steps)
        return math.ceil(len(RandomCrops(crops, 0, self.schema.recording)) / self.batch_size)

    def _planned_split(self) -> Split:
        # The model's depth and schedule are chosen before there is a model.
        return self._fitted_split() if self.trainer else self.pretraining_split()

    def _crop_steps_of(self, split: Split) -> int:
        return min(int(split.lengths().max()), self.crop_length or crop_length_for(self.schema))

    def setup(self, stage: str) -> None:
        """Read the data, as the trainer's model needs it if that model is already trained."""
        trained_on = getattr(getattr(self.trainer, "lightning_module", None), "schema", None)
        if not isinstance(trained_on, Schema):
            if self._expected_in_run:  # a new model owes nothing to that of an earlier run
                self.expect(None)
        elif stage == "predict" or trained_on != self.expected or "_corpus" not in vars(self):
            self.expect(trained_on, channels_only=stage != "predict")
        try:
            _ = self._corpus
        except InputError:
            if self._expected_in_run:  # data that one model refused can still train another
                self.expect(None)
            raise

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: Any, *args: Any, trust_checkpoint: bool = False, **kwargs: Any
    ) -> Self:
        """As Lightning's, with the care of `PLanTS.load_from_checkpoint`. It never downloads."""
        checkpoint = load_weights_only(checkpoint_path)
        vetted = vetted_copy(checkpoint, cls, replaced=kwargs, trusted=trust_checkpoint)
        return super().load_from_checkpoint(vetted, *args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        """A spawned process reads the data for itself; lazy splits could not be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_corpus"}

    def state_dict(self) -> dict[str, int | None]:
        """The seed of the crops, with which a resumed run draws what an unbroken one would."""
        return {"seed": self._seed}

    def load_state_dict(self, state_dict: dict[str, int | None]) -> None:
        """Take the seed of the crops from a checkpoint."""
        self._seed = state_dict["seed"]

    def train_dataloader(self) -> DataLoader:
        """Shuffled random crops of `crop_steps`; each rank gets its own share.

        They are of the training split. If there are unlabelled series, `PLanTS` gets
        `pretraining_split` instead.
        """
        seed, (rank, ranks) = self._shared_seed(), self._place
        split = self._fitted_split()
        crops = self._crops(split, self._crop_steps_of(split))
        cover = self.schema.recording
        least = self.batch_size * ranks if cover else 1
        return self._loader(crops, RandomCrops(crops, seed, cover, least, rank, ranks))

    def _shared_seed(self) -> int:
        if self._seed is None:
            seed = torch.initial_seed() % 2**32
            self._seed = self.trainer.strategy.broadcast(seed) if self.trainer else seed
        return self._seed

    @property
    def _place(self) -> tuple[int, int]:
        """This process's rank, and the number of ranks."""
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def val_dataloader(self) -> DataLoader:
        """As `test_dataloader`; without a validation split, a single training crop."""
        if self.split("val"):
            return self._loader(self._crops(self.require("val"), self._evaluation_steps))
        # Lightning calls the validation hooks, where probes run, only if there is a batch.
        train = self.require("train")
        return self._loader(Subset(self._crops(train, self._crop_steps_of(train)), [0]))

    def test_dataloader(self) -> DataLoader:
        """Whole series in order, or consecutive crops of recordings.

        A task that holds nothing out without labels, as clustering, is tested on its training data.
        """
        rule = task_named(self.schema.task).holdout
        holds_nothing_out = rule is not None and rule.needs_labels and not self.split("test")
        split = self.require("train" if holds_nothing_out else "test")
        return self._loader(self._crops(split, self._evaluation_steps))

    def predict_dataloader(self) -> DataLoader:
        """Whole series in order and without labels; recordings come one to a batch."""
        series = self.require("predict").series
        if predict_step_is_replaced(self.trainer):  # a batch would only be a second copy
            series = [series[0][:1]]
        whole = Crops(Split(series), None)
        sampler: DistributedSampler | None = None
        if self.trainer and len(whole) < self.trainer.world_size:
            # Lightning's sampler for predicting refuses to leave a rank without a series.
            sampler = DistributedSampler(
                whole, self.trainer.world_size, self.trainer.global_rank, shuffle=False
            )
        return self._loader(whole, sampler, 1 if self.schema.recording else None)

    @property
    def _evaluation_steps(self) -> int | None:
        return self._crop_steps_of(self.require("train")) if self.schema.recording else None

    @property
    def _needs_float32(self) -> bool:
        """MPS has no float64, and only our own model keeps such values off it by itself."""
        if self.trainer is None or self.trainer.strategy.root_device.type != "mps":
            return False
        return not getattr(self.trainer.lightning_module, "moves_inputs", False)

    def _crops(self, split: Split, length: int | None) -> Crops:
        kind = task_named(self.schema.task).labels
        if kind is None:
            return Crops(split, length)
        return Crops(split, length, kind.per_step, kind.dtype)

    def _loader(
        self,
        crops: Crops | Subset,
        sampler: DistributedSampler | None = None,
        batch_size: int | None = None,
    ) -> DataLoader:
        return DataLoader(
            crops,
            batch_size=batch_size or self.batch_size,
            sampler=sampler,
            collate_fn=partial(collate, float32=self._needs_float32),
            num_workers=self.num_workers,
            # A spawned worker imports torch anew, which takes longer than a small epoch.
            persistent_workers=self.num_workers > 0,
            pin_memory=torch.cuda.is_available(),
        )
