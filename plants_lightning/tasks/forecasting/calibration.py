"""Suiting the base model's intervals to some series, by backtests of their last horizons."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erf, erfinv

from plants_lightning.data.sampling import evenly
from plants_lightning.inference.base_network import BaseNetwork, Periods, bounds_of

_HORIZONS = 3
_LEADS = 12
_LEAST_HISTORY = 8
_FACTORS = np.geomspace(0.5, 2, 29)
_BACKTESTS_FOR_HALF_TRUST = 50


def nominal_coverage(
    network: BaseNetwork, rows: Sequence[np.ndarray], horizon: int, periods: Periods, wanted: float
) -> float:
    """The coverage to ask of the network, so that it would lately have given the `wanted` one.

    The errors of one backtest go together, so a few (time,) rows change it little.
    """
    back, leads = horizon * np.arange(_HORIZONS, 0, -1), evenly(horizon, _LEADS) + 1
    origins = [len(row) - 1 - back[len(row) - back >= _LEAST_HISTORY] for row in rows]
    quantiles = np.concatenate(network.forecast(rows, origins, leads, periods))
    truth = np.concatenate(
        [row[at[:, None] + leads] for row, at in zip(rows, origins, strict=True)]
    )
    known = ~np.isnan(truth) & (np.ptp(quantiles, axis=-1) > 0)
    backtests, quantiles, truth = known.any(axis=1).sum(), quantiles[known], truth[known]
    if not backtests:
        return wanted

    def widened(factor: float) -> float:
        """Of a Gaussian's interval, if that were so many times as wide."""
        return float(erf(factor * erfinv(wanted)))

    def miss(factor: float) -> float:
        lower, upper = bounds_of(quantiles, widened(factor))
        return float(abs(np.mean((lower <= truth) & (truth <= upper)) - wanted))

    best = min(_FACTORS, key=lambda factor: (miss(factor), abs(np.log(factor))))
    return widened(best ** (backtests / (backtests + _BACKTESTS_FOR_HALF_TRUST)))
