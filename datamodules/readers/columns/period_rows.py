"""Tables with a row for each day, week, month or year, and its steps across."""

import re

import numpy as np
import pyarrow as pa

from plants_lightning.data.calendar import A_MONDAY, DAY, WEEK
from plants_lightning.errors import InputError, listed

from ..names import is_named, natural_order
from ..notes import Notes
from ..request import Request
from ..table.cells import CLOCK, MONTH, MONTHS
from ..table.timestamps import parse_time_of_day
from ..table.typed_table import Table
from . import column_names
from .date_parts import Parts, fits_part, joined_times, part_named
from .wide_detection import numbered_columns

_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_TIME_OF_DAY = rf"({CLOCK}|\d\d? ?[ap]m)(?: ?- ?\d.*)?"  # a range stands for its start
_STEP_NAMES = (
    *(_TIME_OF_DAY, r"(?:h|he|hr|hour)[ _]?\d\d?", MONTH, "q[1-4]"),
    rf"(?:{'|'.join(_WEEKDAYS)})(?:[a-z]*day)?",
)
_PARTS_OF_A_DAY = (24, 48, 96, 144, 288)
_SUSPECT_COUNTS = (12, 31, *_PARTS_OF_A_DAY)
_FEWEST_STEPS = 4
_KEY_COLUMNS = 5


def unfolded(table: Table, request: Request, notes: Notes) -> Table:
    """With a row for each step, if the table has one for each period. Else it is unchanged.

    Raises:
        InputError: The layout is periods, and the table has no such columns.
    """
    is_asked = request.layout == "periods"
    if not is_asked and (request.layout or _wants_columns(table, request)):
        return table
    head = table.head(50)
    keys = _period_columns(head, request)
    steps, is_clear = _step_columns(head, keys, request) if keys else ([], False)
    is_suspect = is_asked or is_clear or len(steps) in _SUSPECT_COUNTS
    if (times := _times(table, keys, steps) if steps and is_suspect else None) is None:
        if is_asked:
            raise InputError(
                "--data.layout periods needs a column of days, weeks, months or years, and one "
                f"for each of their steps. {table.path} has {listed(table.columns)}."
            )
        return table
    span = f"The columns {steps[0]!r} to {steps[-1]!r}"
    if not (is_asked or is_clear):
        notes.warn(
            f"{span} were read as channels. If they are the hours, days or months of each row, "
            "set --data.layout periods."
        )
        return table
    (notes.info if is_asked else notes.warn)(
        f"{span} were read as the steps of one channel, 'value'. If each is a channel, set "
        "--data.layout channels_last."
    )
    # Other numbers, such as the year's total, would tell each step the future.
    others = [column for column in table.columns if column not in (*keys.values(), *steps)]
    kept = [column for column in others if _is_kept(head, column, request)]
    if ignored := [column for column in others if column not in kept]:
        notes.warn(f"Ignored columns: {listed(ignored)}.")
    values = table.matrix(steps)
    rows, parts = np.nonzero(~np.isnan(values) & ~np.isnat(times))  # it ends with its last value
    time = " + ".join(keys.values())
    made = {time: pa.array(times[rows, parts]), "value": pa.array(values[rows, parts])}
    return table.take(rows, kept, made)


def _wants_columns(table: Table, request: Request) -> bool:
    """Whether the user, a trained model or a label for each row calls for the table as it is."""
    given, expected = request.columns, request.expected
    if any(map(table.find, given.channels)) or given.label_columns:
        return True
    if expected and len(expected.channels) > 1:
        return True
    labels = (column_names.LABEL, column_names.ANOMALY)
    return any(is_named(column, *labels) for column in table.columns)


def _is_kept(table: Table, column: str, request: Request) -> bool:
    given = request.columns
    if column in map(table.find, [*given.assigned, given.group or ""]):
        return True
    return table.kind(column) == "text" or is_named(column, column_names.ID, column_names.KEY)


