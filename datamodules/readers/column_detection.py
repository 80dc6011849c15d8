"""Recognising time, id and label columns by their names and values."""

import re
from dataclasses import replace

import numpy as np

from plants_lightning.errors import InputError
from plants_lightning.tasks import StepFlags, task_named

from .names import name_key
from .notes import Notes, listed
from .roles import Columns
from .typed_table import Kind, Table

_TIME = re.compile(
    r"(unix|epoch|elapsed)?(timestamps?|datetime|time|date)(utc|s|secs?|seconds|ms|us|ns)?"
    r"([(\[].*[)\]])?|ds|datum|zeit"
)
# These also name measurements, so the values must count evenly as well.
_COUNTER = re.compile(r"t|ts|step|timestep|sample|frame|epoch|cycle|year|month|day|hour|seconds?")
_INDEX = re.compile(r"index|idx|level0|row|#|unnamed:0(\.\d+)?")
_ID = re.compile(
    r"id|series|instance|case|subject|patient|(unique|item|series|instance|case|subject|patient|"
    r"sample|record|recording|user|device|sensor|machine|unit|sequence|session|trial|run)id"
)
_ANOMALY = re.compile(r"(is)?(anomaly|anomalous|outlier)(flag|label)?")
_LABEL = re.compile(r"labels?|class(es)?|classlabel")
# These are labels only if their values look the part.
_STATE = re.compile(r"state|activity")
_TARGET = re.compile(r"target|y|category|tags")
_MOST_STATES = 50


