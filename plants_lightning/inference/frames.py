"""The tables that the command line writes, as DataFrames."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from plants_lightning.storage.output_formats import OutputTable, joined

_ID_COLUMN = re.compile(r"id|neighbour_\d+")
_PARSERS: tuple[Callable[[str], Any], ...] = (int, float, lambda name: name == "True")


def as_frame(pieces: Iterable[OutputTable], classes: Sequence[str], data: Any) -> pd.DataFrame:
    """The pieces as one DataFrame, with ids and classes that spell numbers as those numbers.

    Otherwise `frame.prediction == y` would be false throughout for labels such as 0 and 1.

    Args:
        pieces: With the same columns.
        classes: All that the column `prediction` can hold, or none to leave it as it is.
        data: What the answers are for. Ids stay text if it has them as text.
    """
    frame = pd.DataFrame(joined(list(pieces)))
    for column in frame.columns:
        if column == "prediction":
            names = classes
        elif _ID_COLUMN.fullmatch(column) and frame[column].dtype.kind == "O":
            names = list(frame[column].unique())
            names = () if isinstance(data, pd.DataFrame) and holds_as_text(data, names) else names
        else:
            continue
        if values := _parsed(names):
            frame[column] = frame[column].map(values)
    return frame


def holds_as_text(data: Any, names: Sequence[str]) -> bool:
    """Whether a column or the index of a DataFrame, or else labels, have these as strings."""
    if isinstance(data, pd.DataFrame):
        levels = map(data.index.get_level_values, range(data.index.nlevels))
        columns = [*levels, *(values for _, values in data.items())]
    elif isinstance(data, list | tuple | np.ndarray | pd.Series):
        columns = [pd.Series(list(data), dtype=object).explode()]  # a label may be a row of them
    else:
        return False
    wanted = pd.Series(names, dtype=object)
    return any(values.dtype.kind == "O" and wanted.isin(values).all() for values in columns)


def _parsed(names: Sequence[str]) -> dict[str, Any]:
    """The value of each name, if all are written just as Python writes values of one type."""
    for parse in _PARSERS:
        with suppress(ValueError):
            if all(str(parse(name)) == name != "nan" for name in names):
                return {name: parse(name) for name in names}
    return {}
