"""EDF, EDF+ and BDF recordings, read by edfio."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.errors import InputError

from ..cadence import measure
from ..label_values import Labels
from ..labels.annotations import Span, span_labels, until_the_next
from ..names import name_key
from ..notes import Notes
from ..request import Request
from ..source import Source
from ..table.signatures import EDF_START, starts_like
from ..table.text import decoded_field
from ..time.time_units import SECOND
from ..units.stated_units import stated
from .edf_pairing import ANNOTATIONS, annotation_file, only_annotates, seconds_between
from .file_format import SeriesFormat, refusing_damage
from .sampled_signals import Signal, on_one_grid

_SUFFIXES = (".edf", ".bdf")
_TRIGGERS = "Status"  # BioSemi's channel of trigger codes
# An onset, any duration, and texts. edfio's own parser stops at the first byte that is not UTF-8.
_TIMED_TEXTS = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\0]*)")


def _edf_source(path: Path, request: Request, notes: Notes) -> Source:
    with _opened(path, notes) as edf:
        kept = [signal for signal in edf.signals if _is_signal(signal, request, notes)]
        names = _distinct_names([_text(signal.label) for signal in kept])
        units = tuple(map(_unit, kept))
        signals = [
            Signal(name, signal.data.astype(np.float32), signal.sampling_frequency)
            for name, signal in zip(names, kept, strict=True)
        ]
        if not signals or not all(len(signal.values) and signal.rate > 0 for signal in signals):
            raise InputError(f"{path} holds no signals. Give the recording that it belongs to.")
        values, rate = on_one_grid(signals, request, path, notes)
        onsets = _record_onsets(edf)
    if np.isinf(values).any():
        raise InputError(f"{path} is damaged: its header gives a signal an infinite range.")
    times, per_record = np.arange(len(values)) / rate, len(values) // len(onsets)
    pauses = onsets - onsets[0] - times[::per_record]
    if has_pauses := np.abs(pauses).max() * rate >= 0.5:  # less is a rounded onset
        times += np.repeat(pauses, per_record)
    labels = request.read_labels(lambda: _labels(path, onsets[0], times, request, notes), notes)
    # Without a cadence, the pauses of a discontinuous recording are treated as any gaps are.
    cadences = [] if has_pauses else [measure(times, SECOND)]
    return Source(
        [values], names, True, labels, times=[times], units=units, cadences=cadences, tick=SECOND
    )


@contextmanager
def _opened(path: Path, notes: Notes) -> Iterator[Any]:
    """edfio decodes a field when it is used, so its errors and warnings come at any time."""
    import edfio

    content = bytearray(path.read_bytes())
    if not starts_like(bytes(content[:256]), rb"(0|\xffBIOSEMI).{248}"):
        raise InputError(f"{path} is not an EDF or BDF recording, or is cut short. Get it again.")
    read = edfio.read_bdf if content.startswith(b"\xff") else edfio.read_edf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with refusing_damage(f"{path} is cut short or damaged ({{kind}}). Get it again."):
            _mend_header(content)
            yield read(content, header_encoding="latin-1")
    for warning in caught:
        notes.warn(f"{path}: {warning.message}")


def _mend_header(content: bytearray) -> None:
    """Recorders pad with NUL, write 187,5 and 32767.0, and put EDF's annotation label in BDF."""
    count = int(content[252:256].strip(b"\0"))
    header = content[: 256 * (count + 1)].replace(b"\0", b" ")
    if header.startswith(b"\xff"):
        header = header.replace(b"EDF Annotations", b"BDF Annotations")
    ranges = range(256 + 104 * count, 256 + 136 * count, 8)
    for start in (244, *ranges):  # at 244 is the duration of a data record
        number = header[start : start + 8].replace(b",", b".").strip()
        header[start : start + 8] = re.sub(rb"(?<=\d)\.0*$", b"", number).ljust(8)
    content[: len(header)] = header


def _text(field: str) -> str:
    return decoded_field(field.encode("latin-1"))


def _unit(signal: Any) -> str:
    """Where a range is no number, edfio would silently give raw counts; using it here raises."""
    calibrated = all(low != high for low, high in (signal.physical_range, signal.digital_range))
    return stated(_text(signal.physical_dimension)) if calibrated else ""


def _is_signal(signal: Any, request: Request, notes: Notes) -> bool:
    label, columns = signal.label, request.columns
    named = (*columns.channels, *columns.ignore)
    named += request.expected.channels if request.expected else ()
    if label != _TRIGGERS or name_key(label) in map(name_key, named):
        return signal.samples_per_data_record > 0
    notes.info(f"{label!r} holds trigger codes, and is no channel unless --data.channels has it.")
    return False


def _distinct_names(labels: list[str]) -> tuple[str, ...]:
    seen: Counter[str] = Counter()
    names = []
    for index, label in enumerate(labels):
        label = label or f"channel_{index}"
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return tuple(names)


def _annotation_records(edf: Any) -> list[list[bytes]]:
    """For each annotation signal, its bytes in each data record. edfio has no public name."""
    blocks = (signal.digital for signal in edf._annotation_signals)
    return [list(map(bytes, block.reshape(edf.num_data_records, -1))) for block in blocks]


def _record_onsets(edf: Any) -> np.ndarray:
    """The seconds from the header's start to each data record."""
    found = map(_TIMED_TEXTS.search, next(iter(_annotation_records(edf)), []))
    onsets = np.array([float(match[1]) for match in found if match])
    if len(onsets) == edf.num_data_records and (np.diff(onsets) > 0).all():
        return onsets
    if edf.reserved.startswith(("EDF+D", "BDF+D")) and len(onsets):
        raise ValueError("The data records have no rising times.")
    return np.arange(edf.num_data_records) * edf.data_record_duration


def _labels(
    path: Path, first_onset: float, times: np.ndarray, request: Request, notes: Notes
) -> Labels | None:
    wanted = request.columns.state or request.columns.anomaly
    if wanted is None:
        if request.expected is None:
            notes.info(
                f"For labels from any annotations, set --data.state_column {ANNOTATIONS} or "
                f"--data.anomaly_column {ANNOTATIONS}."
            )
        return None
    origin = annotation_file(path, _is_edf, wanted, times[-1], notes)
    shift = seconds_between(path, origin) - first_onset
    with _opened(origin, notes) as edf:
        content = b"\0".join(record for signal in _annotation_records(edf) for record in signal)
        spans = sorted(
            Span(float(onset) + shift, float(onset) + shift + float(duration or 0), name)
            for onset, duration, texts in _TIMED_TEXTS.findall(content)
            for text in texts.split(b"\x14")
            if (name := decoded_field(text))
        )
    if request.columns.state:
        spans = [span for span in spans if span.stop > span.start] or until_the_next(spans)
    return span_labels(spans, times, (), request, str(origin), notes)


def _is_edf(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


EDF = SeriesFormat(
    name="EDF, BDF",
    suffixes=_SUFFIXES,
    signature=EDF_START,
    read=_edf_source,
    settings=(),
    has_annotations=True,
    needs_majority=True,
    choose_files=lambda paths: [path for path in paths if not only_annotates(path)],
)
