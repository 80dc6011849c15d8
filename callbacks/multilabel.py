"""The probe for label sets, such as ECG statements."""

from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder, MultiLabelClassifier, metrics
from plants_lightning.heads.features import SeriesPooling
from plants_lightning.heads.multilabel import THRESHOLD
from plants_lightning.storage.output_tables import OutputTable, beside, series_keys

from . import plots
from .labelled import Answers, padded
from .pooled import PooledProbe
from .probe import require
from .report import Report


class MultiLabelProbe(PooledProbe):
    """Logs macro `auroc`, micro `f1` and exact-match `accuracy`; linear during training."""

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
        return metrics.multilabel_scores(predictions[known], labels[known])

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
            aurocs[f"{prefix}auroc"] = metrics.label_aurocs(probabilities[known], truth[known])
            if prefix in ("", "rich_"):
                keys = series_keys(test) | {"labels": _label_sets(truth == 1, classes)}
                report.tables[f"{prefix}predictions"] = [_table(keys, probabilities, classes)]
        for prefix, answers in self.test_answers(report, encoder, untrained, data).items():
            order = [answers.names.index(name) for name in classes]
            probabilities = padded(answers.values, answers.names)[:, order]
            aurocs[f"{prefix}answer_auroc"] = metrics.label_aurocs(
                probabilities[known], truth[known]
            )
        cases = truth[known].sum(axis=0)
        report.tables["auroc_by_class"] = [{"class": classes, "cases": cases, **aurocs}]
        report.figures["auroc_by_class"] = partial(plots.label_aurocs, aurocs, classes, cases)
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

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """A row for each series, with its predicted labels and each class's probability."""
        keys = series_keys(answers.split)
        if answers.split.labels is not None:
            keys["labels"] = _label_sets(np.asarray(answers.split.labels) == 1, answers.names)
        return [_table(keys, answers.values, answers.names[: answers.values.shape[1]])]

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        head = self.make_head(encoder, rich=True).load_state_dict(self._fitted_head())
        return [_table(series_keys(split), head.probabilities(split.series), schema.classes)]


def _label_sets(present: np.ndarray, classes: tuple[str, ...]) -> list[str]:
    return [";".join(classes[index] for index in np.flatnonzero(row)) for row in present]


def _table(keys: OutputTable, probabilities: np.ndarray, classes: tuple[str, ...]) -> OutputTable:
    predicted = {"prediction": _label_sets(probabilities >= THRESHOLD, classes)}
    return beside({**keys, **predicted}, classes, probabilities.T)
