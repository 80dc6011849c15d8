"""The targets of regression, from columns that have one number for each series."""

from collections.abc import Sequence

import numpy as np

from plants_lightning.errors import InputError

from ..label_values import Labels
from ..notes import listed
from ..table.rows import Rows
from .spellings import target_labels


def read_targets(rows: Rows, groups: list[np.ndarray], names: Sequence[str]) -> Labels | None:
    """The one number that each series has in each named column; None if all are empty.

    Raises:
        InputError: If a cell is not a finite number, or the number changes within a series.
    """
    targets = []
    for name in names:
        values = rows.numbers(name)
        low, high = series_bounds(values, groups)
        if (low < high).any():
            group = groups[np.argmax(low < high)]
            known = group[~np.isnan(values[group])]
            first, row = known[0], known[np.argmax(values[known] != values[known[0]])]
            raise InputError(
                f"{rows.place(row)}, column {name!r}: the target changes from {values[first]} to "
                f"{values[row]} within a series, and regression needs one value for each. Correct "
                "it, or tell series apart with --data.id_column. If the column is an input, list "
                "it in --data.channels."
            )
        targets.append(low)
    return target_labels(np.stack(targets, axis=1), names, f"The column {listed(names)}")


def series_bounds(values: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each series; NaN if it has none."""
    ordered = values[np.concatenate(groups)]
    firsts = np.cumsum([0, *map(len, groups[:-1])])
    return np.fmin.reduceat(ordered, firsts), np.fmax.reduceat(ordered, firsts)
