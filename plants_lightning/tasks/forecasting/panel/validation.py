"""Fitting a panel: the ensemble's models first, then their weights, on steps they have not seen."""

from collections.abc import Sequence

import numpy as np

from plants_lightning.data.sampling import evenly

from .ensemble import Ensemble, fit_ensemble
from .fitted import UNNAMED, Fitted
from .history import History, Panel
from .intervals import Intervals, Volatility
from .weights import fit_weights, naive_is_better

_ROWS = 20_000
_LEAST_ORIGINS = 8
_LEADS = 32


def fit_panel(histories: Sequence[History], panel: Panel, horizon: int) -> Fitted:
    """The steps that each history has not seen choose the weights, fallbacks and intervals."""
    trial, final = fit_ensemble(histories, panel, horizon)
    near_leads = np.geomspace(1, horizon, _LEADS).round().astype(np.int64)
    leads = np.union1d(near_leads, evenly(horizon, _LEADS) + 1)
    most = max(_ROWS // (len(histories) * len(panel.targets)), _LEAST_ORIGINS)
    errors, scales = [], []
    for history in histories:
        origins = history.seen - 1 + evenly(max(len(history) - history.seen, 1), most)
        blocks = Ensemble(history, trial, panel, horizon).in_blocks(origins, leads)
        forecasts = np.concatenate([each for _, each in blocks], axis=2)
        errors.append(history.truth(origins, leads) - forecasts)
        scales.append(Volatility(history, panel, horizon).of(origins, leads))

    independent = _independent(histories, horizon) * float(np.sqrt(len(panel.targets)))
    weights = fit_weights(errors, leads, independent)
    fallbacks, draws = {}, []
    for history, each, scale in zip(histories, errors, scales, strict=True):
        combined = np.einsum("mtol,ml->tol", each, weights[:, leads - 1])
        if (naive := naive_is_better(each, combined, _independent([history], horizon))).any():
            fallbacks[history.name] = naive
        draws.append(combined / np.where(scale > 0, scale, np.nan))
    if fallbacks and len(histories) == 1:
        fallbacks[UNNAMED] = naive
    return Fitted(panel, final, weights, fallbacks, Intervals.fit(draws, leads, independent))


def _independent(histories: Sequence[History], horizon: int) -> float:
    """A rough count of the validation forecasts whose errors are not shared."""
    steps = sum(len(history) - history.seen for history in histories)
    return max(float(steps / np.sqrt(horizon)), 1.0)
