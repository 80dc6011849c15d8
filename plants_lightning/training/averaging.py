"""The running means over training steps, from which embeddings are made."""

import torch
from torch import Tensor, nn

from plants_lightning.errors import InputError


@torch.no_grad()
def average_in(averaged: nn.Module, trained: nn.Module, count: int) -> None:
    """Make `averaged` the mean of `count` sets of weights, of which `trained` has the last."""
    means, latest = dict(averaged.named_parameters()), dict(trained.named_parameters())
    if means.keys() != latest.keys():
        raise InputError(
            f"The encoders' parameters have changed ({min(means.keys() ^ latest.keys())}), so "
            "they cannot be averaged. Prune or wrap a custom encoder before passing it to PLanTS, "
            "or change the copy that model.backbone() returns."
        )
    weights = [latest[name].to(mean.dtype) for name, mean in means.items()]
    torch._foreach_lerp_(list(means.values()), weights, 1 / count)
    for old, new in zip(averaged.buffers(), trained.buffers(), strict=True):
        old.copy_(new)


def average_spreads(means: Tensor, spreads: Tensor, count: int) -> None:
    """Add a step's spreads to their means, unless it overflowed, as float16 may at any step."""
    spreads = spreads.to(means)
    means.lerp_(torch.where(spreads.isfinite().all(), spreads, means), 1 / count)
