"""Writing tables as CSV or Parquet, a piece at a time."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data import Split
from plants_lightning.errors import InputError

from .files import atomic_path

OutputTable = Mapping[str, Any]
"""Columns of equal length, by name."""

TABLE_SUFFIXES = (".csv", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_suffix(path: str | Path, suffixes: Sequence[str] = TABLE_SUFFIXES) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")


def write_table(path: str | Path, pieces: Iterable[OutputTable]) -> None:
    """Write pieces that have the same columns as one table."""
    import pandas as pd
    import pyarrow as pa
    from pyarrow import parquet

    check_suffix(path)
    with atomic_path(path) as partial, ExitStack() as stack:
        writer = None
        for count, piece in enumerate(pieces):
            if partial.suffix.lower() == ".csv":
                frame = pd.DataFrame({_as_text(name): _text_column(v) for name, v in piece.items()})
                frame.to_csv(partial, mode="a", header=count == 0, index=False)
            else:
                table = pa.Table.from_pandas(pd.DataFrame(piece), preserve_index=False)
                writer = writer or stack.enter_context(parquet.ParquetWriter(partial, table.schema))
                writer.write_table(table)


def step_keys(split: Split, index: int, steps: slice | np.ndarray) -> dict[str, Any]:
    """The columns that say which series and which moment each row is."""
    numbers = np.arange(steps.start, steps.stop) if isinstance(steps, slice) else steps
    keys: dict[str, Any] = {}
    if split.ids is not None or len(split) > 1:
        keys["id"] = np.full(len(numbers), split.name(index))
    if split.times is None:
        return keys | {"step": numbers}
    return keys | {"time": split.times[index][steps]}


def series_keys(split: Split) -> dict[str, Any]:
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


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def _text_column(values: Any) -> Any:
    values = np.asarray(values)
    if values.dtype.kind == "M":
        # pandas would drop the clock from a piece whose times all fall on midnight.
        whole = (values == values.astype("datetime64[s]")).all()
        return np.datetime_as_string(values, unit="s" if whole else None)
    return [_as_text(str(value)) for value in values] if values.dtype.kind in "UO" else values
