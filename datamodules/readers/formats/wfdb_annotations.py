"""The annotation files of WFDB records: beats, rhythms, sleep stages and the like."""

import re
from pathlib import Path

import numpy as np

from ..label_values import Labels
from ..labels.annotations import Span, span_labels, until_the_next
from ..notes import Notes
from ..request import Request
from ..table.text import decoded_field
from .file_format import refusing_damage

_BEATS = frozenset("NLRBAaJSVrFejnE/fQ?!")
_NORMAL_BEATS = ("N", "L", "R", "B", "e", "j", "n")  # with a bundle branch block, or escaped
_NORMAL_RHYTHMS = ("N", "NSR", "SR")
# The beats in these are marked as normal, or there are none.
_FIBRILLATION = ("AF", "AFIB", "AFL", "VF", "VFIB", "VFL", "ASYS")
_COMMENT = 22

_Mark = tuple[Span, str]
"""An instant that is named by its symbol, and its note."""


def annotation_labels(
    file: Path, frame_rate: float, times: np.ndarray, request: Request, notes: Notes
) -> Labels:
    """States from the rhythms or notes, and flags from the beats; each falls back on the other.

    The record has `frame_rate` frames a second, and its steps are at `times`, in seconds.

    Raises:
        InputError: The file is damaged, or holds nothing to make states of.
    """
    with refusing_damage(f"{file} is damaged, or is no file of annotations."):
        marks = _read_marks(file, frame_rate)
    instants = [instant for instant, _ in marks]
    # Where a file has rhythms, its comments are remarks such as "missed beat".
    rhythms = _noted_spans(marks, "+") or _noted_spans(marks, '"')
    beats, episodes = _beat_spans(instants), _episodes(instants)
    if not request.columns.anomaly:
        named = [rhythm for rhythm in rhythms if rhythm.name.startswith("VF")]
        spans = (rhythms or beats) + [each for each in episodes if not _overlaps(each, named)]
    elif request.anomaly_values:
        spans = beats + rhythms + episodes + instants
    else:
        spans = beats + [r for r in rhythms if not beats or r.name in _FIBRILLATION] + episodes
    normal = _NORMAL_BEATS if beats else _NORMAL_RHYTHMS
    return span_labels(spans, times, normal, request, str(file), notes)


def _read_marks(file: Path, rate: float) -> list[_Mark]:
    """Not by rdann, which drops a comment at sample 0, and loops forever on some that start ##."""
    from wfdb.io.annotation import ann_labels, proc_ann_bytes

    samples, codes, *_, texts = proc_ann_bytes(np.fromfile(file, np.uint8).reshape(-1, 2), None)
    symbols = {label.label_store: label.symbol for label in ann_labels}
    marks, defining = [], False
    for sample, code, text in zip(samples, codes, texts, strict=True):
        text = decoded_field(text.partition("\0")[0].encode("latin-1"))
        if code == _COMMENT and sample == 0 and text.startswith("## "):
            defining = text == "## annotation type definitions"
            if resolution := re.match(r"## time resolution: (\S+)", text):
                rate = float(resolution[1])
        elif defining:
            symbols[int(text.split()[0])] = text.split()[1]
        elif code:
            marks.append((Span(sample / rate, sample / rate, symbols.get(code, str(code))), text))
    return sorted(marks, key=lambda mark: mark[0].start)


def _noted_spans(marks: list[_Mark], symbol: str) -> list[Span]:
    noted = [(instant, text.removeprefix("(")) for instant, text in marks if instant.name == symbol]
    return until_the_next([instant._replace(name=text) for instant, text in noted if text])


def _beat_spans(instants: list[Span]) -> list[Span]:
    """A beat reaches halfway to its neighbours."""
    beats = [instant for instant in instants if instant.name in _BEATS]
    peaks = np.array([beat.start for beat in beats])
    if len(beats) > 1 and np.diff(peaks).min() >= 10:  # no beats, but a letter for each epoch
        return until_the_next(beats)
    starts = [0.0, *(peaks[:-1] + peaks[1:]) / 2]
    return until_the_next([b._replace(start=s) for b, s in zip(beats, starts, strict=False)])


def _episodes(instants: list[Span]) -> list[Span]:
    """From [ to ], as ventricular flutter, fibrillation and seizures are marked."""
    brackets = [instant for instant in instants if instant.name in ("[", "]")]
    if brackets and brackets[0].name == "]":  # it began before the record did
        brackets.insert(0, Span(0, 0, "["))
    return [span._replace(name="episode") for span in until_the_next(brackets) if span.name == "["]


def _overlaps(span: Span, others: list[Span]) -> bool:
    return any(other.start < span.stop and span.start < other.stop for other in others)
