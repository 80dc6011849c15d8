"""Holding out validation and test data, the same way on every run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, Literal

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Split
from plants_lightning.data.steps import last_target_steps
from plants_lightning.data.time_grid import find_grid
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import Cut, HoldoutRule, LabelKind, OneClass, task_named

from ..readers.notes import Notes
from .grouped_holdout import by_groups

Splits = tuple[Split, Split | None, Split | None]
NormalSteps = int | Literal["all"]

_TRAIN, _VAL, _TEST = range(3)
_SHORTEST_TRAINING = 3


@dataclass(frozen=True)
class Holdout:
    """The shares of the data to validate and test on; None follows the task.

    For anomalies, `normal_steps` may say instead how many steps of each series to train on.

    Raises:
        InputError: If a share is negative, the two leave nothing to train on, or they come
            with `normal_steps`.
    """

    val_fraction: float | None = None
    test_fraction: float | None = None
    normal_steps: NormalSteps | None = None

    def __post_init__(self) -> None:
        if self.normal_steps is not None:
            counted = isinstance(self.normal_steps, Integral) and self.normal_steps >= 1
            if not counted and self.normal_steps != "all":
                raise InputError(
                    f"normal_steps must be a number of steps or all; got {self.normal_steps!r}."
                )
        given = (self.val_fraction or 0, self.test_fraction or 0)
        if not (min(given) >= 0 and sum(given) < 1):
            raise InputError(
                "val_fraction and test_fraction must be at least 0 and leave data to train on; "
                f"got {self.val_fraction} and {self.test_fraction}."
            )

    def split(
        self,
        schema: Schema,
        data: Split,
        val: Split | None,
        test: Split | None,
        notes: Notes,
        groups: Sequence[str] | None = None,
    ) -> Splits:
        """Train, val and test: as given, with those not given taken from `data`.

        The series of `data` that share one of the `groups` stay in one part.

        Raises:
            InputError: If nothing is left to train on or, for a task that is split along time,
                a part is too short or does not continue the training series.
        """
        task = task_named(schema.task)
        if groups and (task.holdout is None or task.holdout.cut is Cut.TIME):
            notes.warn("--data.group_column had no effect: this task holds out no whole series.")
        if (normal := self.normal_counts(data)) is not None:
            return self._after_normal(data, np.array(normal), val, test, notes)
        if task.holdout is None or (task.holdout.needs_labels and data.labels is None):
            return data, val, test
        val_share, test_share = self._shares(task.holdout, bool(val), bool(test))
        if task.holdout.cut is Cut.TIME:
            data = _without_future_rows(data, schema)
            test = test and _without_future_rows(test, schema)
            # Test data cut from `data` would lie before the given validation data.
            shares = val_share, 0 if val else test_share
            splits = _along_time(data, _ends(data.lengths(), *shares), *shares)
            splits = _continued(splits, val, test, notes)
            _check_lengths(splits, max(schema.horizons, default=0))
            return splits
        if groups:
            train, held_val, held_test = by_groups(
                data, groups, task.labels, (val_share, test_share), notes
            )
        elif task.holdout.cut is Cut.SERIES_OR_TIME and (
            _labelled_series(data, task.labels) < task.holdout.enough_series
        ):
            ends = _ends_by_labels(data, task.labels, val_share, test_share)
            train, held_val, held_test = _along_time(data, ends, val_share, test_share)
        else:
            train, held_val, held_test = _by_series(data, task.labels, val_share, test_share)
        return train, val or held_val, test or held_test

    def normal_counts(self, data: Split) -> list[int] | None:
        """How many steps of each series are normal, if the user said so.

        Raises:
            InputError: If a series has fewer.
        """
        lengths = data.lengths()
        if self.normal_steps is None:
            return None
        if self.normal_steps == "all":
            return lengths.tolist()
        if lengths.min() < self.normal_steps:
            raise InputError(
                f"--data.normal_steps is {self.normal_steps:,}, but series "
                f"{data.name(int(lengths.argmin()))!r} has {lengths.min():,} steps. Give fewer, "
                "or all."
            )
        return [int(self.normal_steps)] * len(data)

    def _after_normal(
        self, data: Split, normal: np.ndarray, val: Split | None, test: Split | None, notes: Notes
    ) -> Splits:
        """The normal steps train. The rest is tested on, unless other data is given for that."""
        if self.val_fraction is not None or self.test_fraction is not None:
            raise InputError(
                "--data.normal_steps says where the training data ends. Drop it, or drop "
                "--data.val_fraction and --data.test_fraction."
            )
        lengths = data.lengths()
        train = data.stretch(None, normal)
        rest = data.stretch(normal, lengths) if (normal < lengths).any() else None
        splits: Splits = (train, rest, None) if val or test else (train, None, rest)
        splits = _continued(splits, val, test, notes)
        _check_lengths(splits, 0)
        return splits

    def _shares(self, rule: HoldoutRule, has_val: bool, has_test: bool) -> tuple[float, float]:
        """The shares to hold out; none for a part that the user gave."""
        val_share = rule.val_fraction if self.val_fraction is None else self.val_fraction
        test_share = rule.test_fraction if self.test_fraction is None else self.test_fraction
        if has_val:
            val_share = 0
        if has_test:
            test_share = 0
        if val_share + test_share >= 1:
            raise InputError(
                f"val_fraction {val_share} and test_fraction {test_share} leave nothing to train "
                "on. Lower one of them."
            )
        return val_share, test_share


def _by_series(data: Split, kind: LabelKind | None, val_share: float, test_share: float) -> Splits:
    labels = data.labels
    if kind is None or labels is None:
        kind, labels = OneClass(), np.zeros(len(data), np.int64)
    strata = kind.strata(labels)
    part = np.full(len(data), _TRAIN)
    generator = np.random.default_rng(0)
    for stratum in np.unique(strata[strata != UNLABELLED]):
        members = generator.permutation(np.flatnonzero(strata == stratum))
        count = len(members)
        for number, share in ((_TEST, test_share), (_VAL, val_share)):
            wanted = max(round(share * count), 1) if share > 0 else 0
            held = min(wanted, len(members) - 1)  # one of each stratum stays to train on
            if held:
                part[kind.hold_out(labels, members, held)] = number
                members = members[part[members] == _TRAIN]
    train, val, test = (data.take(np.flatnonzero(part == n)) for n in (_TRAIN, _VAL, _TEST))
    return train, val or None, test or None


def _without_future_rows(data: Split, schema: Schema) -> Split:
    """Rows that only give known covariates are for `predict`."""
    targets, known = schema.forecast_roles()
    if not known:
        return data
    return data.stretch(None, np.maximum(last_target_steps(data, targets) + 1, 1))


def _labelled_series(data: Split, kind: LabelKind | None) -> int:
    if kind is None or data.labels is None:
        return len(data)
    return int((kind.strata(data.labels) != UNLABELLED).sum())


def _ends(lengths: np.ndarray, val_share: float, test_share: float) -> np.ndarray:
    """(3, series): where the training, the validation and the test part of each end."""
    val_ends = lengths - np.round(test_share * lengths).astype(np.int64)
    train_ends = np.maximum(val_ends - np.round(val_share * lengths).astype(np.int64), 1)
    return np.stack([train_ends, val_ends, lengths])


def _ends_by_labels(
    data: Split, kind: LabelKind | None, val_share: float, test_share: float
) -> np.ndarray:
    """By shares of the time or, if that leaves a part short of labels, of the labelled steps."""
    by_time = _ends(data.lengths(), val_share, test_share)
    if kind is None or data.labels is None or not (val_share or test_share):
        return by_time
    by_labels, found = by_time.copy(), np.zeros(3)
    for index, labels in enumerate(data.labels):
        if len(steps := np.flatnonzero(kind.known(labels))):
            found += np.diff(np.searchsorted(steps, by_time[:, index]), prepend=0)
            counts = _ends(np.array(len(steps)), val_share, test_share)
            by_labels[:, index] = steps[np.maximum(counts, 1) - 1] + 1
    wanted = found.sum() * np.array([1 - val_share - test_share, val_share, test_share])
    return by_time if (found >= wanted / 2).all() else by_labels


def _along_time(data: Split, ends: np.ndarray, val_share: float, test_share: float) -> Splits:
    train_ends, val_ends, test_ends = ends
    val = data.stretch(train_ends, val_ends) if val_share else None
    test = data.stretch(val_ends, test_ends) if test_share else None
    return data.stretch(None, train_ends), val, test


def _continued(splits: Splits, val: Split | None, test: Split | None, notes: Notes) -> Splits:
    """Give each supplied part the parts before it as history."""
    train, held_val, held_test = splits
    val = _appended(train, val, notes) if val else held_val
    test = _appended(val or train, test, notes) if test else held_test
    return train, val, test


def _appended(history: Split, later: Split, notes: Notes) -> Split:
    if len(history) > 1 and history.ids and later.ids and set(history.ids) == set(later.ids):
        position = {name: index for index, name in enumerate(later.ids)}
        later = later.take([position[name] for name in history.ids])
    elif len(history) != len(later) or (len(history) > 1 and history.ids and later.ids):
        ours, theirs = ([split.name(i) for i in range(len(split))] for split in (history, later))
        raise InputError(
            "Validation and test data for forecasts and anomalies must continue the training "
            f"series, which are {listed(ours, 5)}; got {listed(theirs, 5)}."
        )

    def flags(split: Split) -> Any:
        unknown = [np.full(length, UNLABELLED) for length in split.lengths()]
        return unknown if split.labels is None else split.labels

    def join(first: Any, second: Any) -> list[np.ndarray]:
        return [np.concatenate(pair) for pair in zip(first, second, strict=True)]

    labels = None if later.labels is None else join(flags(history), later.labels)
    times = None
    if history.times and later.times:
        if history.times[0].dtype.kind == later.times[0].dtype.kind:
            times = join(history.times, later.times)
        if times and times[0].dtype.kind == "M" and any(map(_overlap, history.times, later.times)):
            raise InputError(
                "The held-out data repeats times of the data before it, so its scores would "
                "flatter the model. Let it start after that data ends."
            )
        if not times or not all(map(partial(_is_seamless, history), times, history.lengths())):
            notes.warn(
                "The held-out data does not start one step after the data before it. That data "
                "still serves as its history, so the first scores may be off."
            )
        if times and any((stamps[1:] < stamps[:-1]).any() for stamps in times):
            times = None
    starts, calendar = history.lengths().tolist(), history.calendar if times else None
    return Split(
        join(history.series, later.series), labels, history.ids, times, starts, calendar=calendar
    )


def _overlap(earlier: np.ndarray, later: np.ndarray) -> bool:
    return bool(np.isin(later, earlier).any())


def _is_seamless(history: Split, times: np.ndarray, seam: int) -> bool:
    grid = find_grid(times, history.calendar)
    return bool(grid and times[seam] > times[seam - 1] and grid.strides[seam - 1] == 1)


def _check_lengths(splits: Sequence[Split | None], horizon: int) -> None:
    for name, split in zip(("training", "validation", "test"), splits, strict=True):
        if split is None:
            continue
        needed = horizon + _SHORTEST_TRAINING if name == "training" else 1
        steps = split.lengths() - [split.start(index) for index in range(len(split))]
        # Forecasts learn from all series together, so one long one is enough.
        index = int(steps.argmax() if horizon else steps.argmin())
        if steps[index] < needed:
            series = f" of series {split.name(index)!r}" if len(split) > 1 else ""
            purpose = f"the horizon {horizon}" if horizon else "finding anomalies"
            shorter = ", shorter --data.horizons" if horizon else ""
            raise InputError(
                f"The {name} part{series} has {steps[index]:,} steps, and {purpose} needs at least "
                f"{needed:,}. Give more data{shorter}, or "
                "change --data.val_fraction and --data.test_fraction."
            )
