"""How far the level of a state moves between its segments, as when a sensor is put on anew."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from plants_lightning.data import Series
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.sampling import evenly
from plants_lightning.data.steps import labelled_segments
from plants_lightning.tasks import Tuning

# New subjects differ more from the training ones than those do among themselves.
_OFFSET_FOR_A_DRIFT = 3.0
_LARGEST_OFFSET = 0.5
_MOST_SEGMENTS = 400  # of one recording


def widened_for_drift(tuning: Tuning, series: Series, states: list[np.ndarray]) -> Tuning:
    """`tuning`, with larger offsets if the levels drift. Steady levels may be what marks a state.

    Args:
        tuning: The task's. If it varies no level, it is left as it is.
        series: Raw (time, channels) recordings.
        states: Their (time,) states.
    """
    if not tuning.offset:
        return tuning
    offset = min(_OFFSET_FOR_A_DRIFT * level_drift(series, states), _LARGEST_OFFSET)
    return replace(tuning, offset=max(tuning.offset, offset))


def level_drift(series: Series, states: list[np.ndarray]) -> float:
    """The deviation of a channel's mean among the segments of one state, in standardised units.

    It is pooled over the channels and the states. What noise alone would give is taken off, and
    it is 0 if no state has two segments.
    """
    deviation = summarise_channels(series).deviation
    levels: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
    for values, row in zip(series, states, strict=True):
        labelled = labelled_segments(row)
        for start, stop, state in (labelled[i] for i in evenly(len(labelled), _MOST_SEGMENTS)):
            for channel, readings in enumerate((values[start:stop] / deviation).astype(float).T):
                readings = readings[~np.isnan(readings)]
                if len(readings) > 1:
                    noise = readings.var(ddof=1) / len(readings)
                    levels[state, channel].append((readings.mean(), noise))

    excess, freedom = 0.0, 0
    for found in levels.values():
        if len(found) > 1:
            means, noises = np.transpose(found)
            excess += (len(found) - 1) * (means.var(ddof=1) - noises.mean())
            freedom += len(found) - 1
    return float(np.sqrt(max(excess, 0) / max(freedom, 1)))
