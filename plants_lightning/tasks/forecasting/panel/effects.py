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
    """Sums over some steps of one series, of the surprises of drivers X and of each target y.

    Attributes:
        xx: (targets, drivers, drivers).
        xy: (targets, drivers).
        yy: (targets,).
        steps: The number of steps.
        static: A 1, then the series' static covariates.
    """

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    steps: int
    static: np.ndarray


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
    def pooled(cls, evidence: Sequence[Evidence], used: np.ndarray, prior_rows: float) -> Self:
        """Fit on all series. What they suggest weighs as `prior_rows` steps of a series' own."""
        parts = [_restricted(each, used) for each in evidence]
        squares = np.sum([np.einsum("tkk->tk", each.xx).mean(axis=0) for each in parts], axis=0)
        variances = squares / max(sum(each.steps for each in parts), 1) + _LEAST_VARIANCE
        xx = sum(np.kron(np.outer(each.static, each.static)[None], each.xx) for each in parts)
        xy = sum(np.kron(each.static[None], each.xy) for each in parts)
        rows = np.r_[1.0, np.full(len(parts[0].static) - 1, _STATIC_ROWS)]
        shared = _solve(xx + np.diag(np.kron(rows, variances)), np.asarray(xy))
        return cls(used, shared.reshape(len(shared), len(rows), len(used)), prior_rows * variances)

    def of_series(self, evidence: Evidence) -> np.ndarray:
        """(targets, used): what one deviation of each driver adds to each target."""
        own = _restricted(evidence, self.used)
        expected = own.static @ self.shared
        return _solve(own.xx + np.diag(self.penalties), own.xy + self.penalties * expected)

    def driven(
        self, history: History, values: np.ndarray, season: int, first: float = np.inf
    ) -> np.ndarray:
        """The (targets, time + horizon) part of standardised values that drivers explain.

        Only the `first` so many of the drivers count.
        """
        if not (counted := self.used < first).any():
            return np.zeros((len(values), len(history.drivers)))
        seen = gather(history, values, season, slice(0, history.seen))
        return (self.of_series(seen) * counted) @ history.drivers[:, self.used].T


def gather(history: History, values: np.ndarray, season: int, steps: slice) -> Evidence:
    """The evidence in some steps of one series, whose targets are the (targets, time) values."""
    x = _surprises(history.drivers[: len(history)].T, season)[:, steps].T
    y = _surprises(values, season)[:, steps]
    xx, xy, yy = [], [], []
    for row in y:
        known = ~np.isnan(row)
        inputs, target = _centred(x[known]), _centred(row[known])
        xx.append(inputs.T @ inputs)
        xy.append(target @ inputs)
        yy.append(target @ target)
    return Evidence(np.array(xx), np.array(xy), np.array(yy), len(x), np.r_[1, history.static])


def fit_effects(
    training: Sequence[Evidence], validation: Sequence[Evidence], groups: Mapping[str, int]
) -> tuple[Effects, Effects]:
    """The effects from the training steps, and from all. Only groups that validate are used.

    Args:
        training: Of each series.
        validation: Of the later steps of the same series.
        groups: The number of drivers in each group.
    """

    def error(effects: Effects) -> float:
        pairs = zip(training, validation, strict=True)
        return float(np.mean([_log_error(effects, seen, later) for seen, later in pairs]))

    best, best_rows = Effects.pooled(training, np.zeros(0, np.int64), 1), 1.0
    least, first = error(best), 0
    for width in groups.values():
        used = np.r_[best.used, first : first + width]
        first += width
        pooled, needed = Effects.pooled(training, used, 1), least - _LEAST_GAIN
        for rows in _PRIOR_ROWS:
            effects = replace(pooled, penalties=rows * pooled.penalties)
            if (tried := error(effects)) < min(needed, least):
                best, best_rows, least = effects, rows, tried
    return best, Effects.pooled([*training, *validation], best.used, best_rows)


def _log_error(effects: Effects, seen: Evidence, later: Evidence) -> float:
    """The log of the share of the later surprises that is left unexplained."""
    weights, later = effects.of_series(seen), _restricted(later, effects.used)
    explained = 2 * (weights * later.xy).sum(1) - np.einsum(
        "tk,tkl,tl->t", weights, later.xx, weights
    )
    floor = 1e-3 * (later.steps + 1)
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
    return evidence._replace(xx=evidence.xx[:, used][:, :, used], xy=evidence.xy[:, used])


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=0) if len(values) else values


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
