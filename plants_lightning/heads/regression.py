"""One number, or several, for each series."""

from typing import Any, Self

import numpy as np

from plants_lightning.data import Series
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError

from .calibrated_ridge import TargetRidge
from .classification import PooledHead
from .features import Encoder, SeriesPooling


class Regressor(PooledHead):
    """Ridge regression from pooled embeddings, with each target's strength set by leave-one-out.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        pooling: How a series' embeddings become one vector: "rich", "max" or "mean".
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If `pooling` is unknown.

    Example:
        >>> from plants_lightning.heads.baselines import RawValues
        >>> levels = np.arange(20.0)
        >>> series = levels[:, None, None] + np.zeros((20, 30, 1))
        >>> head = Regressor(RawValues(series), "mean").fit(series, 100 + 2 * levels)
        >>> head.predict(series[[3, 15]]).round().tolist()
        [106.0, 130.0]
    """

    saved = ("levels", "flat")

    def __init__(
        self, encoder: Encoder, pooling: SeriesPooling = "rich", mapper: Mapper = map
    ) -> None:
        super().__init__(encoder, pooling, mapper)

    @takes_frames("series", labels="of_series")
    def fit(self, series: Series, labels: Any) -> Self:
        """As `PooledHead.fit`, with (n,) or (n, targets) numbers in which NaN is unknown."""
        targets = _as_targets(labels)
        super().fit(series, targets)
        self.flat = np.ndim(labels) == 1
        return self

    def fit_features(self, features: np.ndarray, labels: np.ndarray) -> Self:
        """Fit on (n, size) embeddings that are already pooled.

        Raises:
            InputError: Unless the labels are finite numbers or NaN, with two values of each target.
        """
        targets = _as_targets(labels)
        self._ridge = TargetRidge(targets.shape[1]).fit(features, targets)
        self.flat = np.ndim(labels) == 1
        return self

    @takes_frames("series")
    def predict(self, series: Series) -> np.ndarray:
        """The targets of raw series, shaped as in `fit`. Unfitted, it raises `InputError`."""
        self._check_fitted()
        return self.predict_features(self.pooler(series))

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """The targets of (n, size) embeddings that are already pooled."""
        targets = self._ridge.scores(features)
        return targets[:, 0] if self.flat else targets

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | self._ridge.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> Self:
        self._ridge = TargetRidge(len(state["bias"])).load_state_dict(state)
        return super().load_state_dict(state)


def _as_targets(labels: Any) -> np.ndarray:
    try:
        targets = np.asarray(labels, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The targets of a regression must be numbers: {error}") from error
    if targets.ndim not in (1, 2) or not targets.size or np.isinf(targets).any():
        raise InputError("Give (n,) or (n, targets) finite numbers, with NaN for unknown ones.")
    return targets.reshape(len(targets), -1)
