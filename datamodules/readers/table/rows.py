"""The rows of several tables as one."""

from collections.abc import Sequence

import numpy as np

from .typed_table import Table


class Rows:
    """The rows of several tables, numbered from 0 as if they were one.

    Attributes:
        ends: For each table, the number of the row after its last.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = tables
        self.ends = np.cumsum([len(table) for table in tables])

    def place(self, row: int) -> str:
        """The file and the row in it, for a message."""
        index = int(np.searchsorted(self.ends, row, side="right"))
        table = self.tables[index]
        return f"{table.path}, row {table.rows[row - self.ends[index]]}"

    def numbers(self, column: str) -> np.ndarray:
        """The column of all tables. A last NaN serves the rows that fill gaps."""
        parts = [
            table.numbers(column) if table.find(column) else np.full(len(table), np.nan)
            for table in self.tables
        ]
        return np.concatenate([*parts, [np.nan]])
