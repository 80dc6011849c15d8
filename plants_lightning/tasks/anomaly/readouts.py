"""Anomaly scores that read the embeddings alone, the paper's among them, and their alarms."""

from typing import Literal, Self

import numpy as np
from scipy.signal import lfilter

from plants_lightning.data.frames import takes_frames
from plants_lightning.data.steps import observed_rows
from plants_lightning.errors import InputError, check_choice, check_range
from plants_lightning.features.encoding import Encoder, causal_embeddings
from plants_lightning.storage.saved import Saved

AnomalyScore = Literal["distance", "masked"]
_DEVIATIONS = 4
_SHRINKAGE = 10  # in mean variances: with less, directions that barely vary add only noise
_INSTANT_SHARE = 0.1  # keeps a spike above the steps that follow it
_RECENT_SCORES = 21
_LEAST_NORMAL_STEPS = 10


class AnomalyDetector(Saved):
    """Scores each step from its past alone, and raises alarms without any label.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        score: "distance" is a shrunk Mahalanobis distance from the normal embeddings, averaged
            over recent steps. "masked" is the paper's: how far an embedding moves when its step
            is masked, relative to the 21 steps before.
        delay: An alarm this soon after another is dropped.
        memory: Steps over which the distance is averaged; 1 leaves it as it is.

    Attributes:
        threshold: Once fitted, the score above which a step raises an alarm.

    Raises:
        InputError: If `score` is unknown, `delay` is negative or `memory` is below 1.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> values = np.sin(np.arange(300.0))[:, None]
        >>> values[250] = 30
        >>> head = AnomalyDetector(RawValues([values[:200]]), memory=1).fit(values[:200])
        >>> np.flatnonzero(head.predict(values)).tolist()
        [250]
    """

    saved = ("mean", "whitening", "typical", "threshold")

    def __init__(
        self,
        encoder: Encoder,
        score: AnomalyScore = "distance",
        delay: int = 7,
        memory: int = 40,
    ) -> None:
        check_choice("score", score, ("distance", "masked"))
        check_range("delay", delay, 0)
        check_range("memory", memory, 1)
        self.encoder = encoder
        self.kind = score
        self.delay = delay
        self.memory = memory

    @takes_frames("recording")
    def fit(self, normal: np.ndarray) -> Self:
        """Learn what is normal from raw (time, channels) values.

        Raises:
            InputError: If fewer than 10 steps have values.
        """
        self.fit_score(normal, len(normal))
        return self

    @takes_frames("recording")
    def fit_score(self, values: np.ndarray, normal_steps: int, name: str = "") -> np.ndarray:
        """Fit on the start of a series and score all of it, in one pass.

        Args:
            values: Raw (time, channels).
            normal_steps: How many of the first steps count as normal.
            name: Of the series, for the error message.

        Returns:
            The (time,) scores, as from `score`.

        Raises:
            InputError: If fewer than 10 of the normal steps have values.
        """
        values = np.asarray(values)
        features = self._features(values)
        observed = observed_rows(values)
        normal = features[:normal_steps][observed[:normal_steps]]
        check_normal_steps(len(normal), name)
        self.mean = normal.mean(axis=0)
        centred = (normal - self.mean).astype(np.float64)
        variances, directions = np.linalg.eigh(centred.T @ centred / len(normal))
        floor = _SHRINKAGE * variances.mean() + 1e-10
        self.whitening = (directions / np.sqrt(np.maximum(variances, 0) + floor)).astype(np.float32)
        self.typical = float(self._distances(normal).mean())
        scores = self._scores(features, observed)
        self.threshold = alarm_threshold(scores[:normal_steps])
        return scores

    @takes_frames("recording")
    def score(self, values: np.ndarray) -> np.ndarray:
        """Score raw (time, channels) as (time,): higher is more anomalous, and NaN is missing.

        Raises:
            InputError: If the head is not fitted.
        """
        self._check_fitted()
        values = np.asarray(values)
        return self._scores(self._features(values), observed_rows(values))

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Whether each step of raw (time, channels) raises an alarm, as (time,)."""
        return raise_alarms(self.score(values), self.threshold, self.delay)

    def _features(self, values: np.ndarray) -> np.ndarray:
        z = causal_embeddings(self.encoder, values)
        if self.kind == "distance":
            return z
        masked = causal_embeddings(self.encoder, values, masked=True)
        return np.abs(z - masked).sum(axis=1, keepdims=True)

    def _distances(self, features: np.ndarray) -> np.ndarray:
        return np.linalg.norm((features - self.mean) @ self.whitening, axis=1)

    def _scores(self, features: np.ndarray, observed: np.ndarray) -> np.ndarray:
        scores = np.full(len(features), np.nan)
        if self.kind == "masked":
            scores[observed] = _relative_excess(features[observed, 0])
        else:
            distances = self._distances(features[observed])
            # The mean starts at its typical value, or a series' first steps would raise alarms.
            share = 1 / self.memory
            recent = self.typical + lfilter([share], [1, share - 1], distances - self.typical)
            scores[observed] = recent + _INSTANT_SHARE * distances
        return scores


def check_normal_steps(count: int, name: str) -> None:
    """Raise an `InputError` unless `count` steps of the series `name` can show what is normal."""
    if count < _LEAST_NORMAL_STEPS:
        series = f"series {name!r}" if name else "the series"
        raise InputError(
            f"Anomaly detection needs at least {_LEAST_NORMAL_STEPS} normal steps with "
            f"values; {series} has {count}."
        )


def alarm_threshold(normal_scores: np.ndarray) -> float:
    """Four deviations above the mean of the scores, leaving out NaN."""
    return float(np.nanmean(normal_scores) + _DEVIATIONS * np.nanstd(normal_scores))


def running_threshold(scores: np.ndarray) -> np.ndarray:
    """For a cold start: at each step of (time,), the threshold that the scores before it give."""
    known = np.nan_to_num(scores)
    count = np.maximum(np.cumsum(~np.isnan(scores)), 1)
    mean = np.cumsum(known) / count
    deviation = np.sqrt(np.maximum(np.cumsum(known**2) / count - mean**2, 0))
    return np.concatenate([[np.inf], (mean + _DEVIATIONS * deviation)[:-1]])


def raise_alarms(scores: np.ndarray, threshold: float | np.ndarray, delay: int) -> np.ndarray:
    """Whether each of the (time,) scores raises an alarm.

    Args:
        scores: NaN never raises one.
        threshold: The score to exceed; one number, or one for each step.
        delay: An alarm within this many steps of the last one is dropped.
    """
    alarms = np.zeros(len(scores), bool)
    quiet_until = -1
    for step in np.flatnonzero(scores > threshold):
        if step > quiet_until:
            alarms[step] = True
            quiet_until = step + delay
    return alarms


def _relative_excess(values: np.ndarray) -> np.ndarray:
    """How far each value exceeds the mean of the 21 before, over that mean; 0 for the first 21."""
    sums = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
    recent = (sums[_RECENT_SCORES:-1] - sums[: -_RECENT_SCORES - 1]) / _RECENT_SCORES
    excess = np.zeros(len(values))
    excess[_RECENT_SCORES:] = (values[_RECENT_SCORES:] - recent) / np.maximum(recent, 1e-12)
    return excess
