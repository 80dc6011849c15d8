"""The base model at work: the quantiles of future and of missing steps, for series of any size."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import cache
from typing import Any, Self, cast

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri
from torch import Tensor, nn

from plants_lightning.data.crops import pad_series
from plants_lightning.data.sampling import evenly
from plants_lightning.module import PLanTS
from plants_lightning.nn.encoders import DilatedEncoder
from plants_lightning.nn.quantile_head import LEVELS, MEDIAN, Reading
from plants_lightning.objective.hidden_steps import HiddenSteps
from plants_lightning.storage.checkpoints import BASE_CHECKPOINT

from .embedder import length_batches

Periods = tuple[int, int]
"""The steps in a season and in a longer cycle; 1 for none."""

_LEAST_HISTORY = 1536  # it was trained on about that many steps at most
_BATCH_STEPS = 1 << 14
_BATCH_PAIRS = 1 << 13
_TRIALS, _LEAST_TRIALS = 1024, 128
_SHARES = np.linspace(0, 1, 5)


class BaseNetwork(nn.Module):
    """The encoder and head of a folded model, on the CPU. It takes raw (time,) series."""

    def __init__(self, encoder: DilatedEncoder, objective: HiddenSteps) -> None:
        super().__init__()
        self.encoder, self.objective = encoder, objective

    @classmethod
    def of(cls, model: Any = None) -> Self:
        """A copy of the network of `model` if that is folded, and else of the shipped one."""
        model = model if is_folded(model) else _shipped()
        network = cls(*deepcopy((model.encoders["state"], model.objective)))
        return network.to("cpu", torch.float32).eval()

    @classmethod
    def from_state(cls, state: Mapping[str, Tensor]) -> Self:
        """The inverse of `state_dict`, for a network that began as the shipped one."""
        network = cls.of()
        network.load_state_dict(state)
        return network

    @torch.no_grad()
    def forecast(
        self,
        series: Sequence[np.ndarray],
        origins: Sequence[np.ndarray],
        leads: np.ndarray,
        periods: Periods,
    ) -> list[np.ndarray]:
        """For each series, (its sorted origins, leads, LEVELS), from the steps up to each origin.

        After a single value there is no spread, so all but the median is NaN.
        """
        found = [np.empty((len(each), len(leads), len(LEVELS))) for each in origins]
        pieces = [
            (series[row][start : each[places[-1]] + 1], each[places] - start, row, places)
            for row, each in enumerate(origins)
            for start, places in _histories(each, periods)
        ]
        pieces.sort(key=lambda piece: len(piece[0]))
        sizes = [max(len(values), len(at) * len(leads) // 4) for values, at, *_ in pieces]
        for batch in length_batches(sizes, _BATCH_STEPS) if pieces else ():
            values, at, rows, places = zip(*(pieces[index] for index in batch), strict=True)
            quantiles = self._forecast(values, at, leads, periods)
            for row, where, each in zip(rows, places, quantiles, strict=True):
                found[row][where] = each[: len(where)]
        return [_with_grounds(*each) for each in zip(found, series, origins, strict=True)]

    @torch.no_grad()
    def fill(self, series: Sequence[np.ndarray], periods: Periods) -> list[np.ndarray]:
        """For each, (missing steps, LEVELS). Those beyond its first or last value are forecast."""
        found = [np.full((np.isnan(values).sum(), len(LEVELS)), np.nan) for values in series]
        # Each job ends with the part of `found` that it is to write.
        ends, gaps = defaultdict(list), []
        for values, quantiles in zip(series, found, strict=True):
            if not 0 < len(quantiles) < len(values):
                continue
            known = np.flatnonzero(~np.isnan(values))
            for way, count in ((-1, known[0]), (1, len(values) - 1 - known[-1])):
                if count:
                    origin = np.array([len(values) - 1 - count])
                    ends[count].append((values[::way], origin, quantiles[::way][-count:]))
            steps = known[0] + np.flatnonzero(np.isnan(values[known[0] : known[-1]]))
            following = np.searchsorted(known, steps)
            at = np.stack([known[following - 1], steps, known[following]])
            for start, places in _histories(at[0], periods):
                piece = values[start : at[2, places[-1]] + _history(periods)]
                part = quantiles[known[0] + places[0] :][: len(places)]
                gaps.append((piece, at[:, places] - start, part))
        for count, jobs in ends.items():
            pasts, origins, parts = zip(*jobs, strict=True)
            ahead = self.forecast(pasts, origins, np.arange(1, count + 1), periods)
            for part, each in zip(parts, ahead, strict=True):
                part[:] = each[0]
        gaps.sort(key=lambda job: len(job[0]))
        sizes = [2 * len(piece) for piece, *_ in gaps]
        for batch in length_batches(sizes, _BATCH_STEPS) if gaps else ():
            self._fill(gaps[batch.start : batch.stop], periods)
        pairs = zip(found, series, strict=True)
        return [each if (values < 0).any() else each.clip(0) for each, values in pairs]

    def _forecast(
        self,
        series: Sequence[np.ndarray],
        origins: Sequence[np.ndarray],
        leads: np.ndarray,
        periods: Periods,
    ) -> np.ndarray:
        at = _stacked(origins)
        reading = self._read(pad_series([each.astype(float) for each in series]), periods, at.min())
        pairs = np.broadcast_arrays(at[..., None], leads)
        quantiles = _in_pieces(self.objective.head.forecast, reading, *pairs)
        return quantiles.reshape(*at.shape, len(leads), -1)

    def _fill(self, gaps: Sequence[tuple[np.ndarray, ...]], periods: Periods) -> None:
        """Each has values; the (3, n) steps before, at and after n missing ones; and their rows."""
        series = [values for values, *_ in gaps]
        tried = [
            np.hstack([at, _trial_steps(values, at) + np.array([[-1], [0], [1]])])
            for values, at, _ in gaps
        ]
        before, steps, after = _stacked(tried).swapaxes(0, 1)
        origins = np.vstack([before, [[len(values) - 1] for values in series] - after])
        both_ways = pad_series([*series, *(values[::-1] for values in series)])
        reading = self._read(both_ways, periods, origins.min())
        leads = np.vstack([steps - before, after - steps])
        found = _in_pieces(self.objective.head.fill, reading, origins, leads)
        for (values, _, part), at, quantiles in zip(gaps, tried, found, strict=True):
            part[:] = _nearer_the_line(quantiles[: at.shape[1]], values, at, len(part))

    def _read(self, x: np.ndarray, periods: Periods, first_origin: int) -> Reading:
        first = max(int(first_origin) - self.encoder.context[0], 0)
        return Reading.of(self.encoder, torch.tensor(x), torch.tensor([periods] * len(x)), first)


def is_folded(model: object) -> bool:
    """Whether `model` is the base model, or one like it."""
    return isinstance(model, PLanTS) and model.averaged.folded


def bounds_of(quantiles: np.ndarray, coverage: float) -> np.ndarray:
    """(2, ...) from (..., LEVELS). Between and beyond them, the tails are as a Gaussian's."""
    weights = make_interp_spline(ndtri(LEVELS), np.eye(len(LEVELS)), k=1)
    return np.moveaxis(
        quantiles @ weights(ndtri([0.5 - coverage / 2, 0.5 + coverage / 2])).T, -1, 0
    )


