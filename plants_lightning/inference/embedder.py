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

Pooling = Literal["max", "mean"] | None
# Timesteps in one pass. On a CPU, more would leave the cache and run slower.
_CPU_STEPS, _GPU_STEPS = 1 << 12, 1 << 17


def steps_per_pass(device: torch.device) -> int:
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
    """Runs of neighbours that hold about `steps` timesteps once padded to their longest."""
    batches, first, longest = [], 0, 0
    for index, length in enumerate(lengths):
        longest = max(longest, length)
        if index > first and ((index - first + 1) * longest > steps or index - first == most):
            batches.append(range(first, index))
            first, longest = index, length
    return [*batches, range(first, len(lengths))]


@dataclass(frozen=True)
class _Piece:
    """Steps `kept` of a series, computed from the wider steps `read`."""

    index: int
    read: slice
    kept: slice

    @property
    def within_read(self) -> slice:
        return slice(self.kept.start - self.read.start, self.kept.stop - self.read.start)


@dataclass(frozen=True)
class Embedder:
    """Runs a network over series.

    Attributes:
        network: Raw (n, time, channels) -> (n, time, features).
        context: Steps before and after t that its embedding depends on. None if that is not
            known, as for a custom encoder: each series is then run alone and whole.
    """

    network: Callable[[Tensor], Tensor]
    channels: int
    context: tuple[int, int] | None
    device: torch.device
    batch_size: int | None = None

    def chunks(self, series: Any, mapper: Mapper = map) -> Iterator[tuple[int, slice, Tensor]]:
        """Yield (series index, steps, their embeddings) in order, whatever the lengths."""
        batches = self._plan(series)

        def work(pieces: list[_Piece]) -> list[Tensor]:
            z, _ = self._run(series, pieces)
            return [row[piece.within_read].cpu() for row, piece in zip(z, pieces, strict=True)]

        for pieces, results in zip(batches, mapper(work, batches), strict=True):
            for piece, z in zip(pieces, results, strict=True):
                yield piece.index, piece.kept, z

    def pooled(self, series: Any, pooling: str, mapper: Mapper = map) -> Tensor:
        batches = self._plan(series)

        def work(pieces: list[_Piece]) -> tuple[Tensor, Tensor]:
            z, observed = self._run(series, pieces)
            for row, piece in zip(observed, pieces, strict=True):
                row[: piece.within_read.start] = row[piece.within_read.stop :] = False
            pool = max_pool if pooling == "max" else mean_pool
            return pool(z, observed).cpu(), observed.sum(dim=1).cpu()

        result, counts = None, torch.zeros(len(series))
        for pieces, (values, seen) in zip(batches, mapper(work, batches), strict=True):
            if result is None:
                start = -torch.inf if pooling == "max" else 0.0
                result = values.new_full((len(series), values.shape[1]), start)
            for piece, value, count in zip(pieces, values, seen, strict=True):
                row = result[piece.index]
                counts[piece.index] += count
                if pooling == "max":
                    torch.maximum(row, value, out=row)
                elif count:
                    row.lerp_(value, float(count / counts[piece.index]))
        if result is None or not counts.all():
            raise InputError(f"Series {int(counts.argmin())} has no values to pool: it is all NaN.")
        return result

    def encode(self, x: Any, pooling: Pooling) -> Any:
        """See `PLanTS.encode`."""
        check_choice("pooling", pooling, ("max", "mean", None))
        result: Tensor | list[Tensor]
        if pooling is not None:
            result = self.pooled(x, pooling)
        else:
            rows: Any = None
            for index, steps, z in self.chunks(x):
                if rows is None and hasattr(x, "shape"):
                    rows = z.new_empty(len(x), x.shape[1], z.shape[1])
                elif rows is None:
                    rows = [z.new_empty(len(values), z.shape[1]) for values in x]
                rows[index][steps] = z
            result = rows

        def like_input(z: Tensor) -> Tensor | np.ndarray:
            return z.to(x[0].device) if isinstance(x[0], Tensor) else z.numpy()

        return list(map(like_input, result)) if isinstance(result, list) else like_input(result)

    def _plan(self, series: Any) -> list[list[_Piece]]:
        if hasattr(series, "shape"):
            check_shape(series.shape, self.channels)
            lengths = [series.shape[1]] * len(series)
        else:
            shapes = [tuple(np.shape(values)) for values in series]
            for shape in set(shapes) or {()}:
                check_shape((len(shapes), *shape), self.channels)
            lengths = [shape[0] for shape in shapes]
        if self.context is None:
            return [[_Piece(i, slice(0, n), slice(0, n))] for i, n in enumerate(lengths)]
        before, after = self.context
        budget = steps_per_pass(self.device)
        span = max(budget, 16 * (before + after))
        pieces = [
            _Piece(
                index,
                read=slice(max(start - before, 0), min(start + span + after, length)),
                kept=slice(start, min(start + span, length)),
            )
            for index, length in enumerate(lengths)
            for start in range(0, length, span)
        ]
        sizes = [piece.read.stop - piece.read.start for piece in pieces]
        return [
            pieces[run.start : run.stop] for run in length_batches(sizes, budget, self.batch_size)
        ]

    def _run(self, series: Any, pieces: list[_Piece]) -> tuple[Tensor, Tensor]:
        x = pad_batch([series[piece.index][piece.read] for piece in pieces], self.device)
        with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
            return self.network(x), observed_steps(x).to(self.device)
