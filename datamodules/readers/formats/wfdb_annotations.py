"""The annotation files of WFDB records: beats, rhythms, sleep stages and the like."""

from pathlib import Path

import numpy as np

from ..label_values import Labels
from ..labels.annotations import Span, span_labels, until_the_next
from ..notes import Notes
from ..request import Request
from .file_format import refusing_damage

_BEATS = frozenset("NLRBAaJSVrFejnE/fQ?")
_NOTES = ("+", '"')  # a change of rhythm and a comment; both say what they mean in a note
_NORMAL = ("N", "L", "R", "e", "j", "NSR")  # the AAMI's class of normal beats, and sinus rhythm


def annotation_labels(
    file: Path, frame_rate: float, times: np.ndarray, request: Request, notes: Notes
) -> Labels:
    """States from the rhythms or notes, and flags from the beats; each falls back on the other.

    Args:
        file: The annotation file.
        frame_rate: The record's frames a second, unless the file states its own.
        times: The time of each step, in seconds.
        request: Says whether states or flags are wanted.
        notes: Takes which annotations were taken for anomalies.

    Raises:
        InputError: The file is damaged, or holds nothing to make states of.
    """
    import wfdb

    record, _, extension = str(file.absolute()).rpartition(".")
    with refusing_damage(lambda _: f"{file} is damaged, or is no file of annotations."):
        marks = wfdb.rdann(record, extension)
    order = np.argsort(marks.sample, kind="stable")
    seconds = marks.sample[order] / (marks.fs or frame_rate)
    symbols = [str(marks.symbol[index]) for index in order]
    texts = [(marks.aux_note[index] or "").strip("\0 ").removeprefix("(") for index in order]
    noted = [i for i, symbol in enumerate(symbols) if symbol in _NOTES and texts[i]]
    # Where a file has rhythms, its comments are remarks such as "missed beat".
    noted = [i for i in noted if symbols[i] == "+"] or noted
    rhythms = until_the_next(seconds[noted].tolist(), [texts[i] for i in noted])
    beats = _beat_spans(seconds, symbols)
    spans = (beats or rhythms) if request.columns.anomaly else (rhythms or beats)
    wanted = set(request.anomaly_values)
    if wanted & {span.name for span in rhythms}:
        spans = sorted([*beats, *rhythms])
    spans = spans or _bracketed_spans(seconds, symbols)
    return span_labels(spans, times, _NORMAL, request, str(file), notes)


def _beat_spans(seconds: np.ndarray, symbols: list[str]) -> list[Span]:
    """A beat reaches halfway to its neighbours."""
    kept = [index for index, symbol in enumerate(symbols) if symbol in _BEATS]
    if not kept:
        return []
    peaks, names = seconds[kept], [symbols[index] for index in kept]
    intervals = np.diff(peaks)
    if len(intervals) and intervals.min() >= 10:  # no beats, but a letter for each epoch
        return until_the_next(peaks.tolist(), names)
    return until_the_next([0.0, *(peaks[:-1] + intervals / 2)], names)


def _bracketed_spans(seconds: np.ndarray, symbols: list[str]) -> list[Span]:
    """Episodes from a [ to the next ], as files of seizures and of flutter mark them."""
    marks = [index for index, symbol in enumerate(symbols) if symbol in ("[", "]")]
    spans = until_the_next(seconds[marks].tolist(), [symbols[index] for index in marks])
    return [span._replace(name="episode") for span in spans if span.name == "["]
