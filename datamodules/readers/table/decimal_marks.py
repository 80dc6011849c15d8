"""Reading a table's numbers with the decimal mark that its columns show together."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..dialect import Dialect
from ..notes import Notes
from . import numeric
from .cells import CellError, as_mask, matches

_SAMPLE_ROWS = 1000
_MANY_CELLS = 20


class NumberParser:
    """Parses the columns of one table. All its `text_columns` are evidence of the mark."""

    def __init__(self, text_columns: list[pa.Array], dialect: Dialect, notes: Notes) -> None:
        self._text_columns, self._dialect, self._notes = text_columns, dialect, notes

    def parse(self, cells: pa.Array) -> np.ndarray:
        """Float64 from one column's text. Raises CellError for a bad cell or a mark in doubt."""
        decimal = self._dialect.decimal
        plain = None if decimal == "," else numeric.parse_plain(cells)
        if plain is not None and (decimal or "," not in self._marks_of_table):
            return plain
        if decimal is None:
            decimal = self._find_decimal_mark(cells)
            if decimal == ",":
                self._notes.info("Numbers were read with decimal commas.")
        return numeric.parse_numbers(cells, decimal)

    def _find_decimal_mark(self, cells: pa.Array) -> str:
        marks = numeric.decimal_marks(cells)
        if len(marks) > 1:  # the commoner one, so that the error names a cell with the other
            commas, points = (matches(cells, f".*[{mark}].*").sum() for mark in ",.")
            return "," if commas > points else "."
        if not marks and (either_way := numeric.reads_either_way(cells)).any():
            marks = self._marks_of_table
            pointed = not matches(cells, ".*,.*").any()
            # Semicolons part the fields where commas are decimal, and counts would vary in size.
            all_alike = either_way.sum() == len(cells) - cells.null_count >= _MANY_CELLS
            if all_alike and self._dialect.delimiter == ";" and not (marks or pointed):
                self._notes.warn(
                    "Numbers like 1,234 were read as fractions. If the comma marks thousands, "
                    "set --data.decimal '.'."
                )
                return ","
            # Between comma delimiters, a quoted "1,2" may as well be a list.
            doubtful = pointed and "," in marks and self._dialect.delimiter == ","
            if doubtful or len(marks) > 1 or not (marks or pointed):
                raise CellError(
                    either_way,
                    "may have a decimal mark or a thousands mark. Set --data.decimal to "
                    "'.' or ','.",
                )
        return "," if marks == {","} else "."

    @cached_property
    def _marks_of_table(self) -> set[str]:
        """What the first rows say about the decimal mark, for columns that do not tell."""
        samples = [cells[:_SAMPLE_ROWS] for cells in self._text_columns]
        cells = pa.concat_arrays([sample.cast(pa.large_string()) for sample in samples])
        if not as_mask(pc.match_substring(cells, ",")).any():
            return {"."} if matches(cells, r"-?(0\.\d+|\d*\.(\d\d?|\d{4,}))").any() else set()
        return numeric.decimal_marks(cells)
