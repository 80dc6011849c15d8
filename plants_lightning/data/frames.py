"""Letting a head's methods take a pandas DataFrame where they take series."""

import inspect
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np

from plants_lightning.errors import InputError, listed

from .split import UNLABELLED, Split

_Method = TypeVar("_Method", bound=Callable[..., Any])
Form = Literal["series", "recording", "split"]
"""What a method takes: a list of (time, channels) arrays, one such array, or a `Split`."""


def is_frame(value: object) -> bool:
    """Whether `value` is a DataFrame. This does not load pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


def takes_frames(
    form: Form, **others: Form | Literal["of_series", "of_steps"]
) -> Callable[[_Method], _Method]:
    """Decorate a head's method, whose first argument may then be a DataFrame.

    Args:
        form: What the first argument becomes.
        others: The same for later arguments, by name. Labels "of_series" or "of_steps" may be
            given as a column's name or with a value for each row.
    """

    def decorate(method: _Method) -> _Method:
        signature = inspect.signature(method)
        first = list(signature.parameters)[1]

        @wraps(method)
        def with_frames(*args: Any, **kwargs: Any) -> Any:
            if not any(map(is_frame, (*args, *kwargs.values()))):
                return method(*args, **kwargs)
            given = signature.bind(*args, **kwargs).arguments
            head = given["self"]
            labelling = next(
                (n for n, kind in others.items() if kind in ("of_series", "of_steps")), ""
            )
            for name, wanted in {first: form, **others}.items():
                if name == labelling or not is_frame(frame := given.get(name)):
                    continue
                split, rows = _read(frame, head, given.get(labelling), fills_gaps=wanted == "split")
                given[name] = _in_form(split, wanted)
                if labelling:
                    per_step = others[labelling] == "of_steps"
                    labels = aligned_labels(given[labelling], frame, split.ids)
                    given[labelling] = _labels(frame, labels, rows, per_step)
            return method(**given)

        return cast(_Method, with_frames)

    return decorate


def aligned_labels(labels: Any, frame: Any, ids: Sequence[str] | None = None) -> Any:
    """pandas labels in the order of the frame's rows or of the series' `ids`, by their index.

    Other labels, and those whose index is only a count or names nothing here, stay in their order.

    Raises:
        InputError: If the index has only some of the ids, or one twice.
    """
    import pandas as pd

    if not isinstance(labels, pd.Series | pd.DataFrame):
        return labels
    index = labels.index
    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        return labels
    of_rows = len(index) == len(frame) and index.is_unique and frame.index.is_unique
    if of_rows and index.isin(frame.index).all():
        return labels.loc[frame.index]
    if ids is None or len(index) == len(frame) != len(ids):
        return labels
    by_name = labels.set_axis(index.map(str))
    absent = [name for name in ids if name not in by_name.index]
    # Unnamed numbers are often what is left of a table's row numbers, and may match by chance.
    if len(absent) == len(ids) or (absent and index.name is None and index.dtype.kind in "iu"):
        return labels
    if absent or not by_name.index.is_unique:
        fault = f"lacks the ids {listed(absent, 5)}" if absent else "has an id twice"
        raise InputError(
            f"The index of the labels {fault}. Give each series one, with NaN if it is unknown."
        )
    return by_name.loc[list(ids)]


def _read(frame: Any, head: Any, labels: Any, fills_gaps: bool) -> tuple[Split, list[np.ndarray]]:
    # The one import from above: the rules for columns must be those that files are read by.
    from plants_lightning.datamodules.readers.frames import series_for_model

    encoder = getattr(getattr(head, "pooler", head), "encoder", None)
    label = labels if isinstance(labels, str) else getattr(labels, "name", None)
    if isinstance(labels, str) and labels not in frame.columns:
        raise InputError(f"The DataFrame has no column {labels!r}; it has {list(frame.columns)}.")
    if label is not None and label in frame.columns:
        frame = frame.drop(columns=label)
    return series_for_model(frame, getattr(encoder, "schema", None), fills_gaps)


def _in_form(split: Split, form: str) -> Any:
    if form == "split":
        return split
    if form == "series":
        return split.series
    if len(split) > 1:
        raise InputError(
            f"This takes one recording, and the DataFrame holds {len(split):,}. Call it for each."
        )
    return split.series[0]


def _labels(frame: Any, labels: Any, rows: list[np.ndarray], per_step: bool) -> Any:
    """`rows` has the frame's row of each step of each series."""
    import pandas as pd

    if isinstance(labels, str):
        labels = frame[labels]
    if len(labels) != len(frame) or len(labels) == len(rows):
        return labels
    values = np.asarray(labels)
    if per_step:
        states = np.where(pd.isna(values), UNLABELLED, values)
        return [states[steps] for steps in rows]
    of_series = []
    for position, steps in enumerate(rows):
        distinct = pd.DataFrame(values[steps]).dropna(how="all").drop_duplicates()
        if len(distinct) > 1:
            raise InputError(f"The label changes within the series at position {position}.")
        of_series.append(values[steps[distinct.index[0] if len(distinct) else 0]])
    return np.array(of_series)
