"""What the two probes with one prediction for each series share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from plants_lightning.data import Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.classification import MAX_CASES, PooledHead, stratified_folds, subsample
from plants_lightning.heads.features import Pooler, SeriesPooling, observed_rows

from .probe import Probe, require

_VALIDATION_CASES = 500
_VALIDATION_STEPS = 100_000
_LEAST_STEPS = 256
_FOLDS = 3


class PooledProbe(Probe):
    """Scores the paper's readout under the plain names and ours under `rich_`."""

    baseline = "raw values"
    pooling: SeriesPooling

    @abstractmethod
    def make_head(self, encoder: Encoder, rich: bool) -> PooledHead: ...

    @abstractmethod
    def quick_predictions(
        self, encoder: Encoder, train: np.ndarray, labels: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        """From pooled features, cheaply enough to run during training."""

    @abstractmethod
    def scores(
        self, predictions: np.ndarray, labels: np.ndarray, classes: int
    ) -> dict[str, float]: ...

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        """On the validation split, or without one by cross-validation on the training split."""
        whole, val = require(data, "train", labelled=True), data.split("val")
        steps = max(_LEAST_STEPS, _VALIDATION_STEPS // min(len(whole), _VALIDATION_CASES))
        train = _sample(whole, steps)
        pooler = Pooler(encoder, self.pooling, shared_map).fit(train.series)
        features, labels = pooler(train.series), np.asarray(train.labels)
        if val and val.labels is not None:
            val = _sample(val, steps)
            predictions = [self.quick_predictions(encoder, features, labels, pooler(val.series))]
            truth = np.asarray(val.labels)
        else:
            strata = labels if labels.ndim == 1 else np.arange(len(labels)) % 2
            if not (folds := stratified_folds(strata, _FOLDS)):
                return {}
            predictions = [
                self.quick_predictions(encoder, features[a], labels[a], features[b])
                for a, b in folds
            ]
            truth = np.concatenate([labels[b] for _, b in folds])
        return self.scores(np.concatenate(predictions), truth, len(data.schema.classes))

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return self.validate(
            RawValues(_sample(require(data, "train", labelled=True), _LEAST_STEPS).series), data
        )

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        train = _labelled(require(data, "train", labelled=True), MAX_CASES)
        return self.make_head(encoder, rich=True).fit(train.series, train.labels).state_dict()

    def readouts(
        self, encoder: Encoder, untrained: Encoder | None, data: SplitSource
    ) -> Iterator[tuple[str, Any, np.ndarray]]:
        """For the model and each control: a metric prefix, a fitted head and its test features."""
        train = _labelled(require(data, "train", labelled=True), MAX_CASES)
        test, labels = require(data, "test", labelled=True), np.asarray(train.labels)
        baseline = RawValues(train.series) if self.controls else None
        for prefix, source in (("", encoder), ("untrained_", untrained), ("baseline_", baseline)):
            if source is None:
                continue
            plain, rich = (self.make_head(source, rich) for rich in (False, True))
            pooler = rich.pooler.fit(train.series)
            features = [pooler(split.series) for split in (train, test)]
            # Rich pooling holds the other poolings, so one pass serves both readouts.
            part = [pooler.part(values, self.pooling) for values in features]
            yield prefix, plain.fit_features(part[0], labels), part[1]
            yield f"{prefix}rich_", rich.fit_features(features[0], labels), features[1]


def _labelled(split: Split, most: int) -> Split:
    labels = np.asarray(split.labels)
    known = np.flatnonzero((labels >= 0).reshape(len(labels), -1).all(axis=1))
    return split.take(known[subsample(labels[known], most)])


def _sample(split: Split, steps: int) -> Split:
    """Few enough timesteps to encode during training: long series give their start alone."""
    sample = _labelled(split, _VALIDATION_CASES)
    starts = [values[observed_rows(values).argmax() :][:steps].copy() for values in sample.series]
    return Split(starts, sample.labels)
