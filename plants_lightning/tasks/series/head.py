"""The best answer for each whole series: a class, a set of labels, or numbers."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch

from plants_lightning.data import Schema, Series, Split
from plants_lightning.data.channel_statistics import without_stray_readings
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper, rank
from plants_lightning.errors import InputError
from plants_lightning.features.differences import FirstDifferences
from plants_lightning.features.encoding import Encoder, embed
from plants_lightning.features.filter_bank import FilterBank
from plants_lightning.features.pooling import LevelPooler
from plants_lightning.inference.embedder import length_batches, steps_per_pass
from plants_lightning.linear.calibrated_ridge import (
    CalibratedRidge,
    ClassRidge,
    LabelSetRidge,
    TargetRidge,
)
from plants_lightning.linear.selection import choose
from plants_lightning.nn.tuned import SeriesNetwork, TunedNetwork
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import LabelKind, LabelSet, OneClass, Targets, TaskRecord, task_named
from plants_lightning.tasks.head import Head
from plants_lightning.tasks.supervised.head import AnswerHead, Answers, Tuned, output_names
from plants_lightning.tasks.supervised.labels import labelled_series

from .export import TracedAnswers
from .readouts import MAX_CASES, Classifier, MultiLabelClassifier, Regressor
from .tables import series_table

logger = logging.getLogger(__name__)
_MOST_CHECKED = 1000
_UNCALIBRATED = "The labels are too few to calibrate probabilities, which are drawn to even odds."
_FROZEN = "frozen features"
_JOINT = "frozen and fine-tuned features"
_BLEND = "frozen and fine-tuned features, and the fine-tuned network's own scores"
_RIDGES: dict[type[LabelKind], type[CalibratedRidge]] = {
    OneClass: ClassRidge,
    LabelSet: LabelSetRidge,
    Targets: TargetRidge,
}


@dataclass(frozen=True)
class _Check:
    """Labelled cases on which the candidates are compared, and each one's (n, outputs) scores."""

    what: str
    labels: np.ndarray
    frozen: np.ndarray
    joint: np.ndarray
    network: np.ndarray


