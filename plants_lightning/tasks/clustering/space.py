"""The space in which whole series are compared, for clusters and for neighbours."""

from typing import ClassVar

import numpy as np
from sklearn.decomposition import PCA

from plants_lightning.data import Series
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.features.pooling import Pooler
from plants_lightning.storage.saved import Saved

_COMPONENTS = 32


class SeriesSpace(Saved):
    """The base of the heads that turn each series into a point, and measure distances.

    A point is made from each feature's maximum over time, which does not depend on where in
    the series a pattern comes. Its 32 principal components are then drawn into the unit ball,
    so that a few outliers cannot claim a cluster each. Distances therefore lie from 0 to 2.

    Attributes:
        points: (n, components), the series that `fit` saw.
    """

    saved: ClassVar[tuple[str, ...]] = ("mean", "axes")

    def __init__(self, encoder: Encoder, mapper: Mapper = map) -> None:
        self.pooler = Pooler(encoder, "max", mapper)
        self.mean: np.ndarray
        self.axes: np.ndarray
        self.points: np.ndarray

    @takes_frames("series")
    def locate(self, series: Series) -> np.ndarray:
        """The (n, components) points of raw series. Unfitted, it raises `InputError`."""
        self._check_fitted()
        return self._project(self.pooler(series))

    def _fit_space(self, series: Series) -> None:
        features = self.pooler(series)
        if np.ptp(features, axis=0).max() <= 1e-6 * np.abs(features).max():
            raise InputError(
                "Comparing series needs at least two that differ. If this is one long recording, "
                "cut it into series, or find its states with --data.task states."
            )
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
