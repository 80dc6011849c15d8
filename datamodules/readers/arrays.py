"""Series and labels from arrays, tensors and lists of them."""

from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Series, Task, numbered_channels
from plants_lightning.errors import InputError

from .labels import Labels, class_labels, encode, parse_flag, set_labels
from .notes import Notes
from .request import Layout, Request
from .source import Source, compact

# With a label for each row, this many columns could as well be steps as channels.
_COLUMNS_LIKE_STEPS = 20


def array_source(x: Any, y: Any, origin: str, request: Request, notes: Notes) -> Source:
    """`x` is one array, or a list with an array for each series. It is never written to."""
    series: Series
    if _is_ragged(x):
        arrays = [_numbers(item, f"{origin}[{index}]") for index, item in enumerate(x)]
        series = _oriented_list(arrays, origin, request)
    else:
        series = _oriented(_numbers(x, origin), y is not None, origin, request, notes)
    count = series[0].shape[1]
    request.check_channels(count, origin)
    labels = None
    if y is not None:
        lengths = [len(values) for values in series]
        labels = request.read_labels(lambda: _labels(y, lengths, origin, request.task), notes)
    names = tuple(map(str, getattr(x, "columns", ())))
    named = len(set(names)) == count == len(names) and names[0] != "0"
    return Source(compact(series), names if named else numbered_channels(count), named, labels)


def _is_ragged(items: Any) -> bool:
    """Whether `items` holds one sequence for each series, as opposed to being one array."""
    listed = isinstance(items, list | tuple)
    boxed = isinstance(items, np.ndarray) and items.dtype == object and items.ndim == 1
    if not (listed or boxed) or not len(items):
        return False
    first = items[0]
    return isinstance(first, list | tuple | set | frozenset) or getattr(first, "ndim", 0) > 0


def _as_array(values: Any, origin: str) -> np.ndarray:
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        narrow = values.is_floating_point() and values.element_size() < 4
        values = (values.float() if narrow else values).numpy()
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{origin} has rows of unequal lengths. Pad them with NaN.") from None


def _numbers(values: Any, origin: str) -> np.ndarray:
    array = _as_array(values, origin)
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"{origin} must hold real numbers, with NaN for missing ones; it holds {array.dtype}."
        )
    if not array.size or not array.ndim:
        raise InputError(f"{origin} holds no series: its shape is {array.shape}.")
    if (infinite := np.isinf(array)).any():
        index = tuple(map(int, np.unravel_index(np.argmax(infinite), array.shape)))
        raise InputError(f"{origin} is infinite at {index}. Use NaN for missing values.")
    return array


def _oriented(
    array: np.ndarray, labelled: bool, origin: str, request: Request, notes: Notes
) -> np.ndarray:
    """The array as (n, time, channels)."""
    if array.ndim == 1:
        return array[None, :, None]
    layout = request.layout or _layout(array.shape, labelled, origin, request)
    if array.ndim > (2 if layout == "univariate" else 3):
        raise InputError(f"{origin} has shape {array.shape}; expected (n, time, channels).")
    if layout == "univariate":
        array = array[:, :, None]
    array = array if array.ndim == 3 else array[None]
    array = array.swapaxes(1, 2) if layout == "channels_first" else array
    notes.info(
        "{} was read as {:,} series of {:,} steps and {:,} channels.".format(origin, *array.shape)
    )
    return array


def _layout(shape: tuple[int, ...], labelled: bool, origin: str, request: Request) -> Layout:
    """The layout of an array whose shape leaves no real doubt."""
    steps, channels = shape[-2:]
    flat, expected = len(shape) == 2, request.expected
    if len(shape) > 3 or (expected and channels == len(expected.channels)):
        return "channels_last"
    if flat and expected and len(expected.channels) == 1 and not expected.recording and steps > 1:
        return "univariate"
    if flat and request.task in ("classification", "multilabel") and not expected:
        return "univariate"
    transposed = expected is not None and steps == len(expected.channels)
    rows_labelled = flat and labelled and request.task is None and channels >= _COLUMNS_LIKE_STEPS
    if channels <= steps and not transposed and not rows_labelled:
        return "channels_last"
    n = "" if flat else "n, "
    raise InputError(
        f"{origin} has shape {shape}, and time may be its last axis. Set layout (--data.layout) "
        f"to channels_last for ({n}time, channels) or channels_first for ({n}channels, time)"
        + (", or to univariate for (n, time)." if flat else ".")
    )


