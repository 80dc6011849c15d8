"""The head that gives the input's rows back, with their gaps filled."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from plants_lightning.data import Series, Split
from plants_lightning.data.opening_hours import CLOSED, are_closed
from plants_lightning.data.steps import steps_missing
from plants_lightning.features.seasons import periods_of
from plants_lightning.features.spikes import without_spikes
from plants_lightning.inference.base_network import BaseNetwork, Periods, bounds_of
from plants_lightning.inference.embedder import length_batches
from plants_lightning.nn.quantile_head import MEDIAN
from plants_lightning.storage.output_tables import (
    SEPARATOR,
    WARNING,
    OutputTable,
    beside,
    step_keys,
)
from plants_lightning.tasks.head import SchemaHead

_LEAST_VALUES = 10
_BATCH_STEPS = 1 << 14


@dataclass
class ImputationHead(SchemaHead):
    """Fills each channel from its own values on both sides of a gap. It has nothing to fit."""

    saved_as = "filled_gaps"
    coverage: float

    def __post_init__(self) -> None:
        self._network = BaseNetwork.of(self.encoder)

    def fill(self, series: Series, periods: Periods) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each raw (time, channels) without gaps, and (2, time, channels) bounds for those."""
        found = [(x.copy(), np.full((2, *x.shape), np.nan, x.dtype)) for x in series]
        places, rows = [], []
        for index, values in enumerate(series):
            given = without_spikes(values, len(values))
            for channel in np.flatnonzero(np.isnan(values).any(axis=0)):
                places.append((index, channel))
                rows.append(given[:, channel])
        answers = self._network.fill(rows, periods)
        for (index, channel), row, quantiles in zip(places, rows, answers, strict=True):
            (filled, bounds), missing = found[index], np.isnan(series[index][:, channel])
            quantiles = quantiles[missing[np.isnan(row)]]
            filled[missing, channel] = quantiles[:, MEDIAN]
            floor = 0 if np.fmin.reduce(row) >= 0 else -np.inf
            bounds[:, missing, channel] = bounds_of(quantiles, self.coverage).clip(floor)
        return found

    def tables(self, split: Split) -> Iterator[OutputTable]:
        periods = periods_of(split)

        def of_batch(batch: range) -> list[OutputTable]:
            found = self.fill([np.asarray(split.series[index]) for index in batch], periods)
            return [self._table(split, i, *each) for i, each in zip(batch, found, strict=True)]

        batches = length_batches(split.lengths().tolist(), _BATCH_STEPS)
        return chain.from_iterable(self.mapper(of_batch, batches))

    def _table(
        self, split: Split, index: int, filled: np.ndarray, bounds: np.ndarray
    ) -> OutputTable:
        values, names = np.asarray(split.series[index]), self.schema.channels
        doubts = _doubts(values, np.isnan(values) & ~np.isnan(filled))
        if split.times:
            closed = are_closed(split.take([index]), list(range(len(names))), split.times[index])
            closed &= np.isnan(values).all(axis=1)
            filled[closed], bounds[:, closed], doubts[closed] = np.nan, np.nan, CLOSED
        table = beside(step_keys(split, index, slice(0, len(values))), names, filled.T)
        marks = np.isnan(values) & ~np.isnan(filled)
        for name, *columns in zip(names, marks.T, bounds[0].T, bounds[1].T, strict=True):
            table = beside(table, [f"{name}_filled", f"{name}_lower", f"{name}_upper"], columns)
        return beside(table, [WARNING], [doubts])

    def _state(self) -> dict[str, Any]:
        return {}

    def _load(self, state: Mapping[str, Any]) -> None:
        """There is no fit to restore."""


def _doubts(values: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """(time,) words on the steps of (time, channels) that were `filled` on weak grounds."""
    known = ~np.isnan(values)
    counts, so_far = known.sum(axis=0), known.cumsum(axis=0)
    gap = steps_missing(values) + steps_missing(values[::-1])[::-1] - 1
    found = {
        "filled from one side alone": (so_far == 0) | (so_far == counts),
        f"under {_LEAST_VALUES} values to go on": counts < _LEAST_VALUES,
        "the gap is longer than all the values together": gap > counts,
    }
    texts = np.full(len(values), "", object)
    for doubt, flags in found.items():
        rows = (flags & filled).any(axis=1)
        texts[rows & (texts != "")] += SEPARATOR
        texts[rows] += doubt
    return texts
