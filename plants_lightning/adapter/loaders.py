"""Reading all of a DataLoader, whatever its sampler, without disturbing the run that uses it."""

import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from itertools import chain, islice
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities import CombinedLoader
from torch.utils import data as torch_data
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler, IterableDataset

from plants_lightning.data.tensors import as_float_tensor, check_shape
from plants_lightning.errors import InputError
from plants_lightning.objective.batches import labels_of, series_of

_MOST_DRAWS_PER_ITEM = 20  # a sampler may be endless
NO_STREAM = "Give a finite part of it as a dataset with __len__ and __getitem__."
ONE_SHOT = f"The stream can be read only once, and a Trainer may need it too. {NO_STREAM}"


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


def flattened(given: Any) -> list[DataLoader]:
    """The loaders that have any data, of one or of a collection."""
    combined = given if isinstance(given, CombinedLoader) else CombinedLoader(given)
    loaders = [loader for loader in combined.flattened if loader is not None]
    for loader in loaders:
        if not isinstance(loader, DataLoader):
            raise InputError(f"Expected a datamodule or a DataLoader; got {type(loader).__name__}.")
    return [
        each for each in loaders if isinstance(each.dataset, IterableDataset) or len(each.sampler)
    ]


def drawn_indices(loader: Any) -> list[Any]:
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


def stream_of(loader: DataLoader, may_use_up: bool) -> Iterable[Any]:
    """The batches of a loader without indices; from a copy, unless its stream may be used up."""
    if not isinstance(loader.dataset, IterableDataset):
        return loader  # its items are whole batches
    try:
        dataset = loader.dataset if may_use_up else deepcopy(loader.dataset)
    except TypeError as error:  # it holds a running generator or an open file
        raise InputError(ONE_SHOT) from error
    return DataLoader(dataset, loader.batch_size and 1, collate_fn=loader.collate_fn)


def unbatched(batch: Any, labelled: bool) -> Iterable[tuple[np.ndarray, Any]]:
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
