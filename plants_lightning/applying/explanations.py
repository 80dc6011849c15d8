"""What each answer rests on: its channels, its stretch of time, and the nearest labelled cases."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from plants_lightning.data import Schema, Series, Split
from plants_lightning.data.sampling import sample_indices
from plants_lightning.data.steps import labelled_segments, observed_rows, observed_span
from plants_lightning.errors import InputError
from plants_lightning.inference.doubts import with_warnings
from plants_lightning.module import PLanTS
from plants_lightning.progress import tracked
from plants_lightning.storage.output_tables import WARNING, OutputTable, beside
from plants_lightning.tasks import LabelKind, LabelSet, OneClass, Targets
from plants_lightning.tasks.clustering.neighbours import Neighbours
from plants_lightning.tasks.series.head import SeriesAnswers
from plants_lightning.tasks.series.readouts import MAX_CASES
from plants_lightning.tasks.series.tables import series_table
from plants_lightning.tasks.states.head import StateAnswers
from plants_lightning.tasks.step_regression.head import StepRegressionHead
from plants_lightning.tasks.supervised.head import Answers, output_names
from plants_lightning.tasks.supervised.labels import known_states, labelled_series

from .occlusion import NAMED_SHARE, occlude
from .stretches import Stretches

_EXAMPLES = 3
_STEPS, _LEAD_UP = 2000, 32  # labelled steps are compared by those just before them


@dataclass(frozen=True)
class Explanations:
    """
    Attributes:
        table: A row for each answer. A segment's own bounds are `segment_start` and `segment_end`.
            For numbers at each step, the neighbours are labelled steps, such as "engine7@112".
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

    States are explained segment by segment, each as a class. Of numbers for each step, the last is.

    Raises:
        InputError: If the head is of another kind.
    """
    if isinstance(head, StateAnswers) and not cases.are_windows:
        kind: LabelKind = OneClass()
        cases, said = _segments(cases.recordings, head.predict(cases.recordings.series))
        values, part = np.empty((len(cases), 0)), "segment"
    elif isinstance(head, SeriesAnswers):
        kind, (said, values), part = head.kind, head.answer(cases.as_split().series), "window"
    elif isinstance(head, StepRegressionHead) and not cases.are_windows:
        kind, said = Targets(), _at_last_steps(head, cases.as_split().series)
        values = said
    else:
        raise InputError(
            "--explain is for the classes, label sets or numbers of series or of windows, and for "
            "learned states or numbers for each step without --window. The events of alarms name "
            "their own channels."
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
    answers = series_table(kind, Answers(split, output_names(schema), said, values))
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


def _at_last_steps(head: StepRegressionHead, series: Series) -> np.ndarray:
    """(n, targets), the predictions."""
    return np.array([each[0, -1] for each in head.values(Split(series))])


def _labelled_steps(train: Split) -> Split:
    """Some steps with targets, each as the stretch that leads up to it, and named after it."""
    assert train.labels is not None
    known = [
        np.flatnonzero(observed_rows(labels) & observed_rows(values))
        for values, labels in zip(train.series, train.labels, strict=True)
    ]
    owners = np.repeat(np.arange(len(train)), list(map(len, known)))
    chosen = np.column_stack([owners, np.concatenate(known)])[sample_indices(len(owners), _STEPS)]
    places = np.array([(i, max(step + 1 - _LEAD_UP, 0), step + 1) for i, step in chosen])
    return replace(
        Stretches(train, places).as_split(),
        ids=[f"{train.name(index)}@{step}" for index, step in chosen],
        labels=np.array([train.labels[index][step] for index, step in chosen]),
    )


def _weakening(
    head: Any, kind: LabelKind, whole: np.ndarray, said: Any, changed: list[np.ndarray]
) -> np.ndarray:
    """(n,): the fall in the log odds of what was `said`, or else the change in the scores."""
    if isinstance(head, StateAnswers):
        steps = head.values([whole, *changed])
        scores = np.array([np.log(each + 1e-30).mean(axis=0) for each in steps])
    elif isinstance(head, StepRegressionHead):
        scores = _at_last_steps(head, [whole, *changed])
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
    """The ids and the labels of the nearest labelled series, segments or steps."""
    train = training.split("train")
    if isinstance(head, StateAnswers):
        segments, states = _segments(train, known_states(train))
        train = replace(segments.as_split(), labels=states)
    elif isinstance(head, StepRegressionHead):
        train = _labelled_steps(train)
        new = Split([values[observed_span(values)][-_LEAD_UP:] for values in new.series])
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
