"""Labels and groups that are kept apart from the series: in a table, or as subfolders' names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import DatasetNotFoundError, InputError, listed
from plants_lightning.storage.output_formats import as_typed
from plants_lightning.storage.run_folders import LABELS_FROM_FOLDERS as FOLDERS
from plants_lightning.tasks import NO_TASK, StepFlags

from ..columns import column_names
from ..dialect import Dialect
from ..formats.format_table import read_table
from ..formats.numpy_files import NUMPY, load_arrays, stored_shape
from ..labels.label_arrays import array_labels
from ..labels.label_columns import column_labels, series_groups
from ..labels.spellings import is_normal
from ..labels.stretches import find_stretches, stretch_columns, with_stretch_labels
from ..names import is_named
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..source import Source
from ..table.rows import Rows
from ..table.typed_table import Table

_SUFFIXES = re.compile(r"(\.[a-z]\w{0,6}){1,2}$", re.IGNORECASE)
_LABEL_NAMES = (column_names.LABEL, column_names.TARGET, column_names.STATE)
_OF_OUR_SEGMENTS = ("time", "step", "steps")


def without_outside_roles(request: Request) -> Request:
    """The request for the series themselves, when `labels_from` has their labels and groups."""
    columns = replace(request.columns, label=None, indicators=(), targets=(), group=None)
    if request.task_record.labels_per_step:
        return replace(request, columns=columns)
    return replace(request, columns=columns, task=NO_TASK.name, target_names=())


def with_outside_labels(source: Source, request: Request, origin: Path, notes: Notes) -> Source:
    """The source with the labels and groups of `request.labels_from`.

    Raises:
        InputError: No column names the series, or it is not clear which holds the labels. With
            `labels_optional`, that is a warning.
    """
    try:
        return _labelled(source, request, origin, notes)
    except InputError as error:
        if not request.labels_optional:
            raise
        notes.warn(f"The labels were ignored. {error}")
        return source


def _labelled(source: Source, request: Request, origin: Path, notes: Notes) -> Source:
    if NUMPY.matches(path := Path(str(request.labels_from)).expanduser()) and stored_shape(path):
        return _with_label_array(source, path, request, origin, notes)
    if request.labels_from == FOLDERS:
        table, keys, found = _folder_table(source, origin, notes), [], np.arange(len(source))
    elif labelled := _with_stretches(source, path, request, origin, notes):
        return labelled
    else:
        table, key, found = _matched_table(source, path, origin, notes)
        keys = [key, *(stretch_columns(table) or ())]
    rows, groups = Rows([table]), list(found[:, None])
    if absent := [source.as_split().name(index) for index in np.flatnonzero(found == UNLABELLED)]:
        if request.columns.group:
            raise InputError(f"{table.path} has no row, and so no group, for {listed(absent, 5)}.")
        notes.warn(f"{table.path} has no row for {listed(absent, 5)}; they are unlabelled.")
    if request.columns.group:
        keys.append(group := table.require(request.columns.group))
        source = replace(source, groups=series_groups(rows, groups, group))
    has_no_use = request.task is not None and request.task_record.labels is None
    if request.task_record.labels_per_step or has_no_use:
        if not request.columns.group and not request.labels_optional:
            notes.warn("--data.labels_from had no effect: the task has no label for each series.")
        return source
    roles = _label_roles(table, keys, request)
    if roles.label_columns:
        notes.info(f"Labels: {listed(roles.label_columns)} of {table.path}.")
    labels = request.read_labels(lambda: column_labels(rows, groups, roles, request, notes), notes)
    return replace(source, labels=labels)


def _with_stretches(
    source: Source, path: Path, request: Request, origin: Path, notes: Notes
) -> Source | None:
    """None unless the table labels stretches. One row for each series labels it as a whole."""
    given = request.columns
    has_own_labels = source.labels and (given.state or given.anomaly or given.group)
    if has_own_labels or not path.is_file():
        return None
    table = read_table(path, Dialect(dayfirst=request.dialect.dayfirst), notes)
    columns = stretch_columns(table)
    if len(source) == 1 and not table.named and len(table.columns) == 3:  # as Audacity has them
        columns = table.columns[0], table.columns[1]
    if columns is None or (request.task and request.task_record.labels is None):
        return None
    key, owners = _owners(source, table, columns)
    is_per_step = request.task_record.labels_per_step
    if len(source) > 1 and not is_per_step and np.bincount(owners + 1)[1:].max(initial=0) <= 1:
        notes.info(f"{path} has one row for each series, so its labels are for whole series.")
        return None
    if (owners == UNLABELLED).any():
        row, names = int(owners.argmin()), map(source.as_split().name, range(len(source)))
        found = f"{table.place(key, row)}: {table.text(key)[row]!r} is" if key else f"{path} names"
        raise InputError(f"{found} none of the series {listed(names, 3)}. Give their ids.")
    if key and not source.ids and len(source) == 1 and table.text(key)[0] not in ("0", origin.stem):
        notes.warn(f"The stretches of {table.text(key)[0]!r} are taken to be those of {origin}.")
    if given.group:
        rows = [np.flatnonzero(owners == index) for index in range(len(source))]
        if not all(map(len, rows)):
            raise InputError(f"{path} has no row, and so no group, for some of the series.")
        source = replace(
            source, groups=series_groups(Rows([table]), rows, table.require(given.group))
        )
    others = [c for c in table.columns if c in _OF_OUR_SEGMENTS or c == given.group]
    if isinstance(request.task_record.labels, StepFlags):  # there a label is optional
        others = [c for c in table.columns if not _may_flag(table, c)]
    roles = _label_roles(table, [key, *columns, *others], request)
    places = find_stretches(source, table, columns, owners, notes)
    return with_stretch_labels(source, table, places, roles, request, notes)


def _owners(source: Source, table: Table, columns: tuple[str, str]) -> tuple[str, np.ndarray]:
    """The column that names the series, or "", and each row's series or UNLABELLED."""
    named = [c for c in table.columns if is_named(c, column_names.ID)]
    tells_apart = any(source.ids or len(table.categories(c)[1]) > 1 for c in named)
    if len(source) == 1 and not tells_apart:
        return next(iter(named), ""), np.zeros(len(table), np.int64)
    matches = [(next(iter(named), ""), np.full(len(table), UNLABELLED))]
    for column in [*named, *(c for c in table.columns if c not in columns)]:
        if not is_named(column, *_LABEL_NAMES):
            codes, spellings = table.categories(column)
            for names in filter(None, _namings(source)):
                found, owners = _rows_of(names, spellings), np.full(len(spellings), UNLABELLED)
                owners[found[found != UNLABELLED]] = np.flatnonzero(found != UNLABELLED)
                matches.append((column, owners[codes]))
    return max(matches, key=lambda match: (match[1] != UNLABELLED).sum())


