"""Scoring each step of a recording, and finding its events."""

import logging
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from plants_lightning.data.channel_statistics import summarise_channels, without_stray_readings
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.steps import carry_forward, observed_rows, steps_missing
from plants_lightning.data.tensors import as_recording, check_shape
from plants_lightning.errors import InputError, check_range
from plants_lightning.features.encoding import Encoder, causal_embeddings
from plants_lightning.nn.scaler import Scaler

from .constants import Constants
from .events import Event, find_events
from .gaps import gap_weights, longest_usual_gaps
from .measures import Measure, Reading, fit_measures, nearest_measure
from .readouts import check_normal_steps
from .threshold import calibrated_threshold

logger = logging.getLogger(__name__)
FALSE_ALARM_RATE = 0.01
MOST_NORMAL_STEPS = 100_000
_RAW_WINDOW = 64


class Detection(NamedTuple):
    """What was found in one series.

    Attributes:
        scores: (time,). Normal steps score about 0, and those that cannot be judged are NaN.
        events: In order of time.
        threshold: The score above which a step is unusual.
    """

    scores: np.ndarray
    events: list[Event]
    threshold: float


class EventDetector:
    """Scores each step by how far its windows are from normal ones, and how badly it is predicted.

    A channel that is missing for far longer than in the normal data is an event too.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        false_alarm_rate: The share of normal steps that may score above the threshold.
        causal: Whether a step is judged from its past alone, as an `AlarmStream` needs.

    Attributes:
        threshold: Once fitted, the score above which a step is unusual.

    Raises:
        InputError: If the rate is not between one in a billion and a half.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> values = np.random.default_rng(0).normal(size=(1500, 2))
        >>> values[1200, 1] = 30
        >>> detector = EventDetector(RawValues([values[:1000]])).fit(values[:1000])
        >>> [(event.peak, event.channels) for event in detector.detect(values).events]
        [(1200, (1,))]
    """

    def __init__(
        self, encoder: Encoder, false_alarm_rate: float = FALSE_ALARM_RATE, causal: bool = False
    ) -> None:
        check_false_alarm_rate(false_alarm_rate)
        self.encoder, self.false_alarm_rate, self.causal = encoder, false_alarm_rate, causal

    @takes_frames("recording")
    def fit(self, normal: Any, name: str = "") -> Self:
        """Learn what is normal from raw (time, channels) values; of more, the last 100,000 steps.

        Args:
            normal: The values.
            name: Of the series, for the error message.

        Raises:
            InputError: If fewer than 10 steps have values.
        """
        normal = as_recording(normal)
        self._normal = normal[-MOST_NORMAL_STEPS:].copy()
        self._normal_steps = range(len(normal) - len(self._normal), len(normal))
        check_normal_steps(observed_rows(self._normal).sum(), name)
        self._usual_gaps = longest_usual_gaps(self._normal)
        (normal,) = without_stray_readings([self._normal])
        summary = summarise_channels([normal])
        self._scaler = Scaler.from_statistics(summary.mean, summary.deviation)
        self.constants = Constants(summary)
        reading = self._read(normal, causal_embeddings(self.encoder, normal), range(len(normal)))
        self._measures = self._fit_measures(reading)
        held_out, _ = self._scores(reading)
        self.threshold = calibrated_threshold(held_out, self.false_alarm_rate)
        return self

    @takes_frames("recording")
    def detect(self, values: Any, first: int = 0) -> Detection:
        """Score raw (time, channels) values, and find their events.

        If they start with the normal data, each part of that is judged against the rest of it.

        Args:
            values: The values.
            first: The result starts at this step, and counts from it. Those before are history.

        Raises:
            InputError: If the head is not fitted, or the values have other channels.
        """
        values = self.checked(values)
        steps = self._normal_steps
        own = np.array_equal(values[steps.start : steps.stop], self._normal, equal_nan=True)
        embeddings = causal_embeddings(self.encoder, values)
        scores, blame = self._scores(self._read(values, embeddings, steps if own else range(0)))
        if np.isnan(scores[observed_rows(values)]).mean() > 0.5:
            logger.warning(
                "Most steps of a series have no score, and so can raise no alarm: it is very "
                "short, or lacks many more values than its normal data did."
            )
        scores, silent = self.with_silence(scores, steps_missing(values))
        blame = np.maximum(blame, silent * np.nan_to_num(scores)[:, None])
        certain = silent[first:].any(axis=1)
        events = find_events(scores[first:], blame[first:], self.threshold, self.causal, certain)
        return Detection(scores[first:], events, self.threshold)

    def score_embedded(
        self, values: np.ndarray, embeddings: np.ndarray, first_moves: np.ndarray | None = None
    ) -> np.ndarray:
        """The (time,) scores of new raw values whose causal embeddings are at hand.

        A stream gives the `first_moves` of the constant channels, which may lie before the values.
        """
        scores, _ = self._scores(self._read(values, embeddings, range(0), first_moves))
        return scores

    def with_silence(self, scores: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (time,) scores, raised where a sensor is silent; and where, as (time, channels).

        Args:
            scores: Those of the values that are there.
            gaps: (time, channels), how many steps in a row have been missing.
        """
        silent = gaps > self._usual_gaps
        raised = np.fmax(scores, self.threshold + max(self.threshold, 1))
        return np.where(silent.any(axis=1), raised, scores), silent

    def checked(self, values: Any) -> np.ndarray:
        """Raw (time, channels) as an array; an `InputError` unless it suits a fitted head."""
        if not hasattr(self, "threshold"):
            raise InputError("This EventDetector is not fitted: call fit first.")
        values = as_recording(values)
        check_shape((1, *values.shape), self._normal.shape[1])
        return values

    def _fit_measures(self, normal: Reading) -> list[Measure]:
        return fit_measures(normal, self.causal)

    def _read(
        self,
        values: np.ndarray,
        embeddings: np.ndarray,
        normal_steps: range,
        first_moves: np.ndarray | None = None,
    ) -> Reading:
        if first_moves is None:
            first_moves = self.constants.first_moves(values)
        rescaled = self.constants.in_moves(values, first_moves)
        standardised = self._scaler(torch.tensor(rescaled)).numpy()
        filled = carry_forward(standardised.T).T
        return Reading(filled, observed_rows(values), gap_weights(values), embeddings, normal_steps)

    def _scores(self, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the measures, and their blame. One that cannot judge a step gives it 0."""
        total, blame = np.zeros(len(reading.values)), np.zeros(reading.values.shape, np.float32)
        judged = np.zeros(len(total), bool)
        for measure in self._measures:
            scores, parts = measure(reading)
            judged |= ~np.isnan(scores)
            total += np.nan_to_num(scores)
            blame += parts
        return np.where(judged & reading.observed, total / len(self._measures), np.nan), blame


class NearestRawWindows(EventDetector):
    """The baseline: the distance from each window of 64 raw steps to the nearest normal one."""

    def _fit_measures(self, normal: Reading) -> list[Measure]:
        every_channel = np.ones(normal.values.shape[1], np.float32)
        return [nearest_measure(normal, self.causal, _RAW_WINDOW, _RAW_WINDOW, every_channel)]


def check_false_alarm_rate(rate: float) -> None:
    """Raise an `InputError` unless a threshold can be set for this share of the steps."""
    check_range("false_alarm_rate", rate, 1e-9, 0.5)
