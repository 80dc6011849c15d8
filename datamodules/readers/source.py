"""A user's data as read, before it is split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plants_lightning.data import Schema, Series, Split
from plants_lightning.errors import InputError

from .labels import Labels
from .names import NameIndex
from .notes import Notes, listed

# Beyond this ratio of offset to range, float32 keeps fewer than four digits of the signal.
_LARGEST_OFFSET = 1e3


@dataclass(frozen=True)
class Source:
    """Series with what is known about them; see `Split` and `Schema` for the fields."""

    series: Series
    channels: tuple[str, ...]
    named: bool
    labels: Labels | None = None
    ids: Sequence[str] | None = None
    times: Sequence[np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.series)

    def as_split(self) -> Split:
        labels = None if self.labels is None else self.labels.values
        return Split(self.series, labels, self.ids, self.times)

    def channel_schema(self) -> Schema:
        """What other data must match to be used with this."""
        return Schema("none", self.channels, self.named)


def find_channels(available: Sequence[str], wanted: Sequence[str], origin: object) -> list[str]:
    """The spelling in `available` of each wanted channel."""
    index = NameIndex(available)
    found = [index.find(name) for name in wanted]
    # "T" must not stand in for "t" when both are wanted.
    exact = {name for name, match in zip(wanted, found, strict=True) if name == match}
    missing = [
        name
        for name, match in zip(wanted, found, strict=True)
        if match is None or (match != name and match in exact)
    ]
    if missing:
        raise InputError(
            f"{origin} lacks the channel{'s' * (len(missing) > 1)} {listed(missing)}; it has "
            f"{listed(available)}. Add or rename columns; an empty one counts as missing values."
        )
    return [name for name in found if name is not None]


def select_channels(source: Source, wanted: Sequence[str], origin: object, notes: Notes) -> Source:
    found = find_channels(source.channels, wanted, origin)
    if extra := [name for name in source.channels if name not in found]:
        notes.info(f"Ignored channels: {listed(extra)}.")
    order = [source.channels.index(name) for name in found]
    series = [values[:, order] for values in source.series]
    return replace(source, series=series, channels=tuple(found))


def match_channels(source: Source, expected: Schema, origin: object, notes: Notes) -> Source:
    """Put the channels in the expected order: by name, or by position without names."""
    if source.channels == expected.channels:
        return source
    if source.named and expected.named:
        source = select_channels(source, expected.channels, origin, notes)
    elif len(source.channels) != len(expected.channels):
        raise InputError(
            f"{origin} has {len(source.channels)} channels ({listed(source.channels)}) where "
            f"{len(expected.channels)} are expected. One side has no names, so they match by "
            "position: give the same channels in the same order."
        )
    else:
        notes.info("Channels were matched by position, because one side has no names.")
    return replace(source, channels=expected.channels, named=expected.named)


def compact(series: Series) -> Series:
    """The series as float32, or as float64 if float32 would lose a signal."""
    blocks = [series] if isinstance(series, np.ndarray) else series
    dtype = np.float64 if any(map(_needs_float64, blocks)) else np.float32
    if isinstance(series, np.ndarray):
        return np.ascontiguousarray(series, dtype)
    return [np.ascontiguousarray(values, dtype) for values in series]


def _needs_float64(values: np.ndarray) -> bool:
    if np.can_cast(values.dtype, np.float32):
        return False
    low = np.fmin.reduce(values, axis=-2).astype(np.float64)
    high = np.fmax.reduce(values, axis=-2).astype(np.float64)
    size, spread = np.maximum(np.abs(low), np.abs(high)), high - low
    out_of_range = (size > 1e30) | ((size > 0) & (size < 1e-30))
    return bool((out_of_range | ((spread > 0) & (size / _LARGEST_OFFSET > spread))).any())
