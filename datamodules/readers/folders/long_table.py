"""One long recording in one large table, read a piece at a time and mapped."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plants_lightning.errors import InputError
from plants_lightning.progress import tracked
from plants_lightning.storage.spill import Spill

from ..cadence import Cadence
from ..formats.file_format import Pieces, TableFormat
from ..notes import Notes
from ..request import Request
from ..source import Source
from ..table.typed_table import Table
from ..time.stated_clock import StatedClock
from .finding import DataFile

_PIECE_BYTES = 4_000_000
_FEWEST_PIECES = 5


def source_in_pieces(
    file: DataFile, request: Request, notes: Notes, read: Callable[[Table, Notes], Source]
) -> Source | None:
    """The recording in a table of new data, whose channels and time step a model has settled.

    Args:
        file: The user's.
        request: Their settings.
        notes: Takes the remarks on the pieces.
        read: From a table to its series.

    Returns:
        None if the file must be read whole: it is small, has labels or several series, or its
        pieces do not join. That reading also names any fault.
    """
    path, kind = file
    if not (isinstance(kind, TableFormat) and kind.pieces and _allows_pieces(request)):
        return None
    if (count := kind.size(path) // _PIECE_BYTES) < _FEWEST_PIECES:
        return None
    remarks = Notes(logs=False)
    pieces = tracked(kind.pieces(path, count, request.dialect), count, "Reading")
    try:
        source = _joined(_with_running_clock(pieces, request.sample_rate), read, remarks)
    except (InputError, OSError):
        return None
    if source is not None:
        notes.info(f"{path.name} was read in pieces. Any count in a warning is of one piece.")
        notes.add_all(remarks.without_repeats("in other pieces"))
    return source


def _allows_pieces(request: Request) -> bool:
    is_new_data = request.labels_optional and request.expected is not None
    needs_all_rows = request.labels_from or request.layout or request.timeline.sets_step
    return is_new_data and not needs_all_rows and request.caching.wanted is not False


def _with_running_clock(pieces: Pieces, rate: float | None) -> Pieces:
    """Times that come from a stated rate go on from piece to piece."""
    before = 0
    for table, notes in pieces:
        if clock := table.stated_clock or (StatedClock(rate) if rate else None):
            table.stated_clock = replace(clock, rows_before=before)
        before += len(table) - 1
        yield table, notes


def _joined(pieces: Pieces, read: Callable[[Table, Notes], Source], notes: Notes) -> Source | None:
    """Neighbouring tables share one row, so that whatever happens between two rows is seen."""
    earlier, last_row, findings = None, None, None
    cadences: list[Cadence] = []
    with Spill() as values, Spill() as times:
        for table, own in pieces:
            piece = read(table, own)
            found = set(own.lines()) - set(own.warnings())  # such as the decimal mark
            if len(piece) > 1 or piece.labels or not all(map(_is_steady, piece.cadences)):
                return None
            follows = (table.rows[0], found) == (last_row, findings)
            if earlier and not (follows and _goes_on(earlier, piece)):
                return None
            shared = int(earlier is not None)
            values.append(piece.series[0][shared:])
            if piece.times:
                times.append(piece.times[0][shared:])
            earlier, last_row, findings = piece, table.rows[-1], found
            cadences += piece.cadences
            notes.add_all(own)
        if earlier is None:
            return None
        return replace(
            earlier,
            series=[values.mapped()],
            times=[times.mapped()] if earlier.times else None,
            cadences=[_whole_cadence(cadences)] if cadences else [],
            rows=None,
        )


def _is_steady(cadence: Cadence) -> bool:
    return len(cadence.stretches) == 1 and cadence.stretches[0].sure


def _goes_on(earlier: Source, piece: Source) -> bool:
    """Whether both were understood alike, and their shared row ends one and starts the next."""
    fields = ("channels", "units", "ids", "groups", "calendar")
    if any(getattr(earlier, name) != getattr(piece, name) for name in fields):
        return False
    arrays = [[*each.series, *(each.times or ())] for each in (earlier, piece)]
    meet = len(arrays[0]) == len(arrays[1]) and all(
        old.dtype == new.dtype and np.array_equal(old[-1], new[0], equal_nan=True)
        for old, new in zip(*arrays, strict=True)
    )
    return meet and all(
        old.tick == new.tick and not old.stretches[0].differs(new.stretches[0].step)
        for old, new in zip(earlier.cadences, piece.cadences, strict=True)
    )


def _whole_cadence(cadences: list[Cadence]) -> Cadence:
    parts = [cadence.stretches[0] for cadence in cadences]
    support, rows = sum(part.support for part in parts), 1 + sum(part.rows - 1 for part in parts)
    whole = replace(parts[0], support=support, rows=rows, last=parts[-1].last)
    return Cadence(cadences[0].tick, (whole,))