def _oriented_list(arrays: list[np.ndarray], origin: str, request: Request) -> list[np.ndarray]:
    if all(array.ndim == 1 for array in arrays):
        return [array[:, None] for array in arrays]
    for index, array in enumerate(arrays):
        if array.ndim != 2:
            raise InputError(f"{origin}[{index}] has shape {array.shape}, not (time, channels).")
    longest = (len(arrays), max(map(len, arrays)), arrays[0].shape[1])
    if (request.layout or _layout(longest, False, origin, request)) == "channels_first":
        arrays = [array.T for array in arrays]
    for index, array in enumerate(arrays):
        if array.shape[1] != arrays[0].shape[1]:
            raise InputError(
                f"{origin}[{index}] has {array.shape[1]} channels and {origin}[0] has "
                f"{arrays[0].shape[1]}. Give all the same channels, or check layout."
            )
    return arrays


def _spellings(values: np.ndarray) -> tuple[np.ndarray, list[str | None]]:
    """Each value's index into the distinct spellings; None stands for NaN and None."""
    import pandas as pd

    codes, distinct = pd.factorize(values.ravel())
    spellings: list[str | None] = []
    for value in distinct:
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        spellings.append(str(int(value)) if whole else text or None)
    return codes, [*spellings, None]


def _labels(y: Any, lengths: list[int], origin: str, task: Task | None) -> Labels:
    origin = f"The y of {origin}"
    count, stepwise = len(lengths), task in ("states", "anomaly")
    if _is_ragged(y):
        named = any(isinstance(name, str) for item in y for name in item)
        fits = [len(item) for item in y] == lengths and not isinstance(y[0], set | frozenset)
        if fits and task != "multilabel":
            return _step_labels([_as_array(item, origin) for item in y], origin, task)
        uneven = len({len(item) for item in y}) > 1 and task == "multilabel"
        if len(y) == count and not stepwise and (named or uneven or isinstance(y[0], set)):
            return set_labels([map(str, item) for item in y], origin)
        if len({len(item) for item in y}) > 1:
            raise InputError(f"{origin} must have a label for each step of each series.")
    y = _as_array(y, origin)
    if y.ndim > 1 and y.shape[-1] == 1 and task != "multilabel":
        y = y[..., 0]
    if y.shape == (count,) and not stepwise:
        codes, spellings = _spellings(y)
        return class_labels([spellings[code] for code in codes], origin)
    if count == 1 and y.shape == (lengths[0],):
        return _step_labels([y], origin, task)
    if y.shape == (count, max(lengths)) and task != "multilabel":
        return _step_labels([row[:n] for row, n in zip(y, lengths, strict=True)], origin, task)
    if y.ndim == 2 and len(y) == count and y.dtype.kind in "fiub" and np.isin(y, (0, 1)).all():
        return Labels("multilabel", y.astype(np.int64), tuple(map(str, range(y.shape[1]))))
    raise InputError(
        f"{origin} has shape {y.shape}, which does not fit {count:,} series of up to "
        f"{max(lengths):,} steps. Give (n,) classes, (n, classes) of 0 and 1, or (n, time) labels "
        "for each step; or check layout."
    )


def _step_labels(rows: list[np.ndarray], origin: str, task: Task | None) -> Labels:
    codes, spellings = _spellings(np.concatenate(rows))
    if len(codes) != sum(map(len, rows)):
        raise InputError(f"{origin} must have one label for each step.")
    spellings = [None if name == str(UNLABELLED) else name for name in spellings]
    flags = [parse_flag(name) for name in spellings]
    bounds = np.cumsum([len(row) for row in rows])[:-1]
    if task in ("anomaly", None) and None not in flags:
        return Labels("anomaly", np.split(np.array(flags, np.int64)[codes], bounds))
    if task == "anomaly":
        raise InputError(f"{origin} must be 0 or 1; it holds {spellings[flags.index(None)]!r}.")
    indices, classes = encode(spellings, origin)
    return Labels("states", np.split(indices[codes], bounds), classes)
