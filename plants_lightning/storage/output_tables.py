"""Making the columns of the tables that are written. `output_formats.py` writes them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from plants_lightning.data import Split

from .output_formats import TABLE_SUFFIXES, OutputTable, check_suffix, write_table

__all__ = [
    "SEPARATOR",
    "TABLE_SUFFIXES",
    "WARNING",
    "OutputTable",
    "beside",
    "check_suffix",
    "class_names",
    "series_keys",
    "step_keys",
    "write_table",
]
WARNING, SEPARATOR = "warning", "; "
"""The column that says why a row of answers deserves doubt, and what parts its reasons."""


def step_keys(split: Split, index: int, steps: slice | np.ndarray) -> dict[str, Any]:
    """The columns that say which series and which moment each of the `steps` of series `index` is.

    They are "time", or "step" without times, after "id" unless there is one unnamed series.
    """
    numbers = np.arange(steps.start, steps.stop) if isinstance(steps, slice) else steps
    keys: dict[str, Any] = {}
    if split.ids is not None or len(split) > 1:
        keys["id"] = np.full(len(numbers), split.name(index))
    if split.times is None:
        return keys | {"step": numbers}
    times = split.times[index][steps]
    return keys | {"time": split.calendar.zoned(times) if split.calendar else times}


def series_keys(split: Split) -> dict[str, Any]:
    """The id column of a table with a row for each series."""
    return {"id": np.array([split.name(index) for index in range(len(split))])}


def class_names(codes: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """Names for indices; an unlabelled case, at -1, gets an empty one."""
    return np.array([*classes, ""])[codes]


def beside(keys: OutputTable, names: Iterable[str], columns: Iterable[Any]) -> dict[str, Any]:
    """Add columns that users named, renaming any that would replace another."""
    table = dict(keys)
    for name, column in zip(names, columns, strict=True):
        while name in table:
            name += "_"
        table[name] = column
    return table


def prediction_columns(targets: Sequence[str]) -> list[str]:
    """`prediction`, or for several targets `prediction_<name>`."""
    return [f"prediction_{name}" for name in targets] if len(targets) > 1 else ["prediction"]


def probability_columns(probabilities: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    """`probability_<name>` for each column of (n, classes)."""
    pairs = zip(names, probabilities.T, strict=False)
    return {f"probability_{name}": column for name, column in pairs}
