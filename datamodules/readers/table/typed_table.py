"""The one kind of table, for CSV, TSV and Parquet as people really save them.

    table = read_table("load.csv")
    times = table.times(table.require("date"))
    values = table.matrix(["north", "south"])

Cells stay text until a column is asked for, and a bad one is named by row and column.
"""

import copy
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError, listed

from ..dialect import MISSING_VALUES, Dialect
from ..names import NameIndex, name_key
from ..notes import Notes
from ..roles import Columns
from ..time.stated_clock import StatedClock
from ..time.time_units import SECOND, find_tick
from ..units.channels import Channel
from ..units.stated_units import units_in_names
from . import numeric, timestamps
from .cells import CLOCK, DATE, DURATION, CellError, as_mask, matches, without

Kind = Literal["numbers", "dates", "clock", "text", "empty"]
_SAMPLE_ROWS = 1000
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


class Table:
    """Columns by name. Every method finds a name in any letter case or spacing.

    Attributes:
        columns: The names, trimmed. A column without one is column_1, column_2, ...
        named: Those of `columns` that the file gave a name.
        unnamed: The others.
        repeats: For each column that was numbered to tell it from an earlier one, their name.
        channels: Each column with its unit, from its name or else from a row of units.
        rows: The number of each row in the file, from 1.
        zones: For the time columns read so far that were converted to UTC, the name of their
            zone, or each row's offset in seconds.
        is_parquet: Whether it is from a Parquet file, where pandas saves its index last.
        stated_clock: The rate of the rows and their start, if the lines above them give that.
    """

    def __init__(
        self,
        path: Path,
        names: list[str],
        units: list[str],
        cells: list[pa.Array],
        rows: np.ndarray,
        dialect: Dialect,
        notes: Notes,
        *,
        is_parquet: bool = False,
    ) -> None:
        """
        Args:
            path: The file, for messages.
            names: The name of each column, or "" if it has none.
            units: The unit of each column that the file states apart from its name, or "".
            cells: The cells of each column: trimmed text, numbers, timestamps or lists.
            rows: The number of each row in the file, from 1.
            dialect: How numbers, dates and missing values are spelled.
            notes: Receives how cells were understood.
            is_parquet: Whether the file is Parquet.
        """
        self.is_parquet = is_parquet
        self.stated_clock: StatedClock | None = None
        self.path, self.rows, self._dialect, self._notes = path, rows, dialect, notes
        given = [unicodedata.normalize("NFC", " ".join(name.split())) for name in names]
        self.columns = _numbered([name or f"column_{i + 1}" for i, name in enumerate(given)])
        pairs = list(zip(self.columns, given, strict=True))
        self.named = [column for column, name in pairs if name]
        self.unnamed = set(self.columns) - set(self.named)
        self.repeats = {column: name for column, name in pairs if name and column != name}
        if self.repeats:
            notes.warn(f"Names that come again in {path} were numbered: {listed(self.repeats)}.")
        self._units = dict(zip(self.columns, units, strict=True))
        stated = zip(self.columns, units_in_names(given), units, strict=True)
        self.channels = [Channel(column, in_name or unit) for column, in_name, unit in stated]
        self.zones: dict[str, str | np.ndarray] = {}
        self._cells = dict(zip(self.columns, cells, strict=True))
        self._index = NameIndex(self.columns)
        self._number_parser = numeric.NumberParser(list(filter(_is_text, cells)), dialect, notes)

    def __len__(self) -> int:
        return len(self.rows)

    def head(self, count: int) -> "Table":
        """The first rows."""
        head = copy.copy(self)
        head.rows, head.zones = self.rows[:count], {}
        head._cells = {column: cells[:count] for column, cells in self._cells.items()}
        return head

    def take(self, rows: np.ndarray, columns: list[str], made: dict[str, pa.Array]) -> "Table":
        """Some columns at the positions `rows`, and after them the columns that are `made`."""
        cells = [*(self._cells[column].take(rows) for column in columns), *made.values()]
        names, units = [*columns, *made], [""] * len(cells)
        return Table(self.path, names, units, cells, self.rows[rows], self._dialect, self._notes)

    def add_column(self, name: str, cells: pa.Array) -> None:
        """Add a column that is made from others. It is found by its name, but not listed."""
        self._cells[name], self._units[name] = cells, ""

    def find(self, name: str) -> str | None:
        """The file's spelling of a column's name, or None if there is no such column."""
        return name if name in self._cells else self._index.find(name)

    def require(self, name: str) -> str:
        """The file's spelling of a column's name. Raises InputError if there is no such column."""
        found = self.find(name)
        if found is None:
            raise InputError(f"{self.path} has no column {name!r}; it has {listed(self.columns)}.")
        return found

    def spelled(self, columns: Columns, optional: Collection[str]) -> Columns:
        """`columns` in the file's spelling. Those of the `optional` roles may be absent.

        Raises:
            InputError: If the table lacks a column of another role.
        """
        spelled: dict[str, Any] = {}
        for role, given in asdict(columns).items():
            look_up = self.find if role in optional else self.require
            if isinstance(given, tuple):
                spelled[role] = tuple(filter(None, (look_up(name) for name in given if name)))
            else:
                spelled[role] = look_up(given) if given else None
        return Columns(**spelled)

    def place(self, column: str, position: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.path}, row {self.rows[position]}, column {column!r}"

    def kind(self, column: str) -> Kind:
        """What a column holds. Dates and clocks are judged by a majority of its first cells."""
        cells = self._values(column)
        if cells.null_count == len(cells):
            return "empty"
        if _is_dated(cells):
            return "dates"
        if not _is_text(cells):
            return "text" if pa.types.is_nested(cells.type) else "numbers"
        sample = cells.drop_null()[:_SAMPLE_ROWS]
        if numeric.parse_plain(sample) is not None:
            return "numbers"
        dotted = r"|\d\d\.\d\d\.\d\d" if name_key(column) == "time" else ""
        if matches(sample, f"{CLOCK}|{DURATION}{dotted}").mean() >= 0.5:
            return "clock"
        if matches(sample, DATE + ".*").mean() >= 0.5:
            return "dates"
        return "numbers" if numeric.holds_numbers(cells) else "text"

    def text(self, column: str) -> np.ndarray:
        """An object array of the cells as they are spelled, with "" for empty ones."""
        codes, spellings = self.categories(column)
        return np.array(spellings, dtype=object)[codes]

    def categories(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's distinct spellings, in order of appearance."""
        cells = self._cells[self.require(column)]
        if pa.types.is_nested(cells.type):
            cells = pa.array([_spelled_set(items) for items in cells.to_pylist()])
        encoded = cells.cast(pa.large_string()).fill_null("").dictionary_encode()
        # macOS stores accents as separate characters.
        spellings = [unicodedata.normalize("NFC", cell) for cell in encoded.dictionary.to_pylist()]
        # Spellings that look the same are one, whatever kinds of space they have.
        looks = [" ".join(_INVISIBLE.sub("", spelling).split()) for spelling in spellings]
        codes, _ = pd.factorize(np.array(looks, dtype=object))
        firsts = np.unique(codes, return_index=True)[1]
        return codes[encoded.indices.to_numpy()], [spellings[first] for first in firsts]

    def codes(self, column: str) -> np.ndarray:
        """A number from 0 for each distinct cell. It is far quicker than `categories`."""
        cells = self._cells[self.require(column)]
        if pa.types.is_nested(cells.type):
            return self.categories(column)[0]
        return cells.dictionary_encode(null_encoding="encode").indices.to_numpy().astype(np.int64)

    def numbers(self, column: str) -> np.ndarray:
        """Float64 (rows,), with NaN for missing values. InputError names any other bad cell."""
        cells = self._values(column)
        with self._naming_cells(column):
            if _is_text(cells):
                values = self._number_parser.parse(cells)
            elif _is_dated(cells) or pa.types.is_nested(cells.type):
                raise CellError(np.ones(1, bool), "is not a number. Leave the column out.")
            else:
                values = np.array(cells.cast(pa.float64(), safe=False))
            values[np.isin(values, self._dialect.missing_numbers)] = np.nan
            numeric.check_finite(values)
        return values

    def matrix(self, columns: Sequence[str]) -> np.ndarray:
        """Float64 (rows, columns), each column as `numbers` reads it."""
        values = np.empty((len(self), len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self.numbers(column)
        return values

    def times(self, column: str, clock_column: str | None = None) -> np.ndarray:
        """datetime64 values or numbers, in file order. `clock_column` adds the time of day.

        Raises:
            InputError: A cell is empty or not a time, or day and month are in doubt.
        """
        column = self.require(column)
        cells, kind, dialect = self._values(column), self.kind(column), self._dialect
        with self._naming_cells(column):
            if (absent := as_mask(cells.is_null(nan_is_null=True))).any():
                raise CellError(absent, "gives no time. Fill it in or remove the row.")
            spelling = dialect.date_format
            if clock_column and not (spelling and timestamps.has_clock_codes(spelling)):
                with self._naming_cells(clock_column):
                    clock = self._values(clock_column).cast(pa.large_string())
                    time_of_day = timestamps.parse_time_of_day(clock)
                return self.times(column) + time_of_day
            if clock_column is not None:
                if _is_dated(cells):
                    cells = cells.cast(pa.date32(), safe=False)
                parts = (cells, self._cells[self.require(clock_column)], pa.scalar(" "))
                cells = pc.binary_join_element_wise(*(part.cast(pa.string()) for part in parts))
            if _is_dated(cells):
                if zone := getattr(cells.type, "tz", None):
                    self.zones[column] = zone
                return cells.to_numpy(zero_copy_only=False).astype(_time_type(cells))
            if dialect.date_format is None and kind == "numbers":
                return self._numeric_times(column)
            if dialect.date_format is None and kind == "clock":
                self._notes.info(f"Column {column!r} was read as a number of seconds.")
                return timestamps.parse_clock(cells)
            cells = cells.cast(pa.large_string())
            times = timestamps.parse_dates(cells, dialect.dayfirst, dialect.date_format)
            if (offsets := timestamps.utc_offsets(cells)) is not None:
                self.zones[column] = offsets
            return times

    def holds_whole_days(self, column: str) -> bool:
        """Whether a column has dates without a time of day."""
        if self.kind(column) == "clock":
            return False
        spelling, cells = self._dialect.date_format, self._values(column)
        if spelling and timestamps.has_clock_codes(spelling) and _is_text(cells):
            # The format may be for this column and the time of day together.
            return bool(matches(cells, DATE).all())
        times = self.times(column)
        return times.dtype.kind == "M" and bool((times == times.astype("datetime64[D]")).all())

    def tick(self, column: str, times: np.ndarray) -> TimeStep:
        """What a difference of 1 stands for in `times`, as read from `column`."""
        column = self.require(column)
        if times.dtype.kind == "M" or self.kind(column) == "clock":
            return SECOND
        tick = find_tick(times, f"{column} {self._units[column]}")
        if tick.unit == "numbers" and self.stated_clock and len(times) > 1:
            return SECOND if np.isclose((times[1] - times[0]) * self.stated_clock.rate, 1) else tick
        return tick

    def _numeric_times(self, column: str) -> np.ndarray:
        numbers = self.numbers(column)
        named_date = re.search("dat[eu]|month|^ds$", name_key(column))
        if dated := timestamps.dates_from_numbers(numbers, bool(named_date)):
            self._notes.info(f"Column {column!r} was read as {dated[1]}.")
            return dated[0]
        if numbers.min() >= 36_526 and numbers.max() < 54_789:  # as days, 2000 to 2049
            self._notes.warn(
                f"The times in {column!r} were read as plain numbers. If they are a "
                "spreadsheet's day numbers, name the column 'date'."
            )
        if (numbers % 1).any() or np.abs(numbers).max() >= 2.0**63:
            return numbers
        if np.abs(numbers).max() > 2**53:  # nanoseconds since 1970 do not fit a float
            cells = self._values(column)
            if not _is_text(cells) or matches(cells, r"-?\d+").all():
                return np.array(cells.cast(pa.int64(), safe=False))
        return numbers.astype(np.int64)

    def _values(self, column: str) -> pa.Array:
        cells = self._cells[self.require(column)]
        missing = MISSING_VALUES + self._dialect.missing_values
        return without(cells, missing) if _is_text(cells) else cells

    @contextmanager
    def _naming_cells(self, column: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            column = self.require(column)
            cell = str(self._cells[column][error.position])[:60]
            others = f" (the first of {error.count:,})" if error.count > 1 else ""
            place = self.place(column, error.position)
            raise InputError(f"{place}: {cell!r}{others} {error}") from None


def _numbered(names: list[str]) -> list[str]:
    """A name that comes again gets the first free number, as in temp and temp_2."""
    taken, numbers = set(names), dict[str, int]()
    distinct = []
    for name in names:
        number = numbers.get(name, 0) + 1
        while number > 1 and f"{name}_{number}" in taken:
            number += 1
        numbers[name] = number
        distinct.append(f"{name}_{number}" if number > 1 else name)
    return distinct


def _spelled_set(items: list[object] | None) -> str:
    return "" if items is None else ";".join(map(str, items)) or "[]"


def _is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def _is_dated(cells: pa.Array) -> bool:
    return pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)


def _time_type(cells: pa.Array) -> str:
    return f"datetime64[{getattr(cells.type, 'unit', 's')}]"
