"""What each answer rests on: its channels, its stretch of time, and the nearest labelled cases."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from plants_lightning.data import Schema, Split
from plants_lightning.data.steps import labelled_segments, observed_rows
from plants_lightning.errors import InputError
from plants_lightning.inference.doubts import with_warnings
from plants_lightning.module import PLanTS
from plants_lightning.progress import tracked
from plants_lightning.storage.output_tables import WARNING, OutputTable, beside
from plants_lightning.tasks import LabelKind, LabelSet, OneClass
from plants_lightning.tasks.clustering.neighbours import Neighbours
from plants_lightning.tasks.series.head import SeriesAnswers
from plants_lightning.tasks.series.readouts import MAX_CASES
from plants_lightning.tasks.series.tables import series_table
from plants_lightning.tasks.states.head import StateAnswers
from plants_lightning.tasks.supervised.head import Answers, output_names
from plants_lightning.tasks.supervised.labels import known_states, labelled_series

from .occlusion import NAMED_SHARE, occlude
from .stretches import Stretches

_EXAMPLES = 3


@dataclass(frozen=True)
class Explanations:
    """
    Attributes:
        table: A row for each answer.
        cases: The series, window or segment that each is for.
        evidence: The stretch of it that the answer rests on most.
        importances: (n, channels), each row of which sums to 1, or is all 0.
    """

    table: OutputTable
    cases: Stretches
    evidence: Stretches
    importances: np.ndarray


def explain(
    model: PLanTS, head: Any, cases: Stretches, schema: Schema, training: Any
) -> Explanations:
    """With the nearest labelled cases of the `training` data, if that is not None.

    States are explained segment by segment, each as a class.

    Raises:
        InputError: If the head is of another kind.
    """
    if isinstance(head, StateAnswers) and not cases.are_windows:
        kind: LabelKind = OneClass()
        cases, said = _segments(cases.recordings, head.predict(cases.recordings.series))
        values, part = np.empty((len(cases), 0)), "segment"
    elif isinstance(head, SeriesAnswers):
        kind, (said, values), part = head.kind, head.answer(cases.as_split().series), "window"
    else:
        raise InputError(
            "--explain is for the classes, label sets or numbers of series or of windows, and for "
            "learned states without --window. The events of alarms name their own channels."
        )
    split, names = cases.as_split(), np.array(schema.channels)
    pairs = tracked(zip(split.series, said, strict=True), len(split), "Explaining")
    found = [occlude(x, partial(_weakening, head, kind, x, answer)) for x, answer in pairs]
    firsts, stops, effects, by_channel = map(np.array, zip(*found, strict=True))
    owners, offsets, _ = cases.places.T
    evidence = replace(cases, places=np.column_stack([owners, offsets + firsts, offsets + stops]))
    importances = by_channel / np.maximum(by_channel.sum(axis=1, keepdims=True), 1e-30)

    own, table = cases.keys(), evidence.keys()
    if cases.are_windows:
        table = {"id": own["id"], f"{part}_start": own["start"], f"{part}_end": own["end"]} | table
    answers = series_table(kind, Answers(split, head.names, said, values))
    table |= {name: answers[name] for name in answers if name.startswith("prediction")}
    table["effect"] = effects
    table["channels"] = [
        "; ".join(names[np.argsort(-row)][: (row > NAMED_SHARE * row.max()).sum()])
        for row in importances
    ]
    table = beside(table, (f"importance_{name}" for name in names), importances.T)
    if training is not None:
        table |= _examples(head, kind, split, training)
    (doubts,) = with_warnings(model, [{"id": answers["id"]}], split, schema)
    return Explanations(table | {WARNING: doubts[WARNING]}, cases, evidence, importances)


def _segments(split: Split, states: list[np.ndarray]) -> tuple[Stretches, np.ndarray]:
    """The runs of one known state that have values, and their (n,) states."""
    rows = np.array(
        [
            (index, first, stop, state)
            for index, steps in enumerate(states)
            for first, stop, state in labelled_segments(steps)
            if observed_rows(split.series[index][first:stop]).any()
        ]
    )
    return Stretches(split, rows[:, :3]), rows[:, 3]


def _weakening(
    head: Any, kind: LabelKind, whole: np.ndarray, said: Any, changed: list[np.ndarray]
) -> np.ndarray:
    """(n,): the fall in the log odds of what was `said`, or else the change in the scores."""
    if isinstance(head, StateAnswers):
        steps = head.values([whole, *changed])
        scores = np.array([np.log(each + 1e-30).mean(axis=0) for each in steps])
    else:
        scores = head.scores([whole, *changed])
    if isinstance(kind, OneClass):
        odds = scores[:, said] - logsumexp(np.delete(scores, said, axis=1), axis=1)
    elif isinstance(kind, LabelSet) and said.any():
        odds = scores[:, said].sum(axis=1)
    else:
        return np.asarray(np.abs(scores[1:] - scores[0]).mean(axis=1))
    return np.asarray(odds[0] - odds[1:])


def _examples(head: Any, kind: LabelKind, new: Split, training: Any) -> OutputTable:
    """The ids and the labels of the nearest labelled series or segments."""
    train = training.split("train")
    if isinstance(head, StateAnswers):
        segments, states = _segments(train, known_states(train))
        train = replace(segments.as_split(), labels=states)
    train = train.take(labelled_series(train, kind, MAX_CASES))
    finder, labels = Neighbours(head.encoder, head.mapper).fit(train.series), train.labels
    values = labels if labels.ndim > 1 else np.empty((len(train), 0))
    spelled = series_table(kind, Answers(train, output_names(training.schema), labels, values))
    columns = {}
    for number, rows in enumerate(finder.nearest(new.series, min(_EXAMPLES, len(train)))[0].T, 1):
        columns[f"neighbour_{number}"] = spelled["id"][rows]
        for name in [name for name in spelled if name.startswith("label")]:
            columns[f"neighbour_{number}_{name}"] = np.asarray(spelled[name])[rows]
    return columns
