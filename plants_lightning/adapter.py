"""Ordinary LightningDataModules and DataLoaders, as the splits and schema of our own."""

import logging
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple, get_args

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from lightning.pytorch.core.hooks import DataHooks
from lightning.pytorch.utilities import CombinedLoader
from lightning_utilities.core.overrides import is_overridden
from torch.utils import data as torch_data
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler, IterableDataset

from . import lightning_internals as internals
from . import tasks
from .data import UNLABELLED, Schema, Split, SplitName, SplitSource, numbered_channels
from .data.split import require
from .data.steps import observed_rows
from .data.tensors import as_float_tensor, check_shape
from .distributed import Mapper, shared_map, world_size
from .errors import InputError
from .objective.batches import labels_of, series_of

logger = logging.getLogger(__name__)
_MOST_STREAMED_SERIES, _MOST_STREAMED_VALUES = 100_000, 1 << 28
_MOST_DRAWS_PER_ITEM = 20  # a sampler may be endless
_NO_STREAM = "Give a finite part of it as a dataset with __len__ and __getitem__."
_ONE_SHOT = f"The stream can be read only once, and a Trainer may need it too. {_NO_STREAM}"


class _Row(NamedTuple):
    id: str
    x: np.ndarray
    y: Any


def split_source(data: Any, task: str | None = None, horizons: Sequence[int] = ()) -> SplitSource:
    """Anything with `schema` and `split` as it is, and other data as an `AdaptedData`.

    Args:
        data: A LightningDataModule, or a DataLoader, which counts as the training split.
        task: Unset, it follows from the labels.
        horizons: Steps ahead to forecast, which only our datamodules can do.
    """
    # The protocol's check would make an `AdaptedData` read its schema.
    if isinstance(data, AdaptedData | SplitSource):
        return data
    names = get_args(SplitName) if isinstance(data, LightningDataModule) else ["train"]
    return AdaptedData(dict.fromkeys(names, data), tasks.FORECASTING.name if horizons else task)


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
        self._rows: dict[str, list[_Row]] = {}
        self._splits: dict[str, Split | None] = {}
        self._names: list[str] = []

    @property
    def schema(self) -> Schema:
        """What the data holds. A class that only the test split has is added once that is read."""
        train, _ = self.split("train"), self.split("val")
        channels = numbered_channels((train or require(self, "predict")).series[0].shape[1])
        schema = Schema(self._task.name, channels, named=False, recording=self._task.recording)
        if isinstance(self._task.labels, tasks.Targets):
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
            return _task_of(self._read("train"))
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
        labels = _coded(rows, self._task, self._names)
        if kind.per_step:
            labels = [y[: len(x)] for x, y in zip(split.series, labels, strict=True)]
        return replace(split, labels=labels)

    def _read(self, name: str) -> list[_Row]:
        if name not in self._rows:
            self._rows[name] = self._read_anew(name, predicting=False)
        return self._rows[name]

    def _read_anew(self, name: str, predicting: bool) -> list[_Row]:
        if (source := self._sources.get(name)) is None:
            return []
        labelled = not predicting and (self._asked is None or self._task.labels is not None)

        def rows_of(batches: Iterable[Any]) -> Iterator[tuple[np.ndarray, Any]]:
            for batch in batches:
                if isinstance(source, LightningDataModule):  # they may scale or transpose
                    batch = source.on_before_batch_transfer(batch, number)
                    batch = source.on_after_batch_transfer(batch, number)
                yield from _unbatched(batch, labelled)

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
                rows += [_Row(f"{prefix}{key}", x, y) for key, (x, y) in found]
        return rows

    def _loaders(self, source: Any, name: str) -> list[DataLoader]:
        if not hasattr(source, f"{name}_dataloader"):
            return _flattened(source)
        make = getattr(source, f"{name}_dataloader")
        stage = "fit" if name in ("train", "val") else name
        if self._set_up or (source.trainer and source.trainer.state.fn == stage):
            # A needless second `setup` could draw other splits.
            with suppress(Exception):
                if (loaders := _flattened(make())) or name == "val":
                    return loaders
        else:
            source.prepare_data()
        source.setup(stage=stage)
        self._set_up = True
        return _flattened(make())

    def _indexed(self, loader: DataLoader, rows_of: Any) -> Iterable[Any]:
        shares = list(self._mapper(lambda _: _indices(loader), self._ranks))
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
            for row in rows_of(_stream(loader, may_use_up)):
                rows.append(row)
                values += row[0].size
                if len(rows) > _MOST_STREAMED_SERIES or values > _MOST_STREAMED_VALUES:
                    raise InputError(f"The stream is endless, or too long to hold. {_NO_STREAM}")
            if rows and not may_use_up and not list(islice(_stream(loader, False), 1)):
                raise InputError(_ONE_SHOT)
            return rows

        # Each rank streams either a share of its own or the same as the others.
        found = self._mapper(read, self._ranks)
        shares = {tuple(hash(x.tobytes()) for x, _ in rows): rows for rows in found}
        return enumerate(chain(*shares.values()))