def _period_columns(head: Table, request: Request) -> Parts:
    """A column of dates, or one of years with any for the month and the day."""
    parts: Parts = {}
    ignored = set(map(head.find, request.columns.ignore))
    for column in (column for column in head.columns[:_KEY_COLUMNS] if column not in ignored):
        if head.kind(column) == "dates":
            return {"date": column}
        try:
            values = head.numbers(column)
            if fits_part(values, "year") and np.median(np.abs(np.diff(values, prepend=0))) <= 1:
                parts.setdefault("year", column)
            elif (part := part_named(column)) in ("month", "day"):
                parts[str(part)] = column
            elif is_named(column, column_names.TIME) and head.holds_whole_days(column):
                return {"date": column}
        except InputError:  # it holds words
            continue
    return parts if "year" in parts else {}


def _step_columns(head: Table, keys: Parts, request: Request) -> tuple[list[str], bool]:
    """Those that may be steps, and whether their names leave no doubt."""
    for spelling in _STEP_NAMES:
        steps = [name for name in head.columns if re.fullmatch(spelling, name, re.IGNORECASE)]
        if len(steps) >= (12 if spelling == MONTH else _FEWEST_STEPS):
            # A year from April may be named by its start or by its end.
            return steps, spelling != MONTH or [name[:3].lower() for name in steps] == MONTHS
    if len(steps := numbered_columns(head)) in _SUSPECT_COUNTS:
        return steps, False
    first = max(map(head.columns.index, keys.values())) + 1
    later = head.columns[first : first + max(_SUSPECT_COUNTS) + 2]
    steps = [c for c in later if head.kind(c) != "text" and not _is_kept(head, c, request)]
    return steps[:-1] if len(steps) - 1 in _SUSPECT_COUNTS else steps, False  # without a total


def _times(table: Table, keys: Parts, steps: list[str]) -> np.ndarray | None:
    """(rows, steps), with NaT for a day that its month lacks; None if the steps do not fit."""
    starts = joined_times(table, keys)
    if starts is None or (starts != starts.astype("datetime64[D]")).any():
        return None
    starts, count, parts = starts[:, None], len(steps), np.arange(len(steps))
    if len({re.sub(r"\d+", "", name) for name in steps}) == 1:  # a pivot puts H10 before H2
        parts = np.argsort(sorted(parts, key=lambda part: natural_order(steps[part])))
    months, names = starts.astype("datetime64[M]"), [name[:3].lower() for name in steps]
    if all(clocks := [re.fullmatch(_TIME_OF_DAY, name, re.IGNORECASE) for name in steps]):
        offsets = parse_time_of_day(pa.array([clock[1] for clock in clocks if clock]))
        return starts + offsets + DAY * _turns(offsets)
    first = None
    if set(MONTHS) == set(names):
        named = np.array(list(map(MONTHS.index, names)))
        parts = named + 12 * _turns(named)
        first, parts = parts.min(), parts - parts.min()
    if count in (4, 12) and (years := _year_starts(starts, first)) is not None:
        return (years + parts * 12 // count).astype(starts.dtype)
    if count == 31 and ((starts == months).all() or (starts + DAY == months + 1).all()):
        days = months.astype(starts.dtype) + parts * DAY
        return np.where(days < months + 1, days, np.datetime64("NaT"))
    if set(names) <= set(_WEEKDAYS) and not ((starts - starts[0]) % WEEK).any():
        days = np.array(list(map(_WEEKDAYS.index, names))) * DAY
        days = days + WEEK * _turns(days)
        # A week may be named by a later day than its first.
        return starts - (starts - A_MONDAY - days.min()) % WEEK + days - days.min()
    is_daily = count in _PARTS_OF_A_DAY and (starts != months).any()
    return starts + parts * DAY // count if is_daily else None


def _year_starts(dates: np.ndarray, first: int | None) -> np.ndarray | None:
    """The first month of each row's year, if the dates name years. `first` is 0 for January."""
    months = dates.astype("datetime64[M]")
    if (dates == dates.astype("datetime64[Y]")).all():
        return months + (first or 0)
    in_year = months.astype(np.int64) % 12
    if np.ptp(in_year) or not np.ptp(months.astype(np.int64)):
        return None
    if first is not None:
        return months - (in_year - first) % 12
    if (dates + DAY == months + 1).all():
        return months - 11
    return months if (dates == months).all() else None


def _turns(places: np.ndarray) -> np.ndarray:
    """1 for the steps after midnight or the like, if they are in order but for that; else 0."""
    turns = np.cumsum(np.append(False, places[1:] < places[:-1]))
    return turns * (turns[-1] == 1)
