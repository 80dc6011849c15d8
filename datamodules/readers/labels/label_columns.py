"""Labels from the columns of tables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import ANOMALY, MULTILABEL, STATES, LabelSet, StepFlags

from ..dialect import MISSING_LABELS, MISSING_VALUES
from ..label_values import Labels
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..table.rows import Rows
from .classes_or_targets import are_targets, warn_of_quantities
from .spellings import (
    class_labels,
    converted_labels,
    encode,
    flags_by_values,
    is_label_set,
    parse_flag,
    set_labels,
    split_label_set,
    step_target_labels,
    target_labels,
    words_beside_normal,
)

# A change in a smaller share of the series is likelier a slip of typing than a state.
_CHANGING = 0.5


def column_labels(
    rows: Rows, groups: list[np.ndarray], columns: Columns, request: Request, notes: Notes
) -> Labels | None:
    """The labels in the label columns; None without such columns, or if they are empty.

    Args:
        rows: The tables.
        groups: For each series, the row of each step; -1 for a step that fills a gap.
        columns: The roles. That of a flag, an indicator or a target decides how it is read.
        request: Its task decides for the other roles; None leaves it to the values.
        notes: Takes what was in doubt.

    Raises:
        InputError: If a cell does not suit the kind of label, or a series' one label changes.
    """
    if not columns.label_columns:
        return None
    if columns.targets:
        return _targets(rows, groups, columns.targets, request.task_record.labels_per_step)
    task = request.task
    if columns.indicators:
        flags = [_LabelColumn(rows, groups, name, task).indicator() for name in columns.indicators]
        return Labels(MULTILABEL.name, _indicator_sets(np.stack(flags, axis=1)), columns.indicators)
    column = _LabelColumn(rows, groups, columns.label_columns[0], task)
    if column.is_empty:
        return None
    kind = request.task_record.labels
    if columns.anomaly or isinstance(kind, StepFlags):
        return _anomaly_flags(column, request.anomaly_values, notes)
    if are_targets(column.steady_spellings(), column.name, column.origin, request, notes):
        return column.targets_of_each_series()
    labels = kind.parse(column) if kind else column.guess()
    if labels and labels.per_step:
        warn_of_quantities(labels.classes, column.origin, notes)
    if labels and isinstance(labels.kind, LabelSet):
        _note_empty_cells(column, np.asarray(labels.values), notes)
    return labels


def _targets(
    rows: Rows, groups: list[np.ndarray], names: Sequence[str], per_step: bool
) -> Labels | None:
    """The numbers of each series or, if they vary in most, of each step; None if all are empty.

    Raises:
        InputError: If a cell is not a finite number, or the number changes in only a few series.
    """
    columns, origin = [rows.numbers(name) for name in names], f"The column {listed(names)}"
    bounds = [series_bounds(values, groups) for values in columns]
    varying = [(low < high).sum() / max((low <= high).sum(), 1) for low, high in bounds]
    if per_step or max(varying) > _CHANGING:
        table = np.column_stack(columns)
        return step_target_labels([table[group] for group in groups], names, origin)
    for name, values, (low, high) in zip(names, columns, bounds, strict=True):
        if (low < high).any():
            group = groups[np.argmax(low < high)]
            known = group[~np.isnan(values[group])]
            first, row = known[0], known[np.argmax(values[known] != values[known[0]])]
            raise InputError(
                f"{rows.place(row)}, column {name!r}: the target changes from {values[first]} to "
                f"{values[row]} within a series, though most series have one value. Correct "
                "it, or tell series apart with --data.id_column. For a number at each step, set "
                "--data.task step_regression. If the column is an input, list it in "
                "--data.channels."
            )
    return target_labels(np.column_stack([low for low, _ in bounds]), names, origin)


def series_bounds(values: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each series; NaN if it has none."""
    ordered = values[np.concatenate(groups)]
    firsts = np.cumsum([0, *map(len, groups[:-1])])
    return np.fmin.reduceat(ordered, firsts), np.fmax.reduceat(ordered, firsts)


