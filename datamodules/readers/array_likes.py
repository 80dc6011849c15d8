"""The things that users pass as arrays: lists, tensors, masked arrays and data frames."""

from typing import Any

import numpy as np

from plants_lightning.errors import InputError


def is_list(items: Any) -> bool:
    """Whether `items` is a list, a tuple, or a vector of Python objects."""
    boxed = isinstance(items, np.ndarray) and items.dtype == object and items.ndim == 1
    return boxed or isinstance(items, list | tuple)


def is_ragged(items: Any) -> bool:
    """Whether `items` holds one sequence for each series, as opposed to being one array."""
    if not is_list(items) or not len(items):
        return False
    first = items[0]
    return isinstance(first, list | tuple | set | frozenset) or getattr(first, "ndim", 0) > 0


def as_array(values: Any, origin: str) -> np.ndarray:
    """`values` as a NumPy array, with NaN for masked ones. Uneven rows raise `InputError`."""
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
