"""The .ts files of the UEA and UCR archives."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from plants_lightning.errors import InputError

from ..notes import Notes
from ..request import Request
from ..source import Source
from .archive_cases import ARCHIVE_FAMILY, Archive, Case, bad_line, parse_cases, read_sections
from .file_format import SeriesFormat

_PAIR = re.compile(r"\(([^(),]+),([^(),:]+)\)")
_COLON_BETWEEN_CHANNELS = re.compile(r":(?![^()]{0,60}\))")  # and not within a time of day


def read_ts(path: Path, encoding: str | None = None, notes: Notes | None = None) -> Archive:
    """The cases of a .ts file. Raises InputError if it is damaged."""
    header, rows = read_sections(path, encoding, notes)
    tags = {tag.lower(): words for tag, *words in map(str.split, header)}
    switched_on = {tag for tag, words in tags.items() if words and words[0].lower() == "true"}
    cases, classes, has_targets = _ts_cases(path, tags, switched_on, rows)
    if any(case.values.startswith("(") for case in cases):
        cases, times = _without_timestamps(path, cases)
        return replace(parse_cases(path, cases, classes, has_targets), times=times)
    if "@equallength" in switched_on:
        _check_equal_lengths(path, cases)
        return parse_cases(path, cases, classes, has_targets)
    padded = list(map(_with_equal_channels, cases))
    return replace(parse_cases(path, padded, classes, has_targets), padded=padded != cases)


def _ts_source(path: Path, request: Request, notes: Notes) -> Source:
    return read_ts(path, request.dialect.encoding, notes).as_source(path, request, notes)


def _ts_cases(
    path: Path, tags: dict[str, list[str]], switched_on: set[str], rows: dict[int, str]
) -> tuple[list[Case], tuple[str, ...], bool]:
    """The cases, their classes, and whether they end in targets instead."""
    classes = tuple(dict.fromkeys(tags["@classlabel"][1:])) if "@classlabel" in switched_on else ()
    has_targets = "@targetlabel" in switched_on
    if has_targets:
        classes = ()
    elif not classes and ("@classlabel" in switched_on or "@classlabel" not in tags):
        raise InputError(
            f"{path} does not declare its classes. Put '@classLabel true' and the class names, "
            "or '@classLabel false', above @data."
        )
    cases = []
    for number, row in rows.items():
        values, label = row, ""
        if classes or has_targets:
            values, colon, label = row.rpartition(":")
            if not colon or "," in label:
                raise bad_line(path, number, "it does not end in a colon and a label")
        cases.append(Case(number, values, label.strip()))
    return cases, classes, has_targets


def _check_equal_lengths(path: Path, cases: list[Case]) -> None:
    for case in cases:
        if case.steps != cases[0].steps:
            found = f"it has {case.steps} steps and line {cases[0].line} {cases[0].steps}"
            raise bad_line(path, case.line, f"{found}, though @equalLength is true")


def _with_equal_channels(case: Case) -> Case:
    channels = case.values.split(":")
    commas = [channel.count(",") for channel in channels]
    if min(commas) == max(commas):
        return case
    pairs = zip(channels, commas, strict=True)
    return case._replace(values=":".join(text + ",?" * (max(commas) - n) for text, n in pairs))


def _without_timestamps(path: Path, cases: list[Case]) -> tuple[list[Case], list[np.ndarray]]:
    """The cases with values alone, and their times. A channel is missing at times that it lacks.

    Raises:
        InputError: A line is not pairs, has a bad or repeated time, or another kind of time.
    """
    plain: list[Case] = []
    times: list[np.ndarray] = []
    for case in cases:
        channels = [_pairs(path, case, text) for text in _COLON_BETWEEN_CHANNELS.split(case.values)]
        stamps = _times(path, case, [stamp for pairs in channels for stamp, _ in pairs])
        steps, positions = np.unique(stamps, return_inverse=True)
        if times and (steps.dtype.kind == "M") != (times[0].dtype.kind == "M"):
            raise bad_line(path, case.line, "its times are of another kind than the first line's")
        cells = np.full((len(channels), len(steps)), "?", dtype=object)
        ends = np.cumsum([len(pairs) for pairs in channels])
        for row, pairs, places in zip(cells, channels, np.split(positions, ends[:-1]), strict=True):
            if len(set(places)) < len(places):
                raise bad_line(path, case.line, "a channel has two values at one time")
            row[places] = [value for _, value in pairs]
        plain.append(case._replace(values=":".join(",".join(row) for row in cells)))
        times.append(steps)
    return plain, times


def _pairs(path: Path, case: Case, channel: str) -> list[tuple[str, str]]:
    if _PAIR.sub("", channel).strip(", ?"):
        raise bad_line(path, case.line, "it holds more than (timestamp,value) pairs")
    return _PAIR.findall(channel)


def _times(path: Path, case: Case, stamps: list[str]) -> np.ndarray:
    import pandas as pd

    texts = [stamp.strip() for stamp in stamps]
    try:
        times = np.asarray(pd.to_numeric(texts))
    except ValueError:
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        times = dates.tz_localize(None).to_numpy()
    if not len(times) or times.dtype.kind not in "Mif" or not np.isfinite(times).all():
        raise bad_line(path, case.line, "its timestamps are not all numbers or all ISO dates")
    return times


TS = SeriesFormat(
    name=".ts", suffixes=(".ts",), read=_ts_source, settings=("encoding",), family=ARCHIVE_FAMILY
)
