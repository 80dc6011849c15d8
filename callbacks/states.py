"""The probe for tracking states over time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder, StateClassifier, StateClusters, metrics
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.features import evenly, observed_rows, step_embeddings
from plants_lightning.heads.states import segments, transition_matrix
from plants_lightning.storage.output_tables import OutputTable, beside, class_names, step_keys

from . import plots
from .probe import Probe, require
from .report import Report

_VALIDATION_STEPS = 20_000
_VALIDATION_SAMPLES = 500
_PLOTTED_STEPS = 30_000


class StateProbe(Probe):
    """Logs per-timestep `accuracy`, and clusters the states without using any label."""

    task = "states"
    baseline = "window statistics"

    def __init__(
        self, clusters: int | None = None, window: int | None = None, **kwargs: Any
    ) -> None:
        """
        Args:
            clusters: States to look for without labels. Unset, the number of classes, or
                the best of 2 to 8 by silhouette.
            window: Steps around each step that describe it. Unset, it suits the data.
        """
        super().__init__(**kwargs)
        self.clusters, self.window = clusters, window
        self.rows = {"accuracy": "each timestep", "cluster_agreement": "adjusted Rand index"}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        train, val = require(data, "train"), data.split("val")
        if not _has_labels(train):
            return {}
        train = _sample(train)
        if val and _has_labels(val):
            val = _sample(val)
        else:
            train, val = _alternate_blocks(train)
        known = np.concatenate(_scored_labels(train))
        if len(np.unique(known[known != UNLABELLED])) < 2:
            return {}
        head = StateClassifier(encoder, self.window, shared_map)
        head.fit(train.series, _scored_labels(train), _VALIDATION_SAMPLES)
        return {
            "accuracy": metrics.accuracy(
                *_joined(_predict(head, val), val), len(data.schema.classes)
            )
        }

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return self.validate(RawValues(require(data, "train").series), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        labelled = _has_labels(require(data, "train"))
        head = (self._classifier if labelled else self._clusters)(encoder, data)
        return head.state_dict() | {"labelled": labelled}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        train, test, classes = require(data, "train"), require(data, "test"), data.schema.classes
        labelled, report = _has_labels(train) and _has_labels(test), Report()
        if not labelled:
            report.notes.append("Scores need labels in both the training and the test part.")
        baseline = RawValues(train.series) if self.controls else None
        controls = {"untrained_": untrained, "baseline_": baseline} if labelled else {}
        for prefix, source in {**controls, "": encoder}.items():  # the model's results stay
            if source is None:
                continue
            clustering = self._clusters(source, data)
            states = clusters = _predict(clustering, test)
            if labelled:
                states = _predict(self._classifier(source, data), test)
                scores = {
                    "accuracy": metrics.accuracy(*_joined(states, test), len(classes)),
                    "cluster_agreement": metrics.cluster_agreement(*_joined(clusters, test)),
                }
                report.add(prefix, scores)
        cluster_names = _cluster_names(len(clustering.classes))
        names = classes if labelled else cluster_names
        if labelled:
            counts = metrics.confusion(*_joined(states, test), len(classes))
            report.tables["confusion"] = [beside({"true state": classes}, classes, counts.T)]
            report.figures["confusion"] = partial(plots.confusion, counts, classes)
        matrix = transition_matrix(clusters, len(cluster_names))
        report.tables["transitions"] = [beside({"from": cluster_names}, cluster_names, matrix.T)]
        report.tables["segments"] = _segment_tables(test, clusters, cluster_names)
        report.tables["predictions"] = _state_tables(test, states, names, classes)
        steps = slice(test.start(0), test.start(0) + _PLOTTED_STEPS)
        strips = {"true": (test.labels[0][steps], classes)} if test.labels is not None else {}
        strips["predicted" if labelled else "clusters"] = states[0][:_PLOTTED_STEPS], names
        signal = test.series[0][steps]
        z = step_embeddings(encoder, signal)
        report.figures["trajectory"] = partial(plots.trajectory, signal, z, strips, test.name(0))
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        head = StateClassifier(encoder).load_state_dict(self._fitted_head())
        names = (
            schema.classes if self._fitted_head()["labelled"] else _cluster_names(len(head.classes))
        )
        return _state_tables(replace(split, labels=None), _predict(head, split), names)

    def _classifier(self, encoder: Encoder, data: SplitSource) -> StateClassifier:
        train = require(data, "train")
        return StateClassifier(encoder, self.window, shared_map).fit(train.series, train.labels)

    def _clusters(self, encoder: Encoder, data: SplitSource) -> StateClusters:
        count = self.clusters or len(data.schema.classes) or None
        return StateClusters(encoder, count, self.window, shared_map).fit(
            require(data, "train").series
        )


def _predict(head: StateClassifier | StateClusters, split: Split) -> list[np.ndarray]:
    return list(
        shared_map(lambda i: head.predict(split.series[i])[split.start(i) :], range(len(split)))
    )


def _scored_labels(split: Split) -> list[np.ndarray]:
    assert split.labels is not None
    return [labels[split.start(index) :] for index, labels in enumerate(split.labels)]


def _has_labels(split: Split) -> bool:
    return split.labels is not None and any((row >= 0).any() for row in _scored_labels(split))


def _joined(states: list[np.ndarray], split: Split) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate(states), np.concatenate(_scored_labels(split))


def _sample(split: Split) -> Split:
    """One long recording, or as many short ones as fit in the same number of steps."""
    count = max(1, _VALIDATION_STEPS // int(split.lengths().max()))
    sample = split.take(evenly(len(split), count))
    series = [v[sample.start(i) :][:_VALIDATION_STEPS] for i, v in enumerate(sample.series)]
    return Split(series, [labels[:_VALIDATION_STEPS] for labels in _scored_labels(sample)])


def _alternate_blocks(split: Split) -> tuple[Split, Split]:
    """Hold out the labels of every other tenth of each recording."""
    rows = _scored_labels(split)
    held = [np.arange(len(row)) * 10 // len(row) % 2 == 1 for row in rows]
    train, val = (
        Split(
            split.series,
            [np.where(mask == part, row, UNLABELLED) for row, mask in zip(rows, held, strict=True)],
        )
        for part in (False, True)
    )
    return train, val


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
