"""The series that are most like a given one."""

from typing import Self

import numpy as np
from sklearn.neighbors import NearestNeighbors

from plants_lightning.data import Series
from plants_lightning.data.frames import takes_frames
from plants_lightning.errors import check_range

from .space import SeriesSpace


class Neighbours(SeriesSpace):
    """Finds the fitted series nearest to others, in the space that `SeriesClusters` uses.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        mapper: `shared_map` shares the encoding among ranks.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> wave = np.sin(np.arange(30.0))[:, None]
        >>> series = [wave, 2 * wave, 6 * wave]
        >>> head = Neighbours(RawValues(series)).fit(series)
        >>> indices, distances = head.nearest([5 * wave], count=2)
        >>> indices.tolist()
        [[2, 1]]
        >>> head.nearest()[0].tolist()
        [[1], [0], [1]]
    """

    saved = (*SeriesSpace.saved, "points")

    @takes_frames("series")
    def fit(self, series: Series) -> Self:
        """Remember raw (time, channels) series, as at most 32 numbers each.

        Raises:
            InputError: If a series is all NaN, or no two of them differ.
        """
        self._fit_space(series)
        return self

    def nearest(
        self, series: Series | None = None, count: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fitted series nearest to each of `series`, the nearest first.

        Args:
            series: Raw (time, channels) arrays. Unset, they are the fitted series themselves,
                and none is its own neighbour.
            count: Neighbours for each.

        Returns:
            (n, count) indices into the fitted series, and (n, count) distances from 0 to 2.

        Raises:
            InputError: Before `fit`, or if there are not `count` series to choose from.
        """
        self._check_fitted()
        others = len(self.points) - 1 if series is None else len(self.points)
        check_range("count", count, 1, others)
        return nearest_points(self.points, None if series is None else self.locate(series), count)


def nearest_points(
    known: np.ndarray, points: np.ndarray | None, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `Neighbours.nearest`, for (m, size) `known` points and (n, size) others."""
    distances, indices = NearestNeighbors(n_neighbors=count).fit(known).kneighbors(points)
    return indices, distances.astype(np.float32)
