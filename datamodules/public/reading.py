"""Reading the files of public datasets, whose layout is known beforehand."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from plants_lightning.errors import InputError

from ..readers.dialect import Dialect
from ..readers.formats.format_table import read_table
from ..readers.notes import Notes
from ..readers.table.typed_table import Table


class _WarningsOnly(Notes):
    def info(self, remark: str) -> None:
        """Stay quiet: these remarks would repeat for each of hundreds of files."""


def open_table(path: Path, header_row: int | None = None) -> Table:
    """A file as a table, without the remarks on how it was understood."""
    return read_table(path, Dialect(header_row=header_row), _WarningsOnly())


@contextmanager
def fixed_layout() -> Iterator[None]:
    """Replace remedies that name settings which only `FileDataModule` has."""
    try:
        yield
    except InputError as error:
        flag = re.search(r"--data\.(?!download)", str(error))
        if flag is None:
            raise
        cause, stop, _ = str(error)[: flag.start()].rpartition(". ")
        if not stop:
            raise
        raise InputError(f"{cause}. Correct the file, or get it again as published.") from None


def dates(table: Table, name: str) -> np.ndarray:
    """(rows,) datetime64 of a column. Plain numbers raise `InputError`."""
    times = table.times(name)
    if times.dtype.kind != "M":
        place = table.place(table.require(name), 0)
        raise InputError(f"{place}: {times[0]} is not a date. Write dates as 2016-07-01 00:00:00.")
    return times


def integers(table: Table, *names: str) -> np.ndarray:
    """(rows,) of the first of `names` that the table has. A fraction raises `InputError`."""
    present = [name for name in names if table.find(name)]
    column = table.require(present[0] if present else names[0])
    values = table.numbers(column)
    if (faulty := values != np.round(values)).any():
        raise InputError(f"{table.place(column, int(faulty.argmax()))} needs a whole number.")
    return values.astype(np.int64)


def anomaly_flags(table: Table, *names: str) -> np.ndarray:
    """As `integers`, but any value other than 0 and 1 raises `InputError`."""
    flags = integers(table, *names)
    if other := set(flags.tolist()) - {0, 1}:
        raise InputError(f"{table.path} has the anomaly flag {min(other)}. Flags must be 0 or 1.")
    return flags
