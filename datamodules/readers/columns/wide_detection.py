"""Telling a table with a row for each series from one with a row for each step."""

import re
from dataclasses import fields, replace
from itertools import groupby

import numpy as np

from plants_lightning.errors import InputError

from ..names import is_named
from ..request import Request
from ..roles import Columns
from ..table.cells import DATE
from ..table.typed_table import Table
from . import column_names
from .value_patterns import is_whole

_FEWEST_STEPS = 8
_FEWEST_STEPS_IN_DOUBT = 13  # more than an ECG has leads
_MANY_STEPS = 20
_VERY_MANY_STEPS = 100
_SAMPLE_ROWS = 200
_SAMPLE_STEPS = 200
# The usual change along a row, over that down a column.
_SMOOTHER_ALONG_ROWS = 0.6
_SMOOTHER_DOWN_COLUMNS = 1.25
_LABEL_NAMES = (column_names.LABEL, column_names.TARGET)
_ARCHIVE_NAME = re.compile(r".*_(TRAIN|TEST)")


def is_wide(table: Table, request: Request) -> bool:
    """Whether each row is a series. Raises InputError if the shape leaves doubt."""
    if request.layout is not None:
        return request.rows_are_series
    given = request.columns
    if given.time or given.state or given.anomaly or given.channels or _suits_model(request):
        return False
    if len(numbered_columns(table)) < _FEWEST_STEPS:
        return False
    head = table.head(_SAMPLE_ROWS)
    try:
        steps, roles = find_steps(head, request)
        values = head.matrix(steps[:_SAMPLE_STEPS])
        last_steps = head.matrix(steps[-1:])
    except InputError:  # the reader of rows names the bad cell
        return False
    others = set(table.columns) - set(steps)
    if len(steps) < _FEWEST_STEPS or any(_is_time(head, column) for column in others):
        return False
    if roles.id and len(head.categories(roles.id)[1]) < len(head):
        return False
    if request.expected or re.fullmatch(DATE + ".*", steps[0], re.IGNORECASE):
        return True  # a model that came this far was trained on one channel without a name
    roughness = _roughness(values)
    has_word_ids = bool(roles.id) and head.kind(str(roles.id)) == "text"
    is_keyed = bool(roles.label_columns or roles.id)
    if has_word_ids and is_named(str(roles.id), column_names.ID):
        return True
    has_unnamed_label = is_keyed and steps[0] in table.unnamed
    if has_unnamed_label and _ARCHIVE_NAME.fullmatch(table.path.stem):
        return True
    if roughness >= _SMOOTHER_DOWN_COLUMNS:
        # Series that are all alike, such as spectra, are smooth down the columns too.
        if has_unnamed_label and (
            len(steps) > max(len(table), _VERY_MANY_STEPS) or _is_curve(values)
        ):
            raise _in_doubt(table, steps)
        return False
    is_ragged = np.isnan(last_steps).any() and _ends_at_several_places(head, steps)
    if is_ragged or (is_keyed and roughness < _SMOOTHER_ALONG_ROWS):
        return True
    if (has_word_ids or has_unnamed_label) and len(steps) >= _FEWEST_STEPS_IN_DOUBT:
        raise _in_doubt(table, steps)
    if roughness < _SMOOTHER_ALONG_ROWS and len(steps) >= _MANY_STEPS:
        raise _in_doubt(table, steps)
    return False


def numbered_columns(table: Table) -> list[str]:
    """The longest run of columns without names, or whose names differ only in their digits."""

    def stem(column: str) -> str | None:
        if re.fullmatch(DATE + ".*", column, re.IGNORECASE):
            return "a date"
        return re.sub(r"-?[\d.]*\d", "0", column) if re.search(r"\d", column) else None

    runs = [list(run) for key, run in groupby(table.columns, stem) if key]
    return max(runs, key=len, default=[])


def find_steps(table: Table, request: Request) -> tuple[list[str], Columns]:
    """The columns that are steps, and the roles of the others, for a row for each series.

    Raises:
        InputError: A column that the user named is absent.
    """
    all_roles = [role.name for role in fields(Columns)]
    roles = table.spelled(request.columns, optional=all_roles if request.expected else ())
    assigned = {*roles.assigned, roles.group}
    free = [column for column in table.columns if column not in assigned]
    numbered = [column for column in numbered_columns(table) if column not in assigned]
    steps = list(roles.channels) or (numbered if len(numbered) > len(free) / 2 else free)
    steps = [column for column in steps if not is_named(column, column_names.ID, *_LABEL_NAMES)]
    while steps and table.kind(steps[0]) in ("text", "dates"):
        del steps[0]
    while steps and table.kind(steps[-1]) == "text":
        del steps[-1]
    may_lead = not roles.channels and request.layout in (None, "wide")
    if may_lead and len(steps) > 2 and steps[0] in table.unnamed:
        steps = _without_keys(table, steps, roles, request)
    taken = set(steps)
    others = [column for column in free if column not in taken]
    return steps, _with_found_roles(table, others, roles)


