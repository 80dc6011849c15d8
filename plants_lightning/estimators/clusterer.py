"""PLanTS as an aeon clusterer."""

from typing import Any, ClassVar, Self

import numpy as np
from aeon.clustering import BaseClusterer

from plants_lightning.errors import check_range
from plants_lightning.tasks.clustering.k_means import SeriesClusters
from plants_lightning.training import defaults

from .pretraining import TAGS, draw_seed, pretrain, time_first


class PLanTSClusterer(BaseClusterer):
    """Pretrains on aeon's (n, channels, time), and clusters the series. Cluster 0 is the largest.

    Parameters
    ----------
    n_clusters : int, optional
        Unset, it is the best of 2 to 8 by silhouette.
    max_steps : int, optional
        Training steps. Unset, they follow the size of the data.
    batch_size : int
        Series in each training step.
    model_params : dict, optional
        Arguments of `PLanTS` that replace the defaults for clustering.
    accelerator : str
        Lightning's name for the device to train on.
    random_state : int, RandomState or None
        Decides the first weights, the crops and the masks. PyTorch's own seed is left alone.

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

    _tags: ClassVar[dict[str, Any]] = TAGS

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
        self.max_steps = max_steps
        self.batch_size = batch_size
        self.model_params = model_params
        self.accelerator = accelerator
        self.random_state = random_state
        super().__init__()

    def _fit(self, X: Any, y: Any = None) -> Self:
        series = time_first(X)
        if self.n_clusters is not None:
            check_range("n_clusters", self.n_clusters, 1, len(series))  # before the long part
        self.model_ = pretrain(
            series,
            "clustering",
            self.max_steps,
            self.batch_size,
            self.model_params,
            self.accelerator,
            draw_seed(self.random_state),
        )
        self._head = SeriesClusters(self.model_.averaged, self.n_clusters).fit(series)
        self.labels_ = self._head.labels
        self.n_clusters_ = len(self._head.centres)
        return self

    def _predict(self, X: Any) -> np.ndarray:
        series = time_first(X)
        self.model_.check_range(series)
        return self._head.predict(series)

    def _predict_proba(self, X: Any) -> np.ndarray:
        # aeon's own would renumber the clusters if some have no member in X.
        return np.eye(self.n_clusters_)[self._predict(X)]

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"max_steps": 2, "model_params": {"state_channels": 8, "transition_channels": 4}}
