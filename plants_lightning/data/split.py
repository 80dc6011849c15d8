"""The parts of a dataset, and what hands them out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from .schema import Schema

SplitName = Literal["train", "val", "test", "predict"]
Series = Sequence[np.ndarray] | np.ndarray
"""Raw (time, channels) arrays, as one (n, time, channels) array or of unequal lengths."""

UNLABELLED = -1


@dataclass(frozen=True)
class Split:
    """One part of a dataset. Values are raw floats and NaN means missing.

    Attributes:
        series: The series. It may be lazy, with `shape` and indexing by integer or array.
        labels: By task. classification: (n,) indices into `Schema.classes`; multilabel:
            (n, classes) of 0 and 1; states: a (time,) array of indices for each series;
            anomaly: a (time,) array of 0 and 1 for each series. An index, flag or whole
            row that is not known is `UNLABELLED`. regression: (n, targets) float64, with NaN
            for a target that is not known.
        ids: A name for each series. The splits of one recording share its name.
        times: A (time,) array of timestamps or numbers for each series.
        starts: For splits made along time, the first step of each series that belongs to
            this split. Earlier steps are history: they are read, and never scored.
    """

    series: Series
    labels: Sequence[np.ndarray] | np.ndarray | None = None
    ids: Sequence[str] | None = None
    times: Sequence[np.ndarray] | None = None
    starts: Sequence[int] | None = None

    def __len__(self) -> int:
        return len(self.series)

    def start(self, index: int) -> int:
        """The first step of a series that belongs to this split, and is not history."""
        return 0 if self.starts is None else int(self.starts[index])

    def name(self, index: int) -> str:
        """The id of a series, or without ids its position."""
        return str(index if self.ids is None else self.ids[index])

    def lengths(self) -> np.ndarray:
        """(n,) steps in each series, history included. Lazy series are not read."""
        shape = getattr(self.series, "shape", None)
        if shape is not None:
            return np.full(shape[0], shape[1])
        return np.array([len(values) for values in self.series], dtype=np.int64)

    def take(self, indices: Sequence[int] | np.ndarray) -> "Split":
        """The series at `indices`, without copying their values."""

        def pick(items: Any) -> Any:
            if isinstance(items, np.ndarray):
                return items[np.asarray(indices, dtype=np.int64)]
            return None if items is None else [items[index] for index in indices]

        series: Any = self.series
        if hasattr(series, "shape") and not isinstance(series, np.ndarray):
            series = series[np.asarray(indices, dtype=np.int64)]  # a lazy array stays lazy
        else:
            series = [series[index] for index in indices]
        ids = [self.name(index) for index in indices]
        return Split(series, pick(self.labels), ids, pick(self.times), pick(self.starts))


@runtime_checkable
class SplitSource(Protocol):
    """What probes need from a datamodule."""

    @property
    def schema(self) -> Schema:
        """What the dataset holds."""

    def split(self, name: SplitName) -> Split | None:
        """A split by name, or None if the dataset has none."""