class SeriesAnswers(AnswerHead):
    """A calibrated ridge on pooled features of several views of a series.

    The views come from the frozen encoder, on the values and on their changes, from a bank of
    random filters, and from a tuned network. That network's own scores are averaged in too.
    Either use of it is dropped if the answers are clearly better without.
    """

    network_class = SeriesNetwork
    saved_as = "series_answers"

    def __init__(
        self, encoder: Encoder, task: TaskRecord, names: tuple[str, ...], mapper: Mapper = map
    ) -> None:
        super().__init__(encoder, task, names, mapper)
        self.ridge = ridge_for(self.kind, len(names), mapper)
        self._changes = FirstDifferences(encoder)
        self._filters = FilterBank(self._changes.device)
        self._poolers: list[LevelPooler] = []

    @staticmethod
    def tabulate(kind: LabelKind, answers: Answers) -> Iterable[OutputTable]:
        return [series_table(kind, answers)]

    @takes_frames("series")
    def answer(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        values = self.ridge.values(self.scores(series))
        return self.ridge.decide(values), values

    def scores(self, series: Series) -> np.ndarray:
        """The (n, outputs) logits or targets of raw series."""
        scores = self.ridge.scores(self._features(series))
        if self.network is not None and self.network_share:
            own = network_scores(self.network, series, self.mapper)
            scores = self.ridge.blended(scores, own, self.network_share)
        return scores

    def exportable(self) -> tuple[TracedAnswers, dict[str, Any]]:
        if not self._poolers:
            raise InputError("This head is not fitted: call fit first.")
        levels = [pooler.levels for pooler in self._poolers]
        module = TracedAnswers(self, self.ridge, self._changes, self._filters, levels)
        return module.cpu().eval().requires_grad_(False), module.metadata

    def _fit(self, train: Split, val: Split | None, tuned: Tuned | None) -> None:
        chosen = labelled_series(train, self.kind, MAX_CASES)
        train = train.take(chosen)
        labels = np.asarray(train.labels)
        self.ridge.check(labels)
        train = replace(train, series=without_stray_readings(train.series))
        self._changes.fit(train.series)
        self._filters.fit(train.series)
        self._poolers = [pooler.fit(train.series) for pooler in self._new_poolers(None)]
        features = self._features(train.series)
        self.ridge.fit(features, labels, train.groups)
        caution = "" if self.ridge.is_calibrated else f" {_UNCALIBRATED}"
        self.summary = f"The answers use {_FROZEN}.{caution}"
        if tuned is None:
            return

        pooler = LevelPooler(tuned.network.backbone, self.mapper).fit(train.series)
        features = np.concatenate([features, pooler(train.series)], axis=1)
        joint = self.ridge.refitted(features, labels)
        if val:
            val = val.take(labelled_series(val, self.kind, _MOST_CHECKED))
            check = self._check_on_validation(val, joint, pooler, tuned.network)
        else:
            check = self._check_on_training(train, tuned.unseen[chosen], joint, tuned.network)
        kept = self._best_candidate(check)
        self.summary = f"The answers use {kept}, as checked on {check.what}.{caution}"
        if kept != _FROZEN:
            self.ridge, self.network = joint, tuned.network
            self._poolers.append(pooler)
        if kept == _BLEND:
            self.network_share = self.tuning.network_share
            self.ridge.calibrate_for_blend()

    def _best_candidate(self, check: _Check) -> str:
        scores = {
            _BLEND: self.ridge.blended(check.joint, check.network, self.tuning.network_share),
            _JOINT: check.joint,
            _FROZEN: check.frozen,
        }
        return choose({name: self.ridge.losses(scores[name], check.labels) for name in scores})

    def _check_on_validation(
        self, val: Split, joint: CalibratedRidge, pooler: LevelPooler, network: TunedNetwork
    ) -> _Check:
        frozen = self._features(val.series)
        return _Check(
            what=f"{len(val):,} validation series",
            labels=np.asarray(val.labels),
            frozen=self.ridge.scores(frozen),
            joint=joint.scores(np.concatenate([frozen, pooler(val.series)], axis=1)),
            network=network_scores(network, val.series, self.mapper),
        )

    def _check_on_training(
        self, train: Split, unseen: np.ndarray, joint: CalibratedRidge, network: TunedNetwork
    ) -> _Check:
        """On cases that the network has seen it is flattered, and loses only if it has failed."""
        rows = np.flatnonzero(unseen) if unseen.any() else np.arange(len(train))
        what = "series that fine-tuning did not see" if unseen.any() else "training series"
        return _Check(
            what=f"{len(rows):,} {what}",
            labels=np.asarray(train.labels)[rows],
            frozen=self.ridge.held_out[rows],
            joint=joint.held_out[rows],
            network=network_scores(network, train.take(rows).series, self.mapper),
        )

    def _new_poolers(self, network: TunedNetwork | None) -> list[LevelPooler]:
        encoders: list[Encoder] = [self.encoder, self._changes, self._filters]
        if network is not None:
            encoders.append(network.backbone)
        return [LevelPooler(encoder, self.mapper) for encoder in encoders]

    def _features(self, series: Series) -> np.ndarray:
        return np.concatenate([pooler(series) for pooler in self._poolers], axis=1)

    def _channel_scale(self) -> tuple[np.ndarray, np.ndarray]:
        return self._changes.mean, self._changes.deviation

    def _state(self) -> dict[str, Any]:
        return {
            "changes": self._changes.state_dict(),
            "filters": self._filters.state_dict(),
            "levels": [torch.from_numpy(pooler.levels) for pooler in self._poolers],
            "readout": self.ridge.state_dict(),
        }

    def _load(self, state: Mapping[str, Any]) -> None:
        self._changes.load_state_dict(state["changes"])
        self._filters.load_state_dict(state["filters"])
        self._poolers = self._new_poolers(self.network)
        for pooler, levels in zip(self._poolers, state["levels"], strict=True):
            pooler.levels = levels.cpu().numpy()
        self.ridge.load_state_dict(state["readout"])
        if not self.ridge.is_calibrated and rank() == 0:
            logger.warning(_UNCALIBRATED)


@dataclass
class SeriesReadoutHead(Head):
    """Answers from one readout: that of a probe's subclass, or of a checkpoint of format 1."""

    saved_as = "series_readout"
    readout: Any
    schema: Schema

    def tables(self, split: Split) -> Iterable[OutputTable]:
        kind = task_named(self.schema.task).labels
        assert kind is not None
        predict = self.readout.probabilities if isinstance(kind, LabelSet) else self.readout.predict
        predictions = predict(split.series)
        values = np.empty((len(split), 0)) if isinstance(kind, OneClass) else predictions
        names = output_names(self.schema)
        return [
            series_table(kind, Answers(replace(split, labels=None), names, predictions, values))
        ]

    def state_dict(self) -> dict[str, Any]:
        return self.readout.state_dict() | {"kind": self.saved_as}

    @classmethod
    def from_state(
        cls, encoder: Encoder, schema: Schema | None, state: Mapping[str, Any], mapper: Mapper
    ) -> Self:
        if schema is None:
            raise InputError("This head needs the names that its model has. Give that model.")
        readouts = {OneClass: Classifier, LabelSet: MultiLabelClassifier, Targets: Regressor}
        readout = readouts[type(task_named(schema.task).labels)]  # type: ignore[index]
        return cls(readout(encoder, mapper=mapper).load_state_dict(state), schema)


def network_scores(network: TunedNetwork, series: Series, mapper: Mapper = map) -> np.ndarray:
    """The (n, outputs) scores that a network gives raw series by its own output layer."""

    def work(batch: range) -> list[np.ndarray]:
        z, observed = embed(network.backbone, [series[index] for index in batch])
        return [network.series_scores(*row) for row in zip(z, observed, strict=True)]

    lengths = Split(series).lengths().tolist()
    batches = length_batches(lengths, steps_per_pass(network.backbone.device))
    return np.stack([row for rows in mapper(work, batches) for row in rows])


def ridge_for(kind: LabelKind, outputs: int, mapper: Mapper = map) -> CalibratedRidge:
    """An unfitted ridge for labels of this kind, or else an `InputError`."""
    for labels, ridge in _RIDGES.items():
        if isinstance(kind, labels):
            return ridge(outputs, mapper)
    raise InputError(f"No head is built in for labels of the kind {type(kind).__name__}.")
