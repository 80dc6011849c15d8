"""Cutting (n, time, features) into patches, and pooling each patch to one vector."""

from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional

PatchPooling = Literal["max", "mean", "flatten"]


def cut_patches(x: Tensor, window: int, fill: float) -> Tensor:
    """(n, time, features) -> (n, patches, window, features); `fill` completes the last."""
    if missing_steps := -x.shape[1] % window:
        x = functional.pad(x, (0, 0, 0, missing_steps), value=fill)
    return x.view(len(x), -1, window, x.shape[2])


def valid_patches(observed: Tensor, windows: Sequence[int]) -> Tensor:
    """(n, time) -> (windows, n, most patches): whether a patch has an observed step."""
    time = observed.shape[1]
    most = -(-time // min(windows))
    patches = torch.arange(most + 1, device=observed.device)  # a copy from the host would wait
    edges = torch.cat([patches * window for window in windows]).clamp(max=time)
    seen_before = functional.pad(observed.cumsum(dim=1), (1, 0))
    at_edges = seen_before.index_select(1, edges)
    return at_edges.view(-1, len(windows), most + 1).diff().bool().transpose(0, 1)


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
    return [stack[0] for stack in pool_stacks(z, observed, [[window] for window in windows], how)]


def pool_stacks(
    z: Tensor, observed: Tensor | None, groups: Sequence[Sequence[int]], how: PatchPooling
) -> list[Tensor]:
    """As `pool_patches`, giving (windows, n, most patches, size) for each group of windows.

    Only "max" takes groups of several.
    """
    if how == "max":
        return _patch_maxima(z, observed, groups)
    weights = torch.ones_like(z[..., :1]) if observed is None else observed[..., None].to(z.dtype)
    z = z * weights
    stacks = []
    for (window,) in groups:
        patches = cut_patches(z, window, 0)[None]
        if how == "flatten":
            stacks.append(patches.flatten(3))
        else:
            stacks.append(patches.sum(3) / cut_patches(weights, window, 0).sum(2).clamp_min(1))
    return stacks


def _patch_maxima(
    z: Tensor, observed: Tensor | None, groups: Sequence[Sequence[int]]
) -> list[Tensor]:
    """Finds the positions first, so that the backward pass is one scatter for all windows."""
    count, _, features = z.shape
    values = z.detach()
    if observed is not None:
        values = values.masked_fill(~observed[..., None], torch.finfo(z.dtype).min)
    # As a channels-last image, this is the one pooling kernel that CPUs vectorise.
    image = values.unsqueeze(2).permute(0, 3, 1, 2)
    positions, sizes = [], []
    for windows in groups:
        peaks = [
            functional.max_pool2d(image, (window, 1), ceil_mode=True, return_indices=True)[1]
            for window in windows
        ]
        peaks = [steps.permute(0, 2, 3, 1) for steps in peaks]
        longest = max(peaks, key=lambda steps: steps.shape[1])
        for steps in peaks:
            positions.append(steps)
            if steps.shape != longest.shape:
                positions.append(longest[:, steps.shape[1] :])  # any will do as padding
        sizes.append(len(windows) * longest.shape[1])
    maxima = z.gather(1, torch.cat(positions, dim=1).view(count, -1, features))
    stacks = maxima.split(sizes, dim=1) if len(sizes) > 1 else [maxima]
    return [
        stack.view(count, len(windows), -1, features).transpose(0, 1)
        for stack, windows in zip(stacks, groups, strict=True)
    ]
