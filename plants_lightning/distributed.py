"""Working across ranks. Without a process group, each function acts on this process alone."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch import distributed as dist
from torch.nn import functional

Item = TypeVar("Item")
Result = TypeVar("Result")
_PATIENCE = timedelta(days=7)


def world_size() -> int:
    """The number of processes in the group, or 1 without a group."""
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


def rank() -> int:
    """This process's number in the group, counted from 0."""
    return dist.get_rank() if world_size() > 1 else 0


def batch_generator(seed: int, step: int, batch: int, device: torch.device) -> torch.Generator:
    """This rank's randomness for one batch. It has no other state, so a resumed run repeats it."""
    entropy = np.random.SeedSequence([seed, step, batch, rank()])
    return torch.Generator(device).manual_seed(int(entropy.generate_state(1)[0]))


def sum_over_ranks(values: Tensor) -> Tensor:
    """The elementwise sum of every rank's `values`. The argument is left as it is."""
    if world_size() > 1:
        values = values.clone()
        dist.all_reduce(values)
    return values


def stack_ranks(values: Tensor) -> Tensor:
    """Every rank's `values`, which must agree in shape: (...) -> (ranks, ...)."""
    if world_size() == 1:
        return values[None]
    parts = [torch.empty_like(values) for _ in range(world_size())]
    dist.all_gather(parts, values.contiguous())
    return torch.stack(parts)


def gather_rows(tensors: Sequence[Tensor], counts: Sequence[int]) -> list[Tensor]:
    """Join each tensor's rows over the ranks, in one collective.

    Every rank must then compute the same loss. Its gradient reaches this rank's rows alone,
    times the number of ranks, which undoes DDP's averaging without a backward collective.

    Args:
        tensors: Each is (rows, ...), with this rank's number of rows.
        counts: The number of rows on each rank.

    Returns:
        A (sum(counts), ...) tensor for each of `tensors`, with its rows in the order of the ranks.
    """
    if len(counts) == 1:
        return list(tensors)
    rows = torch.cat([tensor.flatten(1) for tensor in tensors], dim=1)
    padded = functional.pad(rows.detach(), (0, 0, 0, max(counts) - len(rows)))
    parts = [part[:count] for part, count in zip(stack_ranks(padded), counts, strict=True)]
    if rows.requires_grad:
        rows.register_hook(lambda grad: grad * len(counts))
    parts[rank()] = rows
    widths = [tensor[0].numel() for tensor in tensors]
    gathered = torch.cat(parts).split(widths, dim=1)
    return [flat.reshape(-1, *own.shape[1:]) for flat, own in zip(gathered, tensors, strict=True)]


def own_rows(counts: Sequence[int]) -> slice:
    """Where this rank's rows lie among those that `gather_rows` joined."""
    first = sum(counts[: rank()])
    return slice(first, first + counts[rank()])


def sum_of_shares(share: Tensor) -> Tensor:
    """The sum of every rank's `share` of a loss, with the gradient of this rank's share alone."""
    return sum_over_ranks(share.detach()) + (share - share.detach())


def with_gradients_of_all_ranks(rows: Tensor) -> Tensor:
    """The same gathered rows. Backwards, they get the sum of the gradients of every rank's share.

    It is for a share of a loss that also depends on other ranks' rows.
    """
    if not rows.requires_grad:
        return rows
    rows = rows.view_as(rows)  # other users of the rows keep their own gradient
    rows.register_hook(lambda grad: sum_over_ranks(grad.contiguous()))
    return rows


class Mapper(Protocol):
    """Something like `map`: the built-in, or `shared_map`."""

    def __call__(
        self, work: Callable[[Item], Result], items: Sequence[Item], /
    ) -> Iterator[Result]:
        """Yield `work(item)` for each item, in order."""


def shared_map(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map` with the items shared out: each is worked once and every rank sees all, in order.

    Every rank must call it with the same items. What `work` raises on one rank is raised on all.
    """
    ranks = world_size()
    if ranks == 1:
        yield from map(work, items)
        return
    for first in range(0, len(items), ranks):
        mine = first + rank()
        outcome: Any = None
        try:
            if mine < len(items):
                outcome = work(items[mine])
        except Exception as error:  # raised on every rank below, or the others would hang
            outcome = error
        outcomes: list[Any] = [None] * ranks
        dist.all_gather_object(outcomes, outcome, _patient_group(dist.group.WORLD))
        for result in outcomes[: len(items) - first]:
            if isinstance(result, Exception):
                raise result
            yield result


def wait_for_ranks() -> None:
    """Wait for every rank, however long one works alone, as rank 0 does when it writes."""
    if world_size() > 1:
        dist.barrier(_patient_group(dist.group.WORLD))


@lru_cache(maxsize=1)
def _patient_group(world: object) -> Any:
    """The ranks of `world`, joined on the host and without its limit on waiting.

    Shared work may be very uneven. A rank that dies is still noticed, as its connections close.
    """
    return dist.new_group(backend="gloo", timeout=_PATIENCE)
