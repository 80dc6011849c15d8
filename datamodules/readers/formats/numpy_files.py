""".npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
import zlib
from pathlib import Path

import numpy as np

from plants_lightning.errors import InputError
from plants_lightning.storage.spill import mapped_copy

from ..notes import Notes
from ..request import Request
from ..source import Source
from ..table.signatures import NUMPY_START
from .file_format import SeriesFormat, size_on_disk, zipped_bytes
from .named_arrays import source_of_arrays

_MOST_VALUES_IN_MEMORY = 1 << 22


def unpacked_bytes(path: Path) -> int:
    """The size of an .npz file's arrays once unpacked, or of any other file on disk."""
    return zipped_bytes(path) if path.suffix.lower() == ".npz" else size_on_disk(path)


def numpy_source(path: Path, request: Request, notes: Notes) -> Source:
    """The series of a file, with any labels, ids, channel names and times saved beside them.

    Raises:
        InputError: The file is damaged or holds Python objects, or its arrays do not fit together.
    """
    return source_of_arrays(load_arrays(path), path, request, notes)


def stored_shape(path: Path) -> tuple[int, ...]:
    """That of an .npy file, from its header; empty for any other file."""
    try:
        return np.lib.format.open_memmap(path, "r").shape
    except (ValueError, OSError):
        return ()


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """By name; that of an .npy file is x. Raises InputError if it is damaged or holds objects."""
    if math.prod(stored_shape(path)) > _MOST_VALUES_IN_MEMORY:
        # The file itself is not kept mapped, as saving over it would then crash a running fit.
        values = np.load(path, mmap_mode="r")
        return {"x": mapped_copy(values, values.dtype)}
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return (
                {"x": loaded}
                if isinstance(loaded, np.ndarray)
                else {name: np.asarray(loaded[name]) for name in loaded}
            )
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error):
            raise InputError(
                f"{path} holds Python objects or is not a NumPy file. Pickles can run code, so "
                "they are never loaded. Save plain arrays, padding shorter series with NaN."
            ) from None
        raise InputError(f"{path} is cut short or damaged ({error}). Save it again.") from None


NUMPY = SeriesFormat(
    name=".npy, .npz",
    suffixes=(".npy", ".npz"),
    signature=NUMPY_START,
    read=numpy_source,
    size=unpacked_bytes,
    settings=("layout", "key"),
)
