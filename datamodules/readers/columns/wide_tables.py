"""Tables with a row for each series and a column for each step, as UCR's .tsv files and M4's."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from plants_lightning.data import numbered_channels
from plants_lightning.errors import InputError, listed

from ..labels.label_columns import column_labels, series_groups
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..source import Source, compact, without_padding
from ..table.cells import DATE
from ..table.rows import Rows
from ..table.typed_table import Table
from ..time.settled_times import with_settled_times
from .wide_detection import find_steps


def wide_source(table: Table, request: Request, notes: Notes) -> Source:
    """A series of one channel for each row; with the layout channels_first, a channel for each.

    Raises:
        InputError: A step is not a number, ids repeat, or a role needs a row for each step.
    """
    given = request.columns
    if given.time or given.state or given.anomaly:
        raise InputError(
            f"With --data.layout {request.layout}, time runs along the rows of {table.path}, so "
            "no column holds times, states or anomaly flags. Drop one of the flags."
        )
    steps, roles = find_steps(table, request)
    if not steps:
        raise InputError(f"{table.path} has no columns of numbers; it has {listed(table.columns)}.")
    _report(table, steps, roles, request, notes)
    values, ids = table.matrix(steps), _ids(table, roles.id_columns)
    times = _times_in_names(table, steps, request, notes)
    exact = request.task_record.keeps_digits
    if request.layout == "channels_first":
        request.check_channels(len(values), table.path)
        channels = tuple(ids) if ids else numbered_channels(len(values))
        source = Source(compact([values.T], exact), channels, bool(ids))
    else:
        rows, groups = Rows([table]), list(np.arange(len(table))[:, None])
        labels = request.read_labels(
            lambda: column_labels(rows, groups, roles, request, notes), notes
        )
        if labels and labels.per_step:
            raise InputError(
                f"{table.path} has a row for each series, so it cannot hold a label for each step."
            )
        subjects = series_groups(rows, groups, roles.group) if roles.group else None
        series = compact([without_padding(row[:, None]) for row in values], exact)
        source = Source(series, numbered_channels(1), False, labels, ids, groups=subjects)
    if times is not None:
        source = replace(source, times=[times[: len(values)] for values in source.series])
    return with_settled_times(source, table.path, request, notes)


def _ids(table: Table, columns: list[str]) -> list[str] | None:
    if not columns:
        return None
    ids = ["/".join(parts) for parts in zip(*map(table.text, columns), strict=True)]
    if len(set(ids)) < len(ids):
        raise InputError(
            f"{table.path}: the id in {listed(columns)} repeats, though each row is a series. "
            "Choose others with --data.id_column, or list it in --data.ignore_columns."
        )
    return ids


def _times_in_names(
    table: Table, steps: list[str], request: Request, notes: Notes
) -> np.ndarray | None:
    """The dates that the steps are named by, if they are."""
    if not (request.dialect.date_format or re.match(DATE, steps[0], re.IGNORECASE)):
        return None
    cells, rows = [pa.array(steps, pa.large_string())], np.ones(len(steps), np.int64)
    return Table(table.path, ["names"], [""], cells, rows, request.dialect, notes).times("names")


def _report(table: Table, steps: list[str], roles: Columns, request: Request, notes: Notes) -> None:
    unit = "channel" if request.layout == "channels_first" else "series"
    notes.info(f"Each row is a {unit}, with its steps from {steps[0]!r} to {steps[-1]!r}.")
    if request.layout is None:
        notes.warn(
            "Each row was read as a series. If it is a step, set --data.layout channels_last."
        )
    if ids := roles.id_columns:
        notes.info(f"Series id: {listed(ids)}.")
    if roles.label_columns:
        notes.info(f"Labels: {listed(roles.label_columns)}.")
    elif steps[0] in table.unnamed and not ids and request.layout == "wide":
        notes.warn(
            f"{steps[0]!r} is taken for the first step. If it is a label or an id, name it with "
            "--data.label_column or --data.id_column."
        )
    used = {*steps, *roles.assigned, roles.group}
    if ignored := [column for column in table.columns if column not in used]:
        notes.warn(f"Ignored columns: {listed(ignored)}.")
