"""What a sceptic would use instead: simple baselines, and a network trained on labels alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from sklearn.ensemble import ExtraTreesClassifier

from plants_lightning.data import Series, Split
from plants_lightning.distributed import Mapper
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.calibrated_ridge import ridge_for
from plants_lightning.heads.classification import MAX_CASES
from plants_lightning.heads.features import Pooler, evenly, step_embeddings
from plants_lightning.heads.smoothing import change_costs
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.progress import tracked
from plants_lightning.tasks import LabelKind

from .labelled import known_states, labelled_series
from .series import network_scores
from .state_regression import describe, draw_sample
from .states import USUAL_PENALTY, network_block_scores, smoothed_steps, windows_for

_ROCKET_FITTED_SERIES = 256
_ROCKET_BATCH = 128
_ROCKET_STEPS = (9, 5000)  # its kernels are 9 long, and its cost grows with the length


@dataclass(frozen=True)
class Rival:
    """A rival's name, and its answers in the form of `AnswerHead.answer`."""

    name: str
    predictions: Any
    values: Any


def simple_baseline(
    kind: LabelKind, outputs: int, train: Split, series: Series, mapper: Mapper = map
) -> Rival:
    """The answers for raw `series` of the best simple method, fitted on `train`.

    For states that is extra trees on statistics of the values in windows. For whole series it is
    our ridge on MiniRocket's features or on statistics of the values, whichever has the lower
    leave-one-out loss.
    """
    if kind.per_step:
        return _extra_trees(outputs, train, series, mapper)
    train = train.take(labelled_series(train, kind, MAX_CASES))
    labels = np.asarray(train.labels)
    raw = RawValues(train.series)
    transforms: dict[str, Callable[[Series], np.ndarray]] = {
        "MiniRocket": _MiniRocket(raw, train, mapper),
        "raw statistics": Pooler(raw, "rich", mapper).fit(train.series),
    }
    ridges, losses = {}, {}
    for name, transform in transforms.items():
        ridges[name] = ridge = ridge_for(kind, outputs, mapper)
        ridge.fit(transform(train.series), labels)
        losses[name] = ridge.losses(ridge.held_out, labels).mean()
    best = min(losses, key=losses.__getitem__)
    ridge = ridges[best]
    values = ridge.values(ridge.scores(transforms[best](series)))
    return Rival(best, ridge.decide(values), values)


def network_alone(
    network: TunedNetwork, kind: LabelKind, train: Split, series: Series, mapper: Mapper = map
) -> Rival:
    """The answers of a network's own output layer. States are smoothed, as ours are."""
    name = "from scratch"
    if not kind.per_step:
        scores = network_scores(network, series, mapper)
        ridge = ridge_for(kind, network.outputs)
        values = ridge.values(scores)
        return Rival(name, ridge.decide(values), values)
    known = known_states(train)
    windows = windows_for(train.series, known, None)
    costs = change_costs(known, network.outputs, windows.window)

    def work(index: int) -> tuple[np.ndarray, np.ndarray]:
        length = len(series[index])
        scores = network_block_scores(network, windows, series[index])
        # Its labels were softened, so its scores are flatter than a regression's.
        (states,) = smoothed_steps(scores, windows, costs, length, [USUAL_PENALTY / 2])
        return states, windows.at_steps(softmax(scores, axis=1), length)

    answers = list(mapper(work, range(len(series))))
    return Rival(name, [states for states, _ in answers], [values for _, values in answers])


def _extra_trees(outputs: int, train: Split, series: Series, mapper: Mapper) -> Rival:
    states = known_states(train)
    windows = windows_for(train.series, states, None)
    sample = draw_sample(None, windows, train.series, states, None, mapper)
    trees = ExtraTreesClassifier(200, random_state=0).fit(sample.features, sample.states)

    def work(index: int) -> np.ndarray:
        values, pieces = series[index], []
        for stretch in windows.stretches(len(values)):
            features, _ = describe(None, windows, values[stretch.read], stretch.blocks)
            pieces.append(np.zeros((len(features), outputs), np.float32))
            pieces[-1][:, trees.classes_] = trees.predict_proba(features)
        return windows.at_steps(np.concatenate(pieces), len(values))

    probabilities = list(mapper(work, range(len(series))))
    return Rival("extra trees", [rows.argmax(axis=1) for rows in probabilities], probabilities)


class _MiniRocket:
    """aeon's MiniRocket on standardised series, cut or padded with zeros to one length."""

    def __init__(self, raw: RawValues, train: Split, mapper: Mapper) -> None:
        import numba
        from aeon.transformations.collection.convolution_based import MiniRocket

        self._raw, self._mapper = raw, mapper
        self._length = int(np.clip(train.lengths().max(), *_ROCKET_STEPS))
        sample = self._as_array(train.series, evenly(len(train), _ROCKET_FITTED_SERIES))
        threads = torch.get_num_threads()
        jobs = min(threads, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        self._rocket = MiniRocket(n_jobs=jobs, random_state=0).fit(sample)
        # Numba starts its threads in the first transform, and then sets PyTorch's to all cores too.
        self._rocket.transform(sample[:1])
        torch.set_num_threads(threads)

    def __call__(self, series: Series) -> np.ndarray:
        def work(first: int) -> np.ndarray:
            indices = np.arange(first, min(first + _ROCKET_BATCH, len(series)))
            return self._rocket.transform(self._as_array(series, indices))

        firsts = range(0, len(series), _ROCKET_BATCH)
        return np.concatenate(list(tracked(self._mapper(work, firsts), len(firsts), "MiniRocket")))

    def _as_array(self, series: Series, indices: np.ndarray) -> np.ndarray:
        x = np.zeros((len(indices), len(self._raw.mean), self._length), np.float32)
        for row, index in zip(x, indices, strict=True):
            values = step_embeddings(self._raw, series[index][: self._length])
            row[:, : len(values)] = values.T
        return x
