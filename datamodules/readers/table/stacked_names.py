"""Column names that run over several rows, like Close above AAA."""

from collections.abc import Sequence

from .cells import is_value

Row = list[str]


def repeats_a_name(row: Row) -> bool:
    """Whether the row alone cannot tell its columns apart."""
    names = [cell for cell in row if cell]
    return len(set(names)) < len(names)


def joined_names(rows: Sequence[Row], width: int) -> Row | None:
    """The names of each column from top to bottom; None unless they then differ.

    A heading of merged cells stands above its first column alone, and is carried to the right.
    """
    rows = [[*row, *[""] * (width - len(row))] for row in rows]
    if len(rows) < 2 or any(row[0] and is_value(row[0]) for row in rows):
        return None
    *upper, lowest = rows
    if lowest[0] and not any(lowest[1:]):  # pandas puts the index's name in a row of its own
        upper = [["", *row[1:]] for row in upper]
    elif repeats_a_name(lowest):
        upper = [_carried_right(row, lowest) for row in upper]
    columns = zip(*upper, lowest, strict=False)
    names = [" ".join(dict.fromkeys(filter(None, cells))) for cells in columns]
    return None if repeats_a_name(names) else names


def _carried_right(row: Row, lowest: Row) -> Row:
    carried, heading = [], ""
    for cell, name in zip(row, lowest, strict=False):
        heading = cell or heading
        carried.append(heading if lowest.count(name) > 1 and name else cell)
    return carried
