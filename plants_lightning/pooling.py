"""Pooling (n, time, features) over time. Steps that are not observed stay out."""

from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional

PatchPooling = Literal["max", "mean", "flatten"]
SEGMENTS = 4


def observed_steps(x: Tensor) -> Tensor:
    """(n, time, channels) -> (n, time): whether any channel has a value."""
    return ~x.isnan().all(dim=-1)


def max_pool(z: Tensor, observed: Tensor) -> Tensor:
    return z.masked_fill(~observed[..., None], -torch.inf).amax(dim=1)


def mean_pool(z: Tensor, observed: Tensor) -> Tensor:
    total = z.masked_fill(~observed[..., None], 0).sum(dim=1)
    return total / observed.sum(dim=1, keepdim=True).clamp_min(1)


def rich_pool(z: Tensor, observed: Tensor, levels: Tensor) -> Tensor:
    """Many statistics of each feature, side by side; the first block is the maximum.

    They are the maximum, minimum and mean, the mean absolute change, the share of steps above
    each of `levels` (count, features), and the maximum and mean of four segments.
    """
    return torch.stack(
        [_statistics(steps[seen], levels) for steps, seen in zip(z, observed, strict=True)]
    )


def _statistics(z: Tensor, levels: Tensor) -> Tensor:
    change = z.diff(dim=0).abs_().sum(dim=0) / max(len(z) - 1, 1)
    shares = [(z - level).sign_().clamp_(min=0).mean(dim=0) for level in levels]
    # Rounding outwards leaves no segment empty, however short the series.
    segments = [
        z[k * len(z) // SEGMENTS : -(-(k + 1) * len(z) // SEGMENTS)] for k in range(SEGMENTS)
    ]
    maxima = torch.stack([segment.amax(dim=0) for segment in segments])
    means = [segment.mean(dim=0) for segment in segments]
    whole = [maxima.amax(dim=0), z.amin(dim=0), z.mean(dim=0), change]
    return torch.cat([*whole, *shares, *maxima, *means])


def cut_patches(x: Tensor, window: int, fill: float) -> Tensor:
    """(n, time, features) -> (n, patches, window, features); `fill` completes the last."""
    return functional.pad(x, (0, 0, 0, -x.shape[1] % window), value=fill).unflatten(1, (-1, window))


def pool_patches(
    z: Tensor, observed: Tensor | None, windows: Sequence[int], how: PatchPooling
) -> list[Tensor]:
    """For each window, (n, time, features) -> (n, patches, size).

    `observed` is None when every step is. A patch with no observed step gives an arbitrary
    finite vector, which the losses leave out.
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
    positions = [
        functional.max_pool2d(image, (window, 1), ceil_mode=True, return_indices=True)[1]
        .permute(0, 2, 3, 1)
        .reshape(-1, *values.shape[1:])
        for window in windows
    ]
    maxima = by_time.gather(0, torch.cat(positions)).transpose(0, 1)
    return list(maxima.split([len(steps) for steps in positions], dim=1))
