"""Totals and notes below a table, told by their values or, among other words, by their name."""

import re
from collections.abc import Sequence

import numpy as np

from plants_lightning.errors import InputError

from ..dialect import MISSING_VALUES, Dialect
from .cells import is_value
from .delimiters import split_rows
from .header import Body
from .typed_table import Table

_MOST_LINES = 50
_MOST_COLUMNS = 20
_FEWEST_ADDED_ROWS = 5
_ROUNDING = 0.005
_CUT_VALUE = re.compile(r"[<>~$]?\d[\W\dTZ]*[^\W\d]{0,3}")  # as 2024-0 or 5 kW
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)


def split_footer(text: str, delimiter: str, body: Body, dialect: Dialect) -> tuple[str, list[str]]:
    """The text up to the last row of data, and the lines below that are not blank."""
    end, footer = len(text), list[str]()
    missing = {spelling.lower() for spelling in MISSING_VALUES + dialect.missing_values}
    while end and len(footer) < _MOST_LINES:
        start = text.rfind("\n", 0, end - 1) + 1
        line = text[start:end]
        row = [cell.strip() for cell in next(split_rows([line], delimiter), [])]
        if any(row):
            words = {i: c for i, c in enumerate(row) if not (c.lower() in missing or is_value(c))}
            above = text[max(start - 20 * len(line), 0) : start]
            # An id or a label comes again in the lines above; an odd quote ends a cell of theirs.
            is_data = f"\n{row[0]}{delimiter}" in above and 0 in words
            if is_data or line.count('"') % 2 or not _is_remark(row, words, body):
                break
            footer.insert(0, line.strip())
        end = start
    return (text[:end], footer) if footer and end and len(footer) < _MOST_LINES else (text, [])


def _is_remark(row: Sequence[str], words: dict[int, str], body: Body) -> bool:
    """Whether a row has a word where the data has none. `words` has them by their column."""
    column = min(words, default=None)
    if column is None or _CUT_VALUE.fullmatch(words[column]) or not body.value_columns:
        return False
    if body.date_columns:
        cells = [row[index] for index in body.date_columns if index < len(row)]
        return not any(_CUT_VALUE.fullmatch(cell) or is_value(cell) for cell in cells)
    is_misplaced = column in body.value_columns or len(row) <= body.value_columns[0]
    return not any(row[:column]) and (is_misplaced or bool(_TOTAL.fullmatch(words[column])))


def ends_in_sums(table: Table) -> bool:
    """Whether the last row has a name of its own or no date, and the sums of most columns."""
    first, *others = table.columns[:_MOST_COLUMNS]
    last = table.take(np.array([len(table) - 1]), [first], {})
    if last.kind(first) not in ("text", "empty") or table.kind(first) not in ("text", "dates"):
        return False
    if (names := table.codes(first))[-1] in names[:-1]:
        return False
    try:
        columns = [table.numbers(column) for column in others if table.kind(column) == "numbers"]
    except InputError:  # the bad cell is named if the column is read
        return False
    are_sums = [
        np.isclose(values[-1], np.nansum(values[:-1]), rtol=_ROUNDING)
        and np.count_nonzero(np.nan_to_num(values[:-1])) >= _FEWEST_ADDED_ROWS
        for values in columns
        if values[-1] and not np.isnan(values[-1])
    ]
    return are_sums.count(True) > len(are_sums) / 2
