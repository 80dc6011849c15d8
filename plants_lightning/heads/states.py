"""The state at each timestep, with labels or without."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import silhouette_score

from plants_lightning.data import UNLABELLED, Series
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_range

from .features import Encoder, observed_rows, standardiser, step_embeddings, window_statistics
from .saving import Saved

_MOST_STEPS = 10_000
_CANDIDATE_COUNTS = range(2, 9)


class _StateHead(Saved):
    """A linear score for each state, from the embeddings' mean and deviation in a window."""

    saved = ("classes", "weights", "bias", "window")

    def __init__(self, encoder: Encoder, window: int | None, mapper: Mapper) -> None:
        if window is not None:
            check_range("window", window, 1)
        self.encoder, self.mapper, self._window = encoder, mapper, window
        self.window: int
        self.classes: np.ndarray
        self.weights: np.ndarray
        self.bias: np.ndarray

    def predict(self, values: np.ndarray) -> np.ndarray:
        """The state of each step of a raw (time, channels) recording."""
        self._check_fitted()
        return self.classes[(self._features(values) @ self.weights + self.bias).argmax(axis=1)]

    def _features(self, values: np.ndarray) -> np.ndarray:
        return window_statistics(step_embeddings(self.encoder, values), self.window)

    def _sample(
        self, series: Series, usable: Sequence[np.ndarray], most: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Features of at most `most` usable steps, and those steps of each series."""
        total = sum(int(mask.sum()) for mask in usable)
        if not total:
            raise InputError("No timestep has both a value and a state to learn from.")
        generator = np.random.default_rng(0)
        steps = [
            np.flatnonzero(mask & (generator.random(len(mask)) < most / total)) for mask in usable
        ]

        def work(index: int) -> np.ndarray:
            return self._features(series[index])[steps[index]]

        needed = [index for index in range(len(series)) if len(steps[index])]
        return np.concatenate(list(self.mapper(work, needed))), steps


class StateClassifier(_StateHead):
    """Logistic regression from each step's embedding to its state.

    Unset, `window` is a quarter of the median length of the training segments.
    """

    def __init__(self, encoder: Encoder, window: int | None = None, mapper: Mapper = map) -> None:
        super().__init__(encoder, window, mapper)

    def fit(self, series: Series, states: Any, most_steps: int = _MOST_STEPS) -> Self:
        """Fit on raw recordings and a (time,) array of states for each; -1 is unlabelled."""
        states = [np.asarray(row) for row in states]
        if [len(row) for row in states] != [len(values) for values in series]:
            raise InputError("Each recording needs one state for each of its timesteps.")
        lengths = [
            stop - start
            for row in states
            for start, stop, state in segments(row)
            if state != UNLABELLED
        ]
        self.window = self._window or max(1, int(np.median(lengths or [1])) // 4)
        usable = [
            (row != UNLABELLED) & observed_rows(values)
            for row, values in zip(states, series, strict=True)
        ]
        features, steps = self._sample(series, usable, most_steps)
        labels = np.concatenate([row[chosen] for row, chosen in zip(states, steps, strict=True)])
        if len(np.unique(labels)) < 2:
            raise InputError("The training data shows a single state; at least two are needed.")
        mean, deviation = standardiser(features)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early only regularises
            model = LogisticRegression(C=100 / len(labels), max_iter=200)
            model.fit((features - mean) / deviation, labels)
        weights, bias = (model.coef_ / deviation).T, model.intercept_
        if len(model.classes_) == 2:
            weights, bias = weights * [-1, 1], bias * [-1, 1]
        self.classes, self.weights, self.bias = (
            model.classes_,
            weights.astype(np.float32),
            bias - mean @ weights,
        )
        return self


class StateClusters(_StateHead):
    """K-means on the embeddings. Unset, `count` is the best of 2 to 8 by silhouette."""

    def __init__(
        self,
        encoder: Encoder,
        count: int | None = None,
        window: int | None = None,
        mapper: Mapper = map,
    ) -> None:
        if count is not None:
            check_range("count", count, 1)
        super().__init__(encoder, window, mapper)
        self.count = count

    def fit(self, series: Series) -> Self:
        self.window = self._window or min(128, max(1, max(map(len, series)) // 50))
        features, _ = self._sample(
            series, [observed_rows(values) for values in series], _MOST_STEPS
        )
        if len(features) <= max(self.count or 0, _CANDIDATE_COUNTS[-1]):
            raise InputError(f"{len(features)} timesteps are too few to find states in.")
        counts = [self.count] if self.count else _CANDIDATE_COUNTS
        fits = [KMeans(count, n_init=3, random_state=0).fit(features) for count in counts]

        def separation(fit: KMeans) -> float:
            if len(fits) == 1 or len(np.unique(fit.labels_)) < 2:
                return -1.0
            return silhouette_score(features, fit.labels_, sample_size=2000, random_state=0)

        centres = max(fits, key=separation).cluster_centers_
        self.classes = np.arange(len(centres))
        self.weights, self.bias = centres.T, -np.square(centres).sum(axis=1) / 2
        return self


def segments(states: np.ndarray) -> list[tuple[int, int, Any]]:
    """(start, stop, state) of each run of one state."""
    edges = [0, *(np.flatnonzero(states[1:] != states[:-1]) + 1).tolist(), len(states)]
    return [(start, stop, states[start]) for start, stop in pairwise(edges)]


def transition_matrix(sequences: Sequence[np.ndarray], count: int) -> np.ndarray:
    """(count, count): of the segments that follow one in state i, the share in state j."""
    counts = np.zeros((count, count))
    for states in sequences:
        order = np.array([state for _, _, state in segments(states)])
        np.add.at(counts, (order[:-1], order[1:]), 1)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