def series_groups(rows: Rows, groups: list[np.ndarray], name: str) -> list[str]:
    """The one value that each series has in a column. InputError if it has none, or several."""
    codes, spellings = spellings_of(rows, name)
    subjects = []
    for group in groups:
        found = [spellings[code] for code in np.unique(codes[group]) if code]
        if len(found) != 1:
            problem = f"has {listed(found, 3)}" if found else "is empty"
            raise InputError(
                f"--data.group_column {name!r} {problem} in the series at "
                f"{rows.place(group.max())}. Give each series one value, or tell series apart "
                "with --data.id_column."
            )
        subjects.append(str(found[0]))
    return subjects


def _anomaly_flags(column: "_LabelColumn", anomalous: Sequence[str], notes: Notes) -> Labels:
    """By the `anomalous` values, else as 0 and 1, else by the words beside one like normal."""
    holds_flags = None not in map(parse_flag, column.spellings)
    if not anomalous and not holds_flags and (anomalous := words_beside_normal(column.spellings)):
        notes.warn(
            f"In {column.name!r}, {listed(anomalous, 5)} counts as anomalous. To choose what does, "
            "set --data.anomaly_values."
        )
    if not anomalous:
        return column.flag_of_each_step()
    steps = flags_by_values(column.spellings, anomalous, column.origin, notes)[column.codes]
    return Labels(ANOMALY.name, [steps[group] for group in column.groups])


def _note_empty_cells(column: "_LabelColumn", sets: np.ndarray, notes: Notes) -> None:
    start = f"Series whose {column.name!r} is empty"
    if (sets == UNLABELLED).any():
        notes.info(f"{start} are unlabelled, since those with none of the labels have [].")
    elif not sets.any(axis=1).all() and not all(column.codes[g].any() for g in column.groups):
        notes.warn(
            f"{start} are taken to have none of the labels. If they are unlabelled instead, give "
            "them in --data.unlabelled_path, or write [] for the series that truly have none."
        )


def _indicator_sets(flags: np.ndarray) -> np.ndarray:
    """An empty cell is a 0, unless the series has only such cells in a file that writes its 0s."""
    sets = np.maximum(flags, 0)
    if (flags == 0).any():
        sets[(flags == UNLABELLED).all(axis=1)] = UNLABELLED
    return sets