def mean_of(quantiles: np.ndarray) -> np.ndarray:
    """Of (..., LEVELS), each of which stands for the probabilities nearest to it."""
    edges = np.r_[0, np.convolve(LEVELS, [0.5, 0.5], "valid"), 1]
    return cast(np.ndarray, quantiles @ np.diff(edges))


@cache
def _shipped() -> PLanTS:
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        return PLanTS.load_from_checkpoint(BASE_CHECKPOINT)


def _history(periods: Periods) -> int:
    return max(_LEAST_HISTORY, 3 * max(periods))


def _histories(origins: np.ndarray, periods: Periods) -> Iterator[tuple[int, np.ndarray]]:
    """Where reading starts, and the places of the origins that it serves.

    The start follows from the origin alone, so a forecast is the same in any company.
    """
    length = _history(periods)
    starts = (origins // length - 1).clip(0) * length
    for start in np.unique(starts):
        yield int(start), np.flatnonzero(starts == start)


def _trial_steps(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Known steps with known neighbours, about any gaps of one step."""
    singles = at[1, at[2] - at[0] == 2]
    if not len(singles) or len(values) < _LEAST_TRIALS:
        return singles[:0]
    steps = np.flatnonzero(~np.isnan(values[:-2] + values[1:-1] + values[2:])) + 1
    steps = steps[(steps > singles[0] - _TRIALS // 2) & (steps < singles[-1] + _TRIALS // 2)]
    return steps[evenly(len(steps), _TRIALS)]


def _nearer_the_line(
    quantiles: np.ndarray, values: np.ndarray, at: np.ndarray, count: int
) -> np.ndarray:
    """The first `count` rows; the others are of `_trial_steps`.

    For a single step a straight line is hard to beat, so the trials say how far to leave it.
    """
    before, steps, after = at
    line = (values[before] + values[after]) / 2
    lift, truth = quantiles[:, MEDIAN] - line, values[steps] - line
    if len(steps) - count >= _LEAST_TRIALS:
        errors = np.abs(np.outer(_SHARES, lift[count:]) - truth[count:])
        share = _SHARES[errors.mean(axis=1).argmin()]
        quantiles = quantiles - np.where(after - before == 2, (1 - share) * lift, 0)[:, None]
    return quantiles[:count]


def _stacked(steps: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays of (..., any), each made as long as the longest by repeating its last entry."""
    most = max(each.shape[-1] for each in steps)
    return np.stack([each[..., np.arange(most).clip(max=each.shape[-1] - 1)] for each in steps])


def _in_pieces(head: Any, reading: Reading, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
    size = max(_BATCH_PAIRS // len(origins), 1)
    pairs = (torch.tensor(each).flatten(1).split(size, dim=1) for each in (origins, leads))
    return torch.cat([head(reading, *piece) for piece in zip(*pairs, strict=True)], dim=1).numpy()


def _with_grounds(quantiles: np.ndarray, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """What the whole past says: nothing below zero if it never was, and nothing from nothing."""
    known = np.flatnonzero(~np.isnan(values))
    counts = np.searchsorted(known, origins, side="right")
    is_flat = np.ptp(quantiles, axis=(1, 2)) == 0
    if len(known):  # the last value may lie before the steps that were read
        quantiles[is_flat] = values[known[counts - 1]][is_flat, None, None]
    quantiles[counts == 0] = np.nan
    quantiles[counts == 1] *= np.where(np.arange(len(LEVELS)) == MEDIAN, 1, np.nan)
    never_negative = np.fmin.accumulate(values)[origins] >= 0
    return np.maximum(quantiles, np.where(never_negative, 0, -np.inf)[:, None, None])
