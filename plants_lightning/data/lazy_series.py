"""Series that are not held in memory, but read when one is indexed."""

import mmap
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from .mapped import release

_BYTES_BETWEEN_RELEASES = 1 << 26
_LEAST_MAPPED_BYTES = 1 << 18  # the system maps the pages around a touched one too


class LazySeries(Sequence[np.ndarray]):
    """An integer index gives an array. Indices or a slice give lazy series again.

    Attributes:
        lengths: (n,), known without reading.
    """

    lengths: np.ndarray

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            return self._read(index)[: self.lengths[index]]
        return self._with(index, self.lengths[index])

    def beginnings(self, ends: np.ndarray) -> Self:
        """Each series up to its entry in `ends`."""
        return self._with(slice(None), np.minimum(self.lengths, ends))

    @abstractmethod
    def _read(self, index: int | np.integer) -> np.ndarray:
        """At least the first `lengths[index]` steps of one series."""

    @abstractmethod
    def _with(self, chosen: Any, lengths: np.ndarray) -> Self:
        """The `chosen` series, cut to these lengths."""


class JoinedSeries(LazySeries):
    """Series that stay in their parts. `places` has the part and the row of each."""

    def __init__(self, parts: Sequence[Any], places: np.ndarray, lengths: np.ndarray) -> None:
        self.parts, self.places, self.lengths = parts, places, lengths

    def _read(self, index: int | np.integer) -> np.ndarray:
        part, row = self.places[index].tolist()
        return self.parts[part][row]

    def _with(self, chosen: Any, lengths: np.ndarray) -> Self:
        return type(self)(self.parts, self.places[chosen], lengths)


class MappedFile:
    """Read-only arrays in a file. A pickle holds the path, never the values."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._map: mmap.mmap | None = None
        self._handed_out = 0

    def array(self, offset: int, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
        """A view of the bytes from `offset` on."""
        if self._map is None:
            with self.path.open("rb") as file:
                self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if self._handed_out > _BYTES_BETWEEN_RELEASES:
            release(self._map)
            self._handed_out = 0
        view = np.ndarray(shape, dtype, self._map, offset)
        self._handed_out += max(view.nbytes, _LEAST_MAPPED_BYTES)
        return view

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return MappedFile, (self.path,)


class MappedArrays(LazySeries):
    """Arrays of any lengths in one file.

    Args:
        file: Holds them.
        offsets: (n,), the first byte of each.
        dtypes: (n,), the name of each one's type.
        lengths: (n,), their steps.
        step_shape: (channels,) for values, and () for times.
    """

    def __init__(
        self,
        file: MappedFile,
        offsets: np.ndarray,
        dtypes: np.ndarray,
        lengths: np.ndarray,
        step_shape: tuple[int, ...],
    ) -> None:
        self.file, self.offsets, self.dtypes = file, offsets, dtypes
        self.lengths, self.step_shape = lengths, step_shape

    def _read(self, index: int | np.integer) -> np.ndarray:
        shape = (int(self.lengths[index]), *self.step_shape)
        return self.file.array(int(self.offsets[index]), self.dtypes[index], shape)

    def _with(self, chosen: Any, lengths: np.ndarray) -> Self:
        return type(self)(
            self.file, self.offsets[chosen], self.dtypes[chosen], lengths, self.step_shape
        )
