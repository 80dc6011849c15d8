"""Scoring states over time, with labels or without."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from lightning.pytorch.utilities import rank_zero_warn

from plants_lightning.argument_names import for_caller
from plants_lightning.data import UNLABELLED, Schema, Series, Split, SplitSource
from plants_lightning.data.sampling import evenly
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.features.encoding import Encoder, RawValues, step_embeddings
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.storage.output_tables import OutputTable, beside
from plants_lightning.tasks import metrics, task_named
from plants_lightning.tasks.plots import Figure, confusion_figure
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard, usual_controls
from plants_lightning.tasks.supervised.evaluate import (
    CLASS_ROWS,
    SupervisedEvaluation,
    add_confusion,
)
from plants_lightning.tasks.supervised.head import Answers, Baseline, output_names, padded
from plants_lightning.tasks.supervised.labels import distinct_states

from . import plots
from .baselines import extra_trees, network_alone
from .head import FoundStatesHead, StateAnswers, StateReadoutHead
from .readouts import StateClassifier, StateClusters, transition_matrix
from .segmentation.finder import StateFinder
from .tables import cluster_names, own_states, own_steps, segment_table, step_tables

_VALIDATION_STEPS = 20_000
_VALIDATION_SAMPLES = 500
_PLOTTED_STEPS = 30_000
_AGREEMENT_ROWS = {
    "answer_mutual_information": "adjusted",
    "answer_cluster_agreement": "adjusted Rand index",
}


@dataclass(frozen=True)
class _Tracking:
    """What one encoder makes of the test split, with a (time,) array for each recording.

    Attributes:
        states: The classifier's answers, or without labels the clusters again.
        clusters: The states found without labels.
        cluster_names: Of all clusters, seen in the test split or not.
    """

    states: list[np.ndarray]
    clusters: list[np.ndarray]
    cluster_names: tuple[str, ...]


class StateEvaluation(SupervisedEvaluation):
    """The state of each step: classified if there are labels, and else found."""

    task = "states"
    baseline = "window statistics"
    heads = (StateAnswers, FoundStatesHead, StateReadoutHead)
    answer_rows: ClassVar[dict[str, str]] = CLASS_ROWS

    def __init__(
        self, clusters: int | None = None, window: int | None = None, **kwargs: Any
    ) -> None:
        """Choose how states are found. The other arguments are those of `Probe`.

        Args:
            clusters: States to look for without labels. Unset, the number of classes, or
                as many as the data shows.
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
        if len(distinct_states(_scored_labels(train))) < 2:
            return {}
        head = StateClassifier(encoder, self.window, shared_map)
        head.fit(train.series, _scored_labels(train), _VALIDATION_SAMPLES)
        predicted, truth = _joined(own_states(head, val), val)
        return {"accuracy": metrics.accuracy(predicted, truth, len(data.schema.classes))}

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return self.validate(RawValues(require(data, "train").series), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The state of a classifier or, if no training step has a label, of the found states."""
        labelled = self.has_labels(require(data, "train"))
        if labelled and self.takes_fine_tuning:
            return super().fit_head(encoder, data)
        if finder := self._finder(encoder, data):
            return FoundStatesHead(encoder, data.schema, shared_map).using(finder).state_dict()
        readout = self._classifier(encoder, data) if labelled else self._clusters(encoder, data)
        head = StateReadoutHead(encoder, data.schema, shared_map)
        return head.using(readout, labelled).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List the states, segments and transitions, and score them if the data has labels."""
        train = require(data, "train")
        test = require(data, "test")
        classes = data.schema.classes
        labelled = self.has_labels(train) and self.has_labels(test)
        report = Report()
        if labelled:
            for prefix, control in self._control_encoders(untrained, train).items():
                tracking = self._track(control, data, labelled)
                report.add(prefix, _scores(tracking, test, len(classes)))

        if finder := self._finder(encoder, data):
            ours = _found(finder, test)
            if self.has_labels(test):
                self._score_found(report, ours, untrained, data)
        else:
            ours = self._track(encoder, data, labelled)
        if labelled:
            report.add("", _scores(ours, test, len(classes)))
            counts = metrics.confusion(*_joined(ours.states, test), len(classes))
            report.tables["confusion"] = [beside({"true state": classes}, classes, counts.T)]
            report.figures["confusion"] = partial(confusion_figure, counts, classes)
        elif not report.metrics:
            part = "test" if self.has_labels(train) else "training"
            report.notes.append(f"There are no scores, as the {part} part has no labels.")

        clusters = ours.cluster_names
        names = classes if labelled else clusters
        matrix = transition_matrix(ours.clusters, len(clusters))
        report.tables["transitions"] = [beside({"from": clusters}, clusters, matrix.T)]
        by_step = step_tables(replace(test, labels=None), ours.clusters, clusters)
        report.tables["segments"] = map(segment_table, by_step)
        report.tables["predictions"] = step_tables(test, ours.states, names, classes)

        steps = slice(test.start(0), test.start(0) + _PLOTTED_STEPS)
        strips = {}
        if test.labels is not None:
            strips["true"] = (test.labels[0][steps], classes)
        shown = (ours.states[0][:_PLOTTED_STEPS], names)
        if labelled and (answers := self.test_answers(report, encoder, untrained, data).get("")):
            answered = own_steps(answers.predictions, test)
            add_confusion(report, *_joined(answered, answers.split), answers.names)
            codes = np.array([classes.index(name) for name in answers.names])
            shown = (codes[answered[0][:_PLOTTED_STEPS]], classes)
        strips["predicted" if labelled else "clusters"] = shown
        signal = test.series[0][steps]
        z = step_embeddings(encoder, signal)
        report.figures["trajectory"] = partial(plots.trajectory, signal, z, strips, test.name(0))
        return report

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        predicted, truth = _joined(own_steps(answers.predictions, answers.split), answers.split)
        probabilities = np.concatenate(own_steps(answers.values, answers.split))
        return metrics.class_scores(predicted, padded(probabilities, answers.names), truth)

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        return StateAnswers.tabulate(self.label_kind, answers)

    def new_head(self, encoder: Encoder, schema: Schema) -> StateAnswers:
        task = task_named(schema.task)
        return StateAnswers(encoder, task, output_names(schema), shared_map, self.window)

    def simple_baseline(self, outputs: int, train: Split, series: Series) -> Baseline:
        return extra_trees(outputs, train, series, shared_map)

    def network_alone(self, network: TunedNetwork, train: Split, series: Series) -> Baseline:
        return network_alone(network, train, series, shared_map)

    def segments(self, answers: OutputTable) -> OutputTable:
        return segment_table(answers)

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
        return plots.answers(split, schema, answers)

    def _finder(self, encoder: Encoder, data: SplitSource) -> StateFinder | None:
        """The head for data without labels, unless k-means has to make up the wanted number."""
        train = require(data, "train")
        if self.has_labels(train) or not self.takes_fine_tuning:
            return None
        finder = StateFinder(encoder, self.clusters or None, shared_map).fit(train.series)
        if finder.count >= (self.clusters or 1):
            if self.window is not None:
                _warn(
                    "--probe.window has no effect on states that are found without labels: they "
                    "are searched for at several scales."
                )
            if finder.count == 1 and self.clusters != 1:
                _warn("The training data shows no clear change of state, so it is all one state.")
            return finder
        _warn(
            f"The changes in the training data mark {finder.count} of the {self.clusters} states "
            "that were asked for, so its steps are clustered by k-means instead. Without "
            "--probe.clusters, states that appear later are found too."
        )
        return None

    def _score_found(
        self, report: Report, ours: _Tracking, untrained: Encoder | None, data: SplitSource
    ) -> None:
        train, test = require(data, "train"), require(data, "test")
        found = {"": ours}
        for prefix, control in self._control_encoders(untrained, train).items():
            finder = StateFinder(control, self.clusters or None, shared_map)
            found[prefix] = _found(finder.fit(train.series), test)
        for prefix, tracking in found.items():
            both = _joined(tracking.clusters, test)
            scores = {
                "mutual_information": metrics.mutual_information(*both),
                "cluster_agreement": metrics.cluster_agreement(*both),
            }
            report.add(f"{prefix}answer_", scores)
        # A resample of the stretches would lack some states, and so score another problem.
        add_scoreboard(report, _AGREEMENT_ROWS, usual_controls("raw values"), None)

    def _track(self, encoder: Encoder, data: SplitSource, labelled: bool) -> _Tracking:
        test = require(data, "test")
        clustering = self._clusters(encoder, data)
        clusters = own_states(clustering, test)
        states = own_states(self._classifier(encoder, data), test) if labelled else clusters
        return _Tracking(states, clusters, cluster_names(len(clustering.classes)))

    def _classifier(self, encoder: Encoder, data: SplitSource) -> StateClassifier:
        train = require(data, "train")
        return StateClassifier(encoder, self.window, shared_map).fit(train.series, train.labels)

    def _clusters(self, encoder: Encoder, data: SplitSource) -> StateClusters:
        count = self.clusters or len(data.schema.classes) or None
        head = StateClusters(encoder, count, self.window, shared_map)
        return head.fit(require(data, "train").series)


def _warn(message: str) -> None:
    rank_zero_warn(for_caller(message))


def _scores(tracking: _Tracking, test: Split, classes: int) -> dict[str, float]:
    return {
        "accuracy": metrics.accuracy(*_joined(tracking.states, test), classes),
        "cluster_agreement": metrics.cluster_agreement(*_joined(tracking.clusters, test)),
    }


def _found(finder: StateFinder, split: Split) -> _Tracking:
    states = own_states(finder, split)
    return _Tracking(states, states, cluster_names(finder.count, states))


def _scored_labels(split: Split) -> list[np.ndarray]:
    assert split.labels is not None
    return own_steps(split.labels, split)


def _joined(states: list[np.ndarray], split: Split) -> tuple[np.ndarray, np.ndarray]:
    """The predicted and the true states of all recordings, end to end."""
    return np.concatenate(states), np.concatenate(_scored_labels(split))


def _sample(split: Split) -> Split:
    """One long recording, or as many short ones as fit in the same number of steps."""
    count = max(1, _VALIDATION_STEPS // int(split.lengths().max()))
    sample = split.take(evenly(len(split), count))
    series = [values[:_VALIDATION_STEPS] for values in own_steps(sample.series, sample)]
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
