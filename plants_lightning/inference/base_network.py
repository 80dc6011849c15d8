"""The base model at work: the quantiles of future and of missing steps, for series of any size."""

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
_TRIALS = 1024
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
    def fill(self, values: np.ndarray, periods: Periods) -> np.ndarray:
        """(missing steps, LEVELS). Those beyond the first or the last value are forecast."""
        steps, known = np.flatnonzero(np.isnan(values)), np.flatnonzero(~np.isnan(values))
        found = np.full((len(steps), len(LEVELS)), np.nan)
        if not (len(known) and len(steps)):
            return found
        for side, series, origin, leads in (
            (steps > known[-1], values, known[-1], steps - known[-1]),
            (steps < known[0], values[::-1], len(values) - 1 - known[0], known[0] - steps),
        ):
            if side.any():
                found[side] = self.forecast([series], [origin[None]], leads[side], periods)[0][0]
        inner = np.flatnonzero((steps > known[0]) & (steps < known[-1]))
        following = np.searchsorted(known, steps[inner])
        before, after = known[following - 1], known[following]
        for start, places in _histories(before, periods):
            piece = values[start : after[places[-1]] + _history(periods)]
            at = np.stack([before[places], steps[inner[places]], after[places]]) - start
            found[inner[places]] = self._fill(piece, at, periods)
        return found.clip(0) if np.nanmin(values) >= 0 else found

    def _forecast(
        self,
        series: Sequence[np.ndarray],
        origins: Sequence[np.ndarray],
        leads: np.ndarray,
        periods: Periods,
    ) -> np.ndarray:
        most = max(map(len, origins))
        at = np.stack([each[np.arange(most).clip(max=len(each) - 1)] for each in origins])
        reading = self._read(pad_series([each.astype(float) for each in series]), periods, at.min())
        pairs = np.broadcast_arrays(at[..., None], leads)
        quantiles = _in_pieces(self.objective.head.forecast, reading, *pairs)
        return quantiles.reshape(*at.shape, len(leads), -1)

    def _fill(self, values: np.ndarray, at: np.ndarray, periods: Periods) -> np.ndarray:
        """`at` is (3, steps): the value before each missing step, that step, and the one after."""
        trials = _trial_steps(values, at)
        before, steps, after = np.hstack([at, trials + np.array([[-1], [0], [1]])])
        origins = np.stack([before, len(values) - 1 - after])
        reading = self._read(np.stack([values, values[::-1]]), periods, origins.min())
        leads = np.stack([steps - before, after - steps])
        quantiles = _in_pieces(self.objective.head.fill, reading, origins, leads)[0]
        # For a single step a straight line is hard to beat, so known steps say how far to leave it.
        line = (values[before] + values[after]) / 2
        lift, tried = quantiles[:, MEDIAN] - line, slice(at.shape[1], None)
        if len(trials) >= _TRIALS // 8:
            errors = np.abs(np.outer(_SHARES, lift[tried]) - (values[trials] - line[tried]))
            share = _SHARES[errors.mean(axis=1).argmin()]
            quantiles -= np.where(after - before == 2, (1 - share) * lift, 0)[:, None]
        return quantiles[: tried.start]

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
    if not len(singles):
        return singles
    steps = np.flatnonzero(~np.isnan(values[:-2] + values[1:-1] + values[2:])) + 1
    steps = steps[(steps > singles[0] - _TRIALS // 2) & (steps < singles[-1] + _TRIALS // 2)]
    return steps[evenly(len(steps), _TRIALS)]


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
