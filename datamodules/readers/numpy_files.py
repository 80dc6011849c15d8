""".npy and .npz files. Nothing is ever unpickled."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from plants_lightning.errors import InputError

from .arrays import array_source
from .file_format import SeriesFormat, size_on_disk
from .notes import Notes, listed
from .request import Request
from .source import Source

_KEYS = {
    "x": ("x", "data", "values", "series"),
    "y": ("y", "labels"),
    "ids": ("ids",),
    "times": ("times",),
    "channels": ("channels",),
}


def unpacked_bytes(path: Path) -> int:
    """The size of an .npz file's arrays once unpacked, or of any other file on disk."""
    if path.suffix.lower() != ".npz":
        return size_on_disk(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        return size_on_disk(path)


def numpy_source(path: Path, request: Request, notes: Notes) -> Source:
    """The series of a file, with any labels, ids, channel names and times saved beside them.

    Raises:
        InputError: The file is damaged or holds Python objects, or its arrays do not fit together.
    """
    arrays = _by_role(_load(path), path, notes)
    source = array_source(arrays["x"], arrays.get("y"), path.name, request, notes)
    count, (steps, channels) = len(source), source.series[0].shape
    if "ids" in arrays:
        source = replace(source, ids=_names(arrays["ids"], "ids", count, path))
    if "channels" in arrays:
        names = _names(arrays["channels"], "channels", channels, path)
        source = replace(source, channels=tuple(names), named=True)
    if "times" in arrays:
        source = replace(source, times=_times(arrays["times"], count, steps, path))
    return source


def _times(times: np.ndarray, count: int, steps: int, path: Path) -> list[np.ndarray]:
    fits = times.dtype.kind in "Miuf" and times.shape in ((steps,), (count, steps))
    if not fits or np.isnan(times).any():
        raise InputError(
            f"{path}: times must be numbers or datetime64 of shape ({steps},) or ({count}, "
            f"{steps}), none missing; it holds {times.dtype} of shape {times.shape}."
        )
    if times.dtype.kind == "u":
        times = times.astype(np.int64)
    if times.dtype.kind == "M":  # months and years have no fixed length to measure
        times = times.astype(np.promote_types(times.dtype, "datetime64[D]"))
    return list(np.broadcast_to(times, (count, steps)))


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return {"x": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error):
            raise InputError(
                f"{path} holds Python objects or is not a NumPy file. Pickles can run code, so "
                "they are never loaded. Save plain arrays, padding shorter series with NaN."
            ) from None
        raise InputError(f"{path} is cut short or damaged ({error}). Save it again.") from None


def _by_role(arrays: dict[str, np.ndarray], path: Path, notes: Notes) -> dict[str, np.ndarray]:
    if len(arrays) == 1:
        return {"x": next(iter(arrays.values()))}
    keys = {}
    for role, names in _KEYS.items():
        if found := [key for key in arrays if key.lower() in names]:
            keys[role] = found
    if "x" not in keys or any(len(found) > 1 for found in keys.values()):
        raise InputError(
            f"{path} holds the arrays {listed(arrays)}. Save the series as x and any labels as "
            "y, as in np.savez(path, x=..., y=...); test data goes in --data.test_path."
        )
    if unused := [key for key in arrays if [key] not in keys.values()]:
        notes.warn(f"Ignored arrays: {listed(unused)}.")
    return {role: np.asarray(arrays[found[0]]) for role, found in keys.items()}


def _names(array: np.ndarray, key: str, count: int, path: Path) -> list[str]:
    items = array.ravel().tolist()
    names = [
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items
    ]
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{path}: {key} must hold {count:,} distinct names; got {listed(names)}.")
    return names


NUMPY = SeriesFormat(
    name=".npy, .npz", suffixes=(".npy", ".npz"), read=numpy_source, size=unpacked_bytes
)
