"""Numbers as they are written in different countries."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..dialect import Dialect
from ..notes import Notes
from .cells import CellError, as_mask, matches

_EXPONENT = r"(?:e[-+]?\d+)?"
_COMMA_GROUPS = r"[1-9]\d{0,2}(?:[, ']\d{2,3})*[, ']\d{3}"  # India has groups of two
_POINT_GROUPS = r"[1-9]\d{0,2}(?:[. ']\d{3})+"
_SPELLINGS = {
    ".": rf"[-+]?(?:(?:\d+|{_COMMA_GROUPS})(?:\.\d*)?|\.\d+){_EXPONENT}",
    ",": rf"[-+]?(?:(?:\d+|{_POINT_GROUPS})(?:,\d*)?|,\d+){_EXPONENT}",
}
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_WITH_UNIT = r"[<>~$€£¥]? ?[-+]?\d[\d.,]* ?(?:[%‰$€£¥°µ]?[a-z]{0,3}| [a-z/²³]{1,5})"
_SAMPLE_ROWS = 1000
_MANY_CELLS = 20
_REMEDY = (
    "Correct it, list it in --data.missing_values if it means missing, or leave the column "
    "out with --data.ignore_columns."
)


class NumberParser:
    """Parses the columns of one table. All its `text_columns` are evidence of the mark."""

    def __init__(self, text_columns: list[pa.Array], dialect: Dialect, notes: Notes) -> None:
        self._text_columns, self._dialect, self._notes = text_columns, dialect, notes

    def parse(self, cells: pa.Array) -> np.ndarray:
        """Float64 from one column's text. Raises CellError for a bad cell or a mark in doubt."""
        decimal = self._dialect.decimal
        plain = None if decimal == "," else parse_plain(cells)
        if plain is not None and (decimal or "," not in self._marks_of_table):
            return plain
        if decimal is None:
            decimal = self._find_decimal_mark(cells)
            if decimal == ",":
                self._notes.info("Numbers were read with decimal commas.")
        return parse_numbers(cells, decimal)

    def _find_decimal_mark(self, cells: pa.Array) -> str:
        marks = decimal_marks(cells)
        if len(marks) > 1:  # the commoner one, so that the error names a cell with the other
            commas, points = (matches(cells, f".*[{mark}].*").sum() for mark in ",.")
            return "," if commas > points else "."
        if not marks and (either_way := reads_either_way(cells)).any():
            marks = self._marks_of_table
            pointed = not matches(cells, ".*,.*").any()
            # Semicolons part the fields where commas are decimal, and counts would vary in size.
            all_alike = either_way.sum() == len(cells) - cells.null_count >= _MANY_CELLS
            # Nor would thousands change their sign without ever being smaller.
            is_signed = 0 < matches(cells, "-.*").sum() < either_way.sum()
            is_fraction = self._dialect.delimiter == ";" or is_signed
            if all_alike and is_fraction and not (marks or pointed):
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
        return decimal_marks(cells)


def holds_numbers(cells: pa.Array) -> bool:
    """Whether any cell is a number. One is enough, so that words never hide a channel."""
    sample = _tidy(cells.drop_null()[:100])
    # Codes like 1AVB look like a number with a unit, so it takes a majority of those.
    if matches(sample, _WITH_UNIT).mean() > 0.5:
        return True
    return bool(matches(_tidy(cells), "|".join([*_SPELLINGS.values(), "[-+]?inf"])).any())


def decimal_marks(cells: pa.Array) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    cells = _tidy(cells)
    point, comma = (matches(cells, _SPELLINGS[mark]) for mark in ".,")
    marks = set()
    if (point & ~comma).any():
        marks.add(".")
    if (comma & ~point).any():
        marks.add(",")
    return marks


def reads_either_way(cells: pa.Array) -> np.ndarray:
    """Which cells are like 1,234: a fraction or a thousand, depending on the country."""
    return matches(_tidy(cells), _EITHER_WAY)


def parse_plain(cells: pa.Array) -> np.ndarray | None:
    """The fast path: the values if all are written as programs write them, else None."""
    try:
        return _as_floats(cells)
    except pa.ArrowInvalid:
        return None


def parse_numbers(cells: pa.Array, decimal: str) -> np.ndarray:
    """Float64 values of text cells, with NaN for the null ones.

    Raises:
        CellError: A cell is not a number with the mark `decimal`, which is "." or ",".
    """
    cells = _tidy(cells)
    wrong = as_mask(cells.is_valid()) & ~matches(cells, _SPELLINGS[decimal])
    if wrong.any():
        other = "," if decimal == "." else "."
        if matches(cells.filter(wrong)[:1], _SPELLINGS[other])[0]:
            raise CellError(
                wrong,
                f"does not have the decimal mark {decimal!r}. Use one mark throughout the "
                "column, and name it with --data.decimal.",
            )
        raise CellError(wrong, f"is not a number. {_REMEDY}")
    cells = pc.replace_substring_regex(cells, "[, '+]" if decimal == "." else "[. '+]", "")
    return _as_floats(pc.replace_substring(cells, ",", "."))


def check_finite(values: np.ndarray) -> None:
    """Raise CellError if a value is infinite. NaN passes, as a missing value."""
    if (infinite := np.isinf(values)).any():
        raise CellError(infinite, f"is infinite. {_REMEDY}")


def _as_floats(cells: pa.Array) -> np.ndarray:
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _tidy(cells: pa.Array) -> pa.Array:
    """Plain spellings for wide digits, typographic signs, (5), 5-, true and false."""
    if not matches(cells, r".*(?:[^ -~].*|[-)]|true|false)").any():
        return cells
    cells = pc.utf8_normalize(cells, "NFKC")
    for pattern, plain in (
        ("[\u2212\u2013]", "-"),
        ("\u2019", "'"),
        (r"^\(([\d.,' ]+)\)$", r"-\1"),
        (r"^([\d.,' ]+)-$", r"-\1"),
        ("(?i)^true$", "1"),
        ("(?i)^false$", "0"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, plain)
    return cells
