"""Arrays that are too large to hold, in files of the cache's folder that have no name."""

from contextlib import AbstractContextManager, suppress
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from plants_lightning.data.mapped import BLOCK_VALUES, blocks, map_of

from .files import cache_folder


class Spill(AbstractContextManager["Spill"]):
    """Joins arrays of one type along their first axis. Any method may raise `OSError`."""

    def __init__(self) -> None:
        cache_folder().mkdir(parents=True, exist_ok=True)
        self._file = TemporaryFile(dir=cache_folder())  # noqa: SIM115  (__exit__ closes it)

    def append(self, values: np.ndarray) -> None:
        """Write these after the others."""
        self._file.write(values.tobytes())
        self._dtype, self._row_shape = values.dtype, values.shape[1:]

    def mapped(self) -> np.ndarray:
        """All of them, read-only. The file lasts for as long as this array does."""
        self._file.flush()
        return np.asarray(np.memmap(self._file, self._dtype, "r")).reshape(-1, *self._row_shape)

    def __exit__(self, *_: object) -> None:
        self._file.close()


def mapped_copy(values: np.ndarray, dtype: Any) -> np.ndarray:
    """A contiguous copy. That of a large mapped array is mapped too, if there is room on disk."""
    if values.size > BLOCK_VALUES and map_of(values) is not None:
        with suppress(OSError), Spill() as spill:
            for block in blocks(values):
                spill.append(block.astype(dtype).ravel())
            return spill.mapped().reshape(values.shape)
    return np.array(values, dtype, order="C")
