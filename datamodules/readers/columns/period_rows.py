"""Tables with a row for each day or year, and its hours or months across."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from plants_lightning.errors import InputError, listed

from ..names import is_named
from ..notes import Notes
from ..request import Request
from ..table.cells import CLOCK, MONTH
from ..table.timestamps import parse_time_of_day
from ..table.typed_table import Table
from . import column_names
from .date_parts import fits_part
from .wide_detection import numbered_columns

_HOUR = r"(?:h|hr|hour)[ _]?\d\d?"
_QUARTER = r"q[1-4]"
_PARTS_OF_A_YEAR = (4, 12)
_PARTS_OF_A_DAY = (24, 48, 96, 144, 288)
_DAY = np.timedelta64(86_400, "s")


def unfolded(table: Table, request: Request, notes: Notes) -> Table:
    """With a row for each step, if the table has one for each day or year. Else it is unchanged.

    Raises:
        InputError: The layout is periods, and the table has no such columns.
    """
    is_asked = request.layout == "periods"
    if not is_asked and (request.layout or _wants_columns(table, request)):
        return table
    key, steps, is_clear = _find_steps(table, request)
    times = _times(table, key, steps) if key and len(steps) > 3 else None
    if key is None or times is None:
        if is_asked:
            raise InputError(
                f"--data.layout periods needs a column of days and 24, 48 or 96 of numbers, or one "
                f"of years and 12 or 4. {table.path} has {listed(table.columns)}."
            )
        return table
    span = f"The columns {steps[0]!r} to {steps[-1]!r}"
    if not (is_asked or is_clear):
        if len(steps) > min(_PARTS_OF_A_YEAR):
            notes.warn(
                f"{span} were read as channels. If they are the hours or months of each "
                f"{key!r}, set --data.layout periods."
            )
        return table
    (notes.info if is_asked else notes.warn)(
        f"{span} were read as the steps of one channel, 'value'. If each is a channel, set "
        "--data.layout channels_last."
    )
    # Other numbers, such as the year's total, would tell each step the future.
    others = [c for c in table.columns if c not in (key, *steps)]
    kept = [c for c in others if _is_key(table, c, request)]
    if ignored := [c for c in others if c not in kept and c not in request.columns.ignore]:
        notes.warn(f"Ignored columns: {listed(ignored)}.")
    values = table.matrix(steps)
    rows, parts = np.nonzero(~np.isnan(values))  # so that the series ends with its last value
    made = {key: pa.array(times[rows, parts]), "value": pa.array(values[rows, parts])}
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


def _is_key(table: Table, column: str, request: Request) -> bool:
    given = request.columns
    if column in map(table.find, [*given.assigned, given.group or ""]):
        return True
    return table.kind(column) == "text" or is_named(column, column_names.ID, column_names.KEY)


def _find_steps(table: Table, request: Request) -> tuple[str | None, list[str], bool]:
    """The column of days or years, those of the steps, and whether their names leave no doubt."""
    head, is_clear = table.head(50), True
    for spelling in (CLOCK, _HOUR, MONTH, _QUARTER):
        steps = [c for c in table.columns if re.fullmatch(spelling, c, re.IGNORECASE)]
        if _are_in_order(steps, spelling):
            break
    else:
        steps, is_clear = numbered_columns(table), False
    taken = {*steps, *map(table.find, request.columns.ignore)}
    keys = [c for c in table.columns[:5] if c not in taken and _holds_periods(head, c)]
    if not keys:
        return None, [], False
    if not is_clear and len(steps) not in _PARTS_OF_A_YEAR + _PARTS_OF_A_DAY:
        later = table.columns[table.columns.index(keys[0]) + 1 :]
        steps = [c for c in later if head.kind(c) == "numbers" and not _is_key(head, c, request)]
    return keys[0], steps, is_clear


def _are_in_order(steps: list[str], spelling: str) -> bool:
    if spelling == MONTH:
        months = pd.to_datetime([name[:3] for name in steps], format="%b").month
        return list(months) == list(range(1, 13))
    numbers = [int(re.sub(r"\D", "", name)) for name in steps]
    return len(steps) > 3 and (spelling == CLOCK or numbers == sorted(numbers))


def _holds_periods(table: Table, column: str) -> bool:
    try:
        if table.kind(column) != "numbers":
            return table.kind(column) == "dates"
        if fits_part(years := table.numbers(column), "year"):
            return bool((np.abs(np.diff(years)) <= 1).mean() > 0.5) if len(years) > 1 else True
        return is_named(column, column_names.TIME) and table.holds_whole_days(column)
    except InputError:
        return False


def _times(table: Table, key: str, steps: list[str]) -> np.ndarray | None:
    """(rows, steps); None if the steps do not divide the period."""
    parts = np.arange(len(steps))
    if table.kind(key) == "numbers" and fits_part(years := table.numbers(key), "year"):
        if len(steps) not in _PARTS_OF_A_YEAR:
            return None
        months = 12 * (years.astype(np.int64)[:, None] - 1970) + parts * 12 // len(steps)
        return months.astype("datetime64[M]").astype("datetime64[s]")
    if all(re.fullmatch(CLOCK, name, re.IGNORECASE) for name in steps):
        offsets = parse_time_of_day(pa.array([re.sub("^24:", "00:", name) for name in steps]))
        offsets = offsets + _DAY * np.cumsum(np.append(False, offsets[1:] <= offsets[:-1]))
    elif len(steps) in _PARTS_OF_A_DAY:
        offsets = parts * _DAY // len(steps)
    else:
        return None
    return table.times(key)[:, None] + offsets if table.holds_whole_days(key) else None
