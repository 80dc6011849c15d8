"""The answers of a model of whole series for each window of long recordings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.errors import InputError
from plants_lightning.inference.doubts import with_warnings
from plants_lightning.module import PLanTS
from plants_lightning.progress import tracked
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import task_named
from plants_lightning.tasks.evaluation import Answerer

from .stretches import Stretches

_PIECE_STEPS, _MOST_IN_A_PIECE = 1 << 17, 512


def window_tables(
    model: PLanTS, answer: Answerer, windows: Stretches, schema: Schema
) -> Iterator[OutputTable]:
    """A row for each window, a few at a time, so that memory holds only their features.

    Raises:
        InputError: If the task has no answers for whole series.
    """
    if not task_named(schema.task).labels_per_series:
        raise InputError(
            f"--window is for a model that answers whole series, and the task is {schema.task}."
        )
    size = int(np.clip(_PIECE_STEPS // np.ptp(windows.places[0, 1:]), 1, _MOST_IN_A_PIECE))
    pieces = [windows.take(slice(first, first + size)) for first in range(0, len(windows), size)]
    counted = tracked(pieces, len(pieces), "Windows")
    answers = (table for piece in counted for table in answer(piece.as_split()))
    done = 0
    for table in with_warnings(model, answers, windows.as_split(), schema):
        rows = slice(done, done := done + len(table["id"]))
        yield windows.take(rows).keys() | {name: table[name] for name in table if name != "id"}


def merged(windows: Stretches, predictions: np.ndarray) -> tuple[Stretches, np.ndarray]:
    """The runs of windows that have one prediction, and those predictions.

    Two windows that overlap part half way between their middles.
    """
    owners, firsts, stops = windows.places.T.copy()
    hops, same = np.diff(firsts), owners[1:] == owners[:-1]
    overlaps = np.flatnonzero(same & (firsts[1:] < stops[:-1]))
    firsts[overlaps + 1] = stops[overlaps] = (firsts[overlaps + 1] + stops[overlaps]) // 2
    goes_on = same & (hops == hops[same].min(initial=np.iinfo(np.int64).max))
    begins = np.flatnonzero(np.r_[True, ~goes_on | (predictions[1:] != predictions[:-1])])
    lasts = np.r_[begins[1:], len(windows)] - 1
    places = np.column_stack([owners[begins], firsts[begins], stops[lasts]])
    return replace(windows, places=places), predictions[begins]


def window_segments(windows: Stretches, predictions: np.ndarray) -> OutputTable:
    """A row for each of the `merged` runs."""
    runs, names = merged(windows, predictions)
    return runs.keys() | {"steps": runs.places[:, 2] - runs.places[:, 1], "prediction": names}
