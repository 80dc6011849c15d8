"""Labels from an array or a list, whose shape says what they can be."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Series
from plants_lightning.errors import InputError
from plants_lightning.tasks import ANOMALY, MULTILABEL, REGRESSION, STATES

from ..array_likes import as_array, is_list, is_ragged
from ..label_values import Labels, default_target_names
from ..notes import Notes
from ..request import Request
from .classes_or_targets import are_targets, warn_of_quantities
from .spellings import (
    class_labels,
    converted_labels,
    encode,
    parse_flag,
    set_labels,
    step_target_labels,
    target_labels,
)

_StepReader = Callable[[list[np.ndarray]], Labels]


def array_labels(
    y: Any, series: Series, origin: str, request: Request, notes: Notes
) -> Labels | None:
    """The labels of the `series`, read for the task or else as they suggest.

    A shape that only suits another task gives that task's labels, so that the caller can name it.

    Raises:
        InputError: If `y` does not fit the series.
    """
    source = _LabelArray(y, list(map(len, series)), f"The y of {origin}", request.task)
    if are_targets(source.spelled_numbers(), "y", source.origin, request, notes):
        return source.targets_of_each_series()
    kind = request.task_record.labels
    labels = kind.parse(source) if kind else source.guess()
    if labels and labels.per_step:
        warn_of_quantities(labels.classes, source.origin, notes)
    return labels


class _LabelArray:
    """A `LabelSource`. Where a shape has two meanings, each method prefers its own."""

    def __init__(self, y: Any, lengths: list[int], origin: str, task: str | None) -> None:
        self.y, self.lengths, self.origin, self.task = y, lengths, origin, task
        self.count = len(lengths)
        self.listed = _listed_items(y)

    def spelled_numbers(self) -> list[str | None]:
        """The labels that may be targets: numbers for whole series, and not text or categories."""
        if str(getattr(self.y, "dtype", "")) == "category":
            return []
        if self._lists_steps() or self._lists_sets() or self._is_uneven():
            return []
        y = self._squeezed()
        several = y.ndim == 2 and len(y) == self.count and y.shape[1] != max(self.lengths)
        if several and y.dtype.kind == "f" and (y[np.isfinite(y)] % 1).any():
            return _texts(y)
        if y.shape != (self.count,) or any(isinstance(item, str | bytes) for item in y):
            return []
        return _texts(y)

    def guess(self) -> Labels:
        return self._of_series_or_steps(self._flags_or_states)

    def class_of_each_series(self) -> Labels:
        return self._of_series_or_steps(self._states)

    def set_of_each_series(self) -> Labels:
        if self._lists_sets() or (self._is_uneven() and len(self.y) == self.count):
            return self._sets()
        y = self._dense()
        if y.shape == (self.count,):
            return class_labels(_texts(y), self.origin)
        if self._labels_one_recording(y):
            return self._states([y])
        return self._indicators(y)

    def targets_of_each_series(self) -> Labels | None:
        y = None if self._is_uneven() else self._dense()
        if y is None or y.ndim not in (1, 2) or len(y) != self.count or not y.size:
            shape = "rows of unequal lengths" if y is None else f"shape {y.shape}"
            raise InputError(
                f"{self.origin} has {shape}. For regression on {self.count:,} series, give "
                f"({self.count},) or ({self.count}, targets) numbers, with NaN for unknown ones. "
                "For numbers at each step, set task to step_regression."
            )
        if y.dtype.kind not in "fiub":
            numbers = converted_labels(REGRESSION.name, _texts(y), _number, self.origin)
            y = np.asarray(numbers.values)
        y = y.reshape(self.count, -1)
        return target_labels(y, _target_names(self.y, y.shape[1]), self.origin)

    def value_of_each_series(self, convert: Callable[[str | None], Any]) -> Labels:
        assert self.task is not None
        y = self._squeezed()
        if y.shape != (self.count,):
            raise InputError(
                f"{self.origin} has shape {y.shape}. Give one value for each of the "
                f"{self.count:,} series."
            )
        return converted_labels(self.task, _texts(y), convert, self.origin)

    def state_of_each_step(self) -> Labels:
        return self._of_steps(self._states)

    def flag_of_each_step(self) -> Labels:
        return self._of_steps(self._flags)

    def targets_of_each_step(self) -> Labels | None:
        is_bare = self.count == 1 and len(self.y) == self.lengths[0]
        rows = [as_array(item, self.origin) for item in ([self.y] if is_bare else self.y)]

        def fits(row: np.ndarray, length: int) -> bool:
            alike = row.ndim in (1, 2) and row.shape[1:] == rows[0].shape[1:]
            return alike and row.dtype.kind in "fiub" and len(row) in (length, max(self.lengths))

        if len(rows) != self.count or not all(map(fits, rows, self.lengths)):
            raise InputError(
                f"{self.origin} must have (time,) or (time, targets) numbers for each of the "
                f"{self.count:,} series, with NaN for unknown ones."
            )
        steps = [row[:n].reshape(n, -1) for row, n in zip(rows, self.lengths, strict=True)]
        return step_target_labels(steps, _target_names(self.y, steps[0].shape[1]), self.origin)

    def _of_series_or_steps(self, read_steps: _StepReader) -> Labels:
        if not self._lists_steps():
            if self._lists_sets():
                return self._sets()
            y = self._squeezed()
            if y.shape == (self.count,):
                return class_labels(_texts(y), self.origin)
        return self._of_steps(read_steps)

    def _of_steps(self, read_steps: _StepReader) -> Labels:
        if self._lists_steps():
            return read_steps([as_array(item, self.origin) for item in self.y])
        y = self._squeezed()
        if self._labels_one_recording(y):
            return read_steps([y])
        if y.shape == (self.count, max(self.lengths)):
            return read_steps([row[:length] for row, length in zip(y, self.lengths, strict=True)])
        return self._indicators(y)

    def _lists_steps(self) -> bool:
        if not self.listed or isinstance(self.listed[0], set | frozenset):
            return False
        return len(self.y) == self.count and [len(item) for item in self.listed] == self.lengths

    def _lists_sets(self) -> bool:
        if not self.listed or len(self.y) != self.count:
            return False
        named = any(isinstance(name, str) for item in self.listed for name in item)
        return named or isinstance(self.listed[0], set)

    def _is_uneven(self) -> bool:
        return len({len(item) for item in self.listed}) > 1

    def _labels_one_recording(self, y: np.ndarray) -> bool:
        return self.count == 1 and y.shape == (self.lengths[0],)

    def _dense(self) -> np.ndarray:
        if self._is_uneven():
            raise InputError(f"{self.origin} must have a label for each step of each series.")
        return as_array(self.y, self.origin)

    def _squeezed(self) -> np.ndarray:
        y = self._dense()
        return y[..., 0] if y.ndim > 1 and y.shape[-1] == 1 else y

    def _sets(self) -> Labels:
        sets = [None if _is_unknown(item) else map(str, item) for item in self.y]
        return set_labels(sets, self.origin)

    def _indicators(self, y: np.ndarray) -> Labels:
        """The last reading to try, so its error lists them all."""
        row_for_each_series = y.ndim == 2 and len(y) == self.count
        if row_for_each_series and y.dtype.kind in "fiub":
            unknown = np.isnan(y).all(axis=1, keepdims=True)
            if (np.isin(y, (0, 1)) | unknown).all():
                sets = np.where(unknown, UNLABELLED, y.astype(np.float32)).astype(np.int64)
                return Labels(MULTILABEL.name, sets, tuple(map(str, range(y.shape[1]))))
        raise InputError(
            f"{self.origin} has shape {y.shape}, which does not fit {self.count:,} series of up to "
            f"{max(self.lengths):,} steps. Give (n,) classes, (n, classes) of 0 and 1, or "
            "(n, time) labels for each step; set task to regression for (n, targets); or check "
            "layout."
        )

    def _flags_or_states(self, rows: list[np.ndarray]) -> Labels:
        _, spellings = self._step_spellings(rows)
        if all(parse_flag(name) is not None for name in spellings):
            return self._flags(rows)
        return self._states(rows)

    def _flags(self, rows: list[np.ndarray]) -> Labels:
        codes, spellings = self._step_spellings(rows)
        flags = [parse_flag(name) for name in spellings]
        if None in flags:
            wrong = spellings[flags.index(None)]
            raise InputError(f"{self.origin} must be 0 or 1; it holds {wrong!r}.")
        return Labels(ANOMALY.name, _split_like(rows, np.array(flags, np.int64)[codes]))

    def _states(self, rows: list[np.ndarray]) -> Labels:
        codes, spellings = self._step_spellings(rows)
        indices, classes = encode(spellings, self.origin)
        return Labels(STATES.name, _split_like(rows, indices[codes]), classes)

    def _step_spellings(self, rows: list[np.ndarray]) -> tuple[np.ndarray, list[str | None]]:
        codes, spellings = _spellings(np.concatenate(rows))
        if len(codes) != sum(map(len, rows)):
            raise InputError(f"{self.origin} must have one label for each step.")
        return codes, [None if name == str(UNLABELLED) else name for name in spellings]


def _is_unknown(item: Any) -> bool:
    return item is None or (isinstance(item, float) and np.isnan(item))


def _listed_items(y: Any) -> list[Any]:
    """If `y` lists a collection for each series, those that are known; else nothing."""
    if not is_list(y):
        return []
    known = [item for item in y if not _is_unknown(item)]
    return known if is_ragged(known) else []


def _number(text: str | None) -> float:
    return float(text or "nan")


def _target_names(y: Any, count: int) -> tuple[str, ...]:
    """The names of a data frame's columns or of a pandas series, if it has its own."""
    names = list(y.columns) if hasattr(y, "columns") else [getattr(y, "name", None)]
    if all(isinstance(name, str) for name in names) and len(set(names)) == count:
        return tuple(map(str, names))
    return default_target_names(count)


def _spellings(values: np.ndarray) -> tuple[np.ndarray, list[str | None]]:
    """Each value's index into the distinct spellings; None stands for NaN and None."""
    import pandas as pd

    codes, distinct = pd.factorize(values.ravel())
    return codes, [*map(_spelling, distinct), None]


def _spelling(value: Any) -> str | None:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text or None


def _texts(values: np.ndarray) -> list[str | None]:
    codes, spellings = _spellings(values)
    return [spellings[code] for code in codes]


def _split_like(rows: list[np.ndarray], joined: np.ndarray) -> list[np.ndarray]:
    return np.split(joined, np.cumsum([len(row) for row in rows])[:-1])
