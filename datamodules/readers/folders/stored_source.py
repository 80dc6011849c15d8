"""A `Source` on disk: its long arrays in one file to be mapped, and all else as JSON."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from plants_lightning.data.calendar import Calendar
from plants_lightning.data.lazy_series import MappedArrays, MappedFile
from plants_lightning.data.time_step import TimeStep

from ..cadence import Cadence, Stretch
from ..label_values import Labels
from ..notes import Notes
from ..source import Source

ARRAYS, DESCRIPTION = "arrays.bin", "source.json"
_ALIGNMENT = 8
_PLAIN_FIELDS = ("channels", "named", "ids", "units", "column_names", "files", "groups")
_TUPLE_FIELDS = ("channels", "units", "column_names")

Place = tuple[int, str, int]
"""An array's first byte, type and length."""


def append_arrays(file: BinaryIO, arrays: Iterable[np.ndarray]) -> list[Place]:
    """Write the arrays at the end of the open file of a stored source."""
    places = []
    for array in arrays:
        file.write(bytes(-file.tell() % _ALIGNMENT))
        places.append((file.tell(), array.dtype.str, len(array)))
        file.write(array.tobytes())
    return places


def describe(
    source: Source, series: list[Place], times: list[Place], notes: Notes, file: BinaryIO
) -> dict[str, Any]:
    """Plain values for a source whose series and times are in `file`. Its labels are appended."""
    description = {name: getattr(source, name) for name in _PLAIN_FIELDS}
    if labels := source.labels:
        arrays = list(labels.values) if labels.per_step else [np.asarray(labels.values)]
        description["labels"] = {
            "task": labels.task,
            "classes": labels.classes,
            "target_names": labels.target_names,
            "places": append_arrays(file, arrays),
            "step_shape": arrays[0].shape[1:],
        }
    return description | {
        "series": series,
        "times": times,
        "calendar": source.calendar and source.calendar.to_dict(),
        "cadences": [_plain_cadence(cadence) for cadence in source.cadences],
        "notes": notes.lines(),
        "warnings": notes.warnings(),
        "bytes": file.tell(),
    }


def load_source(folder: Path) -> tuple[Source, Notes] | None:
    """The stored source and the remarks on reading it; None if it is absent or damaged."""
    try:
        stored = json.loads((folder / DESCRIPTION).read_text())
        if (folder / ARRAYS).stat().st_size != stored["bytes"]:
            return None
        return _source(stored, MappedFile(folder / ARRAYS)), _notes(stored)
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _source(stored: dict[str, Any], file: MappedFile) -> Source:
    fields = {name: stored[name] for name in _PLAIN_FIELDS}
    fields |= {name: tuple(stored[name]) for name in _TUPLE_FIELDS}
    source = Source(
        series=_mapped(file, stored["series"], [len(stored["channels"])]),
        times=_mapped(file, stored["times"], []) if stored["times"] else None,
        cadences=list(map(_cadence, stored["cadences"])),
        calendar=stored["calendar"] and Calendar.from_dict(stored["calendar"]),
        **fields,
    )
    if saved := stored.get("labels"):
        arrays = _mapped(file, saved["places"], saved["step_shape"])
        labels = Labels(
            saved["task"], arrays, tuple(saved["classes"]), tuple(saved["target_names"])
        )
        values = arrays if labels.per_step else arrays[0].copy()
        source = replace(source, labels=replace(labels, values=values))
    return source


def _mapped(file: MappedFile, places: list[Place], step_shape: Sequence[int]) -> MappedArrays:
    offsets, dtypes, lengths = map(np.array, zip(*places, strict=True))
    if any(np.dtype(name).kind not in "fiubM" for name in set(dtypes)):
        raise ValueError("Only numbers and dates can be mapped.")
    return MappedArrays(file, offsets, dtypes, lengths, tuple(step_shape))


def _notes(stored: dict[str, Any]) -> Notes:
    notes, warnings = Notes(logs=False), set(stored["warnings"])
    for remark in stored["notes"]:
        (notes.warn if remark in warnings else notes.info)(remark)
    return notes


def _plain_cadence(cadence: Cadence) -> dict[str, Any]:
    plain = asdict(cadence)
    for stretch in plain["stretches"]:
        for end in ("first", "last"):
            stretch[end] = [stretch[end].dtype.str, str(stretch[end])]
    return plain


def _cadence(plain: dict[str, Any]) -> Cadence:
    stretches = []
    for stretch in plain["stretches"]:
        ends = {end: np.array(stretch[end][1], stretch[end][0])[()] for end in ("first", "last")}
        stretches.append(Stretch(**stretch | ends | {"step": TimeStep(**stretch["step"])}))
    return Cadence(TimeStep(**plain["tick"]), tuple(stretches))
