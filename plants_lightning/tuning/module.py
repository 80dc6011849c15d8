"""The LightningModule that fine-tunes."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor
from torch.optim import AdamW
from torch.utils.data import DataLoader

from plants_lightning import lightning_internals as internals
from plants_lightning.adapter.source import split_source
from plants_lightning.data import Schema, Split
from plants_lightning.data.tensors import check_shape
from plants_lightning.distributed import Mapper, batch_generator
from plants_lightning.errors import InputError, check_choice, check_range
from plants_lightning.module import PLanTS
from plants_lightning.nn.encoders import extend_reach
from plants_lightning.nn.variations import varied
from plants_lightning.tasks import task_named
from plants_lightning.tasks.heads import answer_head
from plants_lightning.tasks.states.drift import widened_for_drift
from plants_lightning.tasks.supervised.head import AnswerHead, Tuned, output_names
from plants_lightning.tasks.supervised.labels import has_labels, known_states
from plants_lightning.training.defaults import BATCH_SIZE, TUNING_LEARNING_RATE, tuning_steps
from plants_lightning.training.learning_rates import start_schedule, with_schedule
from plants_lightning.training.optimisers import can_fuse

from .batches import lesson_loader, lessons_of
from .goals import goal_for

_ORIGIN = "fine_tuning_origin"


@dataclass(frozen=True)
class _Data:
    """The splits alone: a datamodule would take its Trainer along into spawned processes."""

    schema: Schema
    train: Split
    val: Split | None
    batch_size: int
    workers: int


class FineTuner(LightningModule):
    """Trains a copy of a model's state encoder on labels. The model itself does not change.

    It makes its own batches, so `Trainer.fit` needs no data. Afterwards, `head` gives the answers.

    Args:
        model: A `PLanTS` that has met data with these channels.
        data: Any datamodule or DataLoader, or anything with `schema` and `split(name)`, for
            classes, label sets, regression or states. Its test split is never read.
        learning_rate: The peak of a warm-up and a cosine decay.
        from_scratch: Start from the model's untrained weights and use every training label. That
            gives the supervised control for any score.
        task: For data that has no schema. Unset, it follows from the labels.

    Attributes:
        network: What is trained.
        steps: The `max_steps` that suits this many labels.

    Raises:
        InputError: If the task has no fine-tuning, or the data has no labels or other channels.

    Example:
        >>> import lightning
        >>> from plants_lightning import FineTuner, PLanTS
        >>> from plants_lightning.datamodules import ArrayDataModule
        >>> sizes = np.tile([1, 5], 10)
        >>> x = sizes[:, None, None] * np.random.default_rng(0).normal(size=(20, 30, 1))
        >>> data, model = ArrayDataModule(x, sizes), PLanTS(in_channels=1)
        >>> lightning.Trainer(max_steps=2, barebones=True).fit(model, data)
        >>> tuner = FineTuner(model, data)
        >>> lightning.Trainer(max_steps=2, barebones=True).fit(tuner)
        >>> head = tuner.head(model)
        >>> [head.names[index] for index in head.predict(x[:2])]
        ['1', '5']
    """

    def __init__(
        self,
        model: PLanTS,
        data: Any,
        learning_rate: float = TUNING_LEARNING_RATE,
        from_scratch: bool = False,
        *,
        task: str | None = None,
    ) -> None:
        super().__init__()
        check_range("learning_rate", learning_rate, 0)
        data = split_source(data, task)
        schema, train, val = data.schema, data.split("train"), data.split("val")
        check_choice("task", task, (None, schema.task))
        record = task_named(schema.task)
        if record.labels is None or record.tuning is None:
            raise InputError(f"The task {schema.task!r} has no fine-tuning.")
        if train is None or not has_labels(train, record.labels):
            raise InputError("Fine-tuning needs labels in the training split.")
        _check_model(model, schema)
        self.learning_rate, self._seed = learning_rate, model.seed
        self._kind, self._tuning, self._goal = record.labels, record.tuning, goal_for(record.labels)
        if record.labels.per_step:
            self._tuning = widened_for_drift(record.tuning, train.series, known_states(train))
        # Batch normalisation needs two series.
        batch_size = max(2, getattr(data, "batch_size", BATCH_SIZE))
        self._data = _Data(schema, train, val, batch_size, getattr(data, "num_workers", 0))

        crop = getattr(data, "crop_length", None) or record.tuning.crop_length
        hold_out = not from_scratch and not has_labels(val, record.labels)
        lessons = lessons_of(train, record.labels, crop, hold_out)
        backbone = model.untrained() if from_scratch else model.averaged
        self.network = self._goal.network(backbone, len(output_names(schema)), lessons)
        extend_reach(self.network, lessons.crop)
        labels: Any = self._goal.labels(lessons.split, self.network)
        self._lessons = replace(lessons, split=replace(lessons.split, labels=labels))
        self.steps = tuning_steps(lessons.cases, record.tuning.least_steps)
        self._origin = self._fingerprint()

    def head(self, model: PLanTS, mapper: Mapper = map, window: int | None = None) -> AnswerHead:
        """Fit the head that answers from the frozen model and, if it helps, from the tuned copy.

        Args:
            model: The one that this was made from. The copy is moved to its device.
            mapper: `shared_map` shares the encoding among ranks.
            window: For states, the steps around each step that describe it.

        Raises:
            InputError: If the labels are too few or too alike to learn from.
        """
        self.network.to(model.device)
        head = answer_head(model, self._data.schema, mapper, window)
        return head.fit(self._data.train, self._data.val, self.outcome())

    def outcome(self) -> Tuned:
        """The network, with the training labels that it is not shown."""
        return Tuned(self.network, self._lessons.unseen)

    def can_resume(self, checkpoint: Mapping[str, Any]) -> bool:
        """Whether a checkpoint is of a fine-tuning from the same weights, labels and rate."""
        return checkpoint.get(_ORIGIN) == self._origin

    def train_dataloader(self) -> DataLoader:
        return lesson_loader(
            self._lessons,
            self._kind,
            self.network.backbone.scaler,
            self._data.batch_size,
            self._data.workers,
            self._seed,
            self.trainer.global_rank,
            self.trainer.world_size,
        )

    def configure_optimizers(self) -> Any:
        weights = self.network.parameters()
        return with_schedule(AdamW(weights, lr=self.learning_rate, fused=can_fuse(self)))

    def on_train_start(self) -> None:
        start_schedule(self.trainer)

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        values, labels = batch
        generator = batch_generator(self._seed, self.global_step, batch_idx, self.device)
        with torch.autocast(self.device.type, enabled=False):
            values = varied(values, self._tuning, generator)
        loss = self._goal.loss(self.network(values), labels)
        internals.log_step(self, {"fine_tuning/loss": loss}, len(values))
        return loss

    def on_train_end(self) -> None:
        # Each rank has added its own last batch to the running statistics of the normalisation.
        buffers = self.trainer.strategy.broadcast([b.cpu() for b in self.network.buffers()])
        for own, first_ranks in zip(self.network.buffers(), buffers, strict=True):
            own.copy_(first_ranks)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[_ORIGIN] = self._origin

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if not self.can_resume(checkpoint):
            raise InputError(
                "The checkpoint is not of a fine-tuning from this model, with these labels and "
                "this learning rate. Pass the same ones, or fine-tune anew."
            )
        internals.close_finished_epoch(checkpoint)
        for optimiser in checkpoint.get("optimizer_states", []):
            for group in optimiser["param_groups"]:
                group["fused"] = can_fuse(self)  # it follows the hardware and the Trainer

    def _fingerprint(self) -> int:
        lessons = self._lessons
        assert lessons.split.labels is not None
        parts = [
            *(weight.detach().cpu().float().numpy() for weight in self.network.parameters()),
            *(np.asarray(labels) for labels in lessons.split.labels),
            np.asarray(lessons.split.series[0]),
            lessons.choices,
            np.array([lessons.crop, self.learning_rate]),
        ]
        checksum = 0
        for part in parts:
            checksum = zlib.crc32(part.tobytes(), checksum)
        return checksum


def _check_model(model: PLanTS, schema: Schema) -> None:
    check_shape((1, 1, len(schema.channels)), model.hparams["in_channels"])
    if not model.averaged.scaler.fitted:
        raise InputError("The model has met no data. Fit it first, or use from_pretrained.")
    trained_on = model.schema
    if trained_on and trained_on.named and schema.named and trained_on.channels != schema.channels:
        raise InputError(
            f"The model was trained on the channels {list(trained_on.channels)}, and the data has "
            f"{list(schema.channels)}. Use from_pretrained to take a model to other channels."
        )
