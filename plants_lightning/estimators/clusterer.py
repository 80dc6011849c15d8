"""PLanTS as an aeon clusterer."""

from typing import Any, Self

import numpy as np
from aeon.clustering import BaseClusterer

from plants_lightning.data import Split
from plants_lightning.errors import check_range
from plants_lightning.tasks.clustering.k_means import SeriesClusters
from plants_lightning.training import defaults

from .pretraining import Pretraining, time_first


class PLanTSClusterer(Pretraining, BaseClusterer):
    """Pretrains on aeon's (n, channels, time), and clusters the series. Cluster 0 is the largest.

    Parameters
    ----------
    n_clusters : int, optional
        Unset, it is the best of 2 to 8 by silhouette.
    max_steps, batch_size, model_params, accelerator, random_state
        As in `PLanTSTransformer`, with the defaults for clustering.

    Attributes
    ----------
    labels_ : (n,) array
        The cluster of each series that `fit` saw.
    n_clusters_ : int
        The number of clusters, given or chosen.
    model_ : PLanTS
        The trained model.

    Raises
    ------
    InputError
        From `fit`, if a setting is out of range, a series is all NaN, or too few series differ.

    Examples
    --------
    >>> sizes = np.array([9, 9.1, 1, 1.1, 1.2])
    >>> X = sizes[:, None, None] * np.sin(np.arange(30))
    >>> PLanTSClusterer(n_clusters=2, max_steps=2).fit_predict(X).tolist()
    [1, 1, 0, 0, 0]
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        max_steps: int | None = None,
        batch_size: int = defaults.BATCH_SIZE,
        model_params: dict[str, Any] | None = None,
        accelerator: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        super().__init__(max_steps, batch_size, model_params, accelerator, random_state)

    def _fit(self, X: Any, y: Any = None) -> Self:
        series = time_first(X)
        if self.n_clusters is not None:
            check_range("n_clusters", self.n_clusters, 1, len(series))  # before the long part
        self._pretrain("clustering", Split(series))
        self._head = SeriesClusters(self.model_.averaged, self.n_clusters).fit(series)
        self.labels_ = self._head.labels
        self.n_clusters_ = len(self._head.centres)
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return self._head.predict(self._checked(X))

    def _predict_proba(self, X: Any) -> np.ndarray:
        # aeon's own would renumber the clusters if some have no member in X.
        return np.eye(self.n_clusters_)[self._predict(X)]
