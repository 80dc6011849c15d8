"""The probe for tracking states over time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder, StateClassifier, StateClusters, metrics
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.features import evenly, observed_rows, step_embeddings
from plants_lightning.heads.states import segments, transition_matrix
from plants_lightning.storage.output_tables import OutputTable, beside, class_names, step_keys

from . import plots
from .class_answers import CLASS_ROWS, add_confusion, probability_columns
from .labelled import Answers, LabelledProbe, padded
from .probe import require
from .report import Report

_VALIDATION_STEPS = 20_000
_VALIDATION_SAMPLES = 500
_PLOTTED_STEPS = 30_000


@dataclass(frozen=True)
class _Tracking:
    """What one encoder makes of the test split, with a (time,) array for each recording.

    Attributes:
        states: The classifier's answers, or without labels the clusters again.
        clusters: The states found without labels.
        cluster_count: How many clusters there are, seen in the test split or not.
    """

    states: list[np.ndarray]
    clusters: list[np.ndarray]
    cluster_count: int


class StateProbe(LabelledProbe):
    """Logs per-timestep `accuracy`, and clusters the states without using any label."""

    task = "states"
    baseline = "window statistics"
    answer_rows: ClassVar[dict[str, str]] = CLASS_ROWS

    def __init__(
        self, clusters: int | None = None, window: int | None = None, **kwargs: Any
    ) -> None:
        """Choose how states are found. The other arguments are those of `Probe`.

        Args:
            clusters: States to look for without labels. Unset, the number of classes, or
                the best of 2 to 8 by silhouette.
            window: Steps around each step that describe it. Unset, it suits the data.
        """
        super().__init__(**kwargs)
        self.clusters = clusters
        self.window = window
        self.rows = {"accuracy": "each timestep", "cluster_agreement": "adjusted Rand index"}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        """The accuracy on the validation split, or without one on blocks of the training split."""
        train = require(data, "train")
        val = data.split("val")
        if not self.has_labels(train):
            return {}
        train = _sample(train)
        if val and self.has_labels(val):
            val = _sample(val)
        else:
            train, val = _alternate_blocks(train)
        known = np.concatenate(_scored_labels(train))
        if len(np.unique(known[known != UNLABELLED])) < 2:
            return {}
        head = StateClassifier(encoder, self.window, shared_map)
        head.fit(train.series, _scored_labels(train), _VALIDATION_SAMPLES)
        predicted, truth = _joined(_predict(head, val), val)
        return {"accuracy": metrics.accuracy(predicted, truth, len(data.schema.classes))}

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return self.validate(RawValues(require(data, "train").series), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The state of a classifier, or of the clusters if no training step has a label."""
        labelled = self.has_labels(require(data, "train"))
        if labelled and self.takes_fine_tuning:
            return super().fit_head(encoder, data)
        head = self._classifier(encoder, data) if labelled else self._clusters(encoder, data)
        return head.state_dict() | {"labelled": labelled}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List the states, segments and transitions, and score them if the data has labels."""
        train = require(data, "train")
        test = require(data, "test")
        classes = data.schema.classes
        labelled = self.has_labels(train) and self.has_labels(test)
        report = Report()
        if labelled:
            baseline = RawValues(train.series) if self.controls else None
            for prefix, control in (("untrained_", untrained), ("baseline_", baseline)):
                if control is not None:
                    tracking = self._track(control, data, labelled)
                    report.add(prefix, _scores(tracking, test, len(classes)))

        ours = self._track(encoder, data, labelled)
        if labelled:
            report.add("", _scores(ours, test, len(classes)))
            counts = metrics.confusion(*_joined(ours.states, test), len(classes))
            report.tables["confusion"] = [beside({"true state": classes}, classes, counts.T)]
            report.figures["confusion"] = partial(plots.confusion, counts, classes)
        else:
            report.notes.append("Scores need labels in both the training and the test part.")

        cluster_names = _cluster_names(ours.cluster_count)
        names = classes if labelled else cluster_names
        matrix = transition_matrix(ours.clusters, ours.cluster_count)
        report.tables["transitions"] = [beside({"from": cluster_names}, cluster_names, matrix.T)]
        report.tables["segments"] = _segment_tables(test, ours.clusters, cluster_names)
        report.tables["predictions"] = _state_tables(test, ours.states, names, classes)

        steps = slice(test.start(0), test.start(0) + _PLOTTED_STEPS)
        strips = {}
        if test.labels is not None:
            strips["true"] = (test.labels[0][steps], classes)
        shown = (ours.states[0][:_PLOTTED_STEPS], names)
        if labelled and (answers := self.test_answers(report, encoder, untrained, data).get("")):
            answered = _own_steps(answers.predictions, test)
            add_confusion(report, *_joined(answered, answers.split), answers.names)
            codes = np.array([classes.index(name) for name in answers.names])
            shown = (codes[answered[0][:_PLOTTED_STEPS]], classes)
        strips["predicted" if labelled else "clusters"] = shown
        signal = test.series[0][steps]
        z = step_embeddings(encoder, signal)
        report.figures["trajectory"] = partial(plots.trajectory, signal, z, strips, test.name(0))
        return report

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        predicted, truth = _joined(_own_steps(answers.predictions, answers.split), answers.split)
        probabilities = np.concatenate(_own_steps(answers.values, answers.split))
        return metrics.class_scores(predicted, padded(probabilities, answers.names), truth)

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """A row for each step, with its state and the probability of each before smoothing."""
        split, names = answers.split, answers.names
        tables = _state_tables(split, _own_steps(answers.predictions, split), names, names)
        for table, probabilities in zip(tables, _own_steps(answers.values, split), strict=True):
            yield {**table, **probability_columns(probabilities, names)}

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        """A row for each step, with its state or, if training had no labels, its cluster."""
        state = self._fitted_head()
        # Clusters are saved as linear scores too, so a classifier can apply either.
        head = StateClassifier(encoder).load_state_dict(state)
        names = schema.classes if state["labelled"] else _cluster_names(len(head.classes))
        return _state_tables(replace(split, labels=None), _predict(head, split), names)

    def _track(self, encoder: Encoder, data: SplitSource, labelled: bool) -> _Tracking:
        test = require(data, "test")
        clustering = self._clusters(encoder, data)
        clusters = _predict(clustering, test)
        states = _predict(self._classifier(encoder, data), test) if labelled else clusters
        return _Tracking(states, clusters, len(clustering.classes))

    def _classifier(self, encoder: Encoder, data: SplitSource) -> StateClassifier:
        train = require(data, "train")
        return StateClassifier(encoder, self.window, shared_map).fit(train.series, train.labels)

    def _clusters(self, encoder: Encoder, data: SplitSource) -> StateClusters:
        count = self.clusters
        if not count:
            count = len(data.schema.classes) or None
        head = StateClusters(encoder, count, self.window, shared_map)
        return head.fit(require(data, "train").series)


def _scores(tracking: _Tracking, test: Split, classes: int) -> dict[str, float]:
    return {
        "accuracy": metrics.accuracy(*_joined(tracking.states, test), classes),
        "cluster_agreement": metrics.cluster_agreement(*_joined(tracking.clusters, test)),
    }


def _predict(head: StateClassifier | StateClusters, split: Split) -> list[np.ndarray]:
    """The states of each recording's own steps, without its history."""

    def work(index: int) -> np.ndarray:
        return head.predict(split.series[index])[split.start(index) :]

    return list(shared_map(work, range(len(split))))


