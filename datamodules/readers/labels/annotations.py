"""A recording's annotations as a state, or an anomaly flag, for each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import ANOMALY, STATES

from ..label_values import Labels
from ..notes import Notes
from ..request import Request
from .spellings import encode, flags_by_values

_ROUNDING = 1e-7  # seconds


class Span(NamedTuple):
    """An annotation from `start` up to `stop`, in seconds."""

    start: float
    stop: float
    name: str


def until_the_next(marks: Sequence[Span]) -> list[Span]:
    """Spans from marks that each hold until another follows."""
    stops = [*(mark.start for mark in marks[1:]), np.inf]
    return [mark._replace(stop=stop) for mark, stop in zip(marks, stops, strict=False)]


def span_labels(
    spans: Sequence[Span],
    times: np.ndarray,
    normal: Sequence[str],
    request: Request,
    origin: str,
    notes: Notes,
) -> Labels:
    """Flags if the request names an anomaly column, else states.

    A step outside all spans is normal, or has no state. Of overlapping states the later wins.

    Args:
        spans: The annotations.
        times: The time of each step, in seconds.
        normal: The names that are no anomaly, unless the request lists the anomalous ones.
        request: Gives the role of the annotations.
        origin: What messages call them.
        notes: Takes which names were taken for anomalies.

    Raises:
        InputError: If there are no spans to make states of.
    """
    names = [span.name for span in spans]
    steps = [_steps_of(span, times) for span in spans]
    if request.columns.anomaly:
        if request.anomaly_values:
            anomalous = flags_by_values(names, request.anomaly_values, origin, notes) == 1
        else:
            anomalous = np.array([name not in normal for name in names])
            if found := sorted(set(names) - set(normal)):
                notes.warn(
                    f"The annotations {listed(found)} count as anomalies. To choose which do, "
                    "list them in --data.anomaly_values."
                )
        flags = np.zeros(len(times), np.int64)
        for index in np.flatnonzero(anomalous):
            flags[steps[index]] = 1
        return Labels(ANOMALY.name, [flags])
    if not spans:
        raise InputError(f"{origin} holds no annotations to take states from.")
    # Sleep scorers write "Sleep stage ?" where they cannot tell.
    codes, classes = encode([None if name.endswith("?") else name for name in names], origin)
    states = np.full(len(times), UNLABELLED)
    for covered, code in zip(steps, codes, strict=True):
        states[covered] = code
    return Labels(STATES.name, [states], classes)


def _steps_of(span: Span, times: np.ndarray) -> slice:
    """An instant gets the one step that follows it."""
    first, stop = np.searchsorted(times, [span.start - _ROUNDING, span.stop - _ROUNDING])
    return slice(first, max(stop, first + (span.start >= 0)))