class _LabelColumn:
    """A `LabelSource`. `codes` has each row's index into `spellings`, whose first is None."""

    def __init__(self, rows: Rows, groups: list[np.ndarray], name: str, task: str | None) -> None:
        self.rows, self.groups, self.name, self.task = rows, groups, name, task
        self.origin = f"The column {name!r}"
        self.codes, self.spellings = spellings_of(rows, name)

    @property
    def is_empty(self) -> bool:
        return self.spellings == [None]

    def steady_spellings(self) -> list[str | None]:
        """A spelling from each series; none at all if the labels change as states do."""
        missing = np.array([(text or "").lower() in MISSING_VALUES for text in self.spellings])
        steps = np.where(missing[self.codes], UNLABELLED, self.codes)
        if np.mean([_changes(steps[group]).any() for group in self.groups]) >= _CHANGING:
            return []
        return [self.spellings[max(steps[group].max(), 0)] for group in self.groups]

    def guess(self) -> Labels | None:
        if any(is_label_set(spelling) for spelling in self.spellings if spelling):
            return self.set_of_each_series()
        states = self.state_of_each_step()
        if len(self.groups) == len(states.classes) == 1:
            return None
        changing = np.mean([_changes(steps).any() for steps in states.values])
        return states if changing >= _CHANGING else self.class_of_each_series()

    def class_of_each_series(self) -> Labels:
        indices, classes = encode(self.spellings, self.origin)
        chosen = self._per_series(indices[self.codes])
        names = [None if index == UNLABELLED else classes[index] for index in chosen]
        return class_labels(names, self.origin)

    def set_of_each_series(self) -> Labels:
        sets = [split_label_set(spelling) for spelling in self.spellings]
        distinct = {members: index for index, members in enumerate(sets)}
        indices = np.array([distinct[members] if members else UNLABELLED for members in sets])
        chosen = self._per_series(indices[self.codes])
        # An empty cell is an empty set, unless the file has another way to write one, as [].
        spells_empty_sets = not all(sets[1:])
        members: list[frozenset[str] | None] = []
        for index, group in zip(chosen, self.groups, strict=True):
            unknown = spells_empty_sets and not self.codes[group].any()
            members.append(None if unknown else sets[max(index, 0)])
        return set_labels(members, self.origin)

    def targets_of_each_series(self) -> Labels | None:
        return _targets(self.rows, self.groups, [self.name], per_step=False)

    def targets_of_each_step(self) -> Labels | None:
        return _targets(self.rows, self.groups, [self.name], per_step=True)

    def value_of_each_series(self, convert: Callable[[str | None], Any]) -> Labels:
        assert self.task is not None
        chosen = self._per_series(np.where(self.codes == 0, UNLABELLED, self.codes))
        texts = [self.spellings[max(index, 0)] for index in chosen]
        return converted_labels(self.task, texts, convert, self.origin)

    def state_of_each_step(self) -> Labels:
        indices, classes = encode(self.spellings, self.origin)
        steps = indices[self.codes]
        return Labels(STATES.name, [steps[group] for group in self.groups], classes)

    def flag_of_each_step(self) -> Labels:
        steps = self._flags("list what is anomalous in --data.anomaly_values, ")
        return Labels(ANOMALY.name, [steps[group] for group in self.groups])

    def indicator(self) -> np.ndarray:
        """(n,) of 0 and 1; a series whose cells are all empty gets `UNLABELLED`."""
        return self._per_series(self._flags())

    def _flags(self, remedy: str = "") -> np.ndarray:
        flags = [parse_flag(spelling) for spelling in self.spellings]
        if None in flags:
            wrong = flags.index(None)
            raise InputError(
                f"{self.rows.place(int(np.argmax(self.codes == wrong)))}, column {self.name!r}: "
                f"{self.spellings[wrong]!r} is not 0 or 1. Correct it, {remedy}or give the column "
                "another role with --data.state_column, --data.channels or --data.ignore_columns."
            )
        return np.array(flags, np.int64)[self.codes]

    def _per_series(self, steps: np.ndarray) -> np.ndarray:
        """The one label that the labelled rows of each series share."""
        for group in self.groups:
            changes = _changes(steps[group])
            if changes.any():
                first, row = group[np.argmax(steps[group] != UNLABELLED)], group[np.argmax(changes)]
                before, after = self.spellings[self.codes[first]], self.spellings[self.codes[row]]
                raise InputError(
                    f"{self.rows.place(row)}, column {self.name!r}: the label changes from "
                    f"{before!r} to {after!r} within a series. "
                    "Correct it, tell series apart with --data.id_column, or use "
                    "--data.state_column for a label at each step."
                )
        return np.array([steps[group].max() for group in self.groups])


def spellings_of(rows: Rows, column: str) -> tuple[np.ndarray, list[str | None]]:
    """Each row's index into the spellings. A last entry serves the rows that fill gaps."""
    position: dict[str | None, int] = {None: 0}
    parts = []
    for table in rows.tables:
        if table.find(column) is None:
            parts.append(np.zeros(len(table), np.int64))
            continue
        codes, spellings = table.categories(column)
        known = (None if name.lower() in MISSING_LABELS else name for name in spellings)
        parts.append(np.array([position.setdefault(n, len(position)) for n in known])[codes])
    return np.concatenate([*parts, [0]]), list(position)


def _changes(steps: np.ndarray) -> np.ndarray:
    """Which steps have another label than the first labelled one."""
    known = steps != UNLABELLED
    return known & (steps != steps[np.argmax(known)])
