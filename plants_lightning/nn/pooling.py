"""Pooling (n, time, features) over time. Steps that are not observed stay out."""

import math

import torch
from torch import Tensor

SEGMENTS = 4


def observed_steps(x: Tensor) -> Tensor:
    """(n, time, channels) -> (n, time): whether any channel has a value."""
    return ~x.isnan().all(dim=-1)


def max_pool(z: Tensor, observed: Tensor) -> Tensor:
    """Each feature's maximum over the `observed` (n, time) steps; -inf if there are none."""
    return z.masked_fill(~observed[..., None], -torch.inf).amax(dim=1)


def mean_pool(z: Tensor, observed: Tensor) -> Tensor:
    """Each feature's mean over the `observed` (n, time) steps; 0 if there are none."""
    total = z.masked_fill(~observed[..., None], 0).sum(dim=1)
    return total / observed.sum(dim=1, keepdim=True).clamp_min(1)


def rich_pool(z: Tensor, observed: Tensor, levels: Tensor) -> Tensor:
    """Many statistics of each feature, side by side.

    In order, they are the maximum, minimum and mean, the mean absolute change, the share of
    steps above each level, the maxima of four segments, and the means of those segments.

    Args:
        z: (n, time, features).
        observed: (n, time), with at least one observed step in each series.
        levels: (count, features), the thresholds for the shares.

    Returns:
        (n, (12 + count) * features).
    """
    return torch.stack(
        [_statistics(steps[seen], levels) for steps, seen in zip(z, observed, strict=True)]
    )


def _statistics(z: Tensor, levels: Tensor) -> Tensor:
    change = z.diff(dim=0).abs_().sum(dim=0) / max(len(z) - 1, 1)
    shares = [(z - level).sign_().clamp_(min=0).mean(dim=0) for level in levels]
    segments = [_segment(z, number) for number in range(SEGMENTS)]
    maxima = torch.stack([segment.amax(dim=0) for segment in segments])
    means = [segment.mean(dim=0) for segment in segments]
    whole = [maxima.amax(dim=0), z.amin(dim=0), z.mean(dim=0), change]
    return torch.cat([*whole, *shares, *maxima, *means])


def _segment(z: Tensor, number: int) -> Tensor:
    """Rounding outwards leaves no segment empty, however short the series."""
    start = math.floor(number * len(z) / SEGMENTS)
    stop = math.ceil((number + 1) * len(z) / SEGMENTS)
    return z[start:stop]
