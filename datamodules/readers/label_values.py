"""The labels of series, and matching them to the classes or targets of other data."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import LabelKind, task_named

from .names import NameIndex, name_key
from .notes import Notes


@dataclass(frozen=True)
class Labels:
    """The labels of some series, in the form that the `kind` of their task describes."""

    task: str
    values: Sequence[np.ndarray] | np.ndarray
    classes: tuple[str, ...] = ()
    target_names: tuple[str, ...] = ()

    @property
    def kind(self) -> LabelKind:
        """What knows how to recode, merge and count `values`."""
        kind = task_named(self.task).labels
        assert kind is not None, f"The task {self.task!r} has no labels."
        return kind

    @property
    def per_step(self) -> bool:
        """Whether `values` holds an array with a label for each step of each series."""
        return self.kind.per_step

    def recoded(self, classes: tuple[str, ...], notes: Notes) -> "Labels":
        """The same labels as indices into `classes`. Other labels become unknown."""
        if classes == self.classes:
            return self
        codes = np.array([*_positions(self.classes, classes), UNLABELLED])
        if unknown := [name for name, code in zip(self.classes, codes, strict=False) if code < 0]:
            notes.warn(f"The model does not know the labels {listed(unknown)}; they are ignored.")
        values = self.kind.recode(self.values, codes, len(classes))
        return replace(self, values=values, classes=classes)


def all_classes(groups: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """The first group's classes, then those that only later groups have."""
    classes: tuple[str, ...] = ()
    for group in groups:
        known = _positions(group, classes)
        classes += tuple(name for name, code in zip(group, known, strict=True) if code < 0)
    return classes


def default_target_names(count: int) -> tuple[str, ...]:
    """Names for targets that have none: target, or target_0, target_1 and so on."""
    return ("target",) if count == 1 else tuple(f"target_{index}" for index in range(count))


def match_targets(labels: Labels, wanted: tuple[str, ...], notes: Notes) -> Labels:
    """The `wanted` targets in that order: by name, or by position if one side has no names.

    Raises:
        InputError: If they cannot be matched.
    """
    names, values = labels.target_names, np.vstack(list(labels.values))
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
    if labels.per_step:
        ends = np.cumsum([len(steps) for steps in labels.values])
        return replace(labels, values=np.split(matched, ends[:-1]), target_names=wanted)
    return replace(labels, values=matched, target_names=wanted)


def class_key(name: str) -> str | float:
    """What two spellings of one class share: 1 and 1.0, or Walk and walk."""
    try:
        number = float(name)
    except ValueError:
        return name_key(name)
    return number if math.isfinite(number) and "_" not in name else name_key(name)


def _positions(names: Sequence[str], classes: Sequence[str]) -> list[int]:
    """Where each name is among `classes`: as spelled, else as 1 for 1.0 or walk for Walk."""
    exact = {name: code for code, name in enumerate(classes)}
    alike = {class_key(name): code for code, name in enumerate(classes) if name not in names}
    return [exact.get(name, alike.get(class_key(name), UNLABELLED)) for name in names]
