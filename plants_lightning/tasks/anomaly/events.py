"""From the score of each step to separate events."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from plants_lightning.data.steps import marked_spans

QUIET_STEPS = 32
"""An event is over once this many steps have passed without a high score."""

_ECHO_SHARE = 0.4
_ECHO_REACH = 1024
_BLAMED_SHARE = 0.75
_MOST_BLAMED = 3


class Event(NamedTuple):
    """A stretch of unusual steps.

    Attributes:
        start: Its first step.
        stop: The step after its last.
        peak: The step with the highest score.
        alarm: The step that raises its one alarm: the peak or, without looking ahead, the start.
        channels: The indices of up to three channels that caused most of it, the main one first.
    """

    start: int
    stop: int
    peak: int
    alarm: int
    channels: tuple[int, ...]


def find_events(
    scores: np.ndarray, blame: np.ndarray, threshold: float, causal: bool, certain: Any = False
) -> list[Event]:
    """The events in (time,) scores, given the (time, channels) part that each channel has in them.

    Every window that touches an anomaly scores high, so its echo spreads far around it. Unless
    `causal`, steps that lie well below a peak near them are therefore left out, except for those
    that the (time,) flags `certain` mark.
    """
    scores = np.nan_to_num(scores, nan=-np.inf)
    high = scores > threshold
    if not causal:
        high &= certain | (scores >= _ECHO_SHARE * maximum_filter1d(scores, 2 * _ECHO_REACH + 1))
    spans: list[tuple[int, int]] = []
    for start, stop in marked_spans(high):
        if spans and start - spans[-1][1] < QUIET_STEPS:
            start, _ = spans.pop()
        spans.append((start, stop))
    events = []
    for start, stop in spans:
        peak = start + int(scores[start:stop].argmax())
        alarm = start if causal else peak
        events.append(Event(start, stop, peak, alarm, _blamed(blame[start:stop])))
    return events


def steps_within(events: list[Event], length: int) -> np.ndarray:
    """For each of `length` steps, the number of its event, counted from 1; 0 outside events."""
    numbers = np.zeros(length, np.int64)
    for number, event in enumerate(events, 1):
        numbers[event.start : event.stop] = number
    return numbers


def _blamed(blame: np.ndarray) -> tuple[int, ...]:
    totals = blame.sum(axis=0, dtype=np.float64)
    order = np.argsort(-totals, kind="stable")
    needed = 1 + int(np.argmax(np.cumsum(totals[order]) >= _BLAMED_SHARE * totals.sum()))
    return tuple(order[: min(needed, _MOST_BLAMED)].tolist())
