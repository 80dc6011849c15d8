"""What the probes with one prediction for each series share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from plants_lightning.answers.labelled import labelled_series
from plants_lightning.data import Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.heads import Encoder
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.classification import MAX_CASES, PooledHead, stratified_folds
from plants_lightning.heads.features import Pooler, SeriesPooling, observed_rows

from .labelled import LabelledProbe
from .probe import require

VALIDATION_CASES = 500
_VALIDATION_STEPS = 100_000
_LEAST_STEPS = 256
_FOLDS = 3


class PooledProbe(LabelledProbe):
    """Beside the answers, scores the paper's readout under the plain names, and a rich one."""

    baseline = "raw values"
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
        sample = self._sample(require(data, "train", labelled=True), _LEAST_STEPS)
        return self.validate(RawValues(sample.series), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        if self.takes_fine_tuning:
            return super().fit_head(encoder, data)
        train = self._labelled(require(data, "train", labelled=True), MAX_CASES)
        return self.make_head(encoder, rich=True).fit(train.series, train.labels).state_dict()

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
        baseline = RawValues(train.series) if self.controls else None
        for prefix, source in (("", encoder), ("untrained_", untrained), ("baseline_", baseline)):
            if source is None:
                continue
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
        predictions = []
        truth = []
        for train, rest in folds:
            predictions.append(
                self.quick_predictions(encoder, features[train], labels[train], features[rest])
            )
            truth.append(labels[rest])
        return self.scores(np.concatenate(predictions), np.concatenate(truth), classes)

    def _labelled(self, split: Split, most: int) -> Split:
        """At most `most` of the series that have a label."""
        chosen = labelled_series(split, self._kind, most)
        if not len(chosen):
            raise InputError("No series of the training split has a label.")
        return split.take(chosen)

    def _sample(self, split: Split, steps: int) -> Split:
        return beginnings(self._labelled(split, VALIDATION_CASES), steps)


def validation_steps(cases: int) -> int:
    """How many steps of each series a probe reads during training, of this many series."""
    return max(_LEAST_STEPS, _VALIDATION_STEPS // min(cases, VALIDATION_CASES))


def beginnings(split: Split, steps: int) -> Split:
    """Few enough timesteps to encode during training: long series give their start alone."""
    starts = []
    for values in split.series:
        first_observed = observed_rows(values).argmax()
        starts.append(values[first_observed : first_observed + steps].copy())
    return Split(starts, split.labels)
