"""Series and labels from arrays, tensors and lists of them."""

from typing import Any

import numpy as np

from plants_lightning.data import Series, numbered_channels
from plants_lightning.data.mapped import blocks
from plants_lightning.errors import InputError

from .array_likes import as_array, is_ragged
from .labels.label_arrays import array_labels
from .notes import Notes
from .request import Layout, Request
from .source import Source, compact

# With a label for each row, this many columns could as well be steps as channels.
_COLUMNS_LIKE_STEPS = 20


def array_source(x: Any, y: Any, origin: str, request: Request, notes: Notes) -> Source:
    """Series and labels from memory. The input is never written to.

    Args:
        x: One array, or a list with an array for each series.
        y: Their labels in any shape that `ArrayDataModule` lists, or None.
        origin: What messages call `x`.
        request: Gives the layout, the task and the expected channels.
        notes: Takes how the axes were understood.

    Raises:
        InputError: If x is not finite numbers, its axes are in doubt, or y does not fit it.
    """
    if request.layout == "periods":
        raise InputError(f"--data.layout periods needs a table with days or years, not {origin}.")
    series: Series
    if is_ragged(x):
        arrays = [_numbers(item, f"{origin}[{index}]") for index, item in enumerate(x)]
        series = _oriented_list(arrays, origin, request)
    else:
        series = _oriented(_numbers(x, origin), y is not None, origin, request, notes)
    count = series[0].shape[1]
    request.check_channels(count, origin)
    labels = None
    if y is not None:
        labels = request.read_labels(lambda: array_labels(y, series, origin, request, notes), notes)
    names = tuple(map(str, getattr(x, "columns", ())))
    named = len(set(names)) == count == len(names) and names[0] != "0"
    series = compact(series, request.task_record.keeps_digits)
    return Source(series, names if named else numbered_channels(count), named, labels)


def _numbers(values: Any, origin: str) -> np.ndarray:
    array = as_array(values, origin)
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"{origin} must hold real numbers, with NaN for missing ones; it holds {array.dtype}."
        )
    if not array.size or not array.ndim:
        raise InputError(f"{origin} holds no series: its shape is {array.shape}.")
    if any(np.isinf(block).any() for block in blocks(array)):
        index = tuple(map(int, np.unravel_index(np.argmax(np.isinf(array)), array.shape)))
        raise InputError(f"{origin} is infinite at {index}. Use NaN for missing values.")
    return array


def _oriented(
    array: np.ndarray, labelled: bool, origin: str, request: Request, notes: Notes
) -> np.ndarray:
    """The array as (n, time, channels)."""
    if array.ndim == 1:
        return array[None, :, None]
    layout = request.layout or _layout(array.shape, labelled, origin, request)
    if layout == "wide":
        layout = "univariate"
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
    if flat and not expected and request.task_record.labels_per_series:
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