def _without_keys(table: Table, steps: list[str], roles: Columns, request: Request) -> list[str]:
    """Without a first or last column of unnamed numbers that holds labels or numbers the rows."""
    head = table.head(_SAMPLE_ROWS)
    first, last = head.numbers(steps[0]), head.numbers(steps[-1])
    inner = head.matrix(steps[1:-1][:_SAMPLE_STEPS])
    has_fractions = not is_whole(inner[~np.isnan(inner)])
    is_leading = steps[0] == table.columns[0]
    counts_rows = len(first) > 2 and is_whole(first) and bool((np.diff(first) == 1).all())
    if is_leading and counts_rows and not roles.id:
        return steps[1:]
    if roles.label_columns:
        return steps
    if is_leading and _ARCHIVE_NAME.fullmatch(table.path.stem) and is_whole(first):
        return steps[1:]
    if has_fractions and is_whole(first) and (np.ptp(first) > 0 or request.expected):
        return steps[1:]
    if has_fractions and is_whole(last) and np.ptp(table.numbers(steps[-1])) > 0:
        return steps[:-1]
    if has_fractions and is_whole(first) and np.ptp(table.numbers(steps[0])) > 0:
        return steps[1:]  # the sample may hold a single class
    return steps


def _with_found_roles(table: Table, others: list[str], roles: Columns) -> Columns:
    def is_distinct(column: str) -> bool:
        return len(table.categories(column)[1]) == len(table)

    labels = [column for column in others if is_named(column, *_LABEL_NAMES)]
    if not roles.id_columns:
        ids = [c for c in others if c not in labels and is_distinct(c) and _may_be_id(table, c)]
        named = [column for column in others if is_named(column, column_names.ID)]
        ids = [column for column in ids if column in named] or ids or named
        roles = replace(roles, id=next(iter(ids), None))
    if not roles.label_columns:
        unnamed = [c for c in others if c in table.unnamed and c != roles.id]
        labels = labels or [column for column in unnamed if table.kind(column) != "empty"]
        roles = replace(roles, label=labels[0] if len(labels) == 1 else None)
    return roles


def _may_be_id(table: Table, column: str) -> bool:
    """Words are. Numbers are if their name says so, or if they count the rows."""
    if table.kind(column) != "numbers":
        return table.kind(column) == "text"
    if is_named(column, column_names.ID):
        return True
    return len(table) > 2 and bool((np.diff(table.numbers(column)) == 1).all())


def _suits_model(request: Request) -> bool:
    """Whether a trained model looks for its channels among the columns."""
    expected = request.expected
    return expected is not None and (expected.named or len(expected.channels) > 1)


def _is_time(table: Table, column: str) -> bool:
    named = is_named(column, column_names.TIME, column_names.COUNTER)
    return named or table.kind(column) in ("dates", "clock")


def _ends_at_several_places(table: Table, steps: list[str]) -> bool:
    """Whether rows stop at different columns and have no holes, as series of unequal lengths."""
    try:
        present = ~np.isnan(table.matrix(steps))
    except InputError:
        return False
    lengths = present.sum(axis=1)
    unbroken = (present == (np.arange(len(steps)) < lengths[:, None])).all()
    return bool(unbroken) and len(np.unique(lengths[lengths > 0])) > 2


def _in_doubt(table: Table, steps: list[str]) -> InputError:
    return InputError(
        f"{table.path} has {len(table):,} rows of {len(steps):,} numbers, and time may run along "
        "the rows. Set --data.layout to wide if each row is a series, to channels_first if each "
        "is a channel, or to channels_last if each is a step."
    )


def _is_curve(values: np.ndarray) -> bool:
    """Whether the columns' means change smoothly from one to the next, as channels' do not."""
    means = np.nan_to_num(values).mean(axis=0)
    return len(means) >= _MANY_STEPS and np.abs(np.diff(means)).mean() < 0.5 * means.std()


def _roughness(values: np.ndarray) -> float:
    along, down = (np.abs(np.diff(values, axis=axis)) for axis in (1, 0))
    along, down = along[np.isfinite(along)], down[np.isfinite(down)]
    if not len(along) or not down.any():
        return np.inf
    return float(along.mean() / down.mean())
