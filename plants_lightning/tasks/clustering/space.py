"""The space in which whole series are compared, for clusters and for neighbours."""

from typing import ClassVar

import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from plants_lightning.data import Series
from plants_lightning.data.channel_statistics import without_stray_readings
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.sampling import sample_indices
from plants_lightning.data.steps import observed_span
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.features.pooling import Pooler
from plants_lightning.storage.saved import Saved

_COMPONENTS = 32
_SHORT = 0.1  # the share of the series that may be shorter than a window
_MOST_WINDOWS = 8  # in a series of the median length
_SAMPLE_SERIES = 500
_MOST_EXPLAINED = 0.1


class SeriesSpace(Saved):
    """The base of the heads that turn each series into a point, and measure distances.

    A point is made from each feature's maximum over time, which does not depend on where in
    the series a pattern comes. A maximum grows with the length. Where that shows, it is taken in
    windows as long as the short series, and averaged. Its 32 principal components are then drawn
    into the unit ball, so that a few outliers cannot claim a cluster each. Distances therefore
    lie from 0 to 2.

    Attributes:
        window: The steps in a window; None if each series is read whole.
        points: (n, components), the series that `fit` saw.
    """

    saved: ClassVar[tuple[str, ...]] = ("mean", "axes")
    saved_if_present = ("window",)
    window: int | None = None

    def __init__(self, encoder: Encoder, mapper: Mapper = map) -> None:
        self.pooler = Pooler(encoder, "max", mapper)
        self.mean: np.ndarray
        self.axes: np.ndarray
        self.points: np.ndarray

    @takes_frames("series")
    def locate(self, series: Series) -> np.ndarray:
        """The (n, components) points of raw series. Unfitted, it raises `InputError`."""
        self._check_fitted()
        return self._project(self._features(series))

    def _features(self, series: Series) -> np.ndarray:
        if not self.window or not len(series):
            return self.pooler(series)
        windows = [_windows(series[index], self.window) for index in range(len(series))]
        pooled = self.pooler([window for each in windows for window in each])
        parts = np.split(pooled, np.cumsum([len(each) for each in windows])[:-1])
        return np.stack([part.mean(axis=0) for part in parts])

    def _fit_space(self, series: Series) -> None:
        features = self.pooler(series)
        if (tamed := without_stray_readings(series)) is not series:
            features = self.pooler(series := tamed)
        if np.ptp(features, axis=0).max() <= 1e-6 * np.abs(features).max():
            raise InputError(
                "Comparing series needs at least two that differ. If this is one long recording, "
                "cut it into series, or find its states with --data.task states."
            )
        self.window = _window_for(series, features)
        if self.window:
            features = self._features(series)
        size = min(_COMPONENTS, len(features) - 1, features.shape[1])
        pca = PCA(size, svd_solver="full").fit(features.astype(np.float64))
        # A typical series then lies near enough to the middle that `_project` barely bends it.
        # With a smaller radius, a large group would be split before a rare one is found.
        radius = np.sqrt(2 * pca.explained_variance_.sum())
        self.mean = pca.mean_.astype(np.float32)
        self.axes = (pca.components_.T / radius).astype(np.float32)
        self.points = self._project(features)

    def _project(self, features: np.ndarray) -> np.ndarray:
        components = (features - self.mean) @ self.axes
        return components / np.hypot(1, np.linalg.norm(components, axis=1, keepdims=True))


def _window_for(series: Series, features: np.ndarray) -> int | None:
    """None unless the length of the series explains much of their (n, size) features."""
    chosen = sample_indices(len(series), _SAMPLE_SERIES)
    lengths = [len(series[i][observed_span(np.asarray(series[i]))]) for i in chosen.tolist()]
    logs, features = np.log(lengths)[:, None], features[chosen]
    explained = r2_score(
        features,
        LinearRegression().fit(logs, features).predict(logs),
        multioutput="variance_weighted",
    )
    if min(lengths) == max(lengths) or explained < _MOST_EXPLAINED + 1 / len(chosen):
        return None
    short, median = np.quantile(lengths, [_SHORT, 0.5], method="lower")
    return int(max(short, median // _MOST_WINDOWS))


def _windows(values: np.ndarray, window: int) -> list[np.ndarray]:
    """The fewest that cover (time, channels), without those that are all missing."""
    kept = values[observed_span(np.asarray(values))]
    count = -(-len(kept) // window)
    starts = np.linspace(0, max(len(kept) - window, 0), count).round().astype(np.int64)
    windows = (kept[start : start + window] for start in starts)
    return [each for each in windows if not np.isnan(np.asarray(each)).all()] or [values]
