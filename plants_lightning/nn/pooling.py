"""Pooling (n, time, features) over time. Steps that are not observed stay out."""

import torch
from torch import Tensor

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
