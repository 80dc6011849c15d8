"""All that a fit of `PanelForecaster` finds, and how it is saved."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import torch
from lightning_utilities import apply_to_collection

from .effects import Effects
from .ensemble import NAIVE, Learned
from .history import Panel
from .intervals import Intervals
from .regression import Regression

UNNAMED = ""
"""The id of a history that has none. It is taken for the fitted series only if that was alone."""


@dataclass(frozen=True)
class Fitted:
    """
    Attributes:
        panel: The roles of the channels, and the season.
        learned: For each scale.
        weights: (models, horizon).
        fallbacks: By the id of a series, for each target whether it takes seasonal naive.
        intervals: For any coverage.
    """

    panel: Panel
    learned: list[Learned]
    weights: np.ndarray
    fallbacks: dict[str, np.ndarray]
    intervals: Intervals

    def combined(self, name: str, forecasts: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """One series' (models, targets, origins, leads) as one forecast."""
        combined = np.einsum("mtol,ml->tol", forecasts, self.weights[:, leads - 1])
        if (naive := self.fallbacks.get(name)) is not None:
            combined[naive] = forecasts[NAIVE, naive]
        return combined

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
        state = apply_to_collection(asdict(self), np.generic, lambda number: number.item())
        state["shares"] = state.pop("weights")  # their name in checkpoints
        return apply_to_collection(state, np.ndarray, torch.tensor)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state_dict`."""
        state = apply_to_collection(state, torch.Tensor, lambda tensor: tensor.cpu().numpy())
        learned = [
            Learned(
                Effects(**each["effects"]), each["regression"] and Regression(**each["regression"])
            )
            for each in state["learned"]
        ]
        panel, intervals = Panel(**state["panel"]), Intervals(**state["intervals"])
        return cls(panel, learned, state["shares"], state["fallbacks"], intervals)
