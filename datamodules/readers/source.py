"""A user's data as read, before it is split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plants_lightning.data import Schema, Series, Split
from plants_lightning.data.calendar import WEEKEND, Calendar
from plants_lightning.data.mapped import BLOCK_VALUES, blocks, extremes
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError, listed
from plants_lightning.storage.spill import mapped_copy
from plants_lightning.tasks import NO_TASK, task_named

from .cadence import Cadence
from .label_values import Labels
from .notes import Notes
from .units.channels import (
    Channel,
    converted,
    find_channels,
    first_units,
    plan_conversions,
    with_units,
)

# Beyond this ratio of offset to range, float32 keeps fewer than four digits of the signal.
_LARGEST_OFFSET = 1e3


@dataclass(frozen=True)
class Source:
    """Series with what is known about them; see `Split` and `Schema` for the fields.

    `cadences` has the measured step of each series, if they have times. Without `units`, the
    channels are in those that their names state.

    Attributes:
        tick: What a difference of 1 in the times stands for, where a format says so.
        column_names: What the flags call the channels, if the file gave them no names.
        files: For a folder, the file of each series, by its path without the suffix.
        groups: The subject of each series. Those of one stay on one side of a split.
        rows: For tables, the row of each step of each series as read; -1 in a filled gap.
    """

    series: Series
    channels: tuple[str, ...]
    named: bool
    labels: Labels | None = None
    ids: Sequence[str] | None = None
    times: Sequence[np.ndarray] | None = None
    units: tuple[str, ...] = ()
    cadences: Sequence[Cadence] = ()
    time_step: TimeStep | None = None
    tick: TimeStep | None = None
    column_names: tuple[str, ...] = ()
    files: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    rows: Sequence[np.ndarray] | None = None
    calendar: Calendar | None = None

    def __len__(self) -> int:
        return len(self.series)

    def as_split(self) -> Split:
        """All the series as one split."""
        labels = None if self.labels is None else self.labels.values
        return Split(
            self.series, labels, self.ids, self.times, groups=self.groups, calendar=self.calendar
        )

    def channels_with_units(self) -> list[Channel]:
        """Each channel with its unit, which is empty if unknown."""
        return with_units(self.channels, self.units)

    def channel_schema(self) -> Schema:
        """What other data must match to be used with this."""
        units = tuple(channel.unit for channel in self.channels_with_units())
        units = units if any(units) else ()
        is_daily = self.time_step == TimeStep(86_400)
        return Schema(
            NO_TASK.name,
            self.channels,
            self.named,
            time_step=self.time_step,
            units=units,
            working_days=is_daily and self.calendar is not None and self.calendar.closed == WEEKEND,
            calendar=self.calendar,
        )


def select_channels(
    source: Source, wanted: Sequence[Channel], origin: object, notes: Notes
) -> Source:
    """The source with the `wanted` channels alone, in that order; see `find_channels`."""
    available = source.channels_with_units()
    found = find_channels(available, wanted, origin)
    if extra := [name for name in source.channels if name not in found]:
        notes.info(f"Ignored channels: {listed(extra)}.")
    order = [source.channels.index(name) for name in found]
    series = [values[:, order] for values in source.series]
    units = tuple(available[position].unit for position in order)
    return replace(source, series=series, channels=tuple(found), units=units, column_names=())


def match_channels(source: Source, expected: Schema, origin: object, notes: Notes) -> Source:
    """Put the channels in the expected units and order: by name, or by position without names.

    Raises:
        InputError: If a channel is absent, or its unit cannot be converted.
    """
    wanted = with_units(expected.channels, expected.units)
    named = source.named
    if source.channels != expected.channels:
        source, named = _in_order(source, wanted, expected.named, origin, notes), expected.named
    found, series = source.channels_with_units(), source.series
    if plan := plan_conversions(found, wanted, origin, notes):
        exact = task_named(expected.task).keeps_digits
        series = compact([converted(values, plan) for values in series], exact)
    units = first_units([wanted, found])
    return replace(source, series=series, channels=expected.channels, named=named, units=units)


def _in_order(
    source: Source, wanted: Sequence[Channel], named: bool, origin: object, notes: Notes
) -> Source:
    if source.named and named:
        return select_channels(source, wanted, origin, notes)
    if len(source.channels) != len(wanted):
        raise InputError(
            f"{origin} has {len(source.channels)} channels ({listed(source.channels)}) where "
            f"{len(wanted)} are expected. One side has no names, so they match by "
            "position: give the same channels in the same order."
        )
    notes.info("Channels were matched by position, because one side has no names.")
    return source


def without_padding(values: np.ndarray) -> np.ndarray:
    """(time, channels) up to the last step that has a value; whole if none has."""
    present = np.flatnonzero(~np.isnan(values).all(axis=1))
    return values[: present[-1] + 1] if len(present) else values


def compact(series: Series, exact: bool = False) -> Series:
    """The series as float32, or as float64 if that would lose a signal or, if `exact`, a digit."""
    are_short = isinstance(series, np.ndarray) and series[0].size <= BLOCK_VALUES
    parts = blocks(np.asarray(series)) if are_short else series  # either way, no series is cut
    dtype = np.float64 if any(_needs_float64(values, exact) for values in parts) else np.float32
    if isinstance(series, np.ndarray):
        converts = series.dtype != dtype or not series.flags.c_contiguous
        return mapped_copy(series, dtype) if converts else series
    return [np.ascontiguousarray(values, dtype) for values in series]


def _needs_float64(values: np.ndarray, exact: bool) -> bool:
    if np.can_cast(values.dtype, np.float32):
        return False
    low, high = np.array(extremes(values), np.float64)
    size, spread = np.maximum(np.abs(low), np.abs(high)), high - low
    out_of_range = (size > 1e30) | ((size > 0) & (size < 1e-30))
    return exact or bool((out_of_range | ((spread > 0) & (size / _LARGEST_OFFSET > spread))).any())
