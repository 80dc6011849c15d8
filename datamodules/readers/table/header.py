"""Telling a text table's column names from titles above them, units below them, and data.

`find_header` applies the rules, which follow it in the order that they are used. A value is a
number or a time, and a word is any other cell that is not missing. An index counts rows from 0;
a row's number counts from 1, as in messages and --data.header_row.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from plants_lightning.errors import InputError, listed

from ..dialect import MISSING_VALUES
from .cells import DATE, is_value
from .stacked_names import Row, joined_names, repeats_a_name

_HEADER_REMEDY = (
    "Give the row of column names with --data.header_row, or 0 if there is none. "
    "--data.skip_rows passes over a preamble, and --data.layout wide reads a row for each series."
)
_MEASURED_ROWS = 100
_FEWEST_STEPS = 8


@dataclass(frozen=True)
class Header:
    """Row numbers count from 1, as in a spreadsheet; `row` is 0 for a table without names."""

    names: list[str]
    row: int
    first_data_row: int


@dataclass(frozen=True)
class Body:
    """What the data looks like, well below any titles.

    Attributes:
        width: The commonest number of fields in a row.
        value_columns: The indices of the columns that mostly hold values, in order.
        last_row: An example of a row of data.
        date_columns: Those of the value columns that hold dates.
    """

    width: int
    value_columns: list[int]
    last_row: Row
    date_columns: tuple[int, ...] = ()

    def value_cells(self, row: Row) -> list[str]:
        """What `row` has in the value columns, without the missing cells."""
        cells = [row[column] for column in self.value_columns if column < len(row)]
        return [cell for cell in cells if not _is_missing(cell)]


def find_header(rows: list[Row], header_row: int | None, source: str, skipped: int = 0) -> Header:
    """Find the column names and the start of the data.

    Args:
        rows: The fields of the file's first rows.
        header_row: The number of the row of names, 0 if there is none, or None to detect it.
        source: The file, for messages.
        skipped: How many of the first rows to pass over.

    Raises:
        InputError: There is no data, or it is not clear which row holds the names.
    """
    rows = [[cell.strip() for cell in row] for row in rows]
    rows[:skipped] = [[] for _ in rows[:skipped]]
    body = measure_body(rows[header_row or 0 :], source)
    if header_row is None:
        return _detect_header(rows, body, source)
    if header_row == 0:
        return _without_names(body, first_data_row=skipped + 1)
    return _with_names(rows, header_row, body)


def _detect_header(rows: list[Row], body: Body, source: str) -> Header:
    start = first_row_of_values(rows, body)
    if start is None:
        return _with_names(rows, first_full_row(rows, body.width) + 1, body)
    if counts_from_zero(rows[start], body.last_row) or names_steps(rows[start], body):
        return _with_names(rows, start + 1, body)
    if stacked := names_over_rows(rows[:start], body):
        return stacked
    above = [] if is_only_preamble(rows[:start], body) else without_settings(rows[:start], body)
    if number := row_with_most_names(above, body.width, source):
        if starts_like_data(rows[number - 1]):
            raise _header_or_data(rows[number - 1], number, source)
        return _with_names(rows, number, body)
    if has_own_words(rows[start], rows[start + 1 :], body):
        if not numbers_its_columns(rows[start], body):
            raise _header_or_data(rows[start], start + 1, source)
        return _with_names(rows, start + 1, body)
    return _without_names(body, first_data_row=start_of_data(rows, start, body.width) + 1)


def _with_names(rows: list[Row], number: int, body: Body) -> Header:
    below = number  # the index of the row below the names
    while below < len(rows) - 1 and describes_columns(rows[below], rows[below + 1], body):
        below += 1
    names = without_comment_mark(rows[number - 1], body.width)
    if repeats_a_name(names) and (joined := joined_names(rows[number - 1 : below], body.width)):
        return Header(joined, below, below + 1)
    return Header(names, number, below + 1)


def _without_names(body: Body, first_data_row: int) -> Header:
    return Header([""] * body.width, 0, first_data_row)


def measure_body(rows: list[Row], source: str) -> Body:
    """Take the later half of the rows that are not blank for data. InputError if there are none."""
    filled = [row for row in rows if any(row)]
    if not filled:
        raise InputError(f"{source} has no rows of data.")
    data = filled[len(filled) // 2 :]
    data = data[:: max(1, len(data) // _MEASURED_ROWS)]
    width = Counter(map(len, data)).most_common(1)[0][0]
    value_columns = [column for column in range(width) if _mostly_values(data, column)]
    example = next(row for row in data if len(row) == width)  # above any footer
    dated = [column for column in value_columns if re.match(DATE, example[column], re.IGNORECASE)]
    return Body(width, value_columns, data[-1], tuple(dated))


def first_row_of_values(rows: list[Row], body: Body) -> int | None:
    """The index of the first row that reaches every value column, with values and no word there."""
    for index, row in enumerate(rows):
        cells = body.value_cells(row)
        if cells and all(map(is_value, cells)) and len(row) > body.value_columns[-1]:
            return index
    return None


def first_full_row(rows: list[Row], width: int) -> int:
    """The index of the first row as wide as the data: the names, in a table without values."""
    return next(index for index, row in enumerate(rows) if any(row) and len(row) >= width)


def counts_from_zero(row: Row, data_row: Row) -> bool:
    """Whether `row` is 0, 1, 2, ..., which pandas writes for columns that have no names.

    Above whole numbers it could be data, unless it starts with the empty name of pandas' index.
    """
    if row[0] == "":
        return _counts_from(0, row[1:])
    return len(row) > 1 and _counts_from(0, row) and not all(map(str.isdigit, data_row))


def names_steps(row: Row, body: Body) -> bool:
    """Whether `row` has dates, or counts on as years do, above the many numbers of a series."""
    names, data = body.value_cells(row)[-_FEWEST_STEPS:], body.value_cells(body.last_row)
    if len(names) < _FEWEST_STEPS or not data:
        return False
    if all(re.match(DATE, name, re.IGNORECASE) for name in names):
        return not re.match(DATE, data[-1], re.IGNORECASE)
    return not is_value(row[0]) and _counts_on(names) and not _counts_on(data[-_FEWEST_STEPS:])


def names_over_rows(above: list[Row], body: Body) -> Header | None:
    """The rows of words just above the data as one header, if none would do alone."""
    block: list[Row] = []
    for row in reversed(above):
        is_title = _reach(row) < 2 and bool(block)
        if is_title or len(row) < body.width or _has_no_words(row):
            break
        block.insert(0, row)
    # Units are no names, and have rules of their own.
    block = list(takewhile(lambda row: not is_units(row), block))
    if not block:
        return None
    most = max(map(_count_names, block))
    if not all(repeats_a_name(row) for row in block if _count_names(row) == most):
        return None
    names = joined_names(block, body.width)
    last = above.index(block[-1]) + 1
    return Header(names, last, len(above) + 1) if names else None


def is_only_preamble(above: list[Row], body: Body) -> bool:
    """Whether the rows above the data are titles and settings like "Units,g", and no names."""
    numbers = candidate_rows(above, body.width)
    reach = max((_reach(above[number - 1]) for number in numbers), default=0)
    if reach == 1 and len(body.value_columns) > 2 and not any(above[-1]):
        return True  # a title, set apart by a blank row
    if sum(map(any, above)) < 2 or not numbers or reach > 2 or reach > body.value_columns[-1]:
        return False
    counts = [_count_names(above[number - 1]) for number in numbers]
    is_padded = len(above[numbers[0] - 1]) >= body.width
    return not (is_padded and counts[0] > max(counts[1:], default=0))


def without_settings(above: list[Row], body: Body) -> list[Row]:
    """Above one column, lines like "Unit,mV" are single cells. Its name can only follow them."""
    ends = [n for n, row in enumerate(above, 1) if row and re.search(r"\w\W*[,;:=]", row[0])]
    if body.width > 1 or len(ends) < 2:
        return above
    return [[] for _ in above[: ends[-1]]] + above[ends[-1] :]


def row_with_most_names(above: list[Row], width: int, source: str) -> int | None:
    """The number of the row with the most distinct words, in the block just above the data.

    Raises:
        InputError: Rows tie, and the later ones are not units.
    """
    counts = {number: _count_names(above[number - 1]) for number in candidate_rows(above, width)}
    if not counts:
        return None
    most = max(counts.values())
    best, *rivals = sorted(number for number, count in counts.items() if count == most)
    if not all(is_units(above[number - 1]) for number in rivals):
        raise InputError(
            f"{source}: row {best} ({listed(above[best - 1], 3)}) and row {rivals[0]} "
            f"({listed(above[rivals[0] - 1], 3)}) could each be the header. {_HEADER_REMEDY}"
        )
    return best


def candidate_rows(above: list[Row], width: int) -> list[int]:
    """The numbers of the rows that could be names, upwards until a blank row ends their block."""
    numbers: list[int] = []
    for number in range(len(above), 0, -1):
        row = above[number - 1]
        if numbers and not any(row):
            break
        if could_be_names(row, width):
            numbers.append(number)
    return numbers


def could_be_names(row: Row, width: int) -> bool:
    """Whether `row` has a word, and is neither a title in one cell nor Excel's sep= line."""
    if _has_no_words(row):
        return False
    is_title = len(row) == 1 and width > 1
    return not is_title and not row[0].lower().startswith("sep=")


