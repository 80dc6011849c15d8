"""The protocol that the anomaly benchmarks share: the start of each series trains."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.own_scale import prepare
from plants_lightning.errors import InputError

from ..base import Corpus


class FlaggedSeries(NamedTuple):
    """(time,) or (time, channels) values, with a time and an anomaly flag for each step."""

    name: str
    times: np.ndarray | None
    values: np.ndarray
    flags: np.ndarray


def halved_corpus(
    series: Sequence[FlaggedSeries], delay: int, difference: bool, cold_start: bool
) -> Corpus:
    """Train on first halves; test on second halves, with the first as their history.

    Args:
        series: Each is standardised by its own first half.
        delay: Steps within which an alarm counts as finding an anomaly.
        difference: Whether each is first differenced until that half is stationary.
        cold_start: Whether scoring starts without training data of the series.

    Raises:
        InputError: If a first half holds no values.
    """
    schema = Schema(
        "anomaly",
        ("value",),
        recording=True,
        delay=delay,
        cold_start=cold_start,
        preparation="difference" if difference else "standardise",
    )
    return corpus_with_normal_starts(schema, series, [len(one.values) // 2 for one in series])


def corpus_with_normal_starts(
    schema: Schema, series: Sequence[FlaggedSeries], normal_steps: Sequence[int]
) -> Corpus:
    """Train on the first `normal_steps` of each series; test on the rest, with those as history.

    Each series is prepared by those steps, as `schema.preparation` says.

    Raises:
        InputError: If they hold no values, or no step follows them.
    """
    values = []
    for one, steps in zip(series, normal_steps, strict=True):
        if np.isnan(one.values[:steps]).all() or len(one.values) <= steps:
            fault = "hold no values to train on" if len(one.values) > steps else "leave no others"
            raise InputError(
                f"The first {steps:,} steps of {one.name} {fault}. Get the file again, or leave "
                "it out with the series argument."
            )
        values.append(prepare(one.values.reshape(len(one.values), -1), steps, schema.preparation))
    flags = [one.flags.astype(np.int64) for one in series]
    ids = [one.name for one in series]
    times = [one.times for one in series if one.times is not None] or None

    def starts_of(arrays: list[np.ndarray]) -> list[np.ndarray]:
        return [array[:steps] for array, steps in zip(arrays, normal_steps, strict=True)]

    return Corpus(
        schema,
        train=Split(starts_of(values), starts_of(flags), ids, times and starts_of(times)),
        test=Split(values, flags, ids, times, starts=list(normal_steps)),
        predict=Split(values, flags, ids, times, normal_steps=list(normal_steps)),
    )


def select_names(names: Iterable[str], patterns: str | Sequence[str]) -> list[str]:
    """The folder/file names that match a pattern, as a whole, by folder or by file.

    Raises:
        InputError: If there is no pattern, or one matches nothing.
    """
    names = list(names)
    chosen: set[str] = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        matches = {
            name
            for name in names
            for part in (name, *name.split("/"))
            if fnmatchcase(part, pattern.removesuffix(".csv"))
        }
        if not matches:
            folders = ", ".join(dict.fromkeys(name.split("/")[0] for name in names))
            raise InputError(
                f"No series matches {pattern!r}. Give a folder ({folders}), a file name or a "
                "pattern with *."
            )
        chosen |= matches
    if not chosen:
        raise InputError("series is empty. Name at least one, or leave it unset.")
    return [name for name in names if name in chosen]