@contextmanager
def keeping_random_state() -> Iterator[None]:
    """What a dataset or a sampler draws within this does not shift the run's random numbers."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def can_read_ahead(loader: Any) -> bool:
    """Whether it is a DataLoader that makes its batches from indices."""
    if not isinstance(loader, DataLoader) or isinstance(loader.dataset, IterableDataset):
        return False
    return hasattr(loader.dataset, "__len__") and loader.batch_sampler is not None


def own_draws(loader: Any) -> Any:
    """Batches of only those indices that the ranks draw: the rest may be held out."""
    if type(getattr(loader.batch_sampler, "sampler", None)) is DistributedSampler:
        return BatchSampler(range(len(loader.dataset)), loader.batch_size or 1, drop_last=False)
    return loader.batch_sampler


def read_ahead(loader: DataLoader, draws: Iterable[list[Any]]) -> Iterable[Any]:
    """The loader's batches for these lists of indices, made in this process."""
    return DataLoader(loader.dataset, batch_sampler=draws, collate_fn=loader.collate_fn)


def _flattened(given: Any) -> list[DataLoader]:
    """The loaders that have any data, of one or of a collection."""
    combined = given if isinstance(given, CombinedLoader) else CombinedLoader(given)
    loaders = [loader for loader in combined.flattened if loader is not None]
    for loader in loaders:
        if not isinstance(loader, DataLoader):
            raise InputError(f"Expected a datamodule or a DataLoader; got {type(loader).__name__}.")
    return [
        each for each in loaders if isinstance(each.dataset, IterableDataset) or len(each.sampler)
    ]


def _indices(loader: Any) -> list[Any]:
    """Once, each item that may be drawn: in the dataset's order, or in that of a list."""
    draws = own_draws(loader)
    with suppress(TypeError):  # a sampler may have a generator of its own
        draws = deepcopy(draws, {id(loader.dataset): loader.dataset})
    sampler: Any = draws.sampler if type(draws) is BatchSampler else chain.from_iterable(draws)
    if isinstance(sampler, torch_data.WeightedRandomSampler):
        return sampler.weights.nonzero()[:, 0].tolist()
    if isinstance(sampler, torch_data.RandomSampler):
        return list(range(len(sampler.data_source)))
    if isinstance(sampler, DistributedSampler):  # a subclass, which may draw on another sampler
        count = len(sampler.dataset)  # type: ignore[arg-type]
        vars(sampler).update(rank=0, num_replicas=1, num_samples=count, total_size=count)
    drawn = islice(sampler, _MOST_DRAWS_PER_ITEM * len(loader.dataset))
    indices = dict.fromkeys(i.item() if hasattr(i, "item") else i for i in drawn)
    is_list = isinstance(sampler, Sequence | np.ndarray | torch.Tensor)
    return list(indices) if is_list else sorted(indices)


def _stream(loader: DataLoader, may_use_up: bool) -> Iterable[Any]:
    if not isinstance(loader.dataset, IterableDataset):
        return loader  # its items are whole batches
    try:
        dataset = loader.dataset if may_use_up else deepcopy(loader.dataset)
    except TypeError as error:  # it holds a running generator or an open file
        raise InputError(_ONE_SHOT) from error
    return DataLoader(dataset, loader.batch_size and 1, collate_fn=loader.collate_fn)