def _may_flag(table: Table, column: str) -> bool:
    has_normal = table.kind(column) == "text" and any(map(is_normal, table.categories(column)[1]))
    return has_normal or is_named(column, *_LABEL_NAMES, column_names.ANOMALY)


def _namings(source: Source) -> list[Sequence[str]]:
    """The series by their files, and by their ids."""
    split = source.as_split()
    return [source.files or (), [split.name(index) for index in range(len(split))]]


def _with_label_array(
    source: Source, path: Path, request: Request, origin: Path, notes: Notes
) -> Source:
    """An array names no series, so it can only be trusted for the folder that it lies in."""
    if request.columns.group or not path.resolve().is_relative_to(origin.resolve()):
        raise InputError(
            f"{path} can give no groups, and labels only to the folder that holds it, not "
            f"{origin}. Give --data.labels_from a table with a column that names the series."
        )
    first = listed(source.ids or range(len(source)), 3)
    notes.warn(f"The labels in {path} go to the series in the order {first}.")
    read = partial(array_labels, load_arrays(path)["x"], source.series, str(path), request, notes)
    return replace(source, labels=request.read_labels(read, notes))


def _folder_table(source: Source, origin: Path, notes: Notes) -> Table:
    """A row for each series, with the columns folder_1, folder_2 and so on."""
    places = [name.split("/")[:-1] for name in source.files or ()]
    depth = max(map(len, places), default=0)
    if not depth:
        raise InputError(f"--data.labels_from {FOLDERS} needs subfolders, and {origin} has none.")
    padded = [place + [""] * (depth - len(place)) for place in places]
    cells = [pa.array(level, pa.large_string()) for level in zip(*padded, strict=True)]
    names = [f"folder_{level + 1}" for level in range(depth)]
    return Table(origin, names, [""] * depth, cells, np.arange(len(places)) + 1, Dialect(), notes)


