"""The .tsf files of the Monash forecasting archive: a line for each series."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from plants_lightning.data import numbered_channels
from plants_lightning.data.time_grid import Grid, fill_times
from plants_lightning.errors import InputError, listed

from ..notes import Notes
from ..request import Request
from ..source import Source
from .archive_cases import Case, bad_line, parse_cases, read_sections
from .file_format import SeriesFormat

_STEPS: dict[str, np.timedelta64] = {
    "yearly": np.timedelta64(12, "M"),
    "quarterly": np.timedelta64(3, "M"),
    "monthly": np.timedelta64(1, "M"),
    "weekly": np.timedelta64(7, "D"),
    "daily": np.timedelta64(1, "D"),
    "hourly": np.timedelta64(1, "h"),
    "half_hourly": np.timedelta64(30, "m"),
    "minutely": np.timedelta64(1, "m"),
}
_SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}


def _tsf_source(path: Path, request: Request, notes: Notes) -> Source:
    header, rows = read_sections(path, request.dialect.encoding, notes)
    lines = [line.split() for line in header]
    attributes = [words[1:3] for words in lines if words[0].lower() == "@attribute"]
    tags = {words[0].lower(): words[-1].lower() for words in lines}
    if not attributes or any(len(attribute) < 2 for attribute in attributes):
        raise InputError(f"{path} needs lines like '@attribute series_name string' above @data.")
    cases, fields = [], []
    for number, row in rows.items():
        *described, values = row.split(":")
        if len(described) != len(attributes):
            cause = f"it has {len(described)} attributes, and the header {len(attributes)}"
            raise bad_line(path, number, cause)
        cases.append(Case(number, values, ""))
        fields.append(described)
    series = parse_cases(path, cases, (), False).series

    dated = [index for index, (_, kind) in enumerate(attributes) if kind.lower() == "date"]
    named = [index for index in range(len(attributes)) if index not in dated]
    ids = _ids([[row[index] for index in named] for row in fields])
    if named[1:] and ids == [row[named[0]] for row in fields]:
        notes.warn(f"Ignored attributes: {listed(attributes[index][0] for index in named[1:])}.")
    times = None
    if dated and (step := _step(tags.get("@frequency", ""))) is not None:
        starts = [_start(path, c, row[dated[0]]) for c, row in zip(cases, fields, strict=True)]
        times = [_times(start, step, len(x)) for start, x in zip(starts, series, strict=True)]
    elif dated:
        notes.warn(f"{path} states no known @frequency, so its series have no times.")
    if "@horizon" in tags and request.task is None:
        notes.info(f"To forecast as the file suggests, set --data.horizons {tags['@horizon']}.")
    return Source(series, numbered_channels(1), False, ids=ids, times=times)


def _ids(names: list[list[str]]) -> list[str] | None:
    """The fewest leading attributes that tell the series apart."""
    for count in range(1, len(names[0]) + 1):
        ids = ["/".join(parts[:count]) for parts in names]
        if len(set(ids)) == len(ids):
            return ids
    return None


def _step(frequency: str) -> np.timedelta64 | None:
    if counted := re.fullmatch(r"([1-9]\d{0,3})_(second|minute|hour|day)s?", frequency):
        return np.timedelta64(int(counted[1]) * _SECONDS_IN[counted[2]], "s")
    return _STEPS.get(frequency)


def _start(path: Path, case: Case, text: str) -> np.datetime64:
    try:
        return np.datetime64(datetime.strptime(text.strip(), "%Y-%m-%d %H-%M-%S"), "s")
    except ValueError:
        cause = f"its start {text[:40]!r} is not spelled like 2024-01-31 09-30-00"
        raise bad_line(path, case.line, cause) from None


def _times(start: np.datetime64, step: np.timedelta64, count: int) -> np.ndarray:
    return fill_times(np.array([start, start]), Grid(step, np.array([count]), True))[:count]


TSF = SeriesFormat(
    name=".tsf", suffixes=(".tsf",), read=_tsf_source, settings=("encoding",), needs_majority=True
)
