"""Recognising time, id and label columns by their names and values."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import StepFlags, task_named

from ..names import is_named, name_key
from ..roles import Columns
from ..table.typed_table import Kind, Table
from . import column_names
from .value_patterns import has_long_runs, is_whole

_LABEL_NAMES = (column_names.LABEL, column_names.ANOMALY, column_names.STATE)
_MOST_STATES = 50
_FEWEST_COUNTS = 12
_SAMPLE_ROWS = 500


class Detector:
    """Hands out the columns that have no role yet.

    Each `take_` method removes what it finds from `free`, and raises `InputError` if several
    columns could have the one role.

    Attributes:
        head: The first rows of the table, for quick judgements.
        unnamed_labels: Columns whose values alone suggest labels. Names come before them.
    """

    def __init__(self, table: Table, free: dict[str, Kind], kept: Sequence[str] = ()) -> None:
        """`kept` names columns that the user wants as channels, whatever their values."""
        self.table, self.free, self.head = table, free, table.head(_SAMPLE_ROWS)
        self._kept = set(map(name_key, kept))
        self.unnamed_labels: list[str] = []
        self._samples: dict[str, np.ndarray] = {}

    def take_saved_index(self) -> list[str]:
        """The columns that only number the rows, such as an index that pandas saved."""
        found = self.named(column_names.INDEX, "numbers")
        first = self.table.columns[0]
        edges = {first, self.table.columns[-1]} if self.table.is_parquet else {first}
        if self.table.named:
            found += [c for c in self.of("numbers") if c in edges & self.table.unnamed]
        found += [c for c in self.named(re.compile("id"), "numbers") if self.distinct(c)]
        return [self.take(column) for column in found if self._whole(column)]

    def take_ids(self) -> list[str]:
        """The columns whose names say that they tell the series apart."""
        found = self.named(column_names.ID, "text", "numbers")
        found = [c for c in found if c.lower().endswith("id") or self._repeats_as_names(c)]
        if len(found) > 1:  # one that differs in every row numbers the rows
            found = [column for column in found if not self.distinct(column)] or found
        return list(map(self.take, found))

    def has_plain_time(self) -> bool:
        """Whether a column holds dates, or is named as the time and holds more than its clock."""
        return bool(self.of("dates") or self.named(column_names.TIME, "numbers", "text"))

    def take_time(self, given: str | None, series: Sequence[str]) -> tuple[str | None, str | None]:
        """The time column and, if that holds whole days, the column with the time of day.

        Args:
            given: The time column, if the user named it.
            series: The id columns. Times may repeat from one series to the next.
        """
        dated = self.of("dates")
        named = self.named(column_names.TIME, "dates", "clock", "numbers", "text")
        counters = self.named(column_names.COUNTER, "numbers")
        if self.table.named:
            counters += [c for c in self.of("numbers") if c in self.table.unnamed]
        time = given
        if not time:
            dated_and_named = [column for column in dated if column in named]
            found = dated_and_named or dated or self.of("clock") or named
            if not found:
                found = [column for column in counters if self._counts(column, series)]
            if len(found) > 1 and self._are_one_clock(found):
                found = found[:1]
            time = self._only(found, "--data.time_column")
        clock = None
        if time and self.of("clock") and self.table.holds_whole_days(time):
            clock = self._only(self.of("clock"), "--data.ignore_columns")
        for column in named:
            if column in self.free:  # a second spelling of the time is no measurement
                self.free[column] = "dates"
        return time, clock

    def key_candidates(self) -> list[str]:
        """The columns of words or whole numbers that are not named like labels."""
        return [
            column
            for column in self.of("text", "numbers")
            if not (is_named(column, *_LABEL_NAMES) or self.is_kept(column))
            and (self.free[column] == "text" or is_whole(self.sample(column)))
        ]

    def take_id_of_repeats(self, keys: Sequence[str]) -> str | None:
        """The text column that tells apart rows with the same `keys`, if one does."""
        texts = [column for column in self.of("text") if not is_named(column, *_LABEL_NAMES)]
        found = [c for c in texts if self.distinct(c, *keys) and not self.distinct(c)]
        return self._only(found, "--data.id_column")

    def take_labels(self, columns: Columns, task: str | None) -> Columns:
        """`columns` with the column of flags or labels that `task` can use; None can use any."""
        flags = self.named(column_names.ANOMALY, "numbers", "text", "empty")
        labels = self.named(column_names.LABEL, "numbers", "text", "empty")
        if not labels:
            states = self.named(column_names.STATE, "numbers", "text")
            targets = self.named(column_names.TARGET, "numbers", "text")
            labels += [column for column in states if self._names_states(column, columns)]
            labels += [column for column in targets if self._names_series(column, columns)]
        labels = labels or self.unnamed_labels
        kind = task_named(task).labels if task else None
        if flags and (task is None or isinstance(kind, StepFlags)):
            columns = replace(columns, anomaly=self._only(flags, "--data.anomaly_column"))
        elif task is None or kind is not None:
            columns = replace(columns, label=self._only(labels, "--data.label_column"))
        for column in self.free.keys() & {*flags, *labels}:
            self.free[column] = "text"  # labels that the task has no use for are no channel
        return columns

    def take_channels(self) -> tuple[str, ...]:
        """All columns of numbers that are left."""
        channels = tuple(self.take(column) for column in self.of("numbers"))
        if not channels:
            raise InputError(
                f"{self.table.path} has no column of numbers to use as a channel; it has "
                f"{listed(self.table.columns)}. Check --data.delimiter and --data.header_row, or "
                "name the channels with --data.channels."
            )
        return channels

    def model_needs_every_column(self, expected: Schema | None, columns: Columns) -> bool:
        """Whether a model's channels, matched by position, take all the numbers that are left."""
        if expected is None or columns.channels:
            return False
        return len(self.of("numbers")) == len(expected.channels)

    def is_kept(self, column: str) -> bool:
        """Whether the user wants it as a channel."""
        return name_key(column) in self._kept

    def sample(self, column: str) -> np.ndarray:
        """The numbers of the first rows; all NaN if a cell is bad."""
        if column not in self._samples:
            self._samples[column] = _numbers_or_nan(self.head, column)
        return self._samples[column]

    def numbers(self, column: str) -> np.ndarray:
        """The numbers of all rows; all NaN if a cell is bad."""
        return _numbers_or_nan(self.table, column)

    def codes(self, *columns: str) -> np.ndarray:
        """For each row, a number from 0 for its combination of cells in these columns."""
        if not columns:
            return np.zeros(len(self.table), np.int64)
        key, *others = map(self.table.codes, columns)
        for codes in others:
            key = np.unique(key * (codes.max() + 1) + codes, return_inverse=True)[1]
        return key

    def of(self, *kinds: Kind) -> list[str]:
        """The free columns of these kinds."""
        return [column for column, kind in self.free.items() if kind in kinds]

    def named(self, names: re.Pattern[str], *kinds: Kind) -> list[str]:
        """The free columns of these kinds that have one of the `names`."""
        return [column for column in self.of(*kinds) if is_named(column, names)]

    def take(self, column: str) -> str:
        """Remove a column from the free ones, and return it."""
        del self.free[column]
        return column

    def _only(self, found: list[str], flag: str) -> str | None:
        if len(found) > 1:
            raise InputError(
                f"{self.table.path}: the columns {listed(found)} could have the same role. "
                f"Choose with {flag}, and list any to leave out in --data.ignore_columns."
            )
        return self.take(found[0]) if found else None

    def count_distinct(self, *columns: str) -> int:
        """How many combinations of cells these columns have."""
        return int(self.codes(*columns).max()) + 1

    def distinct(self, *columns: str) -> bool:
        """Whether no two rows agree in all these columns."""
        return self.count_distinct(*columns) == len(self.table)

    def _whole(self, column: str) -> bool:
        spellings = self.table.categories(column)[1]
        return all(re.fullmatch(r"-?\d+([.,]0)?|", spelling) for spelling in spellings)

    def _are_one_clock(self, columns: list[str]) -> bool:
        """Whether they are numbers that differ only in their unit and their start."""
        if any(self.free[column] != "numbers" for column in columns):
            return False
        elapsed = [values - values[0] for values in map(self.sample, columns)]
        if not all(np.abs(values).max() > 0 for values in elapsed):
            return False
        first, *others = (values / np.abs(values).max() for values in elapsed)
        return all(np.allclose(first, other, atol=1e-3) for other in others)

    def _few_names(self, column: str) -> bool:
        few = self.count_distinct(column) <= _MOST_STATES
        return self.free[column] == "text" or (few and self._whole(column))

    def _names_states(self, column: str, columns: Columns) -> bool:
        """An actigraph's activity is a count: it has many values, and changes at most steps."""
        if self.free[column] == "numbers" and not columns.id:
            codes = self.codes(column)
            if codes.max() >= _FEWEST_COUNTS and not has_long_runs(codes):
                return False
        return self._few_names(column)

    def _repeats_as_names(self, column: str) -> bool:
        return self.free[column] == "text" or (self._whole(column) and not self.distinct(column))

    def _names_series(self, column: str, columns: Columns) -> bool:
        if self.free[column] == "text" or not columns.id:
            return self.free[column] == "text"
        constant = self.count_distinct(column, columns.id) == self.count_distinct(columns.id)
        return constant and self._few_names(column)

    def _counts(self, column: str, series: Sequence[str]) -> bool:
        """Whether the values are evenly spaced and never repeat within a series."""
        if not self.distinct(column, *series):
            return False
        steps = np.diff(np.unique(self.table.numbers(column)))
        return len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=0.01).mean() >= 0.75


def _numbers_or_nan(table: Table, column: str) -> np.ndarray:
    try:
        return table.numbers(column)
    except InputError:  # the bad cell is named if the column is read
        return np.full(len(table), np.nan)
