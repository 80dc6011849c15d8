"""From the rows of one or more tables to series and their labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema, numbered_channels
from plants_lightning.data.calendar import SECOND, Calendar

from ..cadence import Cadence, in_ticks, measure
from ..labels.label_columns import column_labels, series_groups
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..source import Source, compact
from ..table.rows import Rows
from ..table.typed_table import Table
from ..time.calendars import zone_of_offsets
from ..time.gaps import TimedRows
from ..time.stated_clock import StatedClock, with_clocks
from ..time.timeline import arrange_in_calendar
from ..units.channels import Channel, converted, first_units, locate, plan_conversions, with_units
from .assignment import channels_of, detect_columns, has_names, matches_by_name
from .grouping import join
from .target_finder import warn_of_constant_channels, warn_of_varying_targets

_SAME_SPAN = 0.01


def table_source(
    tables: Sequence[Table], names: Sequence[str] | None, request: Request, notes: Notes
) -> Source:
    """Series from tables of the same columns, in time order and with their labels.

    Args:
        tables: One for each file.
        names: For a folder, the name of each file's series; else None.
        request: The roles that the user gave, and what to do with gaps and repeated times.
        notes: Takes what was detected, converted or ignored.

    Raises:
        InputError: If a role is in doubt, or a cell does not suit its column's role.
    """
    columns, (rows, stamps, ids, groups) = detect_columns(tables, names, request, notes)
    request.check_channels(len(columns.channels), tables[0].path)
    values, units = _values(tables, columns.channels, request.expected, notes)
    series = [values if len(groups) == 1 else values[group] for group in groups]
    del values
    forecasting = request.task_record.uses_horizons
    if not (request.columns.channels or request.expected or forecasting):  # there they are static
        warn_of_constant_channels(series, columns.channels, notes)
        warn_of_varying_targets(columns.channels, notes)
    times, cadences, calendar = None, [], None
    firsts = np.searchsorted(rows.ends, [group[0] for group in groups], side="right")
    clocks = _stated_clocks(
        [tables[index] for index in firsts], columns, stamps, groups, request, notes
    )
    if not clocks and columns.time and stamps is not None:
        stamps, zone = _with_stated_zone(tables, columns.time, stamps, request, notes)
        tracks = [
            TimedRows(ids[index] if ids else None, series[index], group, stamps[group])
            for index, group in enumerate(groups)
        ]
        tracks, calendar = arrange_in_calendar(
            tracks, request.timeline, rows.place, notes, request.expected, zone
        )
        series, groups = [track.values for track in tracks], [track.rows for track in tracks]
        times = [track.times for track in tracks]
        cadences = _cadences(tracks, rows, columns.time, stamps, calendar)
    elif any(len(table) <= table.rows[-1] - table.rows[0] for table in tables):
        notes.warn(
            "Empty rows within the data were skipped. If they are steps with no values, write "
            "NaN in them or add a time column."
        )
    labels = request.read_labels(
        lambda: column_labels(rows, groups, columns, request, notes), notes
    )
    named = has_names(tables[0], columns.channels)
    channels = columns.channels if named else numbered_channels(len(columns.channels))
    compacted = compact(series, request.task_record.keeps_digits)
    source = replace(
        Source(compacted, channels, named, labels, ids, times, units, cadences),
        column_names=() if named else columns.channels,
        files=[names[index] for index in firsts] if names else None,
        groups=series_groups(rows, groups, columns.group) if columns.group else None,
        rows=groups,
        calendar=calendar,
    )
    return with_clocks(source, clocks, notes) if clocks else source


def _with_stated_zone(
    tables: Sequence[Table], column: str, stamps: np.ndarray, request: Request, notes: Notes
) -> tuple[np.ndarray, str | None]:
    """The times and, if they were read with a zone or with offsets, the zone."""
    stated = [table.zones.get(table.require(column)) for table in tables]
    if stated[0] is None or isinstance(stated[0], str):
        return stamps, stated[0]
    if request.timeline.timezone or any(isinstance(each, str) for each in stated):
        return stamps, "UTC"
    offsets = np.concatenate([np.asarray(each) for each in stated])
    trained_in = request.expected.calendar_to_follow().zone if request.expected else None
    if zone := zone_of_offsets(stamps, offsets, trained_in):
        return stamps, zone
    local = stamps + offsets * SECOND
    if (local == local.astype("datetime64[D]")).all():  # whole days need no clock
        return local, None
    notes.warn(
        f"The offsets in {column!r} fit no one time zone, so the calendar and the answers are in "
        "UTC. To choose a zone, set --data.timezone."
    )
    return stamps, "UTC"


def _stated_clocks(
    tables: Sequence[Table],
    columns: Columns,
    stamps: np.ndarray | None,
    groups: list[np.ndarray],
    request: Request,
    notes: Notes,
) -> list[StatedClock]:
    """A clock for each series, if the user gave a rate, or files without times all state one.

    `tables` has the first table of each series.
    """
    stated, rate = [table.stated_clock for table in tables], request.sample_rate
    if rate is None:
        return [] if columns.time or None in stated else list(filter(None, stated))
    if not columns.time or stamps is None:
        return [replace(clock, rate=rate) if clock else StatedClock(rate) for clock in stated]
    tick = tables[0].tick(columns.time, stamps)
    clocks = []
    for group in groups:
        first, last = stamps[group[0]], stamps[group[-1]]
        if tick.unit != "seconds":
            clocks.append(StatedClock(rate))
            continue
        clocks.append(StatedClock(rate, first if stamps.dtype.kind == "M" else first * tick.size))
        seconds, spanned = (len(group) - 1) / rate, in_ticks(np.asarray(last - first)) * tick.size
        if abs(spanned - seconds) > max(1, _SAME_SPAN * seconds):
            notes.warn(
                f"The times in {columns.time!r} do not fit --data.sample_rate {rate:g}. The rate "
                "was used, so any gap is hidden and the rows keep their order in the file."
            )
    return clocks


def _values(
    tables: Sequence[Table], columns: Sequence[str], expected: Schema | None, notes: Notes
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The channels of all tables, each in the expected unit or else in the first one stated."""
    first = wanted = channels_of(tables[0], columns)
    if expected and matches_by_name(tables[0], expected):
        wanted = with_units(expected.channels, expected.units)
    found = [first, *(_same_channels(table, first) for table in tables[1:])]
    units = first_units([wanted, *found])
    wanted = with_units([channel.name for channel in wanted], units)
    parts = []
    for table, channels in zip(tables, found, strict=True):
        plan = plan_conversions(channels, wanted, table.path, notes)
        parts.append(converted(table.matrix([channel.name for channel in channels]), plan))
    return join(parts), units


def _same_channels(table: Table, wanted: Sequence[Channel]) -> list[Channel]:
    pairs = zip(locate(table.channels, wanted), wanted, strict=True)
    return [found or Channel(table.require(channel.name)) for found, channel in pairs]


def _cadences(
    tracks: Sequence[TimedRows],
    rows: Rows,
    column: str,
    stamps: np.ndarray,
    calendar: Calendar | None,
) -> list[Cadence]:
    parts = np.split(stamps, rows.ends[:-1])
    ticks = [table.tick(column, part) for table, part in zip(rows.tables, parts, strict=True)]
    cadences = []
    for track in tracks:
        recorded = track.recorded()
        files = np.searchsorted(rows.ends, track.rows[recorded], side="right")
        cadences.append(measure(track.times[recorded], ticks[files[0]], files, calendar))
    return cadences
