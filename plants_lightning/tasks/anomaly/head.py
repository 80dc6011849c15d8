"""The heads that give alarms. Each keeps what is normal for the training series, by their ids."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch

from plants_lightning.data import Split
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.head import SchemaHead

from .detector import MOST_NORMAL_STEPS, EventDetector
from .readouts import AnomalyDetector, AnomalyScore, raise_alarms
from .tables import alarm_table, step_table

logger = logging.getLogger(__name__)
_STEPS_FOR_THE_RATE = 2000
_MOST_SAVED_VALUES = 20_000_000
_MOST_SAVED_DETECTORS = 50


@dataclass
class AlarmHead(SchemaHead):
    """A row for each step, with its score and its event. Each event raises one alarm."""

    saved_as = "alarms"
    false_alarm_rate: float
    causal: bool

    def __post_init__(self) -> None:
        self._latest: tuple[Any, EventDetector] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}  # a detector holds closures

    def fit(self, train: Split) -> Self:
        """Keep the normal values themselves. Separately prepared series keep nothing."""
        self._normal: dict[str, Any] = {}
        if self.schema.preparation != "none":
            return self
        steps = np.minimum(train.lengths(), MOST_NORMAL_STEPS).sum()
        if steps * len(self.schema.channels) > _MOST_SAVED_VALUES:
            logger.warning(
                "The normal data is too large to keep in the checkpoint. Give predict files "
                "that start with normal steps, and their number in --data.normal_steps."
            )
            return self
        for index, values in enumerate(train.series):
            self._normal[train.name(index)] = torch.tensor(values[-MOST_NORMAL_STEPS:])
        return self

    def tables(self, split: Split) -> Iterable[OutputTable]:
        unflagged = replace(split, labels=None)
        normal = [self._normal_values(split, index) for index in range(len(split))]
        for note in rate_notes(map(len, normal)):
            logger.warning(note)

        def answer(index: int) -> OutputTable:
            values = split.series[index]
            found = self._detector(normal[index], split.name(index)).detect(values)
            return step_table(unflagged, index, slice(0, len(values)), found, self.schema.channels)

        return self.mapper(answer, range(len(split)))

    def _detector(self, normal: Any, name: str) -> EventDetector:
        """The latest is kept, since a program that watches one series asks again and again."""
        if self._latest is None or self._latest[0] is not normal:
            detector = EventDetector(self.encoder, self.false_alarm_rate, self.causal)
            self._latest = normal, detector.fit(normal, name)
        return self._latest[1]

    def _normal_values(self, split: Split, index: int) -> Any:
        stored = _stored_for(split, index, self._normal)
        return split.series[index][: _own_normal_steps(split, index)] if stored is None else stored

    def _state(self) -> dict[str, Any]:
        return {"normal": self._normal}

    def _load(self, state: Mapping[str, Any]) -> None:
        self._normal = state["normal"]


class AnomalyReadoutHead(SchemaHead):
    """A row for each step, with an `AnomalyDetector`'s score and whether it raises an alarm."""

    saved_as = "anomaly_readout"

    def fit(self, train: Split, score: AnomalyScore) -> Self:
        """Keep a detector for each series, unless they are many or separately prepared."""
        self._score, self._normal = score, {}
        if self.schema.preparation == "none" and len(train) <= _MOST_SAVED_DETECTORS:
            detector = AnomalyDetector(self.encoder, score)
            indices = range(len(train))
            states = self.mapper(lambda i: detector.fit(train.series[i]).state_dict(), indices)
            self._normal = dict(zip(map(train.name, indices), states, strict=True))
        return self

    def tables(self, split: Split) -> Iterable[OutputTable]:
        unflagged = replace(split, labels=None)

        def answer(index: int) -> OutputTable:
            values, name = split.series[index], split.name(index)
            detector = AnomalyDetector(self.encoder, self._score, self.schema.delay)
            if state := _stored_for(split, index, self._normal):
                scores = detector.load_state_dict(state).score(values)
            else:
                scores = detector.fit_score(values, _own_normal_steps(split, index), name)
            alarms = raise_alarms(scores, detector.threshold, detector.delay)
            return alarm_table(unflagged, index, slice(0, len(values)), scores, alarms)

        return self.mapper(answer, range(len(split)))

    def _state(self) -> dict[str, Any]:
        return {"score": self._score, "normal": self._normal}

    def _load(self, state: Mapping[str, Any]) -> None:
        self._score, self._normal = state["score"], state["normal"]


def rate_notes(normal_lengths: Iterable[int]) -> list[str]:
    """A sentence of caution, if the normal data is too short to set a false-alarm rate by."""
    if (shortest := min(normal_lengths)) >= _STEPS_FOR_THE_RATE:
        return []
    return [
        f"With as few as {shortest:,} normal steps, false alarms can be several times the rate "
        f"that was set. Give {_STEPS_FOR_THE_RATE:,} or more if you can."
    ]


def _stored_for(split: Split, index: int, stored: Mapping[str, Any]) -> Any:
    """What training kept of one series of new data; None if its own first steps are to serve."""
    if split.normal_steps is not None:
        return None
    if len(stored) == 1 and len(split) == 1:  # they belong together, whatever their names
        return next(iter(stored.values()))
    return stored.get(split.name(index))


def _own_normal_steps(split: Split, index: int) -> int:
    if split.normal_steps is not None:
        return split.normal_steps[index]
    logger.info(
        "Nothing is stored of series %r, so its first half counts as normal. To say otherwise, "
        "give --data.normal_steps.",
        split.name(index),
    )
    return len(split.series[index]) // 2
