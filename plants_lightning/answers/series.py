"""The best answer for each whole series: a class, a set of labels, or numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from plants_lightning.data import Series, Split
from plants_lightning.distributed import Mapper
from plants_lightning.heads.calibrated_ridge import CalibratedRidge, ridge_for
from plants_lightning.heads.changes import Changes
from plants_lightning.heads.choosing import choose
from plants_lightning.heads.classification import MAX_CASES
from plants_lightning.heads.features import Encoder, LevelPooler, embed
from plants_lightning.heads.filter_bank import FilterBank
from plants_lightning.inference.embedder import length_batches, steps_per_pass
from plants_lightning.nn.tuned import SeriesNetwork, TunedNetwork
from plants_lightning.tasks import TaskRecord

from .base import AnswerHead, Tuned
from .labelled import labelled_series

_MOST_CHECKED = 1000
_FROZEN = "frozen features"
_JOINT = "frozen and fine-tuned features"
_BLEND = "frozen and fine-tuned features, and the fine-tuned network's own scores"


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

    def __init__(
        self, encoder: Encoder, task: TaskRecord, names: tuple[str, ...], mapper: Mapper = map
    ) -> None:
        super().__init__(encoder, task, names, mapper)
        self.ridge = ridge_for(self.kind, len(names), mapper)
        self._changes = Changes(encoder)
        self._filters = FilterBank(self._changes.device)
        self._poolers: list[LevelPooler] = []

    def answer(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        scores = self.ridge.scores(self._features(series))
        if self.network is not None and self.network_share:
            own = network_scores(self.network, series, self.mapper)
            scores = self.ridge.blended(scores, own, self.network_share)
        values = self.ridge.values(scores)
        return self.ridge.decide(values), values

    def _fit(self, train: Split, val: Split | None, tuned: Tuned | None) -> None:
        chosen = labelled_series(train, self.kind, MAX_CASES)
        train = train.take(chosen)
        labels = np.asarray(train.labels)
        self.ridge.check(labels)
        self._changes.fit(train.series)
        self._filters.fit(train.series)
        self._poolers = [pooler.fit(train.series) for pooler in self._new_poolers(None)]
        features = self._features(train.series)
        self.ridge.fit(features, labels)
        self.summary = f"The answers use {_FROZEN}."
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
        self.summary = f"The answers use {kept}, as checked on {check.what}."
        if kept != _FROZEN:
            self.ridge, self.network = joint, tuned.network
            self._poolers.append(pooler)
        if kept == _BLEND:
            self.network_share = self.tuning.network_share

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


def network_scores(network: TunedNetwork, series: Series, mapper: Mapper = map) -> np.ndarray:
    """The (n, outputs) scores that a network gives raw series by its own output layer."""

    def work(batch: range) -> list[np.ndarray]:
        z, observed = embed(network.backbone, [series[index] for index in batch])
        return [network.series_scores(*row) for row in zip(z, observed, strict=True)]

    lengths = Split(series).lengths().tolist()
    batches = length_batches(lengths, steps_per_pass(network.backbone.device))
    return np.stack([row for rows in mapper(work, batches) for row in rows])