def starts_like_data(names: Row) -> bool:
    """Whether a row with words starts with a value, other than as in 0,1,2,label."""
    return is_value(names[0]) and names[:2] != ["0", "1"]


def has_own_words(row: Row, below: list[Row], body: Body) -> bool:
    """Whether `row` has a word that its column, which repeats other words, never repeats."""
    for column, cell in enumerate(row):
        if not cell or column in body.value_columns:
            continue
        others = [other[column] for other in below if column < len(other) and other[column]]
        column_repeats = len(set(others)) < len(others)
        if column_repeats and cell not in others:
            return True
    return False


def numbers_its_columns(row: Row, body: Body) -> bool:
    """Whether the values of `row` count from 0 or 1, as in id,0,1,2. Others could be data."""
    cells = [row[column] for column in body.value_columns]
    return _counts_from(0, cells) or _counts_from(1, cells)


def start_of_data(rows: list[Row], first_values: int, width: int) -> int:
    """The index where a table without names starts: rows of missing values may come first."""
    start = first_values
    while start > 0 and len(rows[start - 1]) == width and _has_no_words(rows[start - 1]):
        start -= 1
    return start


def describes_columns(row: Row, next_row: Row, body: Body) -> bool:
    """Whether a row below the names holds units, or only words where the data has values.

    One that shares a cell with the next row, such as an id, is data with bad cells instead.
    """
    if is_units(row):
        return True
    cells = body.value_cells(row)
    only_words = bool(cells) and not any(map(is_value, cells))
    pairs = zip(row, next_row, strict=False)
    shares_a_cell = any(cell and cell == cell_below for cell, cell_below in pairs)
    return only_words and not shares_a_cell


