"""Columns of numbers that are no signals: counters, clocks, subjects' numbers, more labels.

A column that is surely one of these is left out. One that only may be stays, with a warning.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..cadence import in_ticks
from ..names import is_named, name_key
from ..notes import Notes, as_list_flag
from ..roles import Columns
from ..time.time_units import unix_tick
from . import column_names
from .date_parts import fits_part, part_named
from .detector import Detector
from .grouping import Grouping
from .value_patterns import (
    ENOUGH_ROWS,
    count_runs,
    has_long_runs,
    is_clock,
    is_in_blocks,
    is_whole,
    rises_evenly,
    steps_within,
)

_MOST_LABEL_VALUES = 50
_AS_TIME = "If it is the time, say so with --data.time_column."
_AS_ID = "If it tells series apart, name it with --data.id_column."
_AS_LABEL = "If it is the label, name it with --data.anomaly_column or --data.state_column."


class _Finding(NamedTuple):
    what: str
    is_sure: bool
    remedy: str = ""


def set_aside_non_signals(
    detector: Detector, columns: Columns, grouping: Grouping, notes: Notes
) -> None:
    """Take from the detector the columns that must not become channels, and warn of each."""
    judge = _Judge(detector, columns, grouping)
    numbers = detector.of("numbers")
    if len(numbers) == 1:
        return
    findings = {c: found for c in numbers if not detector.is_kept(c) and (found := judge.find(c))}
    if len(findings) == len(numbers):  # with no signal beside them, they are all that there is
        findings = {column: found._replace(is_sure=False) for column, found in findings.items()}
    for column, (what, is_sure, remedy) in findings.items():
        if is_sure:
            detector.take(column)
            opening = f"The column {column!r} {what}, so it is not a channel."
            otherwise = "If it is a signal, list all the channels in --data.channels."
        else:
            opening = f"The channel {column!r} {what}."
            ignored = as_list_flag([*columns.ignore, column])
            otherwise = f"If it is no signal, leave it out with --data.ignore_columns {ignored}."
        notes.warn(" ".join(filter(None, (opening, remedy, otherwise))))


class _Judge:
    """Judges by the first table. Each rule looks at a sample before it reads a whole column."""

    def __init__(self, detector: Detector, columns: Columns, grouping: Grouping) -> None:
        self.detector, self.columns = detector, columns
        self.series = detector.codes(columns.id) if columns.id else detector.codes()
        stamps = grouping.stamps
        self.times = None if stamps is None else stamps[: len(self.series)]
        self.as_time = "" if columns.time else _AS_TIME

    def find(self, column: str) -> _Finding | None:
        sample = self.detector.sample(column)
        if np.isnan(sample).all():
            return None
        rules = (self._date_part, self._other_label, self._counter, self._clock, self._subject)
        return next(filter(None, (rule(column, sample) for rule in rules)), None)

    def _date_part(self, column: str, sample: np.ndarray) -> _Finding | None:
        part = part_named(column)
        if part is None or not fits_part(sample, part):
            is_calendar = is_named(column, column_names.CALENDAR) and is_whole(sample)
            return _Finding("looks like a part of a date", False) if is_calendar else None
        if self.times is not None and self.times.dtype.kind == "M":
            of_times = getattr(pd.DatetimeIndex(self.times[: len(sample)]), part)
            if np.array_equal(sample, of_times):
                return _Finding("repeats a part of the time", True)
        if name_key(column) in ("min", "sec", "mo", "hr"):  # likelier a minimum or a heart rate
            return None
        return _Finding("looks like a part of a date", False, self.as_time)

    def _other_label(self, column: str, sample: np.ndarray) -> _Finding | None:
        known = sample[~np.isnan(sample)]
        if not is_whole(known) or len(np.unique(known)) > _MOST_LABEL_VALUES:
            return None
        labels = self.columns.label_columns
        remedy = "" if labels else _AS_LABEL
        if is_named(column, column_names.OTHER_LABEL):
            return _Finding("looks like a label", True, remedy)
        names = (column_names.ANOMALY, column_names.LABEL, column_names.EVENT, column_names.STATE)
        if is_named(column, *names):
            return _Finding("may be a label", False, remedy)
        if len(labels) != 1 or not self.detector.table.find(labels[0]) or self.columns.targets:
            return None
        label, own = self.detector.codes(labels[0]), self.detector.codes(column)
        if len(own) < ENOUGH_ROWS or not own.any() or not label.any():
            return None
        if self.detector.codes(column, labels[0]).max() == own.max() == label.max():
            return _Finding(f"repeats the label {labels[0]!r}", False)
        marked = np.flatnonzero(self.detector.numbers(column) == 1)
        if own.max() == 1 and len(marked) and _are_at_changes(marked, label):
            return _Finding(f"marks where the label {labels[0]!r} changes", False)
        return None

    def _counter(self, column: str, sample: np.ndarray) -> _Finding | None:
        if not is_whole(sample) or not self._counts_up(sample):
            return None
        values = self.detector.numbers(column)
        if is_named(column, column_names.ROW_NUMBER) and self._counts_up(values):
            return _Finding("numbers the rows", True, self.as_time)
        if len(values) >= ENOUGH_ROWS and self._counts_up(values, share=0.99):
            from_the_start = values[0] in (0, 1) and self._counts_up(values, share=1)
            table = self.detector.table
            is_sure = from_the_start and (column in table.unnamed or column == table.columns[0])
            return _Finding("counts evenly", is_sure, self.as_time)
        return None

    def _clock(self, column: str, sample: np.ndarray) -> _Finding | None:
        first_steps = steps_within(sample, self.series[: len(sample)])
        if (first_steps >= 0).sum() < 0.9 * len(first_steps):
            return None
        values = self.detector.numbers(column)
        steps = steps_within(values, self.series)
        if len(steps) < 2 or not (steps > 0).any():
            return None
        named_as_clock = is_named(column, column_names.CLOCK)
        if is_clock(values, steps):
            return _Finding("rises as a clock does", True, self.as_time)
        if self._follows_the_time(steps) or rises_evenly(steps, share=0.75):
            if named_as_clock:
                return _Finding("is another clock", True, self.as_time)
            if len(values) >= ENOUGH_ROWS or not self.columns.time:
                return _Finding("counts evenly", False, self.as_time)
        elif named_as_clock or unix_tick(values):
            return _Finding("may be a clock", False, self.as_time)
        return None

    def _subject(self, column: str, sample: np.ndarray) -> _Finding | None:
        is_key = is_named(column, column_names.KEY, column_names.ID)
        is_first = column == self.detector.table.columns[0]
        runs_on = count_runs(sample) == 1 or has_long_runs(sample)
        if not is_whole(sample) or not (is_key or runs_on):
            return None
        codes = self.detector.codes(column)
        is_subject = is_named(column, column_names.SUBJECT, column_names.ID)
        changes = steps_within(codes, self.series).any()
        if is_subject and not changes:
            remedy = "To keep each on one side of a split, name it with --data.group_column."
            return _Finding("numbers a subject or unit", True, remedy)
        if is_subject or (is_key and has_long_runs(codes) and codes.max() > 1):
            return _Finding("may number a subject or a trial", False, _AS_ID)
        if changes and is_in_blocks(codes) and (is_first or codes.max() > 1):
            return _Finding("keeps one value for each block of rows", False, _AS_ID)
        return None

    def _counts_up(self, values: np.ndarray, share: float = 0.9) -> bool:
        """Whether that `share` of the rows is one above the last: in the file, or its series."""
        orders = (np.diff(values), steps_within(values, self.series[: len(values)]))
        return any(len(steps) > 1 and (steps == 1).mean() >= share for steps in orders)

    def _follows_the_time(self, steps: np.ndarray) -> bool:
        if self.times is None:
            return False
        intervals = in_ticks(steps_within(self.times, self.series))
        moving = intervals != 0
        return rises_evenly(steps[moving] / intervals[moving], share=0.75, tolerance=0.25)


def _are_at_changes(rows: np.ndarray, label: np.ndarray) -> bool:
    changes = np.flatnonzero(np.diff(label))
    return bool(np.isin(rows, np.concatenate([changes, changes + 1])).all())
