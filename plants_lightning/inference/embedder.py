"""Embedding raw series of any lengths, in batches and chunks of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from plants_lightning.data.tensors import check_shape, pad_batch
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice
from plants_lightning.nn.pooling import max_pool, mean_pool, observed_steps
from plants_lightning.progress import tracked

Pooling = Literal["max", "mean"] | None
# Timesteps in one pass. On a CPU, more would leave the cache and run slower.
_CPU_STEPS = 1 << 12
_GPU_STEPS = 1 << 17
_TITLE = "Embedding"


def steps_per_pass(device: torch.device) -> int:
    """How many timesteps, over all series of a batch, to embed at once on `device`."""
    return _CPU_STEPS if device.type == "cpu" else _GPU_STEPS


@contextmanager
def evaluating(model: nn.Module) -> Iterator[Any]:
    """Put `model` in evaluation mode, then give each layer its own mode back."""
    modes = [(module, module.training) for module in model.modules()]
    try:
        yield model.eval()
    finally:
        for module, training in modes:
            module.training = training


def length_batches(lengths: Sequence[int], steps: int, most: int | None = None) -> list[range]:
    """Group neighbouring series into batches, each given as a range of indices.

    Args:
        lengths: The steps in each series.
        steps: The most timesteps in a batch once it is padded. A longer series runs alone.
        most: The most series in a batch. Unset, there is no such limit.
    """
    batches = []
    first = 0
    longest = 0
    for index, length in enumerate(lengths):
        longest = max(longest, length)
        count = index - first
        is_full = (count + 1) * longest > steps or count == most
        if count > 0 and is_full:
            batches.append(range(first, index))
            first = index
            longest = length
    return [*batches, range(first, len(lengths))]


@dataclass(frozen=True)
class _Piece:
    """Steps `kept` of a series, computed from the wider steps `read`."""

    index: int
    read: slice
    kept: slice

    @property
    def within_read(self) -> slice:
        """Where the kept steps lie among the steps that are read."""
        return slice(self.kept.start - self.read.start, self.kept.stop - self.read.start)


@dataclass(frozen=True)
class Embedder:
    """Runs a network over series, cutting long ones into pieces that overlap by their context.

    Its methods take a raw (n, time, channels) array or tensor, or a list of (time, channels)
    ones. They raise `InputError` for another shape, and for values that are infinite or not
    numbers. A `mapper` can share the batches among ranks.

    Attributes:
        network: Raw (n, time, channels) -> (n, time, features).
        channels: The number of channels that the network expects.
        context: Steps before and after t that its embedding depends on. None if that is not
            known, as for a custom encoder: each series is then run alone and whole.
        device: Where the network is.
        batch_size: The most pieces in one pass. Unset, it suits the device.
    """

    network: Callable[[Tensor], Tensor]
    channels: int
    context: tuple[int, int] | None
    device: torch.device
    batch_size: int | None = None

    def chunks(
        self, series: Any, mapper: Mapper = map, device: torch.device | str = "cpu"
    ) -> Iterator[tuple[int, slice, Tensor]]:
        """Yield (series index, steps, their (steps, features) embeddings on `device`), in order."""
        return self._chunks(series, self._plan(series), mapper, device)

    def pooled(self, series: Any, pooling: str, mapper: Mapper = map) -> Tensor:
        """The "max" or "mean" of each series' embeddings, as (n, features) on the CPU.

        Raises:
            InputError: If a series is all NaN.
        """
        batches = self._plan(series)

        def work(pieces: list[_Piece]) -> tuple[Tensor, Tensor]:
            z, observed = self._run(series, pieces)
            for row, piece in zip(observed, pieces, strict=True):
                # The context around a piece is pooled with its neighbours instead.
                row[: piece.within_read.start] = False
                row[piece.within_read.stop :] = False
            pool = max_pool if pooling == "max" else mean_pool
            return pool(z, observed).cpu(), observed.sum(dim=1).cpu()

        result = None
        counts = torch.zeros(len(series))
        results = tracked(mapper(work, batches), len(batches), _TITLE)
        for pieces, (values, seen) in zip(batches, results, strict=True):
            if result is None:
                start = -torch.inf if pooling == "max" else 0.0
                result = values.new_full((len(series), values.shape[1]), start)
            for piece, value, count in zip(pieces, values, seen, strict=True):
                row = result[piece.index]
                counts[piece.index] += count
                if pooling == "max":
                    torch.maximum(row, value, out=row)
                elif count:
                    row.lerp_(value, float(count / counts[piece.index]))  # a running mean
        if result is None or not counts.all():
            raise InputError(f"Series {int(counts.argmin())} has no values to pool: it is all NaN.")
        return result

    def encode(self, x: Any, pooling: Pooling) -> Any:
        """Embed `x`, with the shapes and types that `PLanTS.encode` describes."""
        check_choice("pooling", pooling, ("max", "mean", None))
        result = self._per_step(x) if pooling is None else self.pooled(x, pooling)

        def like_input(z: Tensor) -> Tensor | np.ndarray:
            return z.to(x[0].device) if isinstance(x[0], Tensor) else z.numpy()

        if isinstance(result, list):
            return [like_input(z) for z in result]
        return like_input(result)

    def _per_step(self, series: Any) -> Tensor | list[Tensor]:
        """One (n, time, features) tensor for an array, and a list for a list."""
        batches = self._plan(series)
        device = series[0].device if isinstance(series[0], Tensor) else "cpu"
        if hasattr(series, "shape") and len(batches) == 1 and len(batches[0]) == len(series):
            return self._run(series, batches[0])[0].to(device)  # one pass needs no copy
        rows: Any = None
        for index, steps, z in self._chunks(series, batches, map, device):
            if rows is None:  # only now is the number of features known
                rows = _empty_embeddings(series, like=z)
            rows[index][steps] = z
        return rows

    def _chunks(
        self, series: Any, batches: list[list[_Piece]], mapper: Mapper, device: torch.device | str
    ) -> Iterator[tuple[int, slice, Tensor]]:
        # A batch travels between ranks whole: a pickled slice would take all of it along.
        results = mapper(lambda pieces: self._run(series, pieces)[0].to(device), batches)
        for pieces, z in zip(batches, tracked(results, len(batches), _TITLE), strict=True):
            for piece, row in zip(pieces, z, strict=True):
                yield piece.index, piece.kept, row[piece.within_read]

    def _checked_lengths(self, series: Any) -> list[int]:
        if hasattr(series, "shape"):
            check_shape(series.shape, self.channels)
            return [series.shape[1]] * len(series)
        shapes = [tuple(np.shape(values)) for values in series]
        if not shapes:
            check_shape((0,), self.channels)  # refuses an empty list as it does an empty array
        for shape in set(shapes):
            check_shape((len(shapes), *shape), self.channels)
        return [shape[0] for shape in shapes]

    def _plan(self, series: Any) -> list[list[_Piece]]:
        """The pieces of all series in order, grouped into batches."""
        lengths = self._checked_lengths(series)
        if self.context is None:
            return [[_Piece(i, slice(0, n), slice(0, n))] for i, n in enumerate(lengths)]
        before, after = self.context
        budget = steps_per_pass(self.device)
        span = max(budget, 16 * (before + after))  # so that the overlap adds little work
        pieces = []
        for index, length in enumerate(lengths):
            for start in range(0, length, span):
                read = slice(max(start - before, 0), min(start + span + after, length))
                kept = slice(start, min(start + span, length))
                pieces.append(_Piece(index, read, kept))
        sizes = [piece.read.stop - piece.read.start for piece in pieces]
        runs = length_batches(sizes, budget, self.batch_size)
        return [pieces[run.start : run.stop] for run in runs]

    def _run(self, series: Any, pieces: list[_Piece]) -> tuple[Tensor, Tensor]:
        first, last = pieces[0], pieces[-1]
        if isinstance(series, Tensor | np.ndarray) and all(p.read == first.read for p in pieces):
            x = pad_batch(series[first.index : last.index + 1, first.read], self.device)
        else:
            x = pad_batch([series[piece.index][piece.read] for piece in pieces], self.device)
        with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
            return self.network(x), observed_steps(x).to(self.device)


def _empty_embeddings(series: Any, like: Tensor) -> Tensor | list[Tensor]:
    features = like.shape[1]
    if hasattr(series, "shape"):
        return like.new_empty(len(series), series.shape[1], features)
    return [like.new_empty(len(values), features) for values in series]
