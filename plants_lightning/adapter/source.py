"""The splits and the schema of data that has neither."""

import logging
import random
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, cast, get_args

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from lightning.pytorch.core.hooks import DataHooks
from lightning_utilities.core.overrides import is_overridden
from torch.utils.data import DataLoader

from plants_lightning import lightning_internals as internals
from plants_lightning import tasks
from plants_lightning.data import (
    Schema,
    Split,
    SplitName,
    SplitSource,
    numbered_channels,
)
from plants_lightning.data.split import require
from plants_lightning.data.steps import observed_rows
from plants_lightning.distributed import Mapper, shared_map, world_size
from plants_lightning.errors import InputError

from .labels import Row, coded, task_of
from .loaders import (
    NO_STREAM,
    ONE_SHOT,
    can_read_ahead,
    drawn_indices,
    flattened,
    keeping_random_state,
    read_ahead,
    stream_of,
    unbatched,
)

logger = logging.getLogger(__name__)
_MOST_STREAMED_SERIES, _MOST_STREAMED_VALUES = 100_000, 1 << 28


def split_source(data: Any, task: str | None = None) -> SplitSource:
    """Anything with `schema` and `split` as it is, and other data as an `AdaptedData`.

    Args:
        data: A LightningDataModule, or a DataLoader, which counts as the training split.
        task: Unset, it follows from the labels.
    """
    # The protocol's own check would read the schema, and so the data, before a model has its say.
    if {"schema", "split"} <= set(dir(data)) or isinstance(data, SplitSource):
        return cast(SplitSource, data)
    names = get_args(SplitName) if isinstance(data, LightningDataModule) else ["train"]
    return AdaptedData(dict.fromkeys(names, data), task)


def trainer_source(trainer: Trainer, task: str | None = None, anew: bool = False) -> SplitSource:
    """The data of the Trainer's current run. Every rank must call it, and all get the same.

    A run that has no training data of its own takes that of the Trainer's last fit.

    Args:
        trainer: It keeps what was read.
        task: The probe's.
        anew: Whether the run has just begun.
    """
    kept, stage = vars(trainer).setdefault("_plants_sources", {}), trainer.state.fn
    if anew or (task, stage) not in kept:
        given = internals.given_data(trainer)
        data = given["train"]
        if not isinstance(data, SplitSource):
            data = AdaptedData(given, task, shared=True)
            training, trainer.training = trainer.training, False  # by which hooks may augment
            data.read_for(stage, kept.get((task, "fit")))
            trainer.training = training
        kept[task, stage] = data
    return kept[task, stage]


