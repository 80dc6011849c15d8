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
from ..table.text import decoded
from ..time.time_units import SECOND
from ..units.stated_units import stated
from .file_format import SeriesFormat, refusing_damage, size_on_disk
from .sampled_signals import Signal, held_at, on_one_grid
from .wfdb_annotations import annotation_labels

_TITLE = re.compile(r"\S+\s+(?P<signals>\d{1,9})\s+(?P<rate>[^\s/]+)\S*\s*(?P<frames>\d{0,18})")
_SIGNAL = re.compile(
    r"\S+\s+\S+\s*(?P<gain>[^\s(/]*)(\((?P<baseline>-?\d+)\))?/?(?P<unit>\S*)"
    r"(\s+\d+(\s+(?P<zero>-?\d+)(\s+-?\d+){0,3})?)?\s*(?P<name>[^\t]*)"
)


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
    with refusing_damage(f"The record {name} is truncated or damaged ({{error}}). Get it again."):
        try:
            # Smoothing would average a signal with several samples a frame down to one.
            record = wfdb.rdrecord(str(name.absolute()), smooth_frames=False)
        except FileNotFoundError as error:
            lost = Path(error.filename or str(error)).name
            raise InputError(f"The record {name} is missing {lost}. Get it again.") from None
        if not record.e_p_signal or not all(map(len, record.e_p_signal)) or not record.fs > 0:
            raise InputError(f"The record {name} holds no signals.")
        names, units = _names_and_units(Path(f"{name}.hea"), record)
    parts = zip(names, record.e_p_signal, record.samps_per_frame, strict=True)
    signals = [Signal(label, values, float(record.fs * count)) for label, values, count in parts]
    return signals, units, float(record.fs)


def _names_and_units(header: Path, record: Any) -> tuple[list[str], tuple[str, ...]]:
    """There are no units if the segments disagree in them."""
    import wfdb

    segments = [segment for segment in _segments(header) if segment.stem != "~"]  # a pause
    parsed = [wfdb.rdheader(str(segment.absolute().with_suffix(""))) for segment in segments]
    described = list(map(_as_spelled, segments or [header], parsed or [record]))
    names = [name for name, _ in described[0]]
    if parsed and parsed[0].sig_len == 0:  # it only gives the layout, and others go by name
        stated_units = {pair for pairs in described[1:] for pair in pairs}
        units = [{unit for other, unit in stated_units if other == name} for name in names]
    else:
        units = [{unit for _, unit in pairs} for pairs in zip(*described, strict=True)]
    agree = all(len(found) <= 1 for found in units)
    return names, tuple(min(found, default="") for found in units) if agree else ()


def _as_spelled(header: Path, parsed: Any) -> list[tuple[str, str]]:
    """Each signal's name and unit. wfdb drops what is not ASCII, and so reads µV as V.

    It also skips the rest of a line from a character that it does not expect.
    """
    title, *lines = _header_lines(header)
    counts, described = _TITLE.match(title), []
    wrong = [title] if counts and not re.fullmatch(r"[\d.]+", counts["rate"]) else []
    for index, line in enumerate(lines):
        fields = _SIGNAL.match(line)
        assert fields, line
        gain = float(fields["gain"].replace(",", ".") or 0) or 200  # the format's default
        baseline = int(fields["baseline"] or fields["zero"] or 0)
        if (gain, baseline) != (parsed.adc_gain[index], parsed.baseline[index]):
            wrong.append(line)
        unit = stated(fields["unit"] or parsed.units[index])
        described.append((fields["name"] or f"channel_{index}", unit))
    if wrong:
        raise InputError(
            f"{header}: the line {wrong[0]!r} would be misread. Write its numbers like 1000.5, "
            "and any unit with letters, digits, % and / alone."
        )
    return described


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
    counts = _TITLE.match("".join(_header_lines(header)[:1]))
    return max(on_disk, 2 * int(counts["signals"]) * int(counts["frames"] or 0) if counts else 0)


def _whole_records(headers: Iterable[Path]) -> list[Path]:
    """Without the segments of other records. wfdb only opens a suffix in lower case."""
    openable = [header for header in headers if header.suffix == ".hea"]
    segments = {segment for header in openable for segment in _segments(header)}
    return [header for header in openable if header not in segments]


def _header_lines(header: Path) -> list[str]:
    lines = map(str.strip, str(decoded(header.read_bytes())).splitlines())
    return [line for line in lines if line and line[0] != "#"]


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
