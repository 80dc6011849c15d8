"""Scoring classes, label sets and numbers: the answers, the paper's readout and a rich one."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from plants_lightning.data import Schema, Series, Split, SplitSource
from plants_lightning.data.sampling import stratified_folds
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder, RawValues
from plants_lightning.features.pooling import Pooler, SeriesPooling
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.storage.output_tables import OutputTable, class_names, series_keys
from plants_lightning.tasks import metrics, task_named
from plants_lightning.tasks.evaluation import (
    LEAST_VALIDATION_STEPS,
    VALIDATION_CASES,
    beginnings,
    validation_steps,
)
from plants_lightning.tasks.metrics import regression_scores
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.supervised.evaluate import (
    CLASS_ROWS,
    SupervisedEvaluation,
    add_confusion,
)
from plants_lightning.tasks.supervised.head import Answers, Baseline, output_names, padded
from plants_lightning.tasks.supervised.labels import labelled_series

from . import plots
from .baselines import network_alone, simple_baseline
from .head import SeriesAnswers, SeriesReadoutHead
from .metrics import label_aurocs, multilabel_scores
from .readouts import (
    MAX_CASES,
    Classifier,
    ClassifierKind,
    MultiLabelClassifier,
    PooledHead,
    Regressor,
)
from .tables import label_sets, with_label_sets

_FOLDS = 3


class PooledEvaluation(SupervisedEvaluation):
    """Beside the answers, scores the paper's readout under the plain names, and a rich one."""

    baseline = "raw values"
    heads = (SeriesAnswers, SeriesReadoutHead)
    pooling: SeriesPooling

    @abstractmethod
    def make_head(self, encoder: Encoder, rich: bool) -> PooledHead:
        """An unfitted head: ridge on rich pooling, or else the one that the settings name."""

    @abstractmethod
    def quick_predictions(
        self, encoder: Encoder, train: np.ndarray, labels: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        """Fit and predict cheaply enough to run during training.

        Args:
            encoder: The one that gave the features.
            train: (n, size) pooled features to fit on.
            labels: Their labels.
            rest: (m, size) pooled features to predict.
        """

    @abstractmethod
    def scores(self, predictions: np.ndarray, labels: np.ndarray, classes: int) -> dict[str, float]:
        """The task's metrics by name. `classes` is the number of classes."""

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        """Score the validation split, or without one cross-validate on the training split."""
        whole = require(data, "train", labelled=True)
        val = data.split("val")
        steps = validation_steps(len(whole))
        train = self._sample(whole, steps)
        pooler = Pooler(encoder, self.pooling, shared_map).fit(train.series)
        features = pooler(train.series)
        labels = np.asarray(train.labels)
        classes = len(data.schema.classes)
        if not val or not self.has_labels(val):
            return self._cross_validate(encoder, features, labels, classes)
        val = self._sample(val, steps)
        predictions = self.quick_predictions(encoder, features, labels, pooler(val.series))
        return self.scores(predictions, np.asarray(val.labels), classes)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        sample = self._sample(require(data, "train", labelled=True), LEAST_VALIDATION_STEPS)
        return self.validate(RawValues(sample.series), data)

    def new_head(self, encoder: Encoder, schema: Schema) -> SeriesAnswers:
        return SeriesAnswers(encoder, task_named(schema.task), output_names(schema), shared_map)

    def simple_baseline(self, outputs: int, train: Split, series: Series) -> Baseline:
        return simple_baseline(self.label_kind, outputs, train, series, shared_map)

    def network_alone(self, network: TunedNetwork, train: Split, series: Series) -> Baseline:
        return network_alone(network, self.label_kind, series, shared_map)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        if self.takes_fine_tuning:
            return super().fit_head(encoder, data)
        train = self._labelled(require(data, "train", labelled=True), MAX_CASES)
        readout = self.make_head(encoder, rich=True).fit(train.series, train.labels)
        return SeriesReadoutHead(readout, data.schema).state_dict()

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        return SeriesAnswers.tabulate(self.label_kind, answers)

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        readout = self.make_head(encoder, rich=True).load_state_dict(self._fitted_head())
        return SeriesReadoutHead(readout, schema).tables(split)

    def readouts(
        self, encoder: Encoder, untrained: Encoder | None, data: SplitSource
    ) -> Iterator[tuple[str, Any, np.ndarray]]:
        """Fit both readouts, for the model and for each control.

        Yields:
            A prefix for the metric names, a fitted head, and its (n, size) test features.

        Raises:
            InputError: If the training or the test split is absent or has no labels.
        """
        train = self._labelled(require(data, "train", labelled=True), MAX_CASES)
        test = require(data, "test", labelled=True)
        labels = np.asarray(train.labels)
        for prefix, source in {"": encoder, **self._control_encoders(untrained, train)}.items():
            plain_head = self.make_head(source, rich=False)
            rich_head = self.make_head(source, rich=True)
            pooler = rich_head.pooler.fit(train.series)
            rich_train = pooler(train.series)
            rich_test = pooler(test.series)
            # Rich pooling holds the other poolings, so one pass serves both readouts.
            plain_train = pooler.part(rich_train, self.pooling)
            plain_test = pooler.part(rich_test, self.pooling)
            yield prefix, plain_head.fit_features(plain_train, labels), plain_test
            yield f"{prefix}rich_", rich_head.fit_features(rich_train, labels), rich_test

    def _cross_validate(
        self, encoder: Encoder, features: np.ndarray, labels: np.ndarray, classes: int
    ) -> dict[str, float]:
        # Label sets and targets cannot be stratified, so their cases simply alternate.
        strata = labels if labels.ndim == 1 else np.arange(len(labels)) % 2
        folds = stratified_folds(strata, _FOLDS)
        if not folds:
            return {}
        predictions = [
            self.quick_predictions(encoder, features[train], labels[train], features[rest])
            for train, rest in folds
        ]
        truth = [labels[rest] for _, rest in folds]
        return self.scores(np.concatenate(predictions), np.concatenate(truth), classes)

    def _labelled(self, split: Split, most: int) -> Split:
        """At most `most` of the series that have a label."""
        chosen = labelled_series(split, self.label_kind, most)
        if not len(chosen):
            raise InputError("No series of the training split has a label.")
        return split.take(chosen)

    def _sample(self, split: Split, steps: int) -> Split:
        return beginnings(self._labelled(split, VALIDATION_CASES), steps)


class ClassificationEvaluation(PooledEvaluation):
    """One class for each series."""

    task = "classification"
    answer_rows: ClassVar[dict[str, str]] = CLASS_ROWS

    def __init__(
        self, classifier: ClassifierKind = "svm", pooling: SeriesPooling = "max", **kwargs: Any
    ) -> None:
        """Choose the readout behind `accuracy`. The other arguments are those of `Probe`.

        Args:
            classifier: Behind `accuracy`: the paper's RBF SVM, ridge or the nearest neighbour.
            pooling: Behind `accuracy`: how a series' embeddings become one vector.
        """
        super().__init__(**kwargs)
        self.classifier = classifier
        self.pooling = pooling
        self.rows = {
            "accuracy": f"{pooling} pooling, {classifier}",
            "rich_accuracy": "rich pooling, ridge",
        }

    def make_head(self, encoder: Encoder, rich: bool) -> Classifier:
        if rich:
            return Classifier(encoder, mapper=shared_map)
        return Classifier(encoder, self.classifier, self.pooling, shared_map)

    def quick_predictions(
        self, encoder: Encoder, train: np.ndarray, labels: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        head = self.make_head(encoder, rich=False).fit_features(train, labels, tune=False)
        return head.predict_features(rest)

    def scores(self, predictions: np.ndarray, labels: np.ndarray, classes: int) -> dict[str, float]:
        return {"accuracy": metrics.accuracy(predictions, labels, classes)}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score the answers and both readouts, list the predictions and plot the embeddings."""
        test = require(data, "test", labelled=True)
        classes = data.schema.classes
        truth = np.asarray(test.labels)
        report = Report()
        table = series_keys(test) | {"label": class_names(truth, classes)}
        for prefix, head, features in self.readouts(encoder, untrained, data):
            predictions = head.predict_features(features)
            report.add(prefix, self.scores(predictions, truth, len(classes)))
            if prefix in ("", "rich_"):
                table[f"{prefix}prediction"] = class_names(predictions, classes)
            if not prefix:
                report.figures["embeddings"] = partial(plots.embeddings, features, truth, classes)
        report.tables["predictions"] = [table]
        if ours := self.test_answers(report, encoder, untrained, data).get(""):
            add_confusion(report, ours.predictions, np.asarray(ours.split.labels), ours.names)
        return report

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        probabilities = padded(answers.values, answers.names)
        truth = np.asarray(answers.split.labels)
        return metrics.class_scores(answers.predictions, probabilities, truth)


class MultiLabelEvaluation(PooledEvaluation):
    """A set of labels for each series, such as ECG statements."""

    task = "multilabel"
    answer_rows: ClassVar[dict[str, str]] = {
        "auroc": "macro",
        "f1": "micro",
        "macro_f1": "",
        "accuracy": "exact match",
    }

    def __init__(
        self,
        classifier: Literal["svm", "linear"] = "svm",
        pooling: SeriesPooling = "max",
        **kwargs: Any,
    ) -> None:
        """Choose the readout behind the plain names. The other arguments are those of `Probe`.

        Args:
            classifier: At test time: the paper's one-vs-rest RBF SVM, or ridge.
            pooling: How a series' embeddings become one vector.
        """
        super().__init__(**kwargs)
        self.classifier = classifier
        self.pooling = pooling
        self.rows = {}
        for prefix, meaning in (("", f"{pooling} pooling"), ("rich_", "rich pooling")):
            for name in ("auroc", "f1", "accuracy"):
                self.rows[prefix + name] = meaning

    def make_head(self, encoder: Encoder, rich: bool) -> MultiLabelClassifier:
        if rich:
            return MultiLabelClassifier(encoder, mapper=shared_map)
        return MultiLabelClassifier(encoder, self.classifier, self.pooling, shared_map)

    def quick_predictions(
        self, encoder: Encoder, train: np.ndarray, labels: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        head = MultiLabelClassifier(encoder, "linear").fit_features(train, labels)
        return head.feature_probabilities(rest)

    def scores(self, predictions: np.ndarray, labels: np.ndarray, classes: int) -> dict[str, float]:
        known = (labels >= 0).all(axis=1)
        return multilabel_scores(predictions[known], labels[known])

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score the answers and both readouts, list the probabilities and each class's AUROC."""
        test = require(data, "test", labelled=True)
        classes = data.schema.classes
        truth = np.asarray(test.labels).astype(np.int64)
        report = Report()
        aurocs = {}
        known = (truth >= 0).all(axis=1)
        for prefix, head, features in self.readouts(encoder, untrained, data):
            probabilities = head.feature_probabilities(features)
            report.add(prefix, self.scores(probabilities, truth, len(classes)))
            aurocs[f"{prefix}auroc"] = label_aurocs(probabilities[known], truth[known])
            if prefix in ("", "rich_"):
                keys = series_keys(test) | {"labels": label_sets(truth == 1, classes)}
                report.tables[f"{prefix}predictions"] = [
                    with_label_sets(keys, probabilities, classes)
                ]
        of_answers = {}
        for prefix, answers in self.test_answers(report, encoder, untrained, data).items():
            order = [answers.names.index(name) for name in classes]
            probabilities = padded(answers.values, answers.names)[:, order]
            of_answers[f"{prefix}auroc"] = label_aurocs(probabilities[known], truth[known])
            aurocs[f"{prefix}answer_auroc"] = of_answers[f"{prefix}auroc"]
        cases = truth[known].sum(axis=0)
        report.tables["auroc_by_class"] = [{"class": classes, "cases": cases, **aurocs}]
        drawn = of_answers or aurocs  # a plain head has only the readouts
        report.figures["auroc_by_class"] = partial(plots.aurocs_by_class, drawn, classes, cases)
        scored = int((~np.isnan(aurocs["auroc"])).sum())
        report.metrics["scored_classes"] = scored
        if scored < len(classes):
            report.notes.append(
                f"AUROC averages {scored} of {len(classes)} classes; no test case has the others, "
                "or all do."
            )
        return report

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        probabilities = padded(answers.values, answers.names)
        return self.scores(probabilities, np.asarray(answers.split.labels), len(answers.names))


class RegressionEvaluation(PooledEvaluation):
    """One number, or several, for each series."""

    task = "regression"
    answer_rows: ClassVar[dict[str, str]] = {
        "rmse": "",
        "mae": "",
        "r2": "0 for the test mean, 1 at best",
    }

    def __init__(self, pooling: SeriesPooling = "max", **kwargs: Any) -> None:
        """Choose the readout behind the plain names. The other arguments are those of `Probe`.

        Args:
            pooling: How a series' embeddings become one vector.
        """
        super().__init__(**kwargs)
        self.pooling = pooling
        meaning = f"{pooling} pooling, ridge"
        self.rows = {"rmse": meaning, "r2": meaning, "rich_rmse": "rich pooling, ridge"}

    def make_head(self, encoder: Encoder, rich: bool) -> Regressor:
        return Regressor(encoder, "rich" if rich else self.pooling, shared_map)

    def quick_predictions(
        self, encoder: Encoder, train: np.ndarray, labels: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        head = self.make_head(encoder, rich=False).fit_features(train, labels)
        return head.predict_features(rest)

    def scores(self, predictions: np.ndarray, labels: np.ndarray, classes: int) -> dict[str, float]:
        return regression_scores(predictions, labels)

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score the answers and both readouts, and plot each answer against its target."""
        truth = np.asarray(require(data, "test", labelled=True).labels)
        report = Report()
        for prefix, head, features in self.readouts(encoder, untrained, data):
            report.add(prefix, regression_scores(head.predict_features(features), truth))
        if ours := self.test_answers(report, encoder, untrained, data).get(""):
            truth, names = _known_to_head(ours), ours.names[: ours.values.shape[1]]
            report.figures["answers"] = partial(plots.regression, ours.values, truth, names)
            report.tables["scores_by_target"] = [_scores_by_target(ours.values, truth, names)]
        return report

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        return regression_scores(answers.values, _known_to_head(answers))


def _known_to_head(answers: Answers) -> np.ndarray:
    return np.asarray(answers.split.labels)[:, : answers.values.shape[1]]


def _scores_by_target(values: np.ndarray, truth: np.ndarray, names: tuple[str, ...]) -> OutputTable:
    scores = [
        regression_scores(values[:, [column]], truth[:, [column]]) for column in range(len(names))
    ]
    columns = {key: [row.get(key, np.nan) for row in scores] for key in ("rmse", "mae", "r2")}
    return {"target": names, "cases": (~np.isnan(truth)).sum(axis=0), **columns}
