"""The parts of a dataset, and what hands them out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from plants_lightning.errors import InputError

from .calendar import Calendar
from .lazy_series import JoinedSeries, LazySeries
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
            for a target that is not known; step_regression: the same as (time, targets) for
            each series.
        ids: A name for each series. The splits of one recording share its name.
        times: A (time,) array of timestamps or numbers for each series.
        starts: For splits made along time, the first step of each series that belongs to
            this split. Earlier steps are history: they are read, and never scored.
        normal_steps: For new data to find anomalies in, how many of the first steps of each
            series are known to be normal.
        groups: The subject or machine that each series is of, if several may share one.
        calendar: The time zone and closed hours of `times`, if they are dates that have any.
    """

    series: Series
    labels: Sequence[np.ndarray] | np.ndarray | None = None
    ids: Sequence[str] | None = None
    times: Sequence[np.ndarray] | None = None
    starts: Sequence[int] | None = None
    normal_steps: Sequence[int] | None = None
    groups: Sequence[str] | None = None
    calendar: Calendar | None = None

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
        if isinstance(self.series, LazySeries):
            return self.series.lengths
        shape = getattr(self.series, "shape", None)
        if shape is not None:
            return np.full(shape[0], shape[1])
        return np.array([len(values) for values in self.series], dtype=np.int64)

    def take(self, indices: Sequence[int] | np.ndarray) -> "Split":
        """The series at `indices`, without copying their values."""

        def pick(items: Any) -> Any:
            if isinstance(items, np.ndarray | LazySeries):
                return items[np.asarray(indices, dtype=np.int64)]
            return None if items is None else [items[index] for index in indices]

        series: Any = self.series
        lazy = hasattr(series, "shape") and not isinstance(series, np.ndarray)
        if lazy or isinstance(series, LazySeries):
            series = series[np.asarray(indices, dtype=np.int64)]  # a lazy array stays lazy
        else:
            series = [series[index] for index in indices]
        ids = [self.name(index) for index in indices]
        others = ("labels", "times", "starts", "normal_steps", "groups")
        picked = {name: pick(getattr(self, name)) for name in others}
        return Split(series, ids=ids, calendar=self.calendar, **picked)

    def stretch(self, starts: np.ndarray | None, ends: np.ndarray) -> "Split":
        """Each series from its start to its end, with the earlier steps as history."""

        def cut(items: Any) -> Any:
            if isinstance(items, LazySeries):
                return items.beginnings(ends)
            return None if items is None else [x[:end] for x, end in zip(items, ends, strict=True)]

        first = None if starts is None else starts.tolist()
        series, labels, times = map(cut, (self.series, self.labels, self.times))
        return Split(series, labels, self.ids, times, first, calendar=self.calendar)

    def followed_by(self, other: "Split") -> "Split":
        """These series and then the other's, without labels. No values are read or copied."""
        parts = (self, other)
        places = [(part, row) for part in (0, 1) for row in range(len(parts[part]))]
        lengths = np.concatenate([self.lengths(), other.lengths()])
        series = JoinedSeries((self.series, other.series), np.array(places), lengths)

        def join(first: Any, second: Any) -> Any:
            return None if first is None or second is None else [*first, *second]

        starts = None
        if self.starts is not None or other.starts is not None:
            starts = [parts[part].start(row) for part, row in places]
        return Split(series, None, join(self.ids, other.ids), join(self.times, other.times), starts)


@runtime_checkable
class SplitSource(Protocol):
    """What probes need from a datamodule."""

    @property
    def schema(self) -> Schema:
        """What the dataset holds."""

    def split(self, name: SplitName) -> Split | None:
        """A split by name, or None if the dataset has none."""


def require(data: SplitSource, name: SplitName, labelled: bool = False) -> Split:
    """The split of that name; an `InputError` if it is empty, or lacks labels that are needed."""
    split = data.split(name)
    if not split or (labelled and split.labels is None):
        wanted = f"labelled {name}" if labelled else name
        raise InputError(f"The data has no {wanted} split.")
    return split
