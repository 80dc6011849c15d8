"""The labels in ordinary batches: which task they are for, and their form in a `Split`."""

from typing import Any, NamedTuple

import numpy as np

from plants_lightning import tasks
from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError


class Row(NamedTuple):
    """One series of a loader: its id, its (time, channels) values, and its labels or None."""

    id: str
    x: np.ndarray
    y: Any


def task_of(rows: list[Row]) -> tasks.TaskRecord:
    """The task that these labels imply; an `InputError` if they suit several."""
    if all(row.y is None for row in rows):
        return tasks.NO_TASK
    _, whole, binary = _flat_labels(rows)
    floats = rows[0].y.dtype.kind == "f"
    if all(len(row.y) == len(row.x) for row in rows):
        if whole and not binary and not floats:
            return tasks.STATES
    elif not whole:
        return tasks.REGRESSION
    elif len(rows[0].y) == 1 and not floats:
        return tasks.CLASSIFICATION
    elif len(rows[0].y) > 1 and binary:
        return tasks.MULTILABEL
    raise InputError(
        f"The labels, such as {rows[0].y[:5].tolist()}, suit more than one task. Pass task= with "
        "'classification', 'multilabel', 'regression', 'states', 'step_regression' or 'none'."
    )


def coded(rows: list[Row], task: tasks.TaskRecord, names: list[str]) -> Any:
    """The labels as in `Split.labels`. New classes or targets are appended to `names`."""
    flat, whole, binary = _flat_labels(rows)
    kind, widths = task.labels, [len(row.y) for row in rows]
    if isinstance(kind, tasks.StepStates):
        if whole and widths == [len(row.x) for row in rows]:
            return np.split(_class_codes(flat, names), np.cumsum(widths)[:-1])
    elif isinstance(kind, tasks.StepTargets):
        shares = {width / len(row.x) for width, row in zip(widths, rows, strict=True)}
        if len(shares) == 1 and (count := shares.pop()).is_integer() and flat.dtype.kind != "U":
            names[:] = _target_names(int(count))
            return [row.y.reshape(len(row.x), -1).astype(np.float64) for row in rows]
    elif len(set(widths)) == 1:
        table, width = flat.reshape(len(rows), -1), widths[0]
        if isinstance(kind, tasks.OneClass) and whole and width == 1:
            return _class_codes(flat, names)
        if isinstance(kind, tasks.OneClass) and binary and (table == 1).sum(axis=1).max() <= 1:
            hot = np.where(table.max(axis=1) == 1, table.argmax(axis=1), UNLABELLED)
            return _class_codes(hot, names)
        if isinstance(kind, tasks.LabelSet) and binary and len(names) in (0, width):
            names[:] = map(str, range(width))
            return np.where((table == UNLABELLED).any(axis=1, keepdims=True), UNLABELLED, table)
        if isinstance(kind, tasks.Targets) and flat.dtype.kind != "U" and len(names) in (0, width):
            names[:] = _target_names(width)
            return np.array([row.y for row in rows], np.float64)
    raise InputError(
        f"The task {task.name!r} cannot use labels such as {rows[0].y[:5].tolist()}, of which a "
        f"series of {len(rows[0].x)} steps has {widths[0]}. Choose another probe or task."
    )


def _target_names(count: int) -> list[str]:
    return ["target"] if count == 1 else [f"target_{index}" for index in range(count)]


def _flat_labels(rows: list[Row]) -> tuple[np.ndarray, bool, bool]:
    """All the values, whether they could be classes, and whether they could be flags."""
    if any(row.y is None for row in rows):
        raise InputError("Only some batches have labels. Give the others -1, or NaN for numbers.")
    flat = np.concatenate([row.y for row in rows])
    if flat.dtype.kind == "f":
        flat = np.where(np.isnan(flat), UNLABELLED, flat)
        if np.isinf(flat).any():
            raise InputError("The labels hold infinite values. Use NaN for unknown ones.")
        if (flat != flat.round()).any():
            return flat, False, False
        flat = flat.astype(np.int64)
    return flat, True, flat.dtype.kind != "U" and bool(np.isin(flat, (UNLABELLED, 0, 1)).all())


def _class_codes(values: np.ndarray, names: list[str]) -> np.ndarray:
    distinct, places = np.unique(values, return_inverse=True)
    found = [str(value) for value in distinct.tolist()]
    names += [name for name in found if name not in (*names, str(UNLABELLED), "")]
    return np.array([names.index(name) if name in names else UNLABELLED for name in found])[places]
