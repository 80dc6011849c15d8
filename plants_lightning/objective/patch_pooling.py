"""Cutting (n, time, features) into patches, and pooling each patch to one vector."""

from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional

PatchPooling = Literal["max", "mean", "flatten"]


def cut_patches(x: Tensor, window: int, fill: float) -> Tensor:
    """(n, time, features) -> (n, patches, window, features); `fill` completes the last."""
    missing_steps = -x.shape[1] % window
    padded = functional.pad(x, (0, 0, 0, missing_steps), value=fill)
    return padded.unflatten(1, (-1, window))


def pool_patches(
    z: Tensor, observed: Tensor | None, windows: Sequence[int], how: PatchPooling
) -> list[Tensor]:
    """Pool each patch to one vector, once for each window.

    A patch with no observed step gives an arbitrary finite vector, which the losses leave out.

    Args:
        z: (n, time, features).
        observed: (n, time), or None when every step is.
        windows: The patch lengths.
        how: "max" and "mean" keep the number of features; "flatten" joins a patch's steps.

    Returns:
        An (n, patches, size) tensor for each window.
    """
    if how == "max":
        return _patch_maxima(z, observed, windows)
    weights = torch.ones_like(z[..., :1]) if observed is None else observed[..., None].to(z.dtype)
    z = z * weights
    if how == "flatten":
        return [cut_patches(z, window, 0).flatten(2) for window in windows]
    return [
        cut_patches(z, window, 0).sum(2) / cut_patches(weights, window, 0).sum(2).clamp_min(1)
        for window in windows
    ]


def _patch_maxima(z: Tensor, observed: Tensor | None, windows: Sequence[int]) -> list[Tensor]:
    """Finds the positions first, so that the backward pass is one scatter for all windows."""
    by_time = z.transpose(0, 1)
    values = by_time.detach()
    if observed is not None:
        values = values.masked_fill(~observed.T[..., None], torch.finfo(z.dtype).min)
    # As a channels-last image, this is the one pooling kernel that CPUs vectorise.
    image = values.reshape(1, len(values), 1, -1).permute(0, 3, 1, 2)
    positions = []
    for window in windows:
        _, steps = functional.max_pool2d(image, (window, 1), ceil_mode=True, return_indices=True)
        positions.append(steps.permute(0, 2, 3, 1).reshape(-1, *values.shape[1:]))
    maxima = by_time.gather(0, torch.cat(positions)).transpose(0, 1)
    return list(maxima.split([len(steps) for steps in positions], dim=1))
