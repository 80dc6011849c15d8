"""DataFrames and arrays, read with all the settings and checks that a file gets."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from plants_lightning.tasks import NO_TASK

from .array_likes import is_ragged
from .arrays import array_source
from .folders.finding import DataFile
from .formats.file_format import SeriesFormat, TableFormat
from .frames import as_table, read_frame
from .labels.label_arrays import array_labels
from .notes import Notes
from .reading import read_as_files
from .request import Request
from .source import Source


def read_in_memory(data: Any, y: Any, origin: str, request: Request, notes: Notes) -> Source:
    """A DataFrame is read as a Parquet file, a list of them as a folder, arrays as a NumPy file.

    Args:
        data: A DataFrame, a pandas Series, an array, or a list of DataFrames or of arrays.
        y: Its labels in any form that `ArrayDataModule` takes, or None.
        origin: What messages call it.
        request: The user's settings, and the channels and time step that the data must match.
        notes: Receives what was detected, changed or skipped.
    """
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        if y is not None:
            return read_frame(data, y, origin, request, notes)
        files = [_as_file(data, origin, request)]
    elif is_ragged(data) and all(isinstance(item, pd.DataFrame) for item in data):
        files = [_as_file(frame, f"{origin}[{i}]", request) for i, frame in enumerate(data)]
    else:
        arrays = SeriesFormat(
            name="arrays",
            suffixes=(),
            read=lambda _, request, notes: array_source(data, y, origin, request, notes),
            settings=("layout",),
        )
        return read_as_files([DataFile(Path(origin), arrays)], Path(origin), request, notes)
    if y is None:
        return read_as_files(files, Path(origin), request, notes)
    source = read_as_files(files, Path(origin), replace(request, task=NO_TASK.name), notes)
    read = partial(array_labels, y, source.series, origin, request, notes)
    return replace(source, labels=request.read_labels(read, notes))


def _as_file(frame: pd.DataFrame, name: str, request: Request) -> DataFile:
    table = TableFormat(
        name="DataFrames",
        suffixes=(),
        read=lambda _, dialect, notes: as_table(frame, name, request, notes),
        settings=TableFormat.CELL_SETTINGS,
    )
    return DataFile(Path(name), table)
