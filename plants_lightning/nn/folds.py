"""Period folds: inputs without a unit, and simple forecasts, each from the steps so far alone.

Folding a series at a period lays its cycles on top of each other. A fold's value at a step is
a fading mean of the steps of that phase, so it carries far more history than the encoders reach.
NaN stands for whatever is not known yet, and becomes zero only on the way out.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

INPUTS = 39
CANDIDATES = 34
DESCRIPTORS = 9

_LEVEL_MEMORIES = (2, 6, 20, 80, 500)  # in steps
_SLOPE_MEMORIES = (2, 6, 24, 300)
_FOLD_MEMORIES = (1.001, 2.5, 12)  # in cycles: the last one, the recent ones, the usual one
_SKILL_MEMORY = 100
_LEAST_LONG_CYCLES = 1.25  # until a cycle has begun to repeat, nothing speaks for it
_FAR = 30  # scales, beyond which zero is no guide to a forecast


class Folds:
    """What is known at each step of some series.

    Args:
        x: Raw (n, time), NaN where missing.
        periods: (n, 2), the steps in each series' season and in a longer cycle; 1 for none.

    Attributes:
        last: (n, time), the latest value.
        age: (n, time), the number of values so far.
        scale: (n, time), the usual change from step to step; NaN until there has been one.
    """

    def __init__(self, x: Tensor, periods: Tensor) -> None:
        self.x = x = x.double()
        steps, seen = torch.arange(x.shape[1], device=x.device), ~x.isnan()
        latest = torch.where(seen, steps, -1).cummax(dim=1).values
        self.last, self._waited = at_steps(x, latest), steps - latest
        self.age = seen.cumsum(dim=1).double()
        self._change = x - _lagged(self.last, 1)
        self._sizes = fading_means(self._change.abs(), (5, 40, 1000))
        scale = 0.75 * self._sizes[1] + 0.25 * self._sizes[2]
        self.scale = scale.where(scale > 0, torch.nan)
        self._levels = fading_means(x, _LEVEL_MEMORIES)
        self._never_negative = (x < 0).cumsum(dim=1) == 0
        self._season = _Cycle(x, periods[:, :1], self.age, self._never_negative)
        self._long = _Cycle(x, periods[:, 1:], self.age, self._never_negative)
        season = self._season.period
        self._slopes = fading_means((x - _lagged(self.last, season)) / season, _SLOPE_MEMORIES)
        self._long_levels = fading_means(self._season.level, (4,), self._long.period)[0]

    def inputs(self, first: int = 0) -> Tensor:
        """Float32 (n, steps from the `first`, INPUTS), for the encoder."""
        x, season = self.x, self._season
        moves = [self._change, *(self.last - self._levels), *(self._slopes * season.period.sqrt())]
        moves += [*season.moves(), *self._long.moves()]
        straying = fading_means((x - _lagged(self._levels[1], 1)).abs(), (_SKILL_MEMORY,))[0]
        sizes = [self._sizes[0], self._sizes[2], straying, *season.errors(), *self._long.errors()]
        is_zero = (x == 0).double().where(~x.isnan(), torch.nan)
        facts = [is_zero, fading_means(is_zero, (30,))[0], self._never_negative]

        def cut(tracks: Sequence[Tensor]) -> Tensor:
            return torch.stack([track.expand_as(x)[:, first:].double() for track in tracks], -1)

        scale = self.scale[:, first:, None]
        counts = cut([self._waited, self.age, season.period, self._long.period]).float()
        parts = [
            squashed(cut(moves) / scale),
            squashed(cut([self.last]) / scale).clamp(-6, 6) / 3,
            ((cut(sizes) / scale).float() + 0.02).log(),
            cut(facts).float(),
            counts.clamp(max=1500).log1p() / 3,
        ]
        return torch.cat(parts, dim=-1).nan_to_num(0, 0, 0)

    def ahead(self, origins: Tensor, leads: Tensor) -> tuple[Tensor, Tensor]:
        """What bears on the step `leads` after `origins`, which are both (n, pairs).

        Returns:
            Float32 (n, pairs, CANDIDATES): moves from the last value, in scales, of which a
            forecast is a weighted sum. And (n, pairs, DESCRIPTORS) on the lead and its phase.
        """
        season, long = self._season, self._long
        last, scale = at_steps(self.last, origins), at_steps(self.scale, origins)
        of_season, season_facts = season.ahead(origins, leads, last)
        of_long, long_facts = long.ahead(origins, leads, last)
        of_long[0] = of_long[0] - of_season[0].nan_to_num()
        slopes = at_steps(self._slopes, origins)
        reach = 4 * slopes.new_tensor(_SLOPE_MEMORIES)[:, None, None] + season.period
        centred = origins - (-leads - season.period // 2) % long.period
        of_long[-1] = at_steps(self._long_levels, centred)
        of_long[-1] -= at_steps(self._long_levels, origins - long.period)
        repeats = at_steps(self.age, origins) >= _LEAST_LONG_CYCLES * long.period
        moves = [
            *(at_steps(self._levels, origins) - last),
            *(slopes * leads / (1 + leads / reach)),
            (-last).where(last.abs() < _FAR * scale, 0),
            *of_season,
            slopes[2] * (-leads % season.period),  # undoes the trend within a fold
            *(torch.stack([*of_long, slopes[3] * (-leads % long.period)]) * repeats),
        ]
        spreads = torch.stack([season_facts[0], long_facts[0]], -1) / scale[..., None]
        facts = [leads.log() / 3, 1 / leads, leads.sqrt() / 10, *season_facts[1:], *long_facts[1:]]
        described = torch.cat([(spreads + 0.02).log().float(), torch.stack(facts, -1).float()], -1)
        candidates = (torch.stack(moves, -1) / scale[..., None]).float()
        return candidates.nan_to_num(0, 0, 0), described.nan_to_num(0, 0, 0)


class _Cycle:
    """The folds at one (n, 1) period. Each is (memories, n, time), and each track (n, time)."""

    def __init__(self, x: Tensor, period: Tensor, age: Tensor, never_negative: Tensor) -> None:
        self.period, self._x, self._age, self._never_negative = period, x, age, never_negative
        self._folds = fading_means(x, _FOLD_MEMORIES, period)
        self._means = _trailing_means(self._folds, period)
        self.level = self._means[0]
        self._residuals = x - self.level - _lagged(self._folds - self._means, period)
        self._anomalies = fading_means(self._residuals[2], (1.001, 4))
        self._spread = fading_means(self._residuals[1].abs(), (8,), period)[0]

    def moves(self) -> list[Tensor]:
        growth = self.level - _lagged(self.level, self.period)
        return [self._x - self.level, growth, *self._residuals]

    def errors(self) -> Tensor:
        """How well the folds have done lately, which tells whether the period is real."""
        last, _, usual = self._residuals
        misses = torch.stack([self._x - self.level, last, usual, usual - _lagged(usual, 1)])
        return fading_means(misses.abs(), (_SKILL_MEMORY,))[0]

    def ahead(
        self, origins: Tensor, leads: Tensor, last: Tensor
    ) -> tuple[list[Tensor], list[Tensor]]:
        """This period's share of `Folds.ahead`, in the data's units."""
        period = self.period

        def same_phase(track: Tensor, shift: Tensor | int = 0) -> Tensor:
            return at_steps(track, origins - (-leads - shift) % period)

        means, folds = at_steps(self._means, origins), same_phase(self._folds)
        level, (latest, recent, usual) = means[0], folds - means
        anomalies = at_steps(self._anomalies, origins)
        near, far = (
            (same_phase(self._folds[2], width) + same_phase(self._folds[2], -width)) / 2 - folds[2]
            for width in (1, period // 16 + 2)
        )
        # A season's swing may grow with the level.
        positive = at_steps(self._never_negative.double(), origins)
        growth = (level / means[2] - 1).clamp(-1, 3) * positive
        rise = (folds[2] / at_steps(self._folds[2], origins) - 1).clamp(-1, 3) * positive
        moves = [level + usual - last, *anomalies, latest - usual, recent - usual, near, far]
        moves += [usual * growth, anomalies[0] * rise, level - last]
        moves.append(same_phase(self._folds[2], 1) - same_phase(self._folds[2], -1))
        cycles = (at_steps(self._age, origins) / period).clamp(max=20).log1p()
        turn = torch.cos(2 * torch.pi * (leads % period) / period)
        return moves, [same_phase(self._spread), cycles, turn]


def fading_means(x: Tensor, memories: Sequence[float], period: Tensor | int = 1) -> Tensor:
    """(memories, ..., n, time): exponentially weighted means of every `period`-th step so far.

    The recurrence is unrolled by doubling its stride, which takes few operations on any device.
    """
    decay = 1 - 1 / x.new_tensor(memories).reshape(-1, *[1] * (x.ndim + 1))
    sums = torch.stack([x.nan_to_num(), (~x.isnan()).to(x.dtype)])
    sums = sums.expand(len(memories), *sums.shape)
    stride = 1
    while stride < min(x.shape[-1], 10 * max(memories) + 30):
        sums = torch.addcmul(sums, decay**stride, _lagged(sums, stride * period, 0.0))
        stride *= 2
    return sums[:, 0] / sums[:, 1]


def _trailing_means(x: Tensor, period: Tensor) -> Tensor:
    sums = torch.stack([x.nan_to_num(), (~x.isnan()).to(x.dtype)]).cumsum(dim=-1)
    total, count = sums - _lagged(sums, period, 0.0)
    return total / count.where(count > 0, torch.nan)


def _lagged(x: Tensor, lag: Tensor | int, before: float = torch.nan) -> Tensor:
    if isinstance(lag, int):
        return functional.pad(x, (lag, -lag), value=before)
    return at_steps(x, torch.arange(x.shape[-1], device=x.device) - lag, before)


def at_steps(x: Tensor, steps: Tensor, before: float = torch.nan) -> Tensor:
    """(..., n, time) at each series' own (n, any) steps, and `before` ahead of the first."""
    found = x.gather(-1, steps.clamp(min=0).expand(*x.shape[:-1], -1))
    return found.masked_fill_(steps < 0, before)


def squashed(x: Tensor) -> Tensor:
    """Float32, and like a logarithm away from zero."""
    x = x.float()
    return x.sign() * x.abs().log1p()
