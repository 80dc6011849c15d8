"""EDF, EDF+ and BDF recordings, read by edfio."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os.path import commonprefix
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
from ..table.signatures import EDF_START, first_bytes, starts_like
from ..time.time_units import SECOND
from ..units.stated_units import stated
from .file_format import SeriesFormat, refusing_damage
from .sampled_signals import Signal, on_one_grid

ANNOTATIONS = "annotations"
_SUFFIXES = (".edf", ".bdf")
_HEADER_BYTES = 256
_START_FIELDS = slice(168, 184)  # the date and the time in the header
_SIGNAL_COUNT = slice(252, 256)
_FIRST_LABEL = slice(256, 272)
_TRIGGERS = "Status"  # BioSemi's channel of trigger codes


def _edf_source(path: Path, request: Request, notes: Notes) -> Source:
    with _opened(path, notes) as edf:
        kept = [signal for signal in edf.signals if _is_signal(signal.label, request, notes)]
        names = _distinct_names([signal.label.strip() for signal in kept])
        signals = [
            Signal(name, signal.data.astype(np.float32), signal.sampling_frequency)
            for name, signal in zip(names, kept, strict=True)
        ]
        units = tuple(stated(signal.physical_dimension) for signal in kept)
        onsets = None if edf.is_continuous else _record_onsets(edf)
    if not signals or not all(len(signal.values) and signal.rate > 0 for signal in signals):
        raise InputError(f"{path} holds no signals. Give the recording that it belongs to.")
    values, rate = on_one_grid(signals, request, path, notes)
    if np.isinf(values).any():
        raise InputError(f"{path} is damaged: its header gives a signal an infinite range.")
    if onsets is None:
        times = np.arange(len(values)) / rate
    else:
        times = (onsets[:, None] + np.arange(len(values) // len(onsets)) / rate).ravel()
    labels = request.read_labels(lambda: _labels(path, times, request, notes), notes)
    # Without a cadence, the pauses of a discontinuous recording are treated as any gaps are.
    cadences = [measure(times, SECOND)] if onsets is None else []
    return Source(
        [values], names, True, labels, times=[times], units=units, cadences=cadences, tick=SECOND
    )


@contextmanager
def _opened(path: Path, notes: Notes) -> Iterator[Any]:
    """edfio decodes a field when it is used, so its errors and warnings come at any time."""
    import edfio

    header = first_bytes(path, _HEADER_BYTES)
    if not starts_like(header, rb"0|\xffBIOSEMI") or len(header) < _HEADER_BYTES:
        raise InputError(f"{path} is not an EDF or BDF recording, or is cut short. Get it again.")
    read = edfio.read_bdf if header.startswith(b"\xff") else edfio.read_edf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with refusing_damage(
            lambda error: f"{path} is cut short or damaged ({type(error).__name__}). Get it again."
        ):
            yield read(path.read_bytes(), header_encoding="latin-1")
    for warning in caught:
        notes.warn(f"{path}: {warning.message}")


def _is_signal(label: str, request: Request, notes: Notes) -> bool:
    columns = request.columns
    named = (*columns.channels, *columns.ignore)
    named += request.expected.channels if request.expected else ()
    if label != _TRIGGERS or name_key(label) in map(name_key, named):
        return True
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


def _record_onsets(edf: Any) -> np.ndarray:
    """The seconds from the first data record to each. edfio has no public name for them."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    onsets = np.array([float(re.split(b"[\x14\x15]", row.tobytes())[0]) for row in records])
    if not np.isfinite(onsets).all():
        raise ValueError("A data record has no time.")
    return onsets - onsets[0]


def _labels(path: Path, times: np.ndarray, request: Request, notes: Notes) -> Labels | None:
    wanted = request.columns.state or request.columns.anomaly
    if wanted is None:
        if request.expected is None:
            notes.info(
                f"For labels from any annotations, set --data.state_column {ANNOTATIONS} or "
                f"--data.anomaly_column {ANNOTATIONS}."
            )
        return None
    if name_key(wanted) != ANNOTATIONS:
        raise InputError(f"{path} has no column {wanted!r}. Its labels are named {ANNOTATIONS}.")
    origin = _annotation_file(path) or path
    with _opened(origin, notes) as annotated:
        marks = [mark for mark in annotated.annotations if mark.text.strip()]
    spans = [Span(m.onset, m.onset + (m.duration or 0), m.text.strip()) for m in marks]
    if request.columns.state:
        lasting = [span for span in spans if span.stop > span.start]
        spans = lasting or until_the_next([s.start for s in spans], [s.name for s in spans])
    return span_labels(spans, times, (), request, str(origin), notes)


def _annotation_file(path: Path) -> Path | None:
    """A file of annotations alone beside the recording, with its start and most of its name."""
    start, first_number = _start(path), _first_number(path)

    def shared(other: Path) -> int:
        return len(commonprefix([path.name, other.name]))  # noqa: RUF071, letters are meant

    def belongs(other: Path) -> bool:
        if other == path or other.suffix.lower() not in _SUFFIXES or not other.is_file():
            return False
        # Anonymised files all have one start, so the names must agree in their first number.
        if _first_number(other) != first_number:
            return False
        return shared(other) > 0 and _start(other) == start and _only_annotates(other)

    candidates = sorted(path.parent.glob(f"*{first_number}*" if first_number else "*"))
    return max(filter(belongs, candidates), key=shared, default=None)


def _start(path: Path) -> bytes:
    return first_bytes(path, _HEADER_BYTES)[_START_FIELDS]


def _first_number(path: Path) -> str:
    return next(iter(re.findall(r"\d+", path.stem)), "")


def _only_annotates(path: Path) -> bool:
    header = first_bytes(path, _FIRST_LABEL.stop)
    label = header[_FIRST_LABEL]
    return header[_SIGNAL_COUNT].strip() == b"1" and label[1:].strip() == b"DF Annotations"


def _recordings(paths: Iterable[Path]) -> list[Path]:
    return [path for path in paths if not _only_annotates(path)]


EDF = SeriesFormat(
    name="EDF, BDF",
    suffixes=_SUFFIXES,
    signature=EDF_START,
    read=_edf_source,
    settings=(),
    has_annotations=True,
    needs_majority=True,
    choose_files=_recordings,
)