def _own_steps(rows: Iterable[np.ndarray], split: Split) -> list[np.ndarray]:
    return [row[split.start(index) :] for index, row in enumerate(rows)]


def _scored_labels(split: Split) -> list[np.ndarray]:
    assert split.labels is not None
    return _own_steps(split.labels, split)


def _joined(states: list[np.ndarray], split: Split) -> tuple[np.ndarray, np.ndarray]:
    """The predicted and the true states of all recordings, end to end."""
    return np.concatenate(states), np.concatenate(_scored_labels(split))


def _sample(split: Split) -> Split:
    """One long recording, or as many short ones as fit in the same number of steps."""
    count = max(1, _VALIDATION_STEPS // int(split.lengths().max()))
    sample = split.take(evenly(len(split), count))
    series = []
    for index, values in enumerate(sample.series):
        start = sample.start(index)
        series.append(values[start : start + _VALIDATION_STEPS])
    return Split(series, [labels[:_VALIDATION_STEPS] for labels in _scored_labels(sample)])


def _alternate_blocks(split: Split) -> tuple[Split, Split]:
    """Hold out the labels of every other tenth of each recording."""
    kept = []
    held_out = []
    for labels in _scored_labels(split):
        tenth = np.arange(len(labels)) * 10 // len(labels)
        is_held_out = tenth % 2 == 1
        kept.append(np.where(is_held_out, UNLABELLED, labels))
        held_out.append(np.where(is_held_out, labels, UNLABELLED))
    return Split(split.series, kept), Split(split.series, held_out)


def _cluster_names(count: int) -> tuple[str, ...]:
    return tuple(f"cluster_{number}" for number in range(count))


def _state_tables(
    split: Split, states: list[np.ndarray], names: Sequence[str], classes: Sequence[str] = ()
) -> Iterator[OutputTable]:
    for index, codes in enumerate(states):
        steps = slice(split.start(index), split.start(index) + len(codes))
        table = step_keys(split, index, steps) | {"prediction": class_names(codes, names)}
        table["observed"] = observed_rows(split.series[index][steps])
        if split.labels is not None:
            table["label"] = class_names(split.labels[index][steps], classes)
        yield table


def _segment_tables(
    split: Split, states: list[np.ndarray], names: Sequence[str]
) -> Iterator[OutputTable]:
    for index, codes in enumerate(states):
        starts, stops, found = np.array(segments(codes)).T
        keys = step_keys(split, index, starts + split.start(index))
        yield keys | {"steps": stops - starts, "state": class_names(found, names)}
