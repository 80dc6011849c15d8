"""Fitting a panel: the ensemble's models first, then their weights, on steps they have not seen."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from lightning_utilities import apply_to_collection

from plants_lightning.data.sampling import evenly
from plants_lightning.inference.base_network import BaseNetwork

from .continuation import continued
from .effects import Effects
from .ensemble import NAIVE, Ensemble, Learned, fit_ensemble, without_known_effects
from .history import History, Panel
from .intervals import Intervals, Volatility
from .regression import Regression
from .weights import fit_weights, naive_is_better, towards_base

UNNAMED = ""
"""The id of a history that has none. It is taken for the fitted series only if that was alone."""

_ROWS = 20_000
_LEAST_ORIGINS = 8
_LEADS = 32


@dataclass(frozen=True)
class Fitted:
    """All that a fit of `PanelForecaster` finds.

    Attributes:
        panel: The roles of the channels, and the season.
        learned: For each scale.
        weights: (models, horizon).
        fallbacks: By the id of a series, for each target whether it takes seasonal naive.
        intervals: For any coverage.
        network: The base model after training on the panel, if it is in the ensemble.
    """

    panel: Panel
    learned: list[Learned]
    weights: np.ndarray
    fallbacks: dict[str, np.ndarray]
    intervals: Intervals
    network: BaseNetwork | None = None

    def combined(self, names: list[str], forecasts: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """The (models, rows, origins, leads) of the series of these ids as one forecast."""
        combined = np.einsum("mtol,ml->tol", forecasts, self.weights[:, leads - 1])
        naive = self.takes_naive(names)
        combined[naive] = forecasts[NAIVE, naive]
        return combined

    def takes_naive(self, names: list[str]) -> np.ndarray:
        """For each target of the series of these ids, whether it falls back on seasonal naive."""
        never = np.zeros(len(self.panel.targets), bool)
        return np.concatenate([self.fallbacks.get(name, never) for name in names])

    def inputs_used(self) -> list[str]:
        """The kinds of input that validation kept on either scale, in words."""
        groups = self.panel.driver_groups()
        names = [name for name, width in groups.items() for _ in range(width)]
        used = [names[driver] for each in self.learned for driver in each.effects.used]
        used += [
            kind for each in self.learned if each.regression for kind in each.regression.corrections
        ]
        return list(dict.fromkeys(used))

    def state_dict(self) -> dict[str, Any]:
        """As tensors and plain values."""
        state = asdict(replace(self, network=None))
        state = apply_to_collection(state, np.generic, lambda number: number.item())
        state["network"] = self.network and dict(self.network.state_dict())
        state["shares"] = state.pop("weights")  # their name in checkpoints
        return apply_to_collection(state, np.ndarray, torch.tensor)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state_dict`."""
        network = BaseNetwork.from_state(state["network"]) if state.get("network") else None
        state = apply_to_collection(state, torch.Tensor, lambda tensor: tensor.cpu().numpy())
        learned = [
            Learned(
                Effects(**each["effects"]), each["regression"] and Regression(**each["regression"])
            )
            for each in state["learned"]
        ]
        panel, intervals = Panel(**state["panel"]), Intervals(**state["intervals"])
        return cls(panel, learned, state["shares"], state["fallbacks"], intervals, network)


def fit_panel(
    histories: Sequence[History], panel: Panel, horizon: int, base_steps: int | None
) -> Fitted:
    """The steps that each history has not seen choose the weights, fallbacks and intervals."""
    trial, final = fit_ensemble(histories, panel, horizon)
    network = None
    if base_steps is not None:
        seen = [
            without_known_effects(h, trial[0].effects, panel)[0][:, : h.seen] for h in histories
        ]
        network = continued([row for rows in seen for row in rows], panel.periods, base_steps)
    near_leads = np.geomspace(1, horizon, _LEADS).round().astype(np.int64)
    leads = np.union1d(near_leads, evenly(horizon, _LEADS) + 1)
    most = max(_ROWS // sum(len(history.targets) for history in histories), _LEAST_ORIGINS)
    errors, scales = [], []
    for history in histories:
        origins = history.seen - 1 + evenly(max(len(history) - history.seen, 1), most)
        blocks = Ensemble(history, trial, panel, horizon, network).in_blocks(origins, leads)
        forecasts = np.concatenate([block.each for block in blocks], axis=2)
        errors.append(history.truth(origins, leads) - forecasts)
        scales.append(Volatility(history, panel, horizon).of(origins, leads))

    steps = sum(len(history.names) * (len(history) - history.seen) for history in histories)
    independent = _effective_sample_size(steps, horizon) * float(np.sqrt(len(panel.targets)))
    weights = fit_weights(errors, leads, independent)
    if network is not None:
        weights = towards_base(weights, errors, leads)
    fallbacks: dict[str, np.ndarray] = {}
    draws = []
    for history, each, scale in zip(histories, errors, scales, strict=True):
        combined = np.einsum("mtol,ml->tol", each, weights[:, leads - 1])
        if network is None:  # which suits itself to each series
            own = _effective_sample_size(len(history) - history.seen, horizon)
            naive = history.by_series(naive_is_better(each, combined, own))
            fallbacks |= {history.names[i]: naive[i] for i in np.flatnonzero(naive.any(axis=1))}
        draws.append(combined / np.where(scale > 0, scale, np.nan))
    if fallbacks and sum(len(history.names) for history in histories) == 1:
        fallbacks[UNNAMED] = naive[0]
    intervals = Intervals.fit(draws, leads, independent)
    return Fitted(panel, final, weights, fallbacks, intervals, network)


def _effective_sample_size(steps: int, horizon: int) -> float:
    """A rough count of the forecasts, in so many steps, whose errors are not shared."""
    return max(float(steps / np.sqrt(horizon)), 1.0)