def is_units(row: Row) -> bool:
    """Whether a row is blank, or holds only units like (kW) and dashes for no unit."""
    return all(re.fullmatch(r"|-|\[\D*\]|\(\D*\)", cell) for cell in row)


def without_comment_mark(row: Row, width: int) -> list[str]:
    """The names without the "# " that numpy.savetxt puts first, be it a field of its own."""
    if not row:
        return [""]
    first = row[0].removeprefix("# ")
    if first == "#" and len(row) > width:
        return row[1:]
    return [first, *row[1:]]


def _is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_VALUES


def _has_no_words(row: Row) -> bool:
    return all(_is_missing(cell) or is_value(cell) for cell in row)


def _mostly_values(rows: list[Row], column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row) and not _is_missing(row[column])]
    return bool(cells) and sum(map(is_value, cells)) >= len(cells) / 2


def _reach(row: Row) -> int:
    """The number of fields up to the last that is filled."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _counts_on(cells: list[str]) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", cells[0])) and _counts_from(int(cells[0]), cells)


def _count_names(row: Row) -> int:
    return len({cell for cell in row if cell and not is_value(cell)})


def _counts_from(first: int, cells: list[str]) -> bool:
    return cells == [str(first + offset) for offset in range(len(cells))]


def _header_or_data(row: Row, number: int, source: str) -> InputError:
    return InputError(
        f"{source}: row {number} ({listed(row, 5)}) has both values and words, so it could be "
        f"the header or data. {_HEADER_REMEDY}"
    )
