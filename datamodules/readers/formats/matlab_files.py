"""MATLAB's .mat files: SciPy reads them up to version 7, and later ones are HDF5."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..notes import Notes
from ..request import Request
from ..source import Source
from ..table.signatures import MATLAB_START, first_bytes
from .file_format import SeriesFormat, refusing_damage, size_on_disk
from .hdf5_files import dataset_bytes, read_datasets
from .named_arrays import Arrays, source_of_arrays


def _matlab_source(path: Path, request: Request, notes: Notes) -> Source:
    from scipy.io import loadmat

    if _is_hdf5(path):
        return source_of_arrays(read_datasets(path), path, request, notes)
    variables = _with_scipy(lambda file: loadmat(file, simplify_cells=True), path)
    return source_of_arrays(_flattened(variables, ""), path, request, notes)


def _variable_bytes(path: Path) -> int:
    from scipy.io import whosmat

    if _is_hdf5(path):
        return dataset_bytes(path)
    values = sum(math.prod(shape) for _, shape, _ in _with_scipy(whosmat, path))
    return max(size_on_disk(path), 8 * values)


def _is_hdf5(path: Path) -> bool:
    return first_bytes(path, 10) == b"MATLAB 7.3"


def _with_scipy(read: Callable[[Any], Any], path: Path) -> Any:
    # SciPy's errors are not quoted, because some have the file's bytes in their text.
    problem = f"{path} is cut short, damaged or no MATLAB file. Get it again."
    with refusing_damage(problem), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # it would skip an unreadable variable
        return read(file)


def _flattened(variables: dict[str, Any], prefix: str) -> Arrays:
    """The fields of a struct are named like struct/field. A cell of arrays becomes a list."""
    arrays: Arrays = {}
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            arrays |= _flattened(value, f"{prefix}{name}/")
        elif isinstance(value, list) or np.asarray(value).dtype == object:
            cells = list(value) if isinstance(value, list) else list(np.ravel(value))
            if all(isinstance(cell, str | int | float) for cell in cells):
                arrays[prefix + name] = np.array(cells)
            elif all(isinstance(cell, np.ndarray) for cell in cells):
                arrays[prefix + name] = cells
        elif (array := np.asarray(value)).dtype.kind == "U":
            arrays[prefix + name] = np.char.strip(array)  # rows of characters are padded
        else:
            arrays[prefix + name] = array
    return arrays


MATLAB = SeriesFormat(
    name=".mat",
    suffixes=(".mat",),
    signature=MATLAB_START,
    read=_matlab_source,
    size=_variable_bytes,
    settings=("layout", "key"),
    needs_majority=True,
)
