"""Stretches of recordings, as series of their own and as the keys of a table."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from plants_lightning.data import Series, Split
from plants_lightning.data.lazy_series import LazySeries
from plants_lightning.data.mapped import release
from plants_lightning.errors import InputError, check_count, listed


@dataclass(frozen=True)
class Stretches:
    """
    Attributes:
        recordings: What they are cut from.
        places: (n, 3): the index of each one's recording, its first step, and the one after it.
        are_windows: If not, each began as a whole series.
    """

    recordings: Split
    places: np.ndarray
    are_windows: bool = True

    @classmethod
    def of(cls, split: Split, window: int | None = None, stride: int | None = None) -> Self:
        """Each whole series; or all its full windows that have a value, `stride` steps apart.

        Raises:
            InputError: If a setting is out of range, or a series is shorter than a window.
        """
        lengths = split.lengths()
        if window is None:
            if stride is not None:
                raise InputError("--stride needs --window.")
            return cls(split, np.column_stack([range(len(split)), 0 * lengths, lengths]), False)
        check_count("--window", window, 2)
        check_count("--stride", stride := window if stride is None else stride, 1)
        if len(short := np.flatnonzero(lengths < window)):
            raise InputError(
                f"--window is {window:,} steps, but series {listed(map(split.name, short), 3)} "
                f"has {lengths[short[0]]:,}. Give a shorter window."
            )
        places = [
            (index, first, first + window)
            for index, length in enumerate(lengths)
            for first in range(0, length - window + 1, stride)
        ]
        every = cls(split, np.array(places))
        has_value = [not np.isnan(values).all() for values in _Cuts(split.series, every.places)]
        if not any(has_value):
            raise InputError("No window holds a value. Give a shorter --window.")
        return every.take(has_value)

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Any) -> Self:
        """Those at some indices, or in a slice."""
        return replace(self, places=self.places[rows])

    def as_split(self) -> Split:
        """Without labels. No values are copied, and a window's id ends in its first step."""
        ids = [self.recordings.name(index) for index in self.places[:, 0]]
        if self.are_windows:
            ids = [f"{name}@{first}" for name, first in zip(ids, self.places[:, 1], strict=True)]
        return Split(_Cuts(self.recordings.series, self.places), ids=ids)

    def keys(self) -> dict[str, Any]:
        """The columns id, start and end: the times of the first and last step, or their numbers."""
        split, (owners, firsts, stops) = self.recordings, self.places.T
        keys: dict[str, Any] = {"id": np.array([split.name(index) for index in owners])}
        for name, steps in (("start", firsts), ("end", stops - 1)):
            if split.times is not None:
                steps = np.array(
                    [_time_of(split.times[i], s) for i, s in zip(owners, steps, strict=True)]
                )
            keys[name] = split.calendar.zoned(steps) if split.calendar else steps
        return keys


def _time_of(times: np.ndarray, step: int) -> Any:
    release(times)
    return times[step]


class _Cuts(LazySeries):
    def __init__(self, series: Series, places: np.ndarray, lengths: Any = None) -> None:
        self._series, self._places = series, places
        self.lengths = places[:, 2] - places[:, 1] if lengths is None else lengths

    def _read(self, index: int | np.integer) -> np.ndarray:
        owner, first, stop = self._places[index].tolist()
        release(recording := self._series[owner])
        return np.asarray(recording[first:stop])

    def _with(self, chosen: Any, lengths: np.ndarray) -> Self:
        return type(self)(self._series, self._places[chosen], lengths)
