"""Series from a file of arrays with names, such as .npz, .mat or HDF5.

A name may have a path, like train/x. Its last part says what the array is for.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.errors import InputError, listed

from ..arrays import array_source
from ..cadence import is_rate
from ..names import name_key
from ..notes import Notes
from ..request import Request
from ..source import Source
from ..time.stated_clock import StatedClock

Arrays = dict[str, Any]
"""NumPy arrays by name. Series of unequal lengths may be a list of them."""

_NAMES_OF_ROLES = {
    "x": ("x", "data", "values", "series"),
    "y": ("y", "labels"),
    "ids": ("ids",),
    "times": ("times",),
    "channels": ("channels",),
    "rate": ("fs", "sr", "srate", "samplerate", "samplingrate", "samplingfrequency"),
}
# Among vectors these must not become channels. Beside named series they could mean anything.
_NAMES_AMONG_VECTORS = {"y": ("label",), "times": ("time", "t", "timestamps", "timestamp")}


def source_of_arrays(arrays: Arrays, path: Path, request: Request, notes: Notes) -> Source:
    """The series, with any labels, ids, channel names, times and rate saved beside them.

    Raises:
        InputError: It is not clear which array holds the series, or they do not fit together.
    """
    found = _by_role(arrays, path, request.dialect.key, notes)
    if vectors := found.get("vectors"):
        found |= {"x": np.stack(list(vectors.values()), axis=1), "channels": list(vectors)}
        request = replace(request, layout="channels_last")
    source = array_source(found["x"], found.get("y"), path.name, request, notes)
    count, (steps, channels) = len(source), source.series[0].shape
    if "ids" in found:
        source = replace(source, ids=_names(found["ids"], "ids", count, path))
    if "channels" in found:
        names = _names(found["channels"], "channels", channels, path)
        source = replace(source, channels=tuple(names), named=True)
    if "times" in found:
        if any(len(values) != steps for values in source.series):
            raise InputError(f"{path} has one array of times for series of unequal lengths.")
        return replace(source, times=_times(np.asarray(found["times"]), count, steps, path))
    if "rate" in found and request.sample_rate is None:
        return StatedClock(float(np.asarray(found["rate"]).item())).applied(source, notes)
    return source


def _by_role(arrays: Arrays, path: Path, key: str | None, notes: Notes) -> Arrays:
    """The series are "x", or else "vectors": a channel for each name."""
    if not arrays:
        raise InputError(f"{path} holds no arrays of numbers.")
    chosen = None
    if key is not None:
        arrays, chosen = _narrowed(arrays, key.strip("/"), path)
    if len(arrays) == 1:
        return {"x": next(iter(arrays.values()))}
    names = {
        role: [name for name in arrays if name != chosen and _last_part(name) in spellings]
        for role, spellings in _NAMES_OF_ROLES.items()
    }
    names["rate"] = [name for name in names["rate"] if _holds_rate(arrays[name])]
    has_axes = any(_last_part(name) == "z" and _is_vector(arrays[name]) for name in arrays)
    has_axes = has_axes and all(_is_vector(arrays[name]) for name in names["x"])
    if has_axes or not names["x"]:
        for role, spellings in _NAMES_AMONG_VECTORS.items():
            names[role] += [
                name for name in arrays if name != chosen and _last_part(name) in spellings
            ]
    described = {name for found in names.values() for name in found}
    others = [name for name in arrays if name not in described and _is_numbers(arrays[name])]
    vectors = []
    if chosen:
        names["x"] = [chosen]
    elif has_axes:  # then x and y are axes
        vectors, names["x"], names["y"] = [*names["x"], *names["y"], *others], [], []
    elif not names["x"] and len(others) == 1:
        names["x"] = others
    elif not names["x"]:
        vectors = others
    stackable = len({np.shape(arrays[name]) for name in vectors if _is_vector(arrays[name])}) == 1
    stackable = stackable and all(_is_vector(arrays[name]) for name in vectors)
    if not (names["x"] or stackable) or any(len(found) > 1 for found in names.values()):
        raise InputError(
            f"{path} holds the arrays {listed(arrays)}. Name the one with the series, or its "
            "group, with --data.key. Or save the series as x and any labels as y; test data goes "
            "in --data.test_path."
        )
    used = [*vectors, *(name for found in names.values() for name in found)]
    if unused := [name for name in arrays if name not in used]:
        notes.warn(f"Ignored arrays: {listed(unused)}.")
    by_role = {role: arrays[found[0]] for role, found in names.items() if found}
    if vectors:
        by_role["vectors"] = {name: arrays[name] for name in vectors}
    return by_role


def _narrowed(arrays: Arrays, key: str, path: Path) -> tuple[Arrays, str | None]:
    """The arrays of the group that `key` names; or those beside the array, with its name."""
    if key in arrays:
        group = key.rpartition("/")[0]
        return {n: array for n, array in arrays.items() if n.rpartition("/")[0] == group}, key
    if within := {name: array for name, array in arrays.items() if name.startswith(f"{key}/")}:
        return within, None
    raise InputError(f"--data.key is {key!r}, but {path} holds the arrays {listed(arrays)}.")


def _last_part(name: str) -> str:
    return name_key(name.rpartition("/")[2])


def _is_numbers(array: Any) -> bool:
    return isinstance(array, list) or (array.dtype.kind in "fiub" and array.size > 1)


def _is_vector(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.ndim == 1 and array.dtype.kind in "fiub"


def _holds_rate(array: Any) -> bool:
    single = isinstance(array, np.ndarray) and array.size == 1 and array.dtype.kind in "fiu"
    return single and is_rate(float(array.item()))


def _times(times: np.ndarray, count: int, steps: int, path: Path) -> list[np.ndarray]:
    fits = times.dtype.kind in "Miuf" and times.shape in ((steps,), (count, steps))
    if not fits or not np.isfinite(times).all():
        raise InputError(
            f"{path}: times must be numbers or datetime64 of shape ({steps},) or ({count}, "
            f"{steps}), none missing; it holds {times.dtype} of shape {times.shape}."
        )
    if times.dtype.kind == "u":
        times = times.astype(np.int64)
    if times.dtype.kind == "M":  # months and years have no fixed length to measure
        times = times.astype(np.promote_types(times.dtype, "datetime64[D]"))
    return list(np.broadcast_to(times, (count, steps)))


def _names(array: Any, key: str, count: int, path: Path) -> list[str]:
    items = np.asarray(array).ravel().tolist()
    names = [
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items
    ]
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{path}: {key} must hold {count:,} distinct names; got {listed(names)}.")
    return names
