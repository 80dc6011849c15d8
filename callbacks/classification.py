"""The probe for one class a series."""

from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Classifier, Encoder, metrics
from plants_lightning.heads.classification import ClassifierKind
from plants_lightning.heads.features import SeriesPooling
from plants_lightning.storage.output_tables import OutputTable, class_names, series_keys

from . import plots
from .class_answers import CLASS_ROWS, add_confusion, probability_columns
from .labelled import Answers, padded
from .pooled import PooledProbe
from .probe import require
from .report import Report


class ClassificationProbe(PooledProbe):
    """Logs `val/accuracy` during training, and then `test/answer_accuracy` and others."""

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

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """A row for each series, with its class and the probability of each."""
        table = series_keys(answers.split)
        table["prediction"] = class_names(answers.predictions, answers.names)
        if answers.split.labels is not None:
            table["label"] = class_names(np.asarray(answers.split.labels), answers.names)
        return [table | probability_columns(answers.values, answers.names)]

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        head = self.make_head(encoder, rich=True).load_state_dict(self._fitted_head())
        predictions = class_names(head.predict(split.series), schema.classes)
        return [series_keys(split) | {"prediction": predictions}]
