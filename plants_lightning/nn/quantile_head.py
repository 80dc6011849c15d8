"""The quantiles of hidden steps, from what the encoder made of the steps beside them."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from .folds import CANDIDATES, DESCRIPTORS, Folds, at_steps, squashed

LEVELS = (0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975)
MEDIAN = LEVELS.index(0.5)
_GAP_CANDIDATES, _GAP_DESCRIPTORS = 7, 6


@dataclass(frozen=True)
class Reading:
    """Series after one pass of a causal encoder. Any of its steps can be a forecast's origin.

    Attributes:
        folds: Of the series.
        states: (n, steps, width), the encoder's output from the step `first` on.
        first: The earlier steps are known through the folds alone.
    """

    folds: Folds
    states: Tensor
    first: int

    @classmethod
    def of(cls, encoder: nn.Module, x: Tensor, periods: Tensor, first: int = 0) -> Self:
        """Read raw (n, time) series, whose (n, 2) `periods` are as in `Folds`."""
        folds = Folds(x, periods)
        return cls(folds, encoder(folds.inputs(first)), first)

    def states_at(self, steps: Tensor) -> Tensor:
        """(n, pairs, width) for (n, pairs)."""
        rows = torch.arange(len(steps), device=steps.device)[:, None]
        return self.states[rows, steps - self.first]


class QuantileHead(nn.Module):
    """Gives the `LEVELS` of hidden steps, in the data's units and in float64.

    Args:
        width: Of the encoder's output, and of the layers here.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.ahead = _Mixer(CANDIDATES, DESCRIPTORS, width)
        self.sides = nn.Linear(2 * width, width)
        self.between = _Mixer(_GAP_CANDIDATES, _GAP_DESCRIPTORS, width)

    def forecast(self, reading: Reading, origins: Tensor, leads: Tensor) -> Tensor:
        """(n, pairs, levels) of the step `leads` after `origins`, which are both (n, pairs)."""
        return self._forecast(reading, origins, leads)[0]

    def fill(self, reading: Reading, origins: Tensor, leads: Tensor) -> Tensor:
        """(n, pairs, levels) of steps within gaps, from the forecasts of both sides.

        Args:
            reading: Of n series, and then of the same n backwards.
            origins: (2 n, pairs), the last step before each gap, in either direction.
            leads: (2 n, pairs), from there to the hidden step.
        """
        span = leads + _opposite(leads)
        share = leads / span
        last = at_steps(reading.folds.last, origins).nan_to_num()
        scale = at_steps(reading.folds.scale, origins).nan_to_num()
        scale = (scale + _opposite(scale)) / 2
        line = last * _opposite(share) + _opposite(last) * share
        quantiles, hidden = self._forecast(reading, origins, leads)
        with torch.no_grad():
            # As for a random walk, a forecast is bent so as to meet the gap's other side.
            miss = _opposite(last) - self.forecast(reading, origins, span)[..., MEDIAN]
            bridge = quantiles[..., MEDIAN] + miss * share - line
            bow = share * _opposite(share)
            unit = scale.where(scale > 0, 1)
            moves = torch.stack([bridge, miss * share, miss * bow], -1) / unit[..., None]
            rise = _forwards((_opposite(last) - last) * bow / unit)[..., None]
            spread = (quantiles[..., -2] - quantiles[..., 1]) / unit
            facts = torch.stack([leads.log() / 3, 1 / leads, (spread + 0.02).log()], -1)
        candidates = torch.cat([_side_by_side(moves), rise], -1).float()
        context = self.sides(_side_by_side(hidden))
        offsets, _ = self.between(context, candidates, _side_by_side(facts).float())
        return _forwards(line)[..., None] + _forwards(scale)[..., None] * offsets

    def _forecast(self, reading: Reading, origins: Tensor, leads: Tensor) -> tuple[Tensor, Tensor]:
        folds = reading.folds
        offsets, hidden = self.ahead(reading.states_at(origins), *folds.ahead(origins, leads))
        last, scale = (at_steps(track, origins).nan_to_num() for track in (folds.last, folds.scale))
        return last[..., None] + scale[..., None] * offsets, hidden


class _Mixer(nn.Module):
    """The median is a weighted sum of simple forecasts, so a small network need only judge them."""

    def __init__(self, candidates: int, descriptors: int, width: int) -> None:
        super().__init__()
        self.entry = nn.Linear(candidates + descriptors, width)
        self.block = nn.Sequential(
            nn.GELU(), nn.Linear(width, width), nn.GELU(), nn.Linear(width, width)
        )
        self.norm = nn.LayerNorm(width)
        self._outputs = [candidates, 1, 1, len(LEVELS) - 1]
        self.exit = nn.Linear(width, sum(self._outputs))
        for parameter in self.exit.parameters():  # it starts from the simplest forecast
            nn.init.zeros_(parameter)

    def forward(
        self, context: Tensor, candidates: Tensor, descriptors: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Rising (..., levels) in the candidates' unit, and the last hidden layer."""
        hidden = context + self.entry(torch.cat([squashed(candidates), descriptors], dim=-1))
        hidden = functional.gelu(self.norm(hidden + self.block(hidden)))
        weights, log_size, shift, steps = self.exit(hidden).split(self._outputs, dim=-1)
        size = log_size.clamp(-8, 8).exp()
        median = 0.3 * (weights * candidates).sum(dim=-1, keepdim=True) + size * shift
        rising = functional.pad(functional.softplus(steps).cumsum(dim=-1), (1, 0))
        return median + size * (rising - rising[..., MEDIAN, None]), hidden


def _opposite(rows: Tensor) -> Tensor:
    return rows.roll(len(rows) // 2, dims=0)


def _forwards(rows: Tensor) -> Tensor:
    return rows[: len(rows) // 2]


def _side_by_side(rows: Tensor) -> Tensor:
    return torch.cat(rows.chunk(2), dim=-1)
