"""How badly each step is predicted from the embedding of the step before."""

from functools import reduce
from operator import add

import numpy as np

from plants_lightning.linear.ridge import Moments, RidgePath

WARM_UP = 8
"""Steps at the start of a series that have too little past to be predicted."""

_FOLDS = 5
_STRENGTHS = (0.003, 0.03, 0.3, 3.0, 30.0)  # for each row, relative to the features' variance
_LEAST_ERROR = 0.02  # in deviations, or a channel without noise would drown the others


class NextStep:
    """A ridge regression from an embedding to the next values, with a strength for each channel.

    Args:
        embeddings: Causal (time, features) of the normal data.
        values: Its standardised (time, channels), without gaps.
    """

    def __init__(self, embeddings: np.ndarray, values: np.ndarray) -> None:
        self._centre = embeddings.mean(axis=0)
        before = self._before(embeddings)
        edges = np.linspace(0, len(values), _FOLDS + 1).astype(int)
        self._folds = [slice(edges[fold], edges[fold + 1]) for fold in range(_FOLDS)]
        moments = [Moments.of(before[fold], values[fold]) for fold in self._folds]
        paths = [RidgePath(reduce(add, moments[:i] + moments[i + 1 :])) for i in range(_FOLDS)]
        strengths = np.array(_STRENGTHS) * len(values) * (float(before.var()) + 1e-12)
        errors = np.zeros((len(strengths), values.shape[1]))
        for path, held_out in zip(paths, moments, strict=True):
            errors += [held_out.squared_errors(*path.solve(each)) / _FOLDS for each in strengths]
        chosen = strengths[errors.argmin(axis=0)]
        self._usual_error = np.sqrt(errors.min(axis=0).clip(0)) + _LEAST_ERROR
        self._without_fold = [_solved(path, chosen) for path in paths]
        self._whole = _solved(RidgePath(reduce(add, moments)), chosen)

    def squared_errors(
        self, embeddings: np.ndarray, values: np.ndarray, normal_steps: range
    ) -> np.ndarray:
        """(time, channels), relative to each channel's usual error.

        Args:
            embeddings: Causal (time, features).
            values: Their standardised (time, channels).
            normal_steps: Where they hold the normal data itself, if they do. Each part of that
                is predicted by a fit on the others.
        """
        before = self._before(embeddings)
        weights, bias = self._whole
        predicted = before @ weights + bias
        if normal_steps:
            for fold, (weights, bias) in zip(self._folds, self._without_fold, strict=True):
                steps = slice(normal_steps.start + fold.start, normal_steps.start + fold.stop)
                predicted[steps] = before[steps] @ weights + bias
        return np.square((values - predicted) / self._usual_error).astype(np.float32)

    def _before(self, embeddings: np.ndarray) -> np.ndarray:
        before = np.roll(embeddings, 1, axis=0)
        before -= self._centre
        before[0] = 0
        return before


def _solved(path: RidgePath, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the bias, with each target at its own one of the (targets,) strengths."""
    weights, bias = path.solve(strengths[0])
    for strength in np.unique(strengths):
        targets = strengths == strength
        other_weights, other_bias = path.solve(strength)
        weights[:, targets], bias[targets] = other_weights[:, targets], other_bias[targets]
    return weights.astype(np.float32), bias.astype(np.float32)
