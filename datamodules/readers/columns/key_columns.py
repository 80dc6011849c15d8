"""Finding the columns that say which series a row is in, and when.

Names decide first. Values decide where names do not, and only on strong evidence, because a
wrong key cuts or reorders the data.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..cadence import in_ticks
from ..names import is_named
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..table.timestamps import dates_from_numbers
from ..table.typed_table import Table
from ..time.time_units import unix_tick
from . import column_names
from .date_parts import Parts, find_clock_parts, find_date_parts, joined_times
from .detector import Detector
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

_MOST_CANDIDATES = 8
_MOST_ID_PARTS = 3
_REPEATING = 0.75  # times repeat if the distinct ones are at most this share of the rows


class KeyFinder:
    """Gives out the id and the time. One that is made of several columns becomes a new column.

    Args:
        detector: Has the columns without a role. Those that get one here are taken from it.
        tables: The files of one dataset. The first is the detector's.
        request: Gives the trained model, and what to do with repeated times.
        notes: Takes what was decided by values alone.
    """

    def __init__(
        self, detector: Detector, tables: Sequence[Table], request: Request, notes: Notes
    ) -> None:
        self.detector, self.tables, self.request, self.notes = detector, tables, request, notes
        self.ids: list[str] = []

    def take_keys(self, columns: Columns) -> Columns:
        """`columns` with the id and the time. Raises InputError if either is in doubt."""
        detector = self.detector
        self.ids = columns.id_columns
        may_find_id = not self.ids
        if may_find_id:
            self.ids = detector.take_ids()
        if not columns.time and not detector.has_plain_time():
            columns = self._with_time_of(
                find_date_parts(detector, self._part_columns(columns)), columns
            )
        time, clock = detector.take_time(columns.time, self.ids)
        columns = replace(columns, time=time, clock=clock)
        if time and not clock and self._repeats(time) and detector.table.holds_whole_days(time):
            parts = find_clock_parts(detector, self._part_columns(columns), time)
            columns = self._with_time_of(parts, columns)
        if may_find_id and columns.time:
            self._add_ids_of_repeats(columns)
        if not detector.model_needs_every_column(self.request.expected, columns):
            if may_find_id:
                self._add_ids_of_blocks(columns)
            if not columns.time:
                columns = replace(columns, time=self._take_time_by_values(may_find_id))
        return self._with_id(columns)

    def _with_id(self, columns: Columns) -> Columns:
        if len(self.ids) < 2:
            return replace(columns, id=next(iter(self.ids), None), id_parts=())
        name = "/".join(self.ids)
        for table in self.tables:
            parts = [pa.array(table.text(part), pa.string()) for part in self.ids]
            # An empty part empties the whole, so that the row is refused as any without an id.
            parts = [pc.if_else(pc.equal(part, ""), None, part) for part in parts]
            table.add_column(name, pc.binary_join_element_wise(*parts, "/"))
        return replace(columns, id=name, id_parts=tuple(self.ids))

    def _part_columns(self, columns: Columns) -> list[str]:
        """Where the parts of a date may be. A model that had no times must not gain any."""
        detector, expected = self.detector, self.request.expected
        if detector.model_needs_every_column(expected, columns):
            return []
        usable = set(detector.of("numbers"))
        if expected is None or expected.time_step:
            usable |= set(columns.channels)
        elif columns.channels:
            return []
        return [column for column in detector.table.columns if column in usable]

    def _with_time_of(self, parts: Parts, columns: Columns) -> Columns:
        """`columns` with the time that the parts make, if that tells the rows of a series apart."""
        times = [joined_times(table, parts) for table in self.tables] if parts else [None]
        if any(part is None for part in times):
            return columns
        name = " + ".join(parts.values())
        for table, stamps in zip(self.tables, times, strict=True):
            table.add_column(name, pa.array(stamps))
        keys = [name, *self.detector.of("clock")]
        if self._repeats(*keys) and not self._ids_of_repeats(keys, without=parts.values()):
            return columns
        for column in parts.values():
            if column in self.detector.free and not self.detector.is_kept(column):
                self.detector.take(column)
        return replace(columns, time=name)

    def _repeats(self, *keys: str) -> bool:
        distinct = self.detector.count_distinct(*self.ids, *keys)
        return distinct <= _REPEATING * len(self.detector.table)

    def _add_ids_of_repeats(self, columns: Columns) -> None:
        keys = columns.time_columns
        if not self._repeats(*keys):
            return
        if not self.ids and (text := self.detector.take_id_of_repeats(keys)):
            self.ids = [text]
        elif self.request.timeline.duplicates == "error":  # else the user has explained them
            self.ids += map(self.detector.take, self._ids_of_repeats(keys))

    def _ids_of_repeats(self, keys: list[str], without: Collection[str] = ()) -> tuple[str, ...]:
        """The fewest columns that tell apart the rows with one time."""
        detector = self.detector
        candidates = [c for c in detector.key_candidates() if c not in without]
        named = {*detector.of("text"), *detector.named(column_names.KEY, "numbers")}
        candidates = sorted(candidates, key=lambda column: column not in named)[:_MOST_CANDIDATES]
        for count in range(1, _MOST_ID_PARTS + 1):
            for ids in combinations(candidates, count):
                series = detector.codes(*self.ids, *ids)
                # Any measurement may tell two rows apart, but not in blocks of rows.
                plausible = set(ids) <= named or is_in_blocks(series)
                if (
                    plausible
                    and series.max() < len(series) / 2
                    and detector.distinct(*self.ids, *ids, *keys)
                ):
                    return ids
        return ()

    def _add_ids_of_blocks(self, columns: Columns) -> None:
        """Columns named like a subject or a trial, each of whose values has one block of rows."""
        detector = self.detector
        if columns.time and self.ids:
            return
        for column in detector.key_candidates():
            is_text = detector.free[column] == "text"
            if is_text and columns.time:
                if self._runs_side_by_side(column, columns):
                    self.ids.append(detector.take(column))
                    return
                continue
            if not is_named(column, column_names.KEY):
                continue
            is_switch = not is_text and set(detector.sample(column)) <= {0, 1}  # as a motor's "run"
            if is_switch and not is_named(column, column_names.SUBJECT):
                continue
            series = detector.codes(*self.ids, column)
            if is_in_blocks(series) and series.max() > detector.codes(*self.ids).max():
                self.ids.append(detector.take(column))

    def _runs_side_by_side(self, column: str, columns: Columns) -> bool:
        """Whether the time starts again with each block of rows, as in a log of several sensors."""
        assert columns.time
        series = self.detector.codes(column)
        if not is_in_blocks(series) or self.request.timeline.duplicates != "error":
            return False
        times = self.detector.table.times(columns.time, columns.clock)
        steps, changes = in_ticks(np.diff(times)), np.diff(series) != 0
        is_one_series = rises_evenly(in_ticks(np.diff(np.sort(times))))  # sorted by something else
        return bool(
            (steps[changes] < 0).all() and (steps[~changes] > 0).all() and not is_one_series
        )

    def _take_time_by_values(self, may_find_id: bool) -> str | None:
        detector = self.detector
        numbers = [column for column in detector.of("numbers") if not detector.is_kept(column)]
        if may_find_id and not self.ids and (time := self._take_unit_and_cycle(numbers)):
            return time
        numbers = [column for column in numbers if column in detector.free]
        if len(numbers) < 2 and not self.request.columns.channels and not self.request.expected:
            return None
        series = detector.codes(*self.ids)
        for column in numbers:
            sample = detector.sample(column)
            starts_rising = (steps_within(sample, series[: len(sample)]) > 0).all()
            if starts_rising and self._is_time(column, series):
                return detector.take(column)
        return None

    def _is_time(self, column: str, series: np.ndarray) -> bool:
        detector = self.detector
        values = detector.numbers(column)
        steps = steps_within(values, series)
        if len(steps) < 2 or not (steps > 0).all():
            return False
        if len(values) >= ENOUGH_ROWS and dates_from_numbers(values, named=False):
            return True
        is_unix = unix_tick(values) is not None
        if is_named(column, column_names.CLOCK, column_names.COUNTER):
            return is_unix or rises_evenly(steps, share=0.75, tolerance=0.25)
        is_first = column == detector.table.columns[0] and len(values) >= ENOUGH_ROWS
        is_axis = is_first and (column in detector.table.unnamed or values[0] == 0)
        in_seconds = is_axis and not is_whole(values)
        if (is_unix and is_clock(values, steps)) or (in_seconds and rises_evenly(steps)):
            self.notes.warn(
                f"{column!r} rises as a clock does, so it is taken for the time. If it is a "
                "signal, list all the channels in --data.channels."
            )
            return True
        return False

    def _take_unit_and_cycle(self, numbers: list[str]) -> str | None:
        """Take a first column of unit numbers for the id. Returns the counter beside it, if any."""
        detector, table = self.detector, self.detector.table
        if len(numbers) < 2 or numbers[0] != table.columns[0]:
            return None
        unit, beside = table.columns[:2]
        if not is_whole(detector.sample(unit)):
            return None
        series = detector.codes(unit)
        # A file for a trained model may hold a single unit.
        in_blocks = is_in_blocks(series) or (count_runs(series) == 1 and self.request.expected)
        may_count = in_blocks and beside in numbers and len(numbers) > 2
        counts_cycles = may_count and _restarts_with(detector.numbers(beside), series)
        before_words = unit in table.unnamed and table.kind(beside) == "text"
        runs_on = has_long_runs(series) or count_runs(series) == 1
        if not (counts_cycles or (before_words and runs_on)):
            return None
        time = detector.take(beside) if counts_cycles else None
        self.ids = [detector.take(unit)]
        if before_words and beside in detector.free and has_long_runs(detector.codes(beside)):
            detector.unnamed_labels.append(beside)  # a subject and an activity, as in WISDM
        step = f", and {time!r} for the time" if time else ""
        self.notes.warn(
            f"By its values, {unit!r} is taken for the id of a subject or unit{step}. If that is "
            "wrong, list all the channels in --data.channels."
        )
        return time


def _restarts_with(counter: np.ndarray, series: np.ndarray) -> bool:
    """Whether it counts evenly through each series, and falls back where the next begins."""
    at_changes = np.diff(counter)[np.diff(series) != 0]
    steps = steps_within(counter, series)
    return rises_evenly(steps) and bool((steps > 0).all() and (at_changes <= 0).all())