def _matched_table(
    source: Source, path: Path, origin: Path, notes: Notes
) -> tuple[Table, str, np.ndarray]:
    """The table, its column that names the series, and each series' row or UNLABELLED."""
    if not path.is_file():
        raise DatasetNotFoundError(
            "The table of --data.labels_from", path.absolute(), f"Give a file, or {FOLDERS}."
        )
    namings, table = _namings(source), read_table(path, Dialect(), notes)
    # A table of words alone cannot show that it has no names, until a name proves to be a file.
    if any((_rows_of(names, table.columns) != UNLABELLED).any() for names in namings):
        table = read_table(path, Dialect(header_row=0), notes)
    matches = [
        (column, _rows_of(names, table.text(column).tolist()))
        for column in table.columns
        for names in filter(None, namings)
    ]
    most = max((found != UNLABELLED).sum() for _, found in matches)
    best = [(column, found) for column, found in matches if (found != UNLABELLED).sum() == most]
    if not most:
        raise InputError(
            f"No column of {path} names the series of {origin}, each in one row. It needs one "
            f"with names like {listed(namings[0] or namings[1], 3)}."
        )
    best = [pair for pair in best if pair[0] not in table.unnamed] or best
    if rivals := [column for column, found in best if not np.array_equal(found, best[0][1])]:
        raise InputError(
            f"{path}: both {best[0][0]!r} and {rivals[0]!r} could name the series, and they "
            "disagree. Remove one of them."
        )
    return table, *best[0]


def _rows_of(names: Sequence[str], cells: Sequence[str]) -> np.ndarray:
    """For each name, the one cell that has its path or the end of it, with or without a suffix."""
    by_last_part: dict[str, list[tuple[list[str], int]]] = defaultdict(list)
    for row, cell in enumerate(cells):
        path = cell.replace("\\", "/")
        for spelling in {path, _SUFFIXES.sub("", path)}:
            parts = [part for part in spelling.split("/") if part not in ("", ".")]
            if parts:
                by_last_part[_plain(parts[-1])].append((parts, row))
    found = np.full(len(names), UNLABELLED)
    for index, name in enumerate(names):
        *folders, last = name.split("/")
        rows = {
            row
            for parts, row in by_last_part.get(_plain(last), ())
            if all(a == b for a, b in zip(folders[::-1], parts[-2::-1], strict=False))
        }
        if len(rows) == 1:
            found[index] = rows.pop()
    # One row for files in different folders could belong to either.
    owners: dict[int, set[str]] = defaultdict(set)
    for name, row in zip(names, found.tolist(), strict=True):
        owners[row].add(name)
    found[np.isin(found, [row for row, owned in owners.items() if len(owned) > 1])] = UNLABELLED
    return found


def _plain(name: str) -> str:
    """A spreadsheet drops the zeros of 007."""
    name = as_typed(name)
    return name.lstrip("0") if name.isdigit() else name


def _label_roles(table: Table, keys: list[str], request: Request) -> Columns:
    given = request.columns
    targets = given.targets or tuple(filter(table.find, request.target_names))
    if given.label or given.indicators or targets:
        return Columns(
            label=given.label and table.require(given.label),
            indicators=tuple(map(table.require, given.indicators)),
            targets=tuple(map(table.require, targets)),
        )
    others = [column for column in table.columns if column not in keys]
    named = [c for c in others if is_named(c, *_LABEL_NAMES)]
    varied = [column for column in others if len(table.categories(column)[1]) > 1]
    candidates = named or varied or others
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: any of {listed(candidates)} could hold the labels. Choose with "
            "--data.label_column, --data.label_columns or --data.target_column."
        )
    return Columns(label=next(iter(candidates), None))
