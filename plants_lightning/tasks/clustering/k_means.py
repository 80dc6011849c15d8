"""A cluster for each whole series, found without labels."""

from typing import Self

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin, silhouette_score

from plants_lightning.data import Series
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.sampling import sample_indices
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_range
from plants_lightning.features.encoding import Encoder

from .space import SeriesSpace

_MOST_CLUSTERS = 8
_SILHOUETTE_POINTS = 2_000  # its cost grows with the square of their number
_CLOUDS, _CLOUD_POINTS = 10, 500
_CLEAR_SILHOUETTE, _LEAST_LEAD = 0.5, 0.05


class SeriesClusters(SeriesSpace):
    """Groups whole series by k-means on their embeddings. Cluster 0 is the largest.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        count: The number of clusters. Unset, it is the best of 2 to 8 by silhouette.
        mapper: `shared_map` shares the encoding among ranks.

    Attributes:
        labels: (n,), the clusters of the series that `fit` saw. They are not saved.
        centres: (clusters, components), in the space of `locate`.

    Raises:
        InputError: If `count` is below 1.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> wave = np.sin(np.arange(30.0))[:, None]
        >>> series = [size * wave for size in (5, 5.2, 1, 1.1, 1.2)]
        >>> head = SeriesClusters(RawValues(series)).fit(series)
        >>> head.labels.tolist()
        [1, 1, 0, 0, 0]
        >>> head.predict([0.9 * wave, 6 * wave]).tolist()
        [0, 1]
    """

    saved = (*SeriesSpace.saved, "centres")

    def __init__(self, encoder: Encoder, count: int | None = None, mapper: Mapper = map) -> None:
        if count is not None:
            check_range("count", count, 1)
        super().__init__(encoder, mapper)
        self.count = count

    @takes_frames("series")
    def fit(self, series: Series) -> Self:
        """Find the clusters of raw (time, channels) series, which may differ in length.

        Raises:
            InputError: If a series is all NaN, or too few of them differ.
        """
        self._fit_space(series)
        self.centres = find_centres(self.points, self.count)
        self.labels = pairwise_distances_argmin(self.points, self.centres)
        return self

    def predict(self, series: Series) -> np.ndarray:
        """The (n,) clusters of raw series. Unfitted, it raises `InputError`."""
        return pairwise_distances_argmin(self.locate(series), self.centres)


def find_centres(points: np.ndarray, count: int | None) -> np.ndarray:
    """The k-means centres of (n, size) points, with the largest cluster's first.

    Without a `count`, it is the best of 2 to 8 by silhouette.

    Raises:
        InputError: If too few of the points differ.
    """
    if count is None:
        count = _best_count(points[sample_indices(len(points), _SILHOUETTE_POINTS)])
    if (different := len(np.unique(points, axis=0))) < count:
        raise InputError(
            f"{count} clusters need as many different series, but there are {different}. Ask for "
            "fewer, with count or --probe.clusters."
        )
    means = _k_means(points, count)
    clusters, first, sizes = np.unique(means.labels_, return_index=True, return_counts=True)
    # Equal sizes go by their first member, since the order that k-means finds is arbitrary.
    return means.cluster_centers_[clusters[np.lexsort((first, -sizes))]]


def silhouette(points: np.ndarray, clusters: np.ndarray) -> float | None:
    """How far apart the (n,) clusters of (n, size) points lie, from -1 to 1.

    It is measured on at most 2,000 points, and is None if they share one cluster or none do.
    """
    chosen = sample_indices(len(points), _SILHOUETTE_POINTS)
    if not 1 < len(np.unique(clusters[chosen])) < len(chosen):
        return None
    return float(silhouette_score(points[chosen], clusters[chosen]))


def has_structure(points: np.ndarray, centres: np.ndarray) -> bool:
    """Whether clusters lie further apart than those that k-means cuts from one Gaussian cloud.

    The cloud has the covariance of the (n, size) points, as in SigClust (Liu et al., 2008).
    """
    points = points[sample_indices(len(points), _CLOUD_POINTS)]
    found = silhouette(points, pairwise_distances_argmin(points, centres))
    if found is None or found > _CLEAR_SILHOUETTE:
        return True
    generator = np.random.default_rng(0)
    deviations = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    clouds = deviations * generator.normal(size=(_CLOUDS, len(points), len(deviations)))
    by_chance = [silhouette_score(x, _k_means(x, len(centres), 3).labels_) for x in clouds]
    return bool(found > np.mean(by_chance) + max(2 * np.std(by_chance), _LEAST_LEAD))


def _best_count(points: np.ndarray) -> int:
    most = min(_MOST_CLUSTERS, len(np.unique(points, axis=0)), len(points) - 1)

    def separation(count: int) -> float:
        return silhouette_score(points, _k_means(points, count).labels_)

    return max(range(2, most + 1), key=separation, default=2)


def _k_means(points: np.ndarray, count: int, tries: int = 10) -> KMeans:
    return KMeans(count, n_init=tries, random_state=0).fit(points)
