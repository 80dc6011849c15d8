"""Deciding what each column of a table is for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.errors import InputError, listed

from ..names import is_named, name_key
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..table.typed_table import Kind, Table
from ..units.channels import Channel, find_channels, locate, with_units
from . import column_names
from .detector import Detector
from .grouping import Grouping, group_rows
from .key_columns import KeyFinder
from .non_signals import set_aside_non_signals
from .target_finder import TargetFinder, with_model_targets


def detect_columns(
    tables: Sequence[Table], files: Sequence[str] | None, request: Request, notes: Notes
) -> tuple[Columns, Grouping]:
    """Roles for the columns of the first table, in its spelling, and the series that they give.

    Args:
        tables: The files of one dataset.
        files: For a folder, the name of each file's series; else None.
        request: The roles that the user named; the task, which decides which label column is
            of use; and the schema of a trained model, whose channels are then found by name.
        notes: Takes the roles, and the columns that got none.

    Raises:
        InputError: If a named column is absent or has two roles, or a role is in doubt.
    """
    table = tables[0]

    def kind(column: str) -> Kind:
        kinds = [other.kind(column) for other in tables if other.find(column)]
        if "numbers" in kinds:
            return "numbers"
        filled = [found for found in kinds if found != "empty"]
        return filled[0] if filled else "empty"

    columns = with_model_targets(table, _given_roles(table, request), request)
    assigned = {*columns.assigned, *_copies_of_keys(table)}
    detector = Detector(
        table, {c: kind(c) for c in table.columns if c not in assigned}, request.kept_channels
    )
    saved_index = detector.take_saved_index()
    if files and columns.group in detector.free:  # each file is a series, whoever it is of
        detector.take(columns.group)
    columns = KeyFinder(detector, tables, request, notes).take_keys(columns)
    if columns.group in detector.free:
        detector.take(columns.group)
    grouping = group_rows(tables, columns, files)
    finder = TargetFinder(detector, grouping.rows, grouping.groups, request)
    columns = finder.take_labels(columns, notes)
    if not columns.channels:
        if not detector.model_needs_every_column(request.expected, columns):
            set_aside_non_signals(detector, columns, grouping, notes)
        columns = replace(columns, channels=detector.take_channels())
    _report(columns, saved_index, detector.free, notes)
    known = set(map(name_key, table.columns))
    wanted = channels_of(table, columns.channels)
    for other in tables[1:]:
        used = {channel.name for channel in locate(other.channels, wanted) if channel}
        if extra := [c for c in other.columns if name_key(c) not in known and c not in used]:
            notes.warn(f"Ignored columns that {table.path.name} lacks: {listed(extra)}.")
    return columns, grouping


def _copies_of_keys(table: Table) -> list[str]:
    """The columns that repeat a time, an id or a label, under its name and with its cells.

    Raises:
        InputError: If the cells differ, since then the rows do not belong together.
    """
    roles = (column_names.TIME, column_names.ID, column_names.LABEL, column_names.ANOMALY)
    copies = []
    for column, name in table.repeats.items():
        if table.kind(name) not in ("dates", "clock") and not is_named(name, *roles):
            continue
        if not np.array_equal(table.text(column), table.text(name)):
            raise InputError(
                f"{table.path} has several columns named {name!r}, which differ. Rename them."
            )
        copies.append(column)
    return copies


def channels_of(table: Table, columns: Sequence[str]) -> list[Channel]:
    """The named columns of `table`, each with its unit."""
    by_name = {channel.name: channel for channel in table.channels}
    return [by_name[column] for column in columns]


def matches_by_name(table: Table, expected: Schema) -> bool:
    """Whether both sides name their channels. If not, they match by position."""
    return expected.named and has_names(table, table.named)


def has_names(table: Table, channels: Sequence[str]) -> bool:
    """Whether the file gave `channels` real names, and not numbers or none at all."""
    numbered = list(channels) == [str(index) for index in range(len(channels))]
    return not numbered and not table.unnamed.issuperset(channels)


def _given_roles(table: Table, request: Request) -> Columns:
    """The roles that the user named, in the table's spelling. New data need not have labels.

    Raises:
        InputError: If a named column is absent or has two roles.
    """
    given, expected = request.columns, request.expected
    optional = ["group", "label", "indicators", "state", "anomaly", "ignore"] if expected else []
    if request.labels_optional or request.target_names:
        optional.append("targets")
    if expected and matches_by_name(table, expected):
        wanted = with_units(expected.channels, expected.units)
        channels = tuple(find_channels(table.channels, wanted, table.path))
        columns = table.spelled(replace(given, channels=channels), optional)
    else:
        columns = table.spelled(given, optional)
    if twice := [name for name, count in Counter(columns.assigned).items() if count > 1]:
        if expected and set(twice) <= set(columns.channels) - set(given.channels):
            raise InputError(
                f"The column {listed(twice)} has two roles: the training data has it as a "
                "channel. Drop its other role, or fit a new model."
            )
        raise InputError(f"The column {listed(twice)} has two roles. Give it one.")
    return columns


def _report(columns: Columns, saved_index: list[str], free: dict[str, Kind], notes: Notes) -> None:
    roles = {
        "Time": columns.time_columns,
        "Series id": columns.id_columns,
        "Groups": [columns.group] if columns.group else [],
        "Targets" if columns.targets else "Labels": columns.label_columns,
        "Channels": columns.channels,
        "Ignored as a row number": saved_index,
    }
    for role, names in roles.items():
        if names:
            notes.info(f"{role}: {listed(names)}.")
    if free:
        notes.warn(f"Ignored columns: {listed(free)}.")
    if "text" in free.values() and not columns.label_columns:
        notes.info("If one of those holds labels, name it with --data.label_column.")
