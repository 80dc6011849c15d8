"""Columns of numbers that belong to a whole series: finding the targets among them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import NO_TASK

from ..labels.classes_or_targets import TARGET_NAME
from ..labels.label_columns import series_bounds
from ..names import is_named, name_key
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..table.rows import Rows
from ..table.typed_table import Table
from .detector import Detector

_LABEL_NAME = re.compile(r"labels?")
_ANSWER_NAME = re.compile(rf"{TARGET_NAME.pattern}|labels?|class(es)?|classlabel|category")
_SLIPS = 0.1  # a change within this share of the series is likelier a slip than a signal
_AXIS = re.compile("y")


def with_model_targets(table: Table, columns: Columns, request: Request) -> Columns:
    """`columns` with a role for the targets of the training data, so that none is a channel."""
    names = request.target_names or (request.expected.target_names if request.expected else ())
    found = tuple(c for c in map(table.find, names) if c and c not in columns.assigned)
    if not columns.label_columns and (request.task is None or request.task_record.has_targets):
        return replace(columns, targets=found)
    return replace(columns, ignore=(*columns.ignore, *found))


def warn_of_constant_channels(
    series: Sequence[np.ndarray], channels: Sequence[str], notes: Notes
) -> None:
    """Warn of channels that have one value in each series, since they may give the answer away."""
    if len(series) < 2 or max(map(len, series)) < 2:
        return
    constant, levels = np.ones(len(channels), bool), []
    for values in series:
        levels.append(np.fmin.reduce(values))
        constant &= ~(levels[-1] < np.fmax.reduce(values))
        if not constant.any():
            return
    for position in np.flatnonzero(constant & (np.fmin.reduce(levels) < np.fmax.reduce(levels))):
        name = channels[position]
        notes.warn(
            f"The channel {name!r} is constant within each series. If it is what you want to "
            f"predict, set --data.target_column {name!r} or --data.label_column {name!r}. "
            "Otherwise leave it out with --data.ignore_columns, or keep it with --data.channels."
        )


def warn_of_varying_targets(channels: Sequence[str], notes: Notes) -> None:
    """Warn of channels that are named as what is to be predicted. `y` is as often an axis."""
    for name in channels:
        if is_named(name, TARGET_NAME) and not is_named(name, _AXIS):
            notes.warn(
                f"The column {name!r} was read as an input channel. To predict it at each step, "
                "set --data.target_column; to forecast it, --data.horizons and --data.targets. "
                "Else drop it with --data.ignore_columns, or keep it with --data.channels."
            )


class TargetFinder:
    """Gives out the label columns, with the help of all the series' values.

    Args:
        detector: Has the columns without a role. Those that get one here are taken from it.
        rows: The tables.
        groups: The rows of each series.
        request: Gives the task, and the roles that the user named.
    """

    def __init__(
        self, detector: Detector, rows: Rows, groups: list[np.ndarray], request: Request
    ) -> None:
        self.detector, self.rows, self.groups, self.request = detector, rows, groups, request

    def take_labels(self, columns: Columns, notes: Notes) -> Columns:
        """`columns` with the labels or targets; no column named like them is left as a channel.

        Raises:
            InputError: If several columns could be them.
        """
        task = self.request.task
        regresses = bool(columns.targets) or self.request.task_record.has_targets
        if regresses:
            columns = self._take_targets(columns)
        elif not columns.label_columns:
            columns = self.detector.take_labels(columns, task)
        if self.detector.model_needs_every_column(self.request.expected, columns):
            return columns

        per_series = task is None or self.request.task_record.labels_per_series
        settled = regresses or columns.label_columns or self.request.columns.label_columns
        wanted = per_series and not settled
        # Where the column cannot be a channel, it may be the same in all series, as in a test file.
        must_differ = not (wanted and task and columns.channels)
        slips = max(1, int(_SLIPS * len(self.groups))) if per_series else 0
        named = self.detector.named(_ANSWER_NAME, "numbers")
        found = [c for c in named if self._is_per_series(c, must_differ, slips)]
        if wanted:
            return replace(columns, label=self._only(found))
        for column in found:
            self.detector.free[column] = "text"
        if found and not columns.channels:
            notes.warn(
                f"{listed(found)} is named like a target and is constant within the series, so "
                "it is not a channel. If it is an input, list it in --data.channels."
            )
        return columns

    def _take_targets(self, columns: Columns) -> Columns:
        """For regression: the column named like a target, else the one that is constant."""
        request = self.request
        settled = columns.label_columns or request.columns.label_columns or request.target_names
        search = not (settled or request.labels_optional)
        target = None
        if search:
            # y is as often an axis, so its values must look the part.
            named = self.detector.named(TARGET_NAME, "numbers")
            named = [c for c in named if name_key(c) != "y" or self._is_per_series(c)]
            target = self._only(named or self.detector.named(_LABEL_NAME, "numbers"))
        self.detector.take_labels(columns, NO_TASK.name)  # sets classes and flags aside
        if search and not (target or request.task_record.labels_per_step):
            target = self._only([c for c in self.detector.of("numbers") if self._is_per_series(c)])
        return replace(columns, targets=(target,)) if target else columns

    def _only(self, found: list[str]) -> str | None:
        if len(found) > 1:
            raise InputError(
                f"{self.detector.table.path}: each of the columns {listed(found)} could be the "
                f'target. Choose one or several, as in --data.target_column "{found}", or name a '
                "column of classes with --data.label_column."
            )
        return self.detector.take(found[0]) if found else None

    def _is_per_series(self, column: str, must_differ: bool = True, slips: int = 0) -> bool:
        """Whether all but `slips` series have one value; with `must_differ`, not the same one."""
        if must_differ and (len(self.groups) < 2 or max(map(len, self.groups)) < 2):
            return False
        try:
            low, high = series_bounds(self.rows.numbers(column), self.groups)
        except InputError:  # the bad cell is named if the column is read
            return False
        levels = np.unique(low[low == high])
        return len(levels) >= (2 if must_differ else 1) and (low < high).sum() <= slips
