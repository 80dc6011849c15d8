"""The head that gives each step its targets, with an interval around each."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from lightning_utilities import apply_to_collection

from plants_lightning.data import Split
from plants_lightning.data.channel_statistics import channel_statistics, without_stray_readings
from plants_lightning.data.sampling import sample_indices
from plants_lightning.data.steps import observed_rows
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import each_causal_embedding
from plants_lightning.inference.embedder import length_batches
from plants_lightning.linear.calibrated_ridge import Z_SCORE_CLIP
from plants_lightning.storage.output_tables import (
    OutputTable,
    beside,
    prediction_columns,
    step_keys,
)
from plants_lightning.tasks import StepTargets
from plants_lightning.tasks.head import SchemaHead
from plants_lightning.tasks.supervised.folds import fold_numbers, whole_units

from .boosting import BoostedTrees
from .history import History
from .record import ENOUGH_SERIES
from .stack import Stack, linear, ridges_by_fold

_FOLDS = 4
_BATCH_STEPS = 4096
_LEAST_LABELS = 8
_MOST_ROWS, _MOST_ROW_CHANNELS = 20_000, 1_000_000


@dataclass(frozen=True)
class _Lessons:
    """The labelled steps that one target is learned from.

    Attributes:
        steps: By the index of a series, those of its steps.
        folds: The same for the fold of each.
        y: (rows,), their targets end to end.
    """

    steps: dict[int, np.ndarray]
    folds: dict[int, np.ndarray]
    y: np.ndarray


@dataclass
class StepRegressionHead(SchemaHead):
    """Ridges on each step's values, its rhythm and its embedding give rough estimates of a target.

    A `Stack` then reads the `History` of those estimates, and that of the channels.
    """

    saved_as = "step_targets"
    coverage: float

    def fit(self, train: Split, causal: bool = True) -> Self:
        """Learn from the steps whose targets are known. An `InputError` if they are too few."""
        train = self._prepare(train, causal)
        targets = range(len(self.schema.target_names))
        self._targets = [self._fit_target(train, self._lessons(train, t)) for t in targets]
        return self

    def values(self, split: Split) -> Iterable[np.ndarray]:
        """For each series, (3, time, targets): the predictions, and their two bounds."""

        def of_series(index: int, x: np.ndarray, inputs: list[np.ndarray]) -> np.ndarray:
            steps, found = np.arange(len(x)), []
            of_channels = self._history.of_channels(x, steps)
            for target in self._targets:
                estimates = _estimates(x, inputs, target["ridges"])
                features = np.hstack([self._history.of_estimates(estimates, steps), of_channels])
                mean, deviation, floor = target["scale"]
                predicted = target["stack"].predict(features, self.coverage)
                found.append((mean + deviation * predicted).clip(floor))
            return np.stack(found, axis=-1)

        return self._map_read(of_series, split, range(len(split)))

    def tables(self, split: Split) -> Iterable[OutputTable]:
        return step_tables(
            replace(split, labels=None), self.values(split), self.schema.target_names
        )

    def boosting_alone(self, train: Split, test: Split, causal: bool) -> list[np.ndarray]:
        """The baseline's (time, targets) for each series: trees on the channels' `History`."""
        train = self._prepare(train, causal)

        def features(split: Split, index: int, steps: np.ndarray) -> np.ndarray:
            return self._history.of_channels(self._standardised(split.series[index]), steps)

        trees = []
        for target in range(len(self.schema.target_names)):
            lessons = self._lessons(train, target)
            x = np.vstack([features(train, *each) for each in lessons.steps.items()])
            trees.append(BoostedTrees.fit(x, lessons.y))
        rows = (features(test, i, np.arange(length)) for i, length in enumerate(test.lengths()))
        return [np.column_stack([each.predict(x) for each in trees]) for x in rows]

    def _prepare(self, train: Split, causal: bool) -> Split:
        """Settle the scale and the features, and give the split without its stray readings."""
        train = replace(train, series=without_stray_readings(train.series))
        self._mean, self._deviation = channel_statistics(train.series)
        from_start = len(whole_units(train, StepTargets())) >= ENOUGH_SERIES
        self._history = History(from_start, causal)
        return train

    def _lessons(self, train: Split, target: int) -> _Lessons:
        assert train.labels is not None
        labels = [np.asarray(each)[:, target] for each in train.labels]
        split = replace(train, labels=labels)
        if len(whole_units(split, StepTargets())) < ENOUGH_SERIES:
            split = replace(split, groups=None)
        folds = fold_numbers(split, StepTargets(), _FOLDS, ENOUGH_SERIES)
        known = np.flatnonzero(np.concatenate(folds) >= 0)
        if len(known) < _LEAST_LABELS:
            raise InputError(
                f"The target {self.schema.target_names[target]!r} is known at {len(known)} "
                f"training steps, and needs {_LEAST_LABELS}."
            )
        most = min(_MOST_ROWS, _MOST_ROW_CHANNELS // len(self._mean))
        known = known[sample_indices(len(known), most)]
        starts = np.cumsum([0, *train.lengths()])
        parts = np.split(known, np.searchsorted(known, starts[1:-1]))
        steps = {index: part - starts[index] for index, part in enumerate(parts) if len(part)}
        chosen = {index: folds[index][at] for index, at in steps.items()}
        return _Lessons(steps, chosen, np.concatenate(labels)[known])

    def _fit_target(self, train: Split, lessons: _Lessons) -> dict[str, Any]:
        mean, deviation = float(lessons.y.mean()), float(lessons.y.std()) or 1.0
        y, series = (lessons.y - mean) / deviation, list(lessons.steps)
        names, folds = np.unique(np.concatenate(list(lessons.folds.values())), return_inverse=True)

        def inputs_at_labels(index: int, _: Any, inputs: list[np.ndarray]) -> list[np.ndarray]:
            return [each[lessons.steps[index]] for each in inputs]

        kinds = zip(*self._map_read(inputs_at_labels, train, series), strict=True)
        ridges = [ridges_by_fold(np.vstack(rows), y, folds) for rows in kinds]

        def features(index: int, x: np.ndarray, inputs: list[np.ndarray]) -> tuple[Any, Any]:
            """A step's estimates come from ridges that did not learn from its fold."""
            steps = lessons.steps[index]
            own, found = np.searchsorted(names, lessons.folds[index]), 0.0
            for fold in np.unique(own):
                estimates = _estimates(x, inputs, [each[fold] for each in ridges])
                found += (own == fold)[:, None] * self._history.of_estimates(estimates, steps)
            return np.asarray(found), self._history.of_channels(x, steps)

        rows = self._map_read(features, train, series)
        of_estimates, of_channels = map(np.vstack, zip(*rows, strict=True))
        stack = Stack.fit(np.hstack([of_estimates, of_channels]), y, folds, of_estimates.shape[1])
        scale = [mean, deviation, 0.0 if lessons.y.min() >= 0 else -np.inf]
        return {"ridges": [each[-1] for each in ridges], "stack": stack, "scale": scale}

    def _standardised(self, values: np.ndarray) -> np.ndarray:
        return np.clip((values - self._mean) / self._deviation, -Z_SCORE_CLIP, Z_SCORE_CLIP)

    def _map_read(self, work: Callable[..., Any], split: Split, indices: Any) -> Iterator[Any]:
        """`work` on each index, its standardised values, and the inputs of each estimate."""

        def of_batch(batch: range) -> list[Any]:
            chosen, found = indices[batch.start : batch.stop], []
            series = [split.series[index] for index in chosen]
            embeddings = each_causal_embedding(self.encoder, series)
            for index, values, z in zip(chosen, series, embeddings, strict=True):
                x = self._standardised(values)
                found.append(work(index, x, [self._history.present(x), self._history.rhythm(x), z]))
            return found

        batches = length_batches(split.lengths()[indices].tolist(), _BATCH_STEPS)
        return chain.from_iterable(self.mapper(of_batch, batches))

    def _state(self) -> dict[str, Any]:
        state = {
            "scaler": [self._mean, self._deviation],
            "history": asdict(self._history),
            "targets": [each | {"stack": asdict(each["stack"])} for each in self._targets],
        }
        return apply_to_collection(state, np.ndarray, torch.tensor)

    def _load(self, state: Mapping[str, Any]) -> None:
        state = apply_to_collection(state, torch.Tensor, lambda tensor: tensor.cpu().numpy())
        self._mean, self._deviation = state["scaler"]
        self._history = History(**state["history"])
        self._targets = [t | {"stack": Stack.from_dict(t["stack"])} for t in state["targets"]]


def step_tables(
    split: Split, answers: Iterable[np.ndarray], names: tuple[str, ...]
) -> Iterable[OutputTable]:
    """A table of each series' own steps, with the labels if the split has any."""
    for index, values in enumerate(answers):
        steps = slice(split.start(index), values.shape[1])
        table = step_keys(split, index, steps)
        for target, name in enumerate(prediction_columns(names)):
            table = beside(
                table, [name, f"{name}_lower", f"{name}_upper"], values[:, steps, target]
            )
            if split.labels is not None:
                table[name.replace("prediction", "label", 1)] = split.labels[index][steps, target]
        yield table | {"observed": observed_rows(split.series[index][steps])}


def _estimates(x: np.ndarray, inputs: list[np.ndarray], ridges: list[np.ndarray]) -> np.ndarray:
    """(time, ridges), with NaN at the steps that have no values."""
    found = np.column_stack(list(map(linear, inputs, ridges)))
    return np.where(observed_rows(x)[:, None], found, np.nan)
