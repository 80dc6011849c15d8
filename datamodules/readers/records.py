"""WFDB records, the format of PhysioNet."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data import numbered_channels
from plants_lightning.errors import InputError

from .cadence import measure
from .file_format import SeriesFormat, size_on_disk
from .notes import Notes
from .request import Request
from .source import Source
from .stated_units import stated
from .time_units import SECOND


@dataclass(frozen=True)
class Record:
    """One record.

    Attributes:
        values: float32 (time, channels) in physical units; invalid samples are NaN.
        channels: The name of each signal.
        rate: Samples per second.
        units: The unit of each signal; empty if the segments of the record disagree.
    """

    values: np.ndarray
    channels: tuple[str, ...]
    rate: float
    units: tuple[str, ...] = ()


def read_record(path: str | Path) -> Record:
    """Read the record at `path`, given with .hea, with .dat or without a suffix.

    Raises:
        InputError: One of its files is missing or damaged, or it holds no signals.
    """
    import wfdb

    path = Path(path)
    name = path.with_suffix("") if path.suffix in (".hea", ".dat") else path
    if not Path(f"{name}.hea").is_file():
        raise InputError(
            f"The record {name} is missing: there is no {name.name}.hea. Get it again."
        )
    try:
        record = wfdb.rdrecord(str(name.absolute()))
    except FileNotFoundError as error:
        missing = Path(error.filename or str(error)).name
        raise InputError(
            f"The record {name} is missing its file {missing}. Get it again."
        ) from None
    except Exception as error:  # wfdb raises anything from IndexError to a bare Exception
        raise InputError(
            f"The record {name} is truncated or damaged ({error}). Get it again."
        ) from error
    if record.p_signal is None or not record.p_signal.size:
        raise InputError(f"The record {name} holds no signals.")
    channels = tuple(label or f"channel_{index}" for index, label in enumerate(record.sig_name))
    units = _units(Path(f"{name}.hea"), record)
    return Record(record.p_signal.astype(np.float32), channels, float(record.fs), units)


def _record_source(path: Path, request: Request, notes: Notes) -> Source:
    record = read_record(path)
    times = np.arange(len(record.values)) / record.rate
    named = len(set(record.channels)) == len(record.channels)
    channels = record.channels if named else numbered_channels(len(record.channels))
    notes.info(f"Times are in seconds, at {record.rate:g} samples a second.")
    if not record.units:
        notes.warn(f"The segments of {path} are in different units, and were not converted.")
    cadences = [measure(times, SECOND)]
    return Source(
        [record.values], channels, named, times=[times], units=record.units, cadences=cadences
    )


def _signal_bytes(header: Path) -> int:
    signals = header.with_suffix(".dat")
    return size_on_disk(signals if signals.is_file() else header)


def _openable_headers(headers: Iterable[Path]) -> list[Path]:
    """wfdb adds the suffix itself, and only in lower case."""
    return [header for header in headers if header.suffix == ".hea"]


def _units(header: Path, record: Any) -> tuple[str, ...]:
    import wfdb

    title, *lines = _header_lines(header)
    if "/" not in title.split()[0]:
        return _as_spelled(record.units, lines)
    seen: dict[str, set[str]] = {}
    for name, length, *_ in map(str.split, lines):
        if name != "~" and length != "0":  # neither a pause nor the layout
            segment = wfdb.rdheader(str(header.with_name(name).absolute()))
            units = _as_spelled(segment.units, _header_lines(header.with_name(f"{name}.hea"))[1:])
            for signal, unit in zip(segment.sig_name, units, strict=True):
                seen.setdefault(signal, set()).add(unit)
    if any(len(units) > 1 for units in seen.values()):
        return ()
    return tuple(min(seen.get(signal, {""})) for signal in record.sig_name)


def _as_spelled(parsed: list[str], lines: list[str]) -> tuple[str, ...]:
    """The units on the lines of the signals: wfdb drops what is not ASCII, and reads µV as V."""
    spelled = (re.match(r"\S+\s+\S+\s+[^\s/]+/(\S+)", line) for line in lines)
    pairs = zip(spelled, parsed, strict=False)
    return tuple(stated(match[1] if match else default) for match, default in pairs)


def _header_lines(header: Path) -> list[str]:
    content = header.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]


WFDB = SeriesFormat(
    name="WFDB",
    suffixes=(".hea",),
    read=_record_source,
    size=_signal_bytes,
    companion_suffixes=(".dat",),
    ships_with_other_data=True,
    choose_files=_openable_headers,
)
