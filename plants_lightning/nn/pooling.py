"""Pooling (n, time, features) over time. Steps that are not observed stay out."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

SEGMENTS = 4
_CPU_VALUES = 1 << 19  # so many stay in the cache from one statistic to the next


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
    return _over_observed_steps(_statistics, z, observed, levels)


def level_pool(z: Tensor, observed: Tensor, levels: Tensor) -> Tensor:
    """Statistics of how each feature lies about its levels, wherever in the series it does so.

    In order, they are the maximum and minimum, the mean absolute change, the share of steps above
    each level, the mean excess over the highest level, and the mean shortfall below the lowest.
    The arguments are those of `rich_pool`.

    Returns:
        (n, (5 + count) * features).
    """
    return _over_observed_steps(_level_statistics, z, observed, levels)


def traceable_level_pool(z: Tensor, observed: Tensor, levels: Tensor) -> Tensor:
    """As `level_pool` with no branch on the data. Gives (n, statistics, features)."""
    places = torch.arange(z.shape[1], device=z.device).expand_as(observed)
    steps = observed_at(z, observed, places)
    changes = steps - steps.index_select(1, (places[0] - 1).clamp_min(0))
    within = places < observed.sum(dim=1, keepdim=True)
    above = [(steps > level).to(z.dtype) for level in levels]
    averaged = [*above, (steps - levels[-1]).relu(), (levels[0] - steps).relu()]
    whole = [steps.amax(dim=1), steps.amin(dim=1), mean_pool(changes.abs(), within & (places > 0))]
    return torch.stack([*whole, *(mean_pool(part, within) for part in averaged)], dim=1)


def observed_at(z: Tensor, observed: Tensor, places: Tensor) -> Tensor:
    """The (n, count, features) at (n, count) `places` of each series once its gaps are closed.

    A place beyond either end gives the step at that end.
    """
    time = z.shape[1]
    steps = torch.arange(time, device=z.device)
    observed_first = torch.where(observed, steps, steps + time).argsort(dim=1)
    places = places.minimum(observed.sum(dim=1, keepdim=True) - 1).clamp_min(0)
    rows = torch.arange(z.shape[0], device=z.device)[:, None]
    return z[rows, observed_first.gather(1, places)]


def window_means(values: Tensor, first: int, stop: int) -> Tensor:
    """At each step t of (..., time, features), the mean over the steps from t + first to t + stop.

    The last of those is left out, as in a slice. Windows are cut at the ends of the series.
    """
    steps = torch.arange(values.shape[-2], device=values.device)
    return window_means_at(steps, running_sums(values), first, stop)


def running_sums(values: Tensor) -> Tensor:
    """(..., time, features) -> (..., time + 1, features): the sum of the steps before each."""
    return functional.pad(values.cumsum(dim=-2), (0, 0, 1, 0))


def window_means_at(steps: Tensor, sums: Tensor, first: int, stop: int) -> Tensor:
    """As `window_means`, at (n,) steps alone and from the `running_sums` of the values."""
    time = sums.shape[-2] - 1
    starts = (steps + first).clamp(0, time - 1)
    stops = (steps + stop).clamp(max=time).maximum(starts + 1)
    return (sums[..., stops, :] - sums[..., starts, :]) / (stops - starts)[:, None]


def _over_observed_steps(
    statistics: Callable[[Tensor, Tensor], list[Tensor]],
    z: Tensor,
    observed: Tensor,
    levels: Tensor,
) -> Tensor:
    """`statistics` takes (n, time, features) without gaps, and gives a list of (n, features)."""
    if observed.all():
        parts = list(z.split(max(1, _CPU_VALUES // z[0].numel()))) if z.is_cpu else [z]
    else:
        parts = [steps[seen][None] for steps, seen in zip(z, observed, strict=True)]
    return torch.cat([torch.cat(statistics(part, levels), dim=1) for part in parts])


def _mean_change(z: Tensor) -> Tensor:
    changes = z.diff(dim=1)
    return changes.abs_().sum(dim=1) / max(changes.shape[1], 1)


def _shares_above(z: Tensor, levels: Tensor) -> list[Tensor]:
    # Comparing straight into floats is several times as fast as counting booleans.
    above = torch.empty_like(z)
    return [torch.gt(z.detach(), level, out=above).mean(dim=1) for level in levels]


def _level_statistics(z: Tensor, levels: Tensor) -> list[Tensor]:
    excess = (z - levels[-1]).relu_().mean(dim=1)
    shortfall = (levels[0] - z).relu_().mean(dim=1)
    whole = [z.amax(dim=1), z.amin(dim=1), _mean_change(z)]
    return [*whole, *_shares_above(z, levels), excess, shortfall]


def _statistics(z: Tensor, levels: Tensor) -> list[Tensor]:
    segments = [_segment(z, number) for number in range(SEGMENTS)]
    maxima = [segment.amax(dim=1) for segment in segments]
    means = [segment.mean(dim=1) for segment in segments]
    whole = [torch.stack(maxima).amax(dim=0), z.amin(dim=1), z.mean(dim=1)]
    return [*whole, _mean_change(z), *_shares_above(z, levels), *maxima, *means]


def _segment(z: Tensor, number: int) -> Tensor:
    """Rounding outwards leaves no segment empty, however short the series."""
    start = math.floor(number * z.shape[1] / SEGMENTS)
    stop = math.ceil((number + 1) * z.shape[1] / SEGMENTS)
    return z[:, start:stop]
