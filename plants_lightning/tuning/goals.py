"""What a network is trained towards, for each kind of label."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor
from torch.nn import functional

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.errors import InputError
from plants_lightning.nn.backbone import Backbone
from plants_lightning.nn.tuned import SeriesNetwork, StepNetwork, TunedNetwork
from plants_lightning.tasks import LabelKind, LabelSet, OneClass, StepStates, Targets
from plants_lightning.tasks.states.readouts import window_for
from plants_lightning.tasks.supervised.labels import known_states

from .batches import Lessons

_SOFTENING = 0.1


class Goal(ABC):
    """Builds the network for one kind of label, and scores what it gives."""

    def network(self, backbone: Backbone, outputs: int, lessons: Lessons) -> TunedNetwork:
        """A new network on a copy of `backbone`."""
        return SeriesNetwork(backbone, outputs, lessons.crop)

    def labels(self, split: Split, network: TunedNetwork) -> object:
        """The labels of the split as `loss` takes them."""
        return split.labels

    @abstractmethod
    def loss(self, scores: Tensor, labels: Tensor) -> Tensor:
        """The mean loss of a batch."""


class _ClassGoal(Goal):
    def loss(self, scores: Tensor, labels: Tensor) -> Tensor:
        return functional.cross_entropy(
            scores.flatten(0, -2),
            labels.flatten(),
            ignore_index=UNLABELLED,
            label_smoothing=_SOFTENING,
        )


class _StateGoal(_ClassGoal):
    def network(self, backbone: Backbone, outputs: int, lessons: Lessons) -> TunedNetwork:
        window = window_for(known_states(lessons.split))
        return StepNetwork(backbone, outputs, min(window, max(1, lessons.crop // 2)))


class _LabelSetGoal(Goal):
    def network(self, backbone: Backbone, outputs: int, lessons: Lessons) -> TunedNetwork:
        network = super().network(backbone, outputs, lessons)
        # Most labels are rare, and a short fit would otherwise be spent on learning just that.
        sets = np.asarray(lessons.split.labels)[lessons.choices[:, 0]]
        base_rates = (sets.sum(axis=0) + 0.5) / (len(sets) + 1)
        with torch.no_grad():
            network.output.bias.copy_(torch.from_numpy(logit(base_rates).astype(np.float32)))
        return network

    def loss(self, scores: Tensor, labels: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(scores, labels.to(scores.dtype))


class _TargetGoal(Goal):
    def network(self, backbone: Backbone, outputs: int, lessons: Lessons) -> TunedNetwork:
        network = super().network(backbone, outputs, lessons)
        network.targets.set(*channel_statistics([np.asarray(lessons.split.labels)]))
        return network

    def labels(self, split: Split, network: TunedNetwork) -> np.ndarray:
        mean, deviation = network.targets.statistics()
        return (np.asarray(split.labels) - mean) / deviation

    def loss(self, scores: Tensor, labels: Tensor) -> Tensor:
        known = ~labels.isnan()
        return ((scores - labels.nan_to_num()) * known).square().sum() / known.sum()


_GOALS: dict[type[LabelKind], Goal] = {
    OneClass: _ClassGoal(),
    StepStates: _StateGoal(),
    LabelSet: _LabelSetGoal(),
    Targets: _TargetGoal(),
}


def goal_for(kind: LabelKind) -> Goal:
    """The goal for labels of this kind, or else an `InputError`."""
    for labels, goal in _GOALS.items():
        if isinstance(kind, labels):
            return goal
    raise InputError(f"No fine-tuning is built in for labels of the kind {type(kind).__name__}.")
