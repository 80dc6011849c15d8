"""The tables of alarms: a row for each step, or for each event."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.steps import marked_spans
from plants_lightning.storage.output_tables import OutputTable, step_keys

from .detector import Detection
from .events import steps_within


def alarm_table(
    split: Split, index: int, steps: slice, scores: np.ndarray, alarms: np.ndarray, **more: Any
) -> OutputTable:
    """A row for each of the `steps` of one series. If it has flags, they get the last column."""
    table = step_keys(split, index, steps) | {"score": scores, "alarm": alarms.astype(int), **more}
    if split.labels is not None:
        table["label"] = split.labels[index][steps]
    return table


def step_table(
    split: Split, index: int, steps: slice, found: Detection, channels: Sequence[str]
) -> OutputTable:
    """An `alarm_table` that also has each step's event, and the channels that caused it."""
    numbers = steps_within(found.events, len(found.scores))
    causes = ["; ".join(channels[channel] for channel in event.channels) for event in found.events]
    alarms = np.isin(np.arange(len(numbers)), [event.alarm for event in found.events])
    more = {
        "threshold": np.full(len(numbers), found.threshold),
        "event": numbers,
        "channels": np.array(["", *causes], object)[numbers],
    }
    return alarm_table(split, index, steps, found.scores, alarms, **more)


def event_table(steps: OutputTable) -> OutputTable:
    """From a `step_table`: the first, last and highest step of each event, and its causes."""
    spans = marked_spans(steps["event"])
    starts, stops = np.array(spans, np.int64).reshape(-1, 2).T
    peaks = np.array([a + np.nanargmax(steps["score"][a:b]) for a, b in spans], np.int64)
    moments = steps["time"] if "time" in steps else steps["step"]
    keys = {name: steps[name][starts] for name in ("id", "event") if name in steps}
    return keys | {
        "start": moments[starts],
        "end": moments[stops - 1],
        "peak": moments[peaks],
        "steps": stops - starts,
        "score": steps["score"][peaks],
        "channels": steps["channels"][starts],
    }