class AdaptedData:
    """Reads each split into memory when it is first needed, in the order of its dataset.

    Channels match by position. A series' id is its index, or the like of "1/0" among several
    loaders. A stream that can be read only once serves for embeddings alone.

    Args:
        sources: For each split that there may be, its loaders or the module that makes them.
        task: Unset, it follows from the labels.
        shared: Whether all ranks read together, in a Trainer that has set the sources up.
    """

    def __init__(self, sources: Mapping[str, Any], task: str | None, shared: bool = False) -> None:
        self._sources = {
            name: source
            for name, source in sources.items()
            if not isinstance(source, DataHooks)
            or is_overridden(f"{name}_dataloader", source, DataHooks)
        }
        self._asked, self._set_up = task, shared
        self._mapper: Mapper = shared_map if shared else map
        self._ranks = range(world_size() if shared else 1)
        self._rows: dict[str, list[Row]] = {}
        self._splits: dict[str, Split | None] = {}
        self._names: list[str] = []

    @property
    def schema(self) -> Schema:
        """What the data holds. A class that only the test split has is added once that is read."""
        train, _ = self.split("train"), self.split("val")
        channels = numbered_channels((train or require(self, "predict")).series[0].shape[1])
        schema = Schema(self._task.name, channels, named=False, recording=self._task.recording)
        if self._task.has_targets:
            return replace(schema, target_names=tuple(self._names))
        return replace(schema, classes=tuple(self._names))

    def split(self, name: SplitName) -> Split | None:
        """A split by name, or None. That to predict on has no labels, and needs no other."""
        if name not in self._splits:
            if name in ("val", "test"):  # earlier splits number the classes
                self.split("train" if name == "val" else "val")
            self._splits[name] = self._to_predict() if name == "predict" else self._labelled(name)
        return self._splits[name]

    def read_for(self, stage: str | None, fit: SplitSource | None) -> None:
        """Read what a stage needs before its loop starts, or take it from an earlier `fit`."""
        if stage == "predict":
            self.split("predict")
            return
        if stage != "fit" and isinstance(fit, AdaptedData):
            fitted_on = fit._sources["train"]
            if self._sources.get("train", fitted_on) is fitted_on:
                names = ("train", "val") if stage == "test" else ("train",)
                self._rows = {name: fit._rows[name] for name in names}
        if not self.split("train"):
            raise InputError(
                "A probe learns from the training data. Pass a datamodule that has it, or first "
                "fit on a DataLoader in this Trainer and this process."
            )
        require(self, "train", labelled=self._task.needs_labels)
        self.split("test" if stage == "test" else "val")

    @cached_property
    def _task(self) -> tasks.TaskRecord:
        if self._asked is None:
            return task_of(self._read("train"))
        task = tasks.task_named(self._asked)
        if task.holdout and task.holdout.cut is tasks.Cut.TIME:
            raise InputError(
                f"The task {task.name!r} needs whole recordings in the order of time, which "
                "batches do not tell. Give the recordings to an ArrayDataModule."
            )
        return task

    def _to_predict(self) -> Split | None:
        for name in ("predict", "test", *(self._sources if len(self._sources) == 1 else ())):
            if rows := self._read_anew(name, predicting=True):
                return _unlabelled(rows)
        raise InputError("There is nothing to predict on. Pass one DataLoader that has series.")

    def _labelled(self, name: str) -> Split | None:
        kind, rows = self._task.labels, self._read(name)
        if not rows:
            return None
        if name == "test":
            trained_on = {hash(row.x.tobytes()) for row in self._read("train") + self._read("val")}
            if repeats := sum(hash(row.x.tobytes()) in trained_on for row in rows):
                logger.warning("%d test series are in the training or validation data.", repeats)
        split = _unlabelled(rows)
        if kind is None or all(row.y is None for row in rows):
            return split
        labels = coded(rows, self._task, self._names)
        if kind.per_step:
            labels = [y[: len(x)] for x, y in zip(split.series, labels, strict=True)]
        return replace(split, labels=labels)

    def _read(self, name: str) -> list[Row]:
        if name not in self._rows:
            self._rows[name] = self._read_anew(name, predicting=False)
        return self._rows[name]

    def _read_anew(self, name: str, predicting: bool) -> list[Row]:
        if (source := self._sources.get(name)) is None:
            return []
        labelled = not predicting and (self._asked is None or self._task.labels is not None)

        def rows_of(batches: Iterable[Any]) -> Iterator[tuple[np.ndarray, Any]]:
            for batch in batches:
                if isinstance(source, LightningDataModule):  # they may scale or transpose
                    batch = source.on_before_batch_transfer(batch, number)
                    batch = source.on_after_batch_transfer(batch, number)
                yield from unbatched(batch, labelled)

        rows = []
        with keeping_random_state():
            loaders = self._loaders(source, name)
            for number, loader in enumerate(loaders):
                random.seed(0)  # so that ranks and runs augment alike
                np.random.seed(0)  # noqa: NPY002
                torch.default_generator.manual_seed(0)
                prefix = f"{number}/" if len(loaders) > 1 else ""
                if can_read_ahead(loader):
                    found = self._indexed(loader, rows_of)
                else:
                    found = self._streamed(loader, rows_of, may_use_up=predicting)
                rows += [Row(f"{prefix}{key}", x, y) for key, (x, y) in found]
        return rows

    def _loaders(self, source: Any, name: str) -> list[DataLoader]:
        if not hasattr(source, f"{name}_dataloader"):
            return flattened(source)
        make = getattr(source, f"{name}_dataloader")
        stage = "fit" if name in ("train", "val") else name
        if self._set_up or (source.trainer and source.trainer.state.fn == stage):
            # A needless second `setup` could draw other splits.
            with suppress(Exception):
                if (loaders := flattened(make())) or name == "val":
                    return loaders
        else:
            source.prepare_data()
        source.setup(stage=stage)
        self._set_up = True
        return flattened(make())

    def _indexed(self, loader: DataLoader, rows_of: Any) -> Iterable[Any]:
        shares = list(self._mapper(lambda _: drawn_indices(loader), self._ranks))
        alike = all(share == shares[0] for share in shares)
        indices = shares[0] if alike else sorted(set(chain(*shares)))

        def read(_: int) -> list[Any]:
            # One at a time, so that no collate_fn pads, crops or mixes a series to suit others.
            batches = zip(indices, read_ahead(loader, [[i] for i in indices]), strict=True)
            return [(index, row) for index, batch in batches for row in rows_of([batch])]

        return next(self._mapper(read, [0]))

    def _streamed(self, loader: DataLoader, rows_of: Any, may_use_up: bool) -> Iterable[Any]:
        def read(_: int) -> list[Any]:
            rows, values = [], 0
            for row in rows_of(stream_of(loader, may_use_up)):
                rows.append(row)
                values += row[0].size
                if len(rows) > _MOST_STREAMED_SERIES or values > _MOST_STREAMED_VALUES:
                    raise InputError(f"The stream is endless, or too long to hold. {NO_STREAM}")
            if rows and not may_use_up and not list(islice(stream_of(loader, False), 1)):
                raise InputError(ONE_SHOT)
            return rows

        # Each rank streams either a share of its own or the same as the others.
        found = self._mapper(read, self._ranks)
        shares = {tuple(hash(x.tobytes()) for x, _ in rows): rows for rows in found}
        return enumerate(chain(*shares.values()))


def _unlabelled(rows: list[Row]) -> Split:
    """Without the NaN that pads the end of a series."""
    series = [row.x[: len(row.x) - observed_rows(row.x)[::-1].argmax()] for row in rows]
    return Split(series, ids=[row.id for row in rows])
