"""Joining the series of a folder's files into one source."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.data.calendar import Calendar
from plants_lightning.errors import InputError, listed

from ..label_values import Labels, all_classes
from ..notes import Notes
from ..source import Source, match_channels


def join_sources(
    sources: list[Source],
    names: list[str],
    files: list[Path],
    expected: Schema | None,
    notes: Notes,
) -> Source:
    """The series of all the sources, in order. They keep their times only if all have some.

    Args:
        sources: What each file holds.
        names: The name of each file, from which the ids of its series are made.
        files: The path of each file, for messages.
        expected: The channels to give, where names can match them; else the first file's are.
        notes: Receives what was converted or ignored.

    Raises:
        InputError: The files differ in their channels or in their kind of label.
    """
    common = _common_channels(sources, expected)
    parts = []
    for source, name, file in zip(sources, names, files, strict=True):
        if _kind_of_label(source) != _kind_of_label(sources[0]):
            raise InputError(f"{file} and {files[0]} have different kinds of label. Use one kind.")
        matched = match_channels(source, common, file, notes)
        common = replace(common, units=matched.units)  # a later file may be the first to state one
        parts.append(replace(matched, ids=_series_ids(source, name), files=[name] * len(source)))
    joined = _joined(parts, notes)
    if not all(part.times for part in parts):
        return replace(joined, cadences=[])
    return replace(joined, times=[times for part in parts for times in part.times or ()])


def join_batches(batches: list[Source], folder: Path, notes: Notes) -> Source:
    """All but the series and times of a folder whose files were read a few at a time.

    Raises:
        InputError: The batches differ in their kind of label, or share a series.
    """
    remedy = "Read it into memory whole, with --data.cache false and a higher --data.max_megabytes."
    if len(set(map(_kind_of_label, batches))) > 1:
        raise InputError(
            f"Parts of {folder} have different kinds of label. Set --data.task. Or: {remedy}"
        )
    ids = [name for batch in batches for name in batch.ids or ()]
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(
            f"The series {listed(repeated, 3)} of {folder} run on from file to file, and a cached "
            f"series must lie in one file. {remedy}"
        )
    return replace(_joined(batches, notes), column_names=batches[0].column_names)


def _joined(parts: list[Source], notes: Notes) -> Source:
    """Parts with the same channels end to end, without their times."""
    ids = [name for part in parts for name in part.ids or ()]
    groups = [group for part in parts for group in part.groups or ()]
    return Source(
        [values for part in parts for values in part.series],
        parts[0].channels,
        parts[0].named,
        _joined_labels(parts, notes),
        ids,
        units=parts[-1].units,
        cadences=[cadence for part in parts for cadence in part.cadences],
        files=[name for part in parts for name in part.files or ()],
        groups=groups if len(groups) == len(ids) else None,
        calendar=_common_calendar([part.calendar for part in parts]),
    )


def _common_calendar(calendars: list[Calendar | None]) -> Calendar | None:
    """What the calendars of the parts agree on; None unless all have dates."""
    found = set(filter(None, calendars))
    if None in calendars:
        return None
    if len(found) == 1:
        return found.pop()
    zones = {calendar.zone for calendar in found}
    return Calendar(zones.pop() if len(zones) == 1 else None)


def _common_channels(sources: list[Source], expected: Schema | None) -> Schema:
    if expected and expected.named and all(source.named for source in sources):
        return expected
    return sources[0].channel_schema()


def _kind_of_label(source: Source) -> tuple[str, tuple[str, ...]] | None:
    return (source.labels.task, source.labels.target_names) if source.labels else None


def _series_ids(source: Source, file_name: str) -> list[str]:
    split = source.as_split()
    if len(split) > 1:
        return [f"{file_name}/{split.name(index)}" for index in range(len(split))]
    return [file_name]


def _joined_labels(sources: list[Source], notes: Notes) -> Labels | None:
    parts = [source.labels for source in sources if source.labels]
    if not parts:
        return None
    classes = all_classes(part.classes for part in parts)
    values = [label for part in parts for label in part.recoded(classes, notes).values]
    return replace(
        parts[0], values=values if parts[0].per_step else np.array(values), classes=classes
    )
