"""What the text of a cell can mean."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+|:\d{3})?)?(?: ?[ap]m)?"
DURATION = r"\d+ days?,? \d{1,2}:\d\d:\d\d(?:\.\d+)?"
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
DATE = (
    r"(?:\d{4}-\d\d$|\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|\d{8}T\d{4}"
    r"|\d{4}[-/ ]?(?:q[1-4]|w\d\d?(?:-[1-7])?)$|(?:q[1-4]|w\d\d?)[-/ ]?\d{4}$"
    r"|(?:19|20)\d\d(?:/|-?m)[01]?\d$|[01]?\d[-/](?:19|20)\d\d$"
    rf"|(?:[a-z]{{3,9}},? )?(?:\d{{1,2}}[ -]{MONTH}|{MONTH})[ -]\d{{1,4}})"
)
_NUMBER = r"[-+\u2212(]?[.,]?\d[\d.,'\s]*(?:e[-+]?\d+)?[-)]?|[-+]?inf(?:inity)?|true|false"
_VALUE = re.compile(rf"(?:{_NUMBER}|{CLOCK}|{DURATION})$|{DATE}", re.IGNORECASE)


class CellError(Exception):
    """A cell that cannot be read. The table adds the file, row and column.

    It is made from a mask of the wrong cells, and words that follow the cell in the message.

    Attributes:
        position: The index of the first wrong cell.
        count: How many are wrong.
    """

    def __init__(self, wrong: np.ndarray, problem: str) -> None:
        super().__init__(problem)
        self.position, self.count = int(np.argmax(wrong)), int(wrong.sum())


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time, as opposed to a name."""
    return _VALUE.match(cell) is not None


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells are wholly `pattern`, in any letter case."""
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True))


def as_mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with False for null."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def without(cells: pa.Array, spellings: tuple[str, ...]) -> pa.Array:
    """The cells, with null for each that is one of `spellings` in any letter case."""
    lowered = pa.array([spelling.lower() for spelling in spellings], cells.type)
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), lowered), None, cells)
