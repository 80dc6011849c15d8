"""Finding the delimiter and the header in the first lines of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from plants_lightning.errors import InputError

from .cells import MISSING_VALUES, is_value
from .notes import listed

WHITESPACE = " "
_NO_DELIMITER = "\x1f"
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_HEADER_REMEDY = "Give the row of column names with --data.header_row, or 0 if there is none."


@dataclass(frozen=True)
class Header:
    """Row numbers count from 1, as in a spreadsheet; `row` is 0 for a table without names."""

    names: list[str]
    row: int
    first_data_row: int


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def describe_delimiter(delimiter: str) -> str:
    names = {**_DELIMITERS, WHITESPACE: "spaces"}
    if delimiter == _NO_DELIMITER:
        return "one column"
    return f"separated by {names.get(delimiter, repr(delimiter))}"


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that gives the most rows the same number of fields."""
    lines = [line for line in lines if line.strip()]
    if declared := re.fullmatch(r'"?sep=(.)"?\n?', lines[0], re.IGNORECASE):
        return declared[1]
    # A lone column of decimal commas would pass for two columns of whole numbers.
    lone = [bool(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", line)) for line in lines]
    if any(lone):
        start = lone.index(True)
        one_name = start > 0 and "," not in lines[start - 1]
        if (one_name or decimal == ",") and sum(lone) > (len(lines) - start) / 2:
            return _NO_DELIMITER

    def agreeing_rows(delimiter: str) -> int:
        widths = Counter(len(row) for row in split_rows(lines, delimiter))
        count, width = max((count, width) for width, count in widths.items())
        return count if width > 1 else 0

    best = max(_DELIMITERS, key=agreeing_rows)
    last_cells = lines[-1].split()
    spaced = agreeing_rows(WHITESPACE) > 2 * agreeing_rows(best)
    if spaced and len(last_cells) > 1 and sum(map(is_value, last_cells)) > len(last_cells) / 2:
        return WHITESPACE
    return best if agreeing_rows(best) else _NO_DELIMITER


def find_header(rows: list[list[str]], header_row: int | None, source: str) -> Header:
    """Tell column names from titles above them, units below them, and data."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [row for row in rows[header_row or 0 :] if any(row)]
    if not filled:
        raise InputError(f"{source} has no rows of data.")
    body = filled[len(filled) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    value_columns = [index for index in range(width) if _mostly_values(body, index)]

    def kinds(row: list[str]) -> set[bool]:
        cells = (row[index] for index in value_columns if index < len(row))
        return {is_value(cell) for cell in cells if cell.lower() not in MISSING_VALUES}

    if header_row is None:
        data = (
            index
            for index, row in enumerate(rows)
            if kinds(row) == {True} and len(row) > value_columns[-1]
        )
        start = next(data, None)
        if start is None:
            header_row = 1 + next(i for i, row in enumerate(rows) if any(row) and len(row) >= width)
        elif _counts_from_zero(rows[start], body[-1]):
            header_row = start + 1
        else:
            header_row = _best_header(rows[:start], width, source)
            if not header_row and _has_own_words(rows[start:], value_columns):
                _check_numbered(rows[start], start + 1, value_columns, source)
                header_row = start + 1
            if not header_row:
                while start and len(rows[start - 1]) == width and _is_data(rows[start - 1]):
                    start -= 1
                return Header([""] * width, 0, start + 1)
    if header_row == 0:
        return Header([""] * width, 0, 1)
    first = header_row
    while first < len(rows) - 1:
        shares_id = any(a and a == b for a, b in zip(rows[first], rows[first + 1], strict=False))
        if not (_is_units(rows[first]) or (kinds(rows[first]) == {False} and not shares_id)):
            break
        first += 1
    names = rows[header_row - 1] or [""]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes it
    if names[0] == "#" and len(names) > width:
        names = names[1:]
    return Header(names, header_row, first + 1)


def _mostly_values(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row)]
    cells = [cell for cell in cells if cell.lower() not in MISSING_VALUES]
    return bool(cells) and sum(map(is_value, cells)) >= len(cells) / 2


def _is_data(row: list[str]) -> bool:
    return all(cell.lower() in MISSING_VALUES or is_value(cell) for cell in row)


def _counts_from_zero(row: list[str], data: list[str]) -> bool:
    """Whether `row` is 0, 1, 2, ..., which pandas writes for columns that have no names."""
    indexed = row[0] == ""
    numbers = row[1:] if indexed else row
    counts = numbers == [str(number) for number in range(len(numbers))]
    return counts and (indexed or (len(row) > 1 and not all(map(str.isdigit, data))))


def _has_own_words(rows: list[list[str]], value_columns: list[int]) -> bool:
    """Whether the first row has a word that its column, which repeats others, never repeats."""
    for column in set(range(len(rows[0]))) - set(value_columns):
        below = [row[column] for row in rows[1:] if column < len(row) and row[column]]
        if rows[0][column] not in ("", *below) and len(set(below)) < len(below):
            return True
    return False


def _check_numbered(row: list[str], number: int, value_columns: list[int], source: str) -> None:
    """A header like id,0,1,2 is plain; one with other numbers could be data."""
    cells = [row[column] for column in value_columns]
    if not any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1)):
        raise _header_or_data(row, number, source)


def _header_or_data(row: list[str], number: int, source: str) -> InputError:
    return InputError(
        f"{source}: row {number} ({listed(row, 5)}) has both values and words, so it could be "
        f"the header or data. {_HEADER_REMEDY}"
    )


def _best_header(above: list[list[str]], width: int, source: str) -> int:
    """The number of the row with the most names in the block just above the data."""
    scores: dict[int, int] = {}
    for number in range(len(above), 0, -1):
        row = above[number - 1]
        if not any(row) and scores:
            break
        if _is_data(row) or (len(row) == 1 < width) or row[0].lower().startswith("sep="):
            continue
        scores[number] = len({cell for cell in row if cell and not is_value(cell)})
    if not scores:
        return 0
    best = sorted(number for number, score in scores.items() if score == max(scores.values()))
    if len(best) > 1 and not all(_is_units(above[number - 1]) for number in best[1:]):
        raise InputError(
            f"{source}: row {best[0]} ({listed(above[best[0] - 1], 3)}) and row {best[1]} "
            f"({listed(above[best[1] - 1], 3)}) could each be the header. {_HEADER_REMEDY}"
        )
    names = above[best[0] - 1]
    if is_value(names[0]) and (not names[0].isdigit() or names[:2] != ["0", "1"]):
        raise _header_or_data(names, best[0], source)
    return best[0]


def _is_units(row: list[str]) -> bool:
    """Whether a row is blank, or holds only units like (kW) and dashes for no unit."""
    return all(re.fullmatch(r"|-|\[\D*\]|\(\D*\)", cell) for cell in row)
