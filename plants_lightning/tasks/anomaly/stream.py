"""Raising alarms as the steps arrive."""

from typing import Any

import numpy as np

from plants_lightning.data.steps import carry_forward, steps_missing
from plants_lightning.errors import InputError
from plants_lightning.inference.streaming import Stream
from plants_lightning.module import PLanTS

from .detector import EventDetector
from .events import QUIET_STEPS
from .measures import LONGEST_WINDOW
from .prediction import WARM_UP

_KEPT_STEPS = LONGEST_WINDOW + WARM_UP


class AlarmStream:
    """Gives the scores of a causal `EventDetector`, at a constant cost for each update.

    Args:
        detector: Fitted, with `causal=True` and a causal `PLanTS` as its encoder.

    Raises:
        InputError: If the detector or its model looks ahead.

    Example:
        >>> values = np.random.default_rng(0).normal(size=(1100, 1))
        >>> values[1050] = 30
        >>> model = PLanTS(1, state_channels=8, transition_channels=4, depth=2)
        >>> stream = AlarmStream(EventDetector(model, causal=True).fit(values[:1000]))
        >>> scores, alarms = stream.update(values[1000:])
        >>> np.flatnonzero(alarms).tolist()
        [50]
    """

    def __init__(self, detector: EventDetector) -> None:
        if not detector.causal or not isinstance(detector.encoder, PLanTS):
            raise InputError("A stream needs an EventDetector with a PLanTS and causal=True.")
        self._detector = detector
        self._embedder = Stream(detector.encoder)
        self.reset()

    def reset(self) -> None:
        """Forget the past, to start on a new series."""
        self._embedder.reset()
        self._past: tuple[np.ndarray, np.ndarray] | None = None
        self._quiet_steps = QUIET_STEPS
        self._gaps, self._first_moves = np.zeros(1, np.int64), np.zeros(1)

    def update(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """Judge the next raw (steps, channels) of one series.

        Returns:
            The (steps,) scores, and whether each step starts an event.

        Raises:
            InputError: If the detector is not fitted, or `x` is empty or has other channels.
        """
        values = self._detector.checked(x)
        count, embeddings = len(values), self._embedder.update(values)
        gaps = steps_missing(values)
        gaps = gaps + self._gaps * np.logical_and.accumulate(gaps > 0)
        self._gaps = gaps[-1]
        moves = self._detector.constants.first_moves(values)
        self._first_moves = np.where(self._first_moves > 0, self._first_moves, moves)
        if self._past is not None:
            values = np.concatenate([self._past[0], values])
            embeddings = np.concatenate([self._past[1], embeddings])
        scores = self._detector.score_embedded(values, embeddings, self._first_moves)[-count:]
        scores, _ = self._detector.with_silence(scores, gaps)
        self._past = _latest(values), embeddings[-_KEPT_STEPS:].copy()

        alarms = np.zeros(count, bool)
        for step, is_high in enumerate(scores > self._detector.threshold):
            alarms[step] = is_high and self._quiet_steps >= QUIET_STEPS
            self._quiet_steps = 0 if is_high else self._quiet_steps + 1
        return scores, alarms


def _latest(values: np.ndarray) -> np.ndarray:
    """The steps to keep. The first holds each channel's last value so far, to fill gaps from."""
    kept = values[-_KEPT_STEPS:].copy()
    earlier = values[: len(values) - len(kept) + 1]
    seen = ~np.isnan(earlier).all(axis=0)
    kept[0, seen] = carry_forward(earlier.T)[seen, -1]
    return kept
