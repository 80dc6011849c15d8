"""Finding the delimiter of a text table from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from .cells import is_value

WHITESPACE = " "
NO_DELIMITER = "\x1f"  # no text holds it, so every line is one field
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # the first wins a tie


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter, by the first of the rules below that applies.

    Args:
        lines: The first lines of the file, at least one of them not blank.
        decimal: The decimal mark, if the user gave it.

    Returns:
        One character: WHITESPACE for runs of spaces and tabs, NO_DELIMITER for one column.
    """
    spaced, lines = lines, [line for line in lines if line.strip()]
    if declared := declared_delimiter(lines[0]):
        return declared
    if is_one_column_of_numbers(lines, decimal) or is_one_column_of_numbers(spaced, decimal):
        return NO_DELIMITER
    agreement = {delimiter: agreeing_rows(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(agreement, key=lambda delimiter: agreement[delimiter])
    if is_separated_by_spaces(lines, rival_rows=agreement[best]):
        return WHITESPACE
    return best if agreement[best] else NO_DELIMITER


def declared_delimiter(first_line: str) -> str | None:
    """The delimiter that a line like sep=; names for Excel."""
    declared = re.fullmatch(r'"?sep=(.)"?\n?', first_line, re.IGNORECASE)
    return declared[1] if declared else None


def is_one_column_of_numbers(lines: list[str], decimal: str | None) -> bool:
    """Whether lines like 1,5 are one number each, though they would pass for two columns.

    They are if a single name stands above them, if the user says that commas are decimal, or if
    no names do and the digits after the commas are padded with zeros, as fractions are.
    """
    lone = [bool(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", line)) for line in lines]
    if not any(lone):
        return False
    start = lone.index(True)
    above = lines[start - 1] if start else ""
    below_one_name = bool(above.strip()) and "," not in above
    padded = not above.strip() and any(re.search(r",0\d", line) for line in lines[start:])
    mostly_lone = sum(lone) > sum(bool(line.strip()) for line in lines[start:]) / 2
    return mostly_lone and (below_one_name or padded or decimal == ",")


def agreeing_rows(lines: list[str], delimiter: str) -> int:
    """How many rows have the commonest number of fields; 0 if that number is one."""
    try:
        widths = Counter(len(row) for row in split_rows(lines, delimiter))
    except csv.Error:  # a long line is one huge field under the wrong delimiter
        return 0
    count, width = max((count, width) for width, count in widths.items())
    return count if width > 1 else 0


def is_separated_by_spaces(lines: list[str], rival_rows: int) -> bool:
    """Whether spaces part the last line into values, and fit far more rows than their rival.

    Spaces also occur inside names and dates, so they need over twice the `rival_rows` that
    agree under the best other delimiter.
    """
    if agreeing_rows(lines, WHITESPACE) <= 2 * rival_rows:
        return False
    cells = lines[-1].split()
    return len(cells) > 1 and sum(map(is_value, cells)) > len(cells) / 2


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The fields of each row, unquoted. Iterating raises csv.Error on text that is no table."""
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def describe_delimiter(delimiter: str) -> str:
    """Words for a message, like "separated by tabs"."""
    if delimiter == NO_DELIMITER:
        return "one column"
    names = {**_DELIMITERS, WHITESPACE: "spaces"}
    return f"separated by {names.get(delimiter, repr(delimiter))}"
