"""Settings for reading a table. Whatever is unset is detected."""

import re
from dataclasses import dataclass
from pathlib import Path

from plants_lightning.errors import InputError, check_choice, check_range

# "None" and "-" are left out for labels, where they can be real classes.
MISSING_LABELS = ("", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null", "\\n", "?")
MISSING_VALUES = (
    *MISSING_LABELS,
    *("-nan", "nat", "n.a.", "none", "nil", "missing", "unavailable", "unknown"),
    *(".", "-", "--", "---", "\u2013", "\u2014"),
)
MAX_CHANNELS = 10_000
_OTHER_COLUMNS = 100  # room for times, ids and labels
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?|-?inf", re.ASCII | re.IGNORECASE)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Dialect:
    """The fields are the arguments of `FileDataModule` of the same names.

    `ragged` alone is not: it says that rows are series, and so may be many and of any length.

    Raises:
        InputError: A setting is out of range; the message names its flag.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing_values: tuple[str, ...] = ()
    dayfirst: bool | None = None
    date_format: str | None = None
    max_channels: int = MAX_CHANNELS
    skip_rows: int | None = None
    key: str | None = None
    ragged: bool = False

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n':
                raise InputError(
                    "--data.delimiter must be one ASCII character, 'tab' or 'space'; "
                    f"got {self.delimiter!r}."
                )
        check_choice("--data.decimal", self.decimal, (".", ",", None))
        check_range("--data.header_row", self.header_row or 0, 0)
        check_range("--data.max_channels", self.max_channels, 1)
        check_range("--data.skip_rows", self.skip_rows or 0, 0)
        if self.header_row and self.header_row <= (self.skip_rows or 0):
            raise InputError(
                f"--data.header_row {self.header_row} is among the {self.skip_rows} rows that "
                "--data.skip_rows skips. Both count from the top of the file."
            )

    @property
    def missing_numbers(self) -> list[float]:
        """Those of the `missing_values` that are numbers, and so match in any spelling."""
        return [float(text) for text in self.missing_values if _NUMBER.fullmatch(text)]

    def check_columns(self, count: int, path: Path) -> None:
        """Raise InputError if `count` columns are far more than `max_channels` allows."""
        if count > self.max_channels + _OTHER_COLUMNS and not self.ragged:
            raise InputError(
                f"{path} has {count:,} columns; the limit is {self.max_channels:,} channels. If "
                "each row is a series, set --data.layout wide. If time runs down the rows, raise "
                "--data.max_channels."
            )
