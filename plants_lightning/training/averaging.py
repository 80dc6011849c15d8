"""The running means over training steps, from which embeddings are made."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from plants_lightning.errors import InputError
from plants_lightning.objective.losses import spread
from plants_lightning.objective.window_stack import WindowStack


@torch.no_grad()
def average_in(averaged: nn.Module, trained: nn.Module, count: int, power: float = 0) -> None:
    """Make `averaged` the mean of `count` sets of weights, of which `trained` has the last.

    Set t counts by about t**power.

    Raises:
        InputError: If `trained` has gained or lost parameters, as pruning makes it do.
    """
    means, latest = dict(averaged.named_parameters()), dict(trained.named_parameters())
    if means.keys() != latest.keys():
        raise InputError(
            f"The encoders' parameters have changed ({min(means.keys() ^ latest.keys())}), so "
            "they cannot be averaged. Prune or wrap a custom encoder before passing it to PLanTS, "
            "or change the copy that model.backbone() returns."
        )
    weights = [latest[name].to(mean.dtype) for name, mean in means.items()]
    torch._foreach_lerp_(list(means.values()), weights, _share_of_last(count, power))
    for old, new in zip(averaged.buffers(), trained.buffers(), strict=True):
        old.copy_(new)


@torch.no_grad()
def part_spreads(stacks: Sequence[WindowStack]) -> dict[str, Tensor]:
    """The spread of the state vectors and of the transition vectors, averaged over the windows.

    It is empty for a model that has one part only.
    """
    spreads = []
    for stack in stacks:
        if stack.transitions is None:
            return {}
        parts, valid = (stack.states, stack.transitions), stack.valid.flatten(1)
        spreads.append(torch.stack([spread(part.flatten(1, 2), valid) for part in parts]))
    states, transitions = torch.cat(spreads, dim=1).mean(dim=1)
    return {"state_spread": states, "transition_spread": transitions}


def average_spreads(
    means: Tensor, spreads: Tensor, count: int, wild: bool, power: float = 0
) -> None:
    """Add a step's spreads to their means, unless it overflowed, as float16 may at any step.

    Args:
        means: (2,), changed in place.
        spreads: (2,), of the state and the transition part.
        count: The steps in the means, with this one.
        wild: Whether the batch held a wild reading. That inflates both spreads, so then only
            their ratio counts, or one batch would outweigh many.
        power: As in `average_in`.
    """
    spreads = spreads.to(means)
    if wild and count > 1:
        spreads = spreads * (means.sum() / spreads.sum())
    means.lerp_(torch.where(spreads.isfinite().all(), spreads, means), _share_of_last(count, power))


def _share_of_last(count: int, power: float) -> float:
    """For a whole power, step t then counts by t (t + 1) ... (t + power - 1)."""
    return (power + 1) / (count + power)