class Detector:
    """Hands out the columns that have no role yet.

    Each `take_` method removes what it finds from `free`, and raises `InputError` if several
    columns could have the one role.
    """

    def __init__(self, table: Table, free: dict[str, Kind]) -> None:
        self.table, self.free = table, free

    def take_saved_index(self) -> list[str]:
        """The columns that only number the rows, such as an index that pandas saved."""
        found = self._named(_INDEX, "numbers")
        first = self.table.columns[0]
        headed = len(self.table.unnamed) < len(self.table.columns)
        edges = {first, self.table.columns[-1]} if self.table.is_parquet else {first}
        found += [c for c in self._of("numbers") if headed and c in edges & self.table.unnamed]
        found += [c for c in self._named(re.compile("id"), "numbers") if self._distinct(c)]
        return [self._take(column) for column in found if self._whole(column)]

    def take_id(self) -> str | None:
        """The column whose name says that it tells the series apart, if there is one."""
        found = self._named(_ID, "text", "numbers")
        found = [c for c in found if c.lower().endswith("id") or self._repeats_as_names(c)]
        return self._only(found, "--data.id_column")

    def take_time(self, given: str | None, series: str | None) -> tuple[str | None, str | None]:
        """The time column and, if that holds whole days, the column with the time of day.

        Args:
            given: The time column, if the user named it.
            series: The id column. Times may repeat from one series to the next.
        """
        dated, named = self._of("dates"), self._named(_TIME, "dates", "clock", "numbers", "text")
        unnamed = [c for c in self._of("numbers") if c in self.table.unnamed]
        counters = self._named(_COUNTER, "numbers")
        if len(self.table.unnamed) < len(self.table.columns):
            counters += unnamed
        time = given
        if not time:
            dated_and_named = [column for column in dated if column in named]
            found = dated_and_named or dated or self._of("clock") or named
            if not found:
                found = [column for column in counters if self._counts(column, series)]
            time = self._only(found, "--data.time_column")
        clock = None
        if time and self._of("clock") and self._whole_days(time):
            clock = self._only(self._of("clock"), "--data.ignore_columns")
        for column in named:
            if column in self.free:  # a second spelling of the time is no measurement
                self.free[column] = "dates"
        return time, clock

    def take_id_of_repeats(self, time: str, clock: str | None) -> str | None:
        """The text column that tells apart rows with the same time, if one does."""
        keys = [time, clock] if clock else [time]
        labels = [c for names in (_LABEL, _ANOMALY, _STATE) for c in self._named(names, "text")]
        texts = [column for column in self._of("text") if column not in labels]
        if not texts or self._count_distinct(*keys) > 0.75 * len(self.table):
            return None
        found = [c for c in texts if self._distinct(c, *keys) and not self._distinct(c)]
        return self._only(found, "--data.id_column")

    def take_labels(self, columns: Columns, task: str | None) -> Columns:
        """`columns` with the column of flags or labels that `task` can use; None can use any."""
        flags = self._named(_ANOMALY, "numbers", "text", "empty")
        labels = self._named(_LABEL, "numbers", "text", "empty")
        labels = labels or [
            *(c for c in self._named(_STATE, "numbers", "text") if self._few_names(c)),
            *(c for c in self._named(_TARGET, "numbers", "text") if self._names_series(c, columns)),
        ]
        kind = task_named(task).labels if task else None
        if flags and (task is None or isinstance(kind, StepFlags)):
            columns = replace(columns, anomaly=self._only(flags, "--data.anomaly_column"))
        elif task is None or kind is not None:
            columns = replace(columns, label=self._only(labels, "--data.label_column"))
        for column in self.free.keys() & {*flags, *labels}:
            self.free[column] = "text"  # labels that the task has no use for are no channel
        return columns

    def take_channels(self, timed: bool, notes: Notes) -> tuple[str, ...]:
        """All columns of numbers that are left; `timed` says whether a time column was found."""
        channels = tuple(self._take(column) for column in self._of("numbers"))
        if not channels:
            raise InputError(
                f"{self.table.path} has no column of numbers to use as a channel; it has "
                f"{listed(self.table.columns)}. Check --data.delimiter and --data.header_row, or "
                "name the channels with --data.channels."
            )
        if not timed and len(channels) > 1 and self._counts(channels[0], None):
            notes.warn(
                f"The channel {channels[0]!r} counts evenly. If it is the time, say so with "
                "--data.time_column."
            )
        return channels

    def _of(self, *kinds: Kind) -> list[str]:
        return [column for column, kind in self.free.items() if kind in kinds]

    def _named(self, names: re.Pattern[str], *kinds: Kind) -> list[str]:
        return [column for column in self._of(*kinds) if names.fullmatch(name_key(column))]

    def _take(self, column: str) -> str:
        del self.free[column]
        return column

    def _only(self, found: list[str], flag: str) -> str | None:
        if len(found) > 1:
            raise InputError(
                f"{self.table.path}: the columns {listed(found)} could have the same role. "
                f"Choose with {flag}, and list any to leave out in --data.ignore_columns."
            )
        return self._take(found[0]) if found else None

    def _count_distinct(self, *columns: str) -> int:
        key = np.zeros(len(self.table), np.int64)
        for column in columns:
            codes, spellings = self.table.categories(column)
            key = np.unique(key * len(spellings) + codes, return_inverse=True)[1]
        return int(key.max()) + 1

    def _distinct(self, *columns: str) -> bool:
        return self._count_distinct(*columns) == len(self.table)

    def _whole(self, column: str) -> bool:
        spellings = self.table.categories(column)[1]
        return all(re.fullmatch(r"-?\d+([.,]0)?|", spelling) for spelling in spellings)

    def _whole_days(self, column: str) -> bool:
        times = self.table.times(column)
        return times.dtype.kind == "M" and bool((times == times.astype("datetime64[D]")).all())

    def _few_names(self, column: str) -> bool:
        few = self._count_distinct(column) <= _MOST_STATES
        return self.free[column] == "text" or (few and self._whole(column))

    def _repeats_as_names(self, column: str) -> bool:
        return self.free[column] == "text" or (self._whole(column) and not self._distinct(column))

    def _names_series(self, column: str, columns: Columns) -> bool:
        if self.free[column] == "text" or not columns.id:
            return self.free[column] == "text"
        constant = self._count_distinct(column, columns.id) == self._count_distinct(columns.id)
        return constant and self._few_names(column)

    def _counts(self, column: str, series: str | None) -> bool:
        """Whether the values are evenly spaced and never repeat within a series."""
        keys = [column, series] if series else [column]
        if not self._distinct(*keys):
            return False
        steps = np.diff(np.unique(self.table.numbers(column)))
        return len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=0.01).mean() >= 0.75
