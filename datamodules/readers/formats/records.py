"""WFDB records, the format of PhysioNet."""

import glob
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data import numbered_channels
from plants_lightning.errors import InputError, listed

from ..cadence import measure
from ..label_values import Labels
from ..notes import Notes
from ..request import Request
from ..source import Source
from ..time.time_units import SECOND
from ..units.stated_units import stated
from .file_format import SeriesFormat, size_on_disk
from .sampled_signals import Signal, held_at, on_one_grid
from .wfdb_annotations import annotation_labels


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

    It has the rate of its fastest signal; slower ones hold each value until their next.

    Raises:
        InputError: One of its files is missing or damaged, or it holds no signals.
    """
    signals, units, _ = _read_signals(Path(path))
    fastest = max(signals, key=lambda signal: signal.rate)
    names = tuple(signal.name for signal in signals)
    return Record(held_at(signals, len(fastest.values)), names, fastest.rate, units)


def _read_signals(path: Path) -> tuple[list[Signal], tuple[str, ...], float]:
    """The signals, their units, and the frames a second."""
    import wfdb

    name = path.with_suffix("") if path.suffix in (".hea", ".dat") else path
    if not Path(f"{name}.hea").is_file():
        raise InputError(
            f"The record {name} is missing: there is no {name.name}.hea. Get it again."
        )
    try:
        # Smoothing would average a signal with several samples a frame down to one.
        record = wfdb.rdrecord(str(name.absolute()), smooth_frames=False)
        units = _units(Path(f"{name}.hea"), record) if record.e_p_signal else ()
    except FileNotFoundError as error:
        missing = Path(error.filename or str(error)).name
        raise InputError(
            f"The record {name} is missing its file {missing}. Get it again."
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # wfdb raises anything from IndexError to a bare Exception
        raise InputError(
            f"The record {name} is truncated or damaged ({error}). Get it again."
        ) from error
    if not record.e_p_signal or not all(map(len, record.e_p_signal)) or not record.fs > 0:
        raise InputError(f"The record {name} holds no signals.")
    parts = zip(record.sig_name, record.e_p_signal, record.samps_per_frame, strict=True)
    signals = [
        Signal(label or f"channel_{index}", values, float(record.fs * samples))
        for index, (label, values, samples) in enumerate(parts)
    ]
    return signals, units, float(record.fs)


def _record_source(path: Path, request: Request, notes: Notes) -> Source:
    signals, units, frame_rate = _read_signals(path)
    values, rate = on_one_grid(signals, request, path, notes)
    times = np.arange(len(values)) / rate
    names = tuple(signal.name for signal in signals)
    named = len(set(names)) == len(names)
    if not units:
        notes.warn(f"The segments of {path} are in different units, and were not converted.")
    labels = request.read_labels(lambda: _labels(path, frame_rate, times, request, notes), notes)
    channels = names if named else numbered_channels(len(names))
    cadences = [measure(times, SECOND)]
    return Source([values], channels, named, labels, times=[times], units=units, cadences=cadences)


def _labels(
    header: Path, frame_rate: float, times: np.ndarray, request: Request, notes: Notes
) -> Labels | None:
    """From the annotation file whose suffix the state or the anomaly column names."""
    wanted = request.columns.state or request.columns.anomaly
    if wanted is None:
        if header.with_suffix(".atr").is_file():
            notes.info(
                "For labels from annotations, set --data.state_column atr or "
                "--data.anomaly_column atr."
            )
        return None
    file = header.parent / f"{header.stem}.{wanted.removeprefix('.')}"
    if not file.is_file():
        others = set(header.parent.glob(f"{glob.escape(header.stem)}.*")) - {header}
        suffixes = sorted(other.suffix[1:] for other in others - _parts(header))
        raise InputError(
            f"The record {header} has no annotations named {wanted!r}: there is no {file.name}. "
            f"The suffixes of its other files are: {listed(suffixes) or 'none'}."
        )
    return annotation_labels(file, frame_rate, times, request, notes)


def _parts(header: Path) -> set[Path]:
    """The files that a header names: signal files, or segments' headers and their signal files."""
    segments = _segments(header)
    headers = [segment for segment in segments if segment.is_file()] if segments else [header]
    names = {line.split()[0] for each in headers for line in _header_lines(each)[1:]}
    return {*segments, *(header.parent / name for name in names)}


def _segments(header: Path) -> list[Path]:
    lines = _header_lines(header)
    if not lines or "/" not in lines[0].split()[0]:
        return []
    return [header.parent / f"{line.split()[0]}.hea" for line in lines[1:]]


def _signal_bytes(header: Path) -> int:
    """Those on disk or, if compression or pauses between segments hide some, as 16-bit samples."""
    on_disk = sum(size_on_disk(file) for file in _parts(header) if file.is_file())
    title = "".join(_header_lines(header)[:1])
    counts = re.match(r"\S+\s+(\d{1,9})\s+\S+\s+(\d{1,18})", title)
    return max(on_disk, 2 * int(counts[1]) * int(counts[2]) if counts else 0)


def _whole_records(headers: Iterable[Path]) -> list[Path]:
    """Without the segments of other records. wfdb only opens a suffix in lower case."""
    openable = [header for header in headers if header.suffix == ".hea"]
    segments = {segment for header in openable for segment in _segments(header)}
    return [header for header in openable if header not in segments]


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
    named_parts=_parts,
    settings=(),
    has_annotations=True,
    ships_with_other_data=True,
    choose_files=_whole_records,
)
