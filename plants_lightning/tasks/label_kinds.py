"""The forms that labels take. Tasks with labels of the same form share a kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError

LabelValues = Sequence[np.ndarray] | np.ndarray
"""An entry for each series, as in `Split.labels`."""
Parsed = TypeVar("Parsed", covariant=True)


class LabelSource(Protocol[Parsed]):
    """Labels as the user gave them, in a column or an array, and the ways to read them.

    Each method returns the reader's own result, which `LabelKind.parse` hands back untouched,
    and raises `InputError` if the labels cannot be read that way.
    """

    def class_of_each_series(self) -> Parsed:
        """As (n,) indices into the classes."""

    def set_of_each_series(self) -> Parsed:
        """As (n, classes) of 0 and 1."""

    def targets_of_each_series(self) -> Parsed:
        """As (n, targets) float64, with NaN where a target is unknown."""

    def value_of_each_series(self, convert: Callable[[str | None], Any]) -> Parsed:
        """As (n, ...) results of `convert`, which gets each series' text, or None without one.

        `convert` refuses a text by raising `ValueError`.
        """

    def state_of_each_step(self) -> Parsed:
        """As a (time,) array of indices into the classes for each series."""

    def flag_of_each_step(self) -> Parsed:
        """As a (time,) array of 0 and 1 for each series."""

    def targets_of_each_step(self) -> Parsed:
        """As a (time, targets) float64 array for each series, with NaN where one is unknown."""


class LabelKind(ABC):
    """How labels of one form are parsed, batched, recoded, held out and counted.

    Only `parse` must be written. The rest suits labels that are not classes.
    """

    per_step: ClassVar[bool] = False
    """Whether each step has a label. If so, a crop of a series takes its part of them."""
    dtype: ClassVar[type[np.generic]] = np.int64
    """Of `y` in a batch."""
    is_numeric: ClassVar[bool] = False
    """Whether the labels are targets: a column for each, with NaN for the unknown."""

    @property
    def unknown(self) -> float:
        """What stands for a label that is not known."""
        return np.nan if self.is_numeric else UNLABELLED

    def known(self, labels: np.ndarray) -> np.ndarray:
        """Which rows have any label, of those of some series or of one series' steps."""
        flags = ~np.isnan(labels) if self.is_numeric else labels != UNLABELLED
        return np.asarray(flags.any(axis=tuple(range(1, flags.ndim))))

    @abstractmethod
    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        """Read `source` by the one of its methods that suits this kind."""

    def recode(self, values: LabelValues, codes: np.ndarray, classes: int) -> LabelValues:
        """The same labels in terms of other classes.

        Args:
            values: The labels.
            codes: The new index of each old class, or `UNLABELLED`. A last entry of
                `UNLABELLED` keeps unknown labels unknown when they index it.
            classes: How many new classes there are.
        """
        return values

    def strata(self, values: LabelValues) -> np.ndarray:
        """(n,) groups of series that each give their share to a holdout; `UNLABELLED` trains."""
        return np.zeros(len(values), np.int64)

    def hold_out(self, values: LabelValues, members: np.ndarray, count: int) -> np.ndarray:
        """Which `count` series to hold out of a stratum, whose `members` come shuffled."""
        return members[:count]

    def merge_steps(self, labels: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """One of the (time,) `labels` for each run of steps; the runs start at `firsts`."""
        return labels[firsts]

    def count(self, values: LabelValues, classes: tuple[str, ...]) -> dict[str, int] | None:
        """How many series, or steps, have each label, by name; None if there are no classes."""
        return None


class OneClass(LabelKind):
    """(n,) indices into the classes."""

    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        return source.class_of_each_series()

    def recode(self, values: LabelValues, codes: np.ndarray, classes: int) -> LabelValues:
        return codes[np.asarray(values)]

    def strata(self, values: LabelValues) -> np.ndarray:
        return np.asarray(values)

    def count(self, values: LabelValues, classes: tuple[str, ...]) -> dict[str, int]:
        return _count_indices(np.asarray(values), classes)


class LabelSet(LabelKind):
    """(n, classes) of 0 and 1, with a row of `UNLABELLED` for a series whose set is unknown."""

    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        return source.set_of_each_series()

    def recode(self, values: LabelValues, codes: np.ndarray, classes: int) -> LabelValues:
        sets = np.zeros((len(values), classes), np.int64)
        for column, code in zip(np.asarray(values).T, codes, strict=False):
            if code != UNLABELLED:
                sets[:, code] |= column
        sets[_unknown_sets(values)] = UNLABELLED
        return sets

    def strata(self, values: LabelValues) -> np.ndarray:
        # A series goes by its rarest label, so that rare labels reach both sides.
        sets = np.asarray(values)
        if not sets.shape[1]:
            raise InputError(
                "Every series has an empty set of labels. Give some, or drop the task."
            )
        rarest = np.where(sets == 1, (sets == 1).sum(axis=0), np.inf).argmin(axis=1)
        without_labels = sets.shape[1]
        strata = np.where(sets.any(axis=1), rarest, without_labels)
        return np.where(_unknown_sets(sets), UNLABELLED, strata)

    def count(self, values: LabelValues, classes: tuple[str, ...]) -> dict[str, int]:
        counts = dict(zip(classes, np.equal(values, 1).sum(axis=0), strict=True))
        if unknown := int(_unknown_sets(values).sum()):
            counts["(no label)"] = unknown
        return counts


class Targets(LabelKind):
    """(n, targets) float64, with NaN where a target is unknown."""

    dtype, is_numeric = np.float32, True

    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        return source.targets_of_each_series()

    def recode(self, values: LabelValues, codes: np.ndarray, classes: int) -> LabelValues:
        """The targets in another order of their names. Without any names, they stay as they are."""
        if not classes:
            return values
        targets = np.full((len(values), classes), np.nan)
        targets[:, codes[:-1]] = values
        return targets

    def strata(self, values: LabelValues) -> np.ndarray:
        # A series goes by its target that is least often known, so that each reaches both sides.
        known = ~np.isnan(values)
        rarest = np.where(known, known.sum(axis=0), np.inf).argmin(axis=1)
        return np.where(known.any(axis=1), rarest, UNLABELLED)

    def hold_out(self, values: LabelValues, members: np.ndarray, count: int) -> np.ndarray:
        # One from each of `count` equal runs of the sorted values, so that they span the range.
        target = self.strata(values)[members[0]]
        ranked = np.argsort(np.asarray(values)[members, target], kind="stable")
        edges = np.arange(count) * len(members) // count
        return members[np.minimum.reduceat(ranked, edges)]


class StepStates(LabelKind):
    """A (time,) array of indices into the classes for each series."""

    per_step = True

    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        return source.state_of_each_step()

    def recode(self, values: LabelValues, codes: np.ndarray, classes: int) -> LabelValues:
        return [codes[steps] for steps in values]

    def strata(self, values: LabelValues) -> np.ndarray:
        labelled = np.array([(steps != UNLABELLED).any() for steps in values])
        return np.where(labelled | ~labelled.any(), 0, UNLABELLED)

    def count(self, values: LabelValues, classes: tuple[str, ...]) -> dict[str, int]:
        return _count_indices(np.concatenate(list(values)), classes)


class StepTargets(LabelKind):
    """A (time, targets) float64 array for each series, with NaN where a target is unknown."""

    per_step, dtype, is_numeric = True, np.float32, True

    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        return source.targets_of_each_step()

    def strata(self, values: LabelValues) -> np.ndarray:
        return np.array([0 if self.known(steps).any() else UNLABELLED for steps in values])

    def merge_steps(self, labels: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        counts = np.add.reduceat(~np.isnan(labels), firsts, dtype=np.int64)
        return np.add.reduceat(np.nan_to_num(labels), firsts) / np.where(counts, counts, np.nan)


class StepFlags(LabelKind):
    """A (time,) array for each series, with 1 at anomalous steps and 0 at normal ones."""

    per_step = True

    def parse(self, source: LabelSource[Parsed]) -> Parsed:
        return source.flag_of_each_step()

    def merge_steps(self, labels: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        # An anomaly in any of the rows shows in their mean or sum.
        return np.maximum.reduceat(labels, firsts)

    def count(self, values: LabelValues, classes: tuple[str, ...]) -> dict[str, int]:
        return _count_indices(np.concatenate(list(values)), ("normal", "anomalous"))


def _unknown_sets(values: LabelValues) -> np.ndarray:
    return np.asarray(np.equal(values, UNLABELLED).any(axis=1))


def _count_indices(indices: np.ndarray, names: tuple[str, ...]) -> dict[str, int]:
    known = indices[indices != UNLABELLED].astype(np.int64)
    counts = dict(zip(names, np.bincount(known, minlength=len(names)), strict=True))
    if len(known) < len(indices):
        counts["(no label)"] = len(indices) - len(known)
    return counts
