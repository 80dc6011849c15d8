"""How the known covariates and the calendar move each series.

An effect is measured on surprises: how far a step is from the same phase of recent seasons. So
a level, a trend or a season that a covariate shares with a target is not taken for an effect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter

from plants_lightning.data.steps import carry_forward

from .history import History

_MEMORY = 0.4  # the weight of each earlier season, relative to the one after it
_PRIOR_ROWS = (3.0, 30.0, 300.0, 3000.0, 1e6)
_STATIC_ROWS = 10.0
_LEAST_VARIANCE = 0.01
_LEAST_GAIN = 0.002


class Evidence(NamedTuple):
    """Sums over some steps of each series, of the surprises of drivers X and of each target y.

    Attributes:
        xx: (series, targets, drivers, drivers).
        xy: (series, targets, drivers).
        yy: (series, targets).
        steps: (series,), the number of steps.
        static: (series, 1 + static covariates), which start with a 1.
    """

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    steps: np.ndarray
    static: np.ndarray


def joined(parts: Sequence[Evidence]) -> Evidence:
    """That of all their series."""
    return Evidence(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Effects:
    """A series' own effects are shrunk towards those of series with its static covariates.

    Attributes:
        used: The indices of the drivers that have an effect.
        shared: (targets, 1 + static covariates, used), the effects that the panel suggests.
        penalties: (used,), how firmly each is held there.
    """

    used: np.ndarray
    shared: np.ndarray
    penalties: np.ndarray

    @classmethod
    def pooled(cls, evidence: Evidence, used: np.ndarray, prior_rows: float) -> Self:
        """Fit on all series. What they suggest weighs as `prior_rows` steps of a series' own."""
        xx, xy, _, steps, static = _restricted(evidence, used)
        squares = np.einsum("stkk->tk", xx).mean(axis=0)
        variances = squares / max(steps.sum(), 1) + _LEAST_VARIANCE
        rows = np.r_[1.0, np.full(static.shape[1] - 1, _STATIC_ROWS)]
        targets, size = xy.shape[1], len(rows) * len(used)
        xx = np.einsum("sab,stkl->takbl", static[..., None] * static[:, None], xx, optimize=True)
        xx = xx.reshape(targets, size, size) + np.diag(np.kron(rows, variances))
        shared = _solve(xx, np.einsum("sa,stk->tak", static, xy).reshape(targets, size))
        return cls(used, shared.reshape(targets, len(rows), len(used)), prior_rows * variances)

    def of_series(self, evidence: Evidence) -> np.ndarray:
        """(series, targets, used): what one deviation of each driver adds to each target."""
        own = _restricted(evidence, self.used)
        expected = np.einsum("sa,tak->stk", own.static, self.shared)
        return _solve(own.xx + np.diag(self.penalties), own.xy + self.penalties * expected)

    def driven(
        self, history: History, values: np.ndarray, season: int, first: float = np.inf
    ) -> np.ndarray:
        """The (rows, time + horizon) part of standardised values that drivers explain.

        Only the `first` so many of the drivers count.
        """
        if not (counted := self.used < first).any():
            return np.zeros((len(values), history.drivers.shape[1]))
        seen = gather(history, values, season, slice(0, history.seen))
        driven = (self.of_series(seen) * counted) @ history.drivers[..., self.used].swapaxes(1, 2)
        return driven.reshape(len(values), -1)


def gather(history: History, values: np.ndarray, season: int, steps: slice) -> Evidence:
    """The evidence in some steps of a history, whose targets are the (rows, time) values."""
    drivers = history.drivers[:, : len(history)].swapaxes(1, 2)
    x = _surprises(drivers.reshape(-1, len(history)), season).reshape(drivers.shape)[..., steps]
    sums = []
    for y in history.by_series(_surprises(values, season)[:, None, steps]).swapaxes(0, 1):
        known = ~np.isnan(y)
        inputs, target = _centred(x, known), _centred(y, known)
        sums.append(
            (inputs @ inputs.swapaxes(1, 2), np.sum(inputs * target, 2), np.sum(target**2, (1, 2)))
        )
    xx, xy, yy = (np.stack(each, axis=1) for each in zip(*sums, strict=True))
    static = np.hstack([np.ones((len(x), 1)), history.static])
    return Evidence(xx, xy, yy, np.full(len(x), x.shape[2]), static)


def fit_effects(
    training: Evidence, validation: Evidence, groups: Mapping[str, int]
) -> tuple[Effects, Effects]:
    """The effects from the training steps, and from all. Only groups that validate are used.

    Args:
        training: Of the first steps of each series.
        validation: Of the later steps of the same series.
        groups: The number of drivers in each group.
    """
    best, best_rows = Effects.pooled(training, np.zeros(0, np.int64), 1), 1.0
    least, first = _log_error(best, training, validation), 0
    for width in groups.values():
        used = np.r_[best.used, first : first + width]
        first += width
        pooled, needed = Effects.pooled(training, used, 1), least - _LEAST_GAIN
        for rows in _PRIOR_ROWS:
            effects = replace(pooled, penalties=rows * pooled.penalties)
            if (tried := _log_error(effects, training, validation)) < min(needed, least):
                best, best_rows, least = effects, rows, tried
    return best, Effects.pooled(joined([training, validation]), best.used, best_rows)


def _log_error(effects: Effects, seen: Evidence, later: Evidence) -> float:
    """The mean log of the share of the later surprises that is left unexplained."""
    weights, later = effects.of_series(seen), _restricted(later, effects.used)
    left = 2 * later.xy - (later.xx @ weights[..., None])[..., 0]
    explained, floor = (weights * left).sum(axis=-1), 1e-3 * (later.steps[:, None] + 1)
    return float(np.log1p(-explained / (later.yy + floor)).mean())


def _surprises(values: np.ndarray, season: int) -> np.ndarray:
    """(rows, time) less the fading mean of its earlier seasons. NaN in the first, and in gaps."""
    rows, steps = values.shape
    seasons = -(-steps // season)
    padded = np.pad(carry_forward(values), ((0, 0), (0, seasons * season - steps)))
    fade = ([0, 1], [1, -_MEMORY])
    sums = lfilter(*fade, padded.reshape(rows, seasons, season), axis=1)
    weights = lfilter(*fade, np.ones(seasons))
    weights[0] = np.nan
    return values - (sums / weights[:, None]).reshape(padded.shape)[:, :steps]


def _restricted(evidence: Evidence, used: np.ndarray) -> Evidence:
    return evidence._replace(xx=evidence.xx[..., used[:, None], used], xy=evidence.xy[..., used])


def _centred(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(..., time) less the mean of its `known` steps, and 0 at the others."""
    values = np.where(known, values, 0)
    return (values - values.sum(-1, keepdims=True) / known.sum(-1, keepdims=True).clip(1)) * known


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
