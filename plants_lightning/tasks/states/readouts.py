"""One plain model on windows of the embeddings: logistic regression, or k-means."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import silhouette_score

from plants_lightning.data import UNLABELLED, Series
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.steps import labelled_segments, observed_rows, segments
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_range
from plants_lightning.features.encoding import Encoder, step_embeddings
from plants_lightning.linear.ridge import standardiser
from plants_lightning.storage.saved import Saved

_MOST_STEPS = 10_000
_CANDIDATE_COUNTS = range(2, 9)


class _StateHead(Saved):
    """A linear score for each state, from the embeddings' mean and deviation in a window."""

    saved = ("classes", "weights", "bias", "window")

    def __init__(self, encoder: Encoder, window: int | None = None, mapper: Mapper = map) -> None:
        if window is not None:
            check_range("window", window, 1)
        self.encoder = encoder
        self.mapper = mapper
        self._window = window
        self.window: int
        self.classes: np.ndarray
        self.weights: np.ndarray
        self.bias: np.ndarray

    @takes_frames("recording")
    def predict(self, values: np.ndarray) -> np.ndarray:
        """The (time,) states of raw (time, channels). Unfitted, it raises `InputError`."""
        self._check_fitted()
        scores = self._features(values) @ self.weights + self.bias
        return self.classes[scores.argmax(axis=1)]

    def _features(self, values: np.ndarray) -> np.ndarray:
        return window_statistics(step_embeddings(self.encoder, values), self.window)

    def _sample(
        self, series: Series, usable: Sequence[np.ndarray], most: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The features of about `most` usable steps, and which steps of each series they are."""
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
    """Logistic regression from the embeddings around each step to its state.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        window: Steps around each step that describe it. Unset, it is a quarter of the median
            length of the training segments.
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If `window` is below 1.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> states = np.repeat([0, 1, 0, 1], 50)
        >>> recording = (5 * states + np.sin(np.arange(200)))[:, None]
        >>> head = StateClassifier(RawValues([recording])).fit([recording], [states])
        >>> head.predict(recording)[25::50].tolist()
        [0, 1, 0, 1]
    """

    @takes_frames("series", states="of_steps")
    def fit(self, series: Series, states: Any, most_steps: int = _MOST_STEPS) -> Self:
        """Fit on the labelled steps of some recordings.

        Args:
            series: Raw (time, channels) recordings.
            states: A (time,) array for each recording, in which -1 means unlabelled.
            most_steps: If more steps are labelled, about this many are drawn.

        Raises:
            InputError: If the lengths differ, or the usable steps show fewer than two states.
        """
        states = [np.asarray(row) for row in states]
        if [len(row) for row in states] != [len(values) for values in series]:
            raise InputError("Each recording needs one state for each of its timesteps.")
        self.window = self._window or window_for(states)
        usable = [
            (row != UNLABELLED) & observed_rows(values)
            for row, values in zip(states, series, strict=True)
        ]
        features, steps = self._sample(series, usable, most_steps)
        labels = np.concatenate([row[chosen] for row, chosen in zip(states, steps, strict=True)])
        if len(np.unique(labels)) < 2:
            raise InputError("The training data shows a single state; at least two are needed.")
        mean, deviation = standardiser(features)
        model = fit_logistic((features - mean) / deviation, labels, strength=100, max_iter=200)
        weights = (model.coef_ / deviation).T
        bias = model.intercept_
        if len(model.classes_) == 2:  # scikit-learn then scores only the second class
            weights, bias = weights * [-1, 1], bias * [-1, 1]
        self.classes = model.classes_
        self.weights = weights.astype(np.float32)
        self.bias = bias - mean @ weights
        return self


class StateClusters(_StateHead):
    """Finds states without labels, by k-means on the embeddings around each step.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        count: The number of states. Unset, it is the best of 2 to 8 by silhouette.
        window: Steps around each step that describe it. Unset, it is a fiftieth of the longest
            recording, and at most 128.
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If `count` or `window` is below 1.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> recording = (np.repeat([0, 5, 0], 50) + np.sin(np.arange(150)))[:, None]
        >>> head = StateClusters(RawValues([recording]), count=2).fit([recording])
        >>> first, second, third = head.predict(recording)[25::50].tolist()
        >>> first == third != second
        True
    """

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

    @takes_frames("series")
    def fit(self, series: Series) -> Self:
        """Find the states of raw (time, channels) recordings.

        Raises:
            InputError: Unless the steps with values outnumber both `count` and 8.
        """
        longest = max(len(values) for values in series)
        self.window = self._window or min(128, max(1, longest // 50))
        usable = [observed_rows(values) for values in series]
        features, _ = self._sample(series, usable, _MOST_STEPS)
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
        # The nearest centre is the one with the highest of these linear scores.
        self.weights = centres.T
        self.bias = -np.square(centres).sum(axis=1) / 2
        return self


def fit_logistic(x: np.ndarray, y: np.ndarray, strength: int, max_iter: int) -> LogisticRegression:
    """A fit on standardised (n, features), whose inverse penalty is `strength` over n."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early only regularises
        return LogisticRegression(C=strength / len(y), max_iter=max_iter).fit(x, y)


def transition_matrix(sequences: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Row i, column j: how often state j comes next after state i, as a share of the row.

    Args:
        sequences: (time,) arrays of states, each from 0 to `count` - 1.
        count: The number of states. One that nothing follows has a row of zeros.
    """
    counts = np.zeros((count, count))
    for states in sequences:
        order = np.array([state for _, _, state in segments(states)])
        np.add.at(counts, (order[:-1], order[1:]), 1)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def window_for(sequences: Sequence[np.ndarray]) -> int:
    """A quarter of the median length of the labelled segments in (time,) arrays; at least 1."""
    lengths = [stop - start for states in sequences for start, stop, _ in labelled_segments(states)]
    return max(1, int(np.median(lengths)) // 4) if lengths else 1


def window_statistics(z: np.ndarray, window: int) -> np.ndarray:
    """(time, d) -> (time, 2d): the mean and deviation in a window around each step."""
    mean = uniform_filter1d(z, window, axis=0)
    # About the local mean, so that float32 does not cancel a small deviation away.
    variance = uniform_filter1d(np.square(z - mean), window, axis=0)
    return np.concatenate([mean, np.sqrt(np.maximum(variance, 0))], axis=1)
