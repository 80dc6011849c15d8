"""The targets of regression: numbers that belong to a whole series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.errors import InputError
from plants_lightning.tasks import REGRESSION

from .labels import Labels
from .names import NameIndex
from .notes import Notes, listed


def default_target_names(count: int) -> tuple[str, ...]:
    """Names for targets that have none: target, or target_0, target_1 and so on."""
    return ("target",) if count == 1 else tuple(f"target_{index}" for index in range(count))


def target_labels(values: np.ndarray, names: Sequence[str], origin: str) -> Labels | None:
    """Labels from (n, targets) numbers, with NaN for unknown ones; None if none is known.

    Raises:
        InputError: If a value is infinite, or would be so in a batch.
    """
    values = values.astype(np.float64)
    if (too_large := np.abs(values) > np.finfo(np.float32).max).any():
        series, target = np.argwhere(too_large)[0]
        raise InputError(
            f"{origin} holds {values[series, target]:g} for the series at position {series}. A "
            "target must be finite and fit float32: correct it, or make it NaN if it is unknown."
        )
    if np.isnan(values).all():
        return None
    return Labels(REGRESSION.name, values, target_names=tuple(names))


def match_targets(labels: Labels, wanted: tuple[str, ...], notes: Notes) -> Labels:
    """The `wanted` targets in that order: by name, or by position if one side has no names.

    Raises:
        InputError: If they cannot be matched.
    """
    names, values = labels.target_names, np.asarray(labels.values)
    unnamed = default_target_names(len(wanted))
    if len(names) == len(wanted) and unnamed in (names, wanted) and set(names) != set(wanted):
        return replace(labels, target_names=wanted)
    index = NameIndex(names)
    found = [index.find(name) for name in wanted]
    numbered = names == default_target_names(len(names))
    if not any(found) or (numbered and len(names) != len(wanted)):
        raise InputError(
            f"The targets are {listed(names)}, but those of the training data are "
            f"{listed(wanted)}. Give the same ones."
        )
    matched = np.full((len(values), len(wanted)), np.nan)
    for position, name in enumerate(found):
        if name is None:
            notes.warn(f"The target {wanted[position]!r} is absent, and counts as unknown.")
        else:
            matched[:, position] = values[:, names.index(name)]
    return replace(labels, values=matched, target_names=wanted)
