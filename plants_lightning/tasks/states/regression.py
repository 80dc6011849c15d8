"""Logistic regression from the windows around a step to its state, on a sample of the steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import log_softmax

from plants_lightning.data import Series
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.linear.ridge import standardiser
from plants_lightning.nn.variations import varied
from plants_lightning.tasks import Tuning

from .readouts import fit_logistic
from .stretches import Stretch, Windows, sampling_chances

_PLAIN_BLOCKS = 3000
_VARIED_BLOCKS = 3000
_MOST_COPIES = 4
_STEPS_IN_COPIES = 800_000
_PLAIN_AMONG_VARIED = 4  # a fit on varied copies also takes every fourth plain block
_STRENGTH = 100 * 640  # the inverse penalty, times the cases and the features
_LEAST_LOG_PROBABILITY = -7.0  # so that no single block outweighs the price of a change
_IMPOSSIBLE = -1e4


@dataclass(frozen=True)
class Linear:
    """(features, states) weights and a (states,) bias."""

    weights: np.ndarray
    bias: np.ndarray

    def log_probabilities(self, features: np.ndarray) -> np.ndarray:
        """(blocks, features) -> (blocks, states). A state that training lacked is ruled out."""
        scores = log_softmax(features @ self.weights + self.bias, axis=1)
        floor = np.where(
            self.bias == _IMPOSSIBLE, 10 * _LEAST_LOG_PROBABILITY, _LEAST_LOG_PROBABILITY
        )
        return np.logaddexp(scores, floor)


@dataclass(frozen=True)
class Sample:
    """Labelled blocks of the training recordings. The arrays have a row for each.

    Attributes:
        features: (blocks, features).
        states: The label of each.
        is_varied: Whether it comes from a varied copy.
        places: (blocks, 2), its recording and its step.
        widths: The number of features in each group of columns. All groups weigh the same.
    """

    features: np.ndarray
    states: np.ndarray
    is_varied: np.ndarray
    places: np.ndarray
    widths: list[int]

    def without(self, unseen: Sequence[np.ndarray]) -> "Sample":
        """Without the blocks at steps that the (time,) flags of their recording mark."""
        kept = ~np.array([unseen[recording][step] for recording, step in self.places])
        if len(np.unique(self.states[kept & ~self.is_varied])) < 2:
            return self
        rows = (self.features, self.states, self.is_varied, self.places)
        features, states, is_varied, places = (values[kept] for values in rows)
        return Sample(features, states, is_varied, places, self.widths)

    def fit(self, with_varied: bool, states: int) -> Linear:
        """The regression on the plain blocks, or on the varied ones and some of the plain."""
        rows = ~self.is_varied
        if with_varied:
            rows = self.is_varied | (np.arange(len(rows)) % _PLAIN_AMONG_VARIED == 0)
        features, labels = self.features[rows], self.states[rows]
        mean, deviation = standardiser(features)
        deviation *= np.sqrt(np.repeat(self.widths, self.widths) * len(self.widths))
        model = fit_logistic((features - mean) / deviation, labels, _STRENGTH, max_iter=100)
        seen = model.classes_ if len(model.classes_) > 2 else model.classes_[1:]
        weights, bias = np.zeros((len(mean), states), np.float32), np.full(states, _IMPOSSIBLE)
        bias[model.classes_] = 0  # of two classes, scikit-learn scores only the second
        weights[:, seen] = (model.coef_ / deviation).T
        bias[seen] = model.intercept_ - mean.astype(np.float64) @ weights[:, seen]
        return Linear(weights, bias)


def describe(
    encoder: Encoder | None, windows: Windows, values: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """The features of some blocks of raw (time, channels), and the widths of their groups.

    Without an encoder, they describe the values alone.
    """
    groups = [windows.of_values(values, blocks)]
    if encoder is not None:
        groups += windows.of_embeddings(encoder, values, blocks)
    return np.concatenate(groups, axis=1), [group.shape[1] for group in groups]


def draw_sample(
    encoder: Encoder | None,
    windows: Windows,
    series: Series,
    states: list[np.ndarray],
    tuning: Tuning | None,
    mapper: Mapper,
) -> Sample:
    """Describe labelled blocks of the recordings and, given `tuning`, of varied copies of them."""
    generator = np.random.default_rng(0)
    stretches = [
        (recording, stretch)
        for recording, row in enumerate(states)
        for stretch in windows.stretches(len(row))
        if (row[stretch.centres] >= 0).any()
    ]
    steps = windows.block * sum(len(stretch.centres) for _, stretch in stretches)
    copies = int(np.clip(_STEPS_IN_COPIES // max(steps, 1), 1, _MOST_COPIES)) if tuning else 0

    draws: list[_Draw] = []
    for copy in range(1 + copies):
        wanted = _VARIED_BLOCKS / copies if copy else _PLAIN_BLOCKS
        chances = sampling_chances(states, wanted, windows.block)
        for recording, stretch in stretches:
            chance = chances[states[recording][stretch.centres]]
            blocks = np.flatnonzero(generator.random(len(chance)) < chance)
            if len(blocks):
                draws.append(_Draw(recording, stretch, blocks, len(draws) if copy else None))

    if len({state for draw in draws for state in states[draw.recording][draw.steps]}) < 2:
        raise InputError(
            f"A window of {windows.window:,} steps is too long for these states. Set a shorter one."
        )

    def work(draw: _Draw) -> tuple[np.ndarray, list[int]]:
        values = series[draw.recording][draw.stretch.read]
        if tuning and draw.seed is not None:
            values = _varied_copy(values, windows, tuning, draw.seed)
        return describe(encoder, windows, values, draw.stretch.blocks[draw.blocks])

    described = list(mapper(work, draws))
    places = np.array([(draw.recording, step) for draw in draws for step in draw.steps])
    return Sample(
        features=np.concatenate([features for features, _ in described]),
        states=np.concatenate([states[draw.recording][draw.steps] for draw in draws]),
        is_varied=np.concatenate([[draw.seed is not None] * len(draw.blocks) for draw in draws]),
        places=places,
        widths=described[0][1],
    )


@dataclass(frozen=True)
class _Draw:
    """Some of a stretch's own blocks. A seed makes it a varied copy."""

    recording: int
    stretch: Stretch
    blocks: np.ndarray
    seed: int | None

    @property
    def steps(self) -> np.ndarray:
        return self.stretch.centres[self.blocks]


def _varied_copy(values: np.ndarray, windows: Windows, tuning: Tuning, seed: int) -> np.ndarray:
    standardised = windows.standardised(values)
    copy = varied(standardised[None], tuning, torch.Generator().manual_seed(seed))[0]
    raw = copy.numpy() * windows.deviation + windows.mean
    return raw.astype(np.result_type(values.dtype, np.float32))
