"""Measuring the moves of channels that were constant in the normal data.

They have no deviation, and their unit must not matter. So a channel's first move counts as one
deviation, and a later, larger one stands out from that.
"""

import numpy as np

from plants_lightning.data.channel_statistics import ChannelSummary
from plants_lightning.nn.scaler import ROUNDING


class Constants:
    """The constant channels in a summary of the normal data."""

    def __init__(self, normal: ChannelSummary) -> None:
        self._channels = np.flatnonzero(normal.spread == 0)
        self._levels = normal.mean[self._channels]

    def first_moves(self, values: np.ndarray) -> np.ndarray:
        """(constants,): the size of each one's first move in (time, channels), or 0."""
        sizes = np.abs(np.nan_to_num(self._moves(values)))
        return sizes[(sizes > 0).argmax(axis=0), np.arange(len(self._channels))]

    def in_moves(self, values: np.ndarray, first_moves: np.ndarray) -> np.ndarray:
        """Raw (time, channels), in which the first move of each constant has the size 1."""
        if not len(self._channels):
            return values
        rescaled = values.astype(np.float64)
        units = np.where(first_moves > 0, first_moves, 1)
        rescaled[:, self._channels] = self._levels + self._moves(values) / units
        return rescaled

    def _moves(self, values: np.ndarray) -> np.ndarray:
        moves = values[:, self._channels] - self._levels
        return np.where(np.abs(moves) <= ROUNDING * np.abs(self._levels), 0, moves)
