"""What one device's data lacks beside another's: some channels, or some of its rate."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Shortfall:
    """
    Attributes:
        absent: The indices of the model's channels that the device does not have.
        slowness: How many of the model's steps make one of the device's.
    """

    absent: tuple[int, ...] = ()
    slowness: float = 1.0

    def __bool__(self) -> bool:
        return bool(self.absent) or self.slowness != 1

    def places(self, steps: int) -> np.ndarray:
        """Where the model's steps lie among this many of the device's."""
        return np.arange(round(steps * self.slowness)) / self.slowness

    def made_up_for(self, values: np.ndarray) -> np.ndarray:
        """The device's (time, channels) at the model's rate, with the absent channels empty."""
        whole = np.full((len(values), values.shape[1] + len(self.absent)), np.nan, values.dtype)
        whole[:, np.delete(np.arange(whole.shape[1]), self.absent)] = values
        return _at(whole, self.places(len(values)))

    def imposed(self, values: np.ndarray) -> np.ndarray:
        """The model's (time, channels) as the device would record them, and then made up for."""
        kept = np.delete(values, self.absent, axis=1)
        recorded = _at(kept, np.arange(0, len(values) + self.slowness, self.slowness))
        return self.made_up_for(recorded)[: len(values)]


def _at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Linear interpolation, which holds the last value."""
    rows = [np.interp(places, np.arange(len(values)), row) for row in values.T]
    return np.column_stack(rows).astype(values.dtype)