def _unbatched(batch: Any, labelled: bool) -> Iterable[tuple[np.ndarray, Any]]:
    """Each series, with its label as a vector or None."""
    x = as_float_tensor(series_of(batch)).detach().cpu().numpy().copy()  # a buffer may be reused
    check_shape(x.shape, x.shape[-1])
    y = labels_of(batch) if labelled else None
    if y is None:
        return [(values, None) for values in x]
    y = np.asarray(y.tolist() if hasattr(y, "tolist") else y)
    labels = [np.atleast_1d(row.squeeze()) for row in ([y] if len(x) == 1 else y)]
    if len(labels) != len(x) or labels[0].ndim > 1 or y.dtype.kind not in "biufU":
        raise InputError(
            "y must be numbers or strings of shape (n,), (n, labels) or (n, time). For x of shape "
            f"{x.shape} it is {y.dtype} of shape {y.shape}. With task='none', y is not read."
        )
    return zip(x, labels, strict=True)


def _unlabelled(rows: list[_Row]) -> Split:
    """Without the NaN that pads the end of a series."""
    series = [row.x[: len(row.x) - observed_rows(row.x)[::-1].argmax()] for row in rows]
    return Split(series, ids=[row.id for row in rows])


def _flat_labels(rows: list[_Row]) -> tuple[np.ndarray, bool, bool]:
    """All the values, whether they could be classes, and whether they could be flags."""
    if any(row.y is None for row in rows):
        raise InputError("Only some batches have labels. Give the others -1, or NaN for numbers.")
    flat = np.concatenate([row.y for row in rows])
    if flat.dtype.kind == "f":
        flat = np.where(np.isnan(flat), UNLABELLED, flat)
        if np.isinf(flat).any():
            raise InputError("The labels hold infinite values. Use NaN for unknown ones.")
        if (flat != flat.round()).any():
            return flat, False, False
        flat = flat.astype(np.int64)
    return flat, True, flat.dtype.kind != "U" and bool(np.isin(flat, (UNLABELLED, 0, 1)).all())


def _task_of(rows: list[_Row]) -> tasks.TaskRecord:
    if all(row.y is None for row in rows):
        return tasks.NO_TASK
    _, whole, binary = _flat_labels(rows)
    floats = rows[0].y.dtype.kind == "f"
    if all(len(row.y) == len(row.x) for row in rows):
        if whole and not binary and not floats:
            return tasks.STATES
    elif not whole:
        return tasks.REGRESSION
    elif len(rows[0].y) == 1 and not floats:
        return tasks.CLASSIFICATION
    elif len(rows[0].y) > 1 and binary:
        return tasks.MULTILABEL
    raise InputError(
        f"The labels, such as {rows[0].y[:5].tolist()}, suit more than one task. Pass task= with "
        "'classification', 'multilabel', 'regression', 'states' or 'none'."
    )


def _coded(rows: list[_Row], task: tasks.TaskRecord, names: list[str]) -> Any:
    """The labels as in `Split.labels`. New classes or targets are appended to `names`."""
    flat, whole, binary = _flat_labels(rows)
    kind, widths = task.labels, [len(row.y) for row in rows]
    if isinstance(kind, tasks.StepStates):
        if whole and widths == [len(row.x) for row in rows]:
            return np.split(_class_codes(flat, names), np.cumsum(widths)[:-1])
    elif len(set(widths)) == 1:
        table, width = flat.reshape(len(rows), -1), widths[0]
        if isinstance(kind, tasks.OneClass) and whole and width == 1:
            return _class_codes(flat, names)
        if isinstance(kind, tasks.OneClass) and binary and (table == 1).sum(axis=1).max() <= 1:
            hot = np.where(table.max(axis=1) == 1, table.argmax(axis=1), UNLABELLED)
            return _class_codes(hot, names)
        if isinstance(kind, tasks.LabelSet) and binary and len(names) in (0, width):
            names[:] = map(str, range(width))
            return np.where((table == UNLABELLED).any(axis=1, keepdims=True), UNLABELLED, table)
        if isinstance(kind, tasks.Targets) and flat.dtype.kind != "U" and len(names) in (0, width):
            names[:] = ["target"] if width == 1 else [f"target_{i}" for i in range(width)]
            return np.array([row.y for row in rows], np.float64)
    raise InputError(
        f"The task {task.name!r} cannot use labels such as {rows[0].y[:5].tolist()}, of which a "
        f"series of {len(rows[0].x)} steps has {widths[0]}. Choose another probe or task."
    )


def _class_codes(values: np.ndarray, names: list[str]) -> np.ndarray:
    distinct, places = np.unique(values, return_inverse=True)
    found = [str(value) for value in distinct.tolist()]
    names += [name for name in found if name not in (*names, str(UNLABELLED), "")]
    return np.array([names.index(name) if name in names else UNLABELLED for name in found])[places]
