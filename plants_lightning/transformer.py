"""PLanTS as an aeon and scikit-learn transformer."""

from typing import Any, ClassVar, Self, get_args

import numpy as np
from aeon.transformations.collection import BaseCollectionTransformer

from .data import Split
from .errors import check_choice
from .estimators.pretraining import Pretraining, time_first
from .features.pooling import Pooler, SeriesPooling
from .linear.ridge import standardiser
from .nn.pooling import SEGMENTS
from .training import defaults

# In the order of `rich_pool`.
_RICH_STATISTICS = (
    "max",
    "min",
    "mean",
    "mean_change",
    *(f"share_above_q{quartile}" for quartile in (1, 2, 3)),
    *(f"segment{number}_max" for number in range(1, SEGMENTS + 1)),
    *(f"segment{number}_mean" for number in range(1, SEGMENTS + 1)),
)


class PLanTSTransformer(Pretraining, BaseCollectionTransformer):
    """Pretrains without labels and maps aeon's (n, channels, time) to (n, features).

    Parameters
    ----------
    pooling : "rich", "max" or "mean"
        Rich features are standardised and suit a ridge classifier; "max" suits the RBF SVM.
    max_steps : int, optional
        Training steps. Unset, they follow the size of the data.
    batch_size : int
        Series in each training step.
    model_params : dict, optional
        Arguments of `PLanTS` that replace the defaults for classification.
    accelerator : str
        Lightning's name for the device to train on.
    random_state : int, RandomState or None
        Decides the first weights, the crops and the masks. PyTorch's own seed is left alone.

    Attributes
    ----------
    model_ : PLanTS
        The trained model.

    Raises
    ------
    InputError
        From `fit`, if a setting is out of range or a series is all NaN.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(6, 2, 30))
    >>> small = {"state_channels": 8, "transition_channels": 4}
    >>> transformer = PLanTSTransformer("max", max_steps=2, model_params=small)
    >>> transformer.fit_transform(X).shape
    (6, 12)
    >>> transformer.set_output(transform="pandas").transform(X).columns[:2].tolist()
    ['max_z0', 'max_z1']
    """

    _tags: ClassVar[dict[str, Any]] = {**Pretraining._tags, "output_data_type": "Tabular"}

    def __init__(
        self,
        pooling: SeriesPooling = "rich",
        max_steps: int | None = None,
        batch_size: int = defaults.BATCH_SIZE,
        model_params: dict[str, Any] | None = None,
        accelerator: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.pooling = pooling
        super().__init__(max_steps, batch_size, model_params, accelerator, random_state)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The name of each column, such as "mean_z7": a statistic over time, and its feature.

        Every feature reads all the channels, so `input_features` is not used.
        """
        self._check_is_fitted()
        pooling = self._pooler.pooling
        statistics = _RICH_STATISTICS if pooling == "rich" else (pooling,)
        features = range(self.model_.averaged.out_channels)
        names = [f"{statistic}_z{feature}" for statistic in statistics for feature in features]
        return np.array(names, dtype=object)

    def reset(self, keep: str | list[str] | None = None) -> Self:
        """Forget the fit, as aeon does before each new one, but not what `set_output` chose."""
        kept = [keep] if isinstance(keep, str) else keep or []
        return super().reset([*kept, "_sklearn_output_config"])

    def _fit(self, X: Any, y: Any = None) -> "PLanTSTransformer":
        self._fit_transform(X)
        return self

    def _fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        check_choice("pooling", self.pooling, get_args(SeriesPooling))  # before the long part
        series = time_first(X)
        self._pretrain("classification", Split(series))
        self._pooler = Pooler(self.model_.averaged, self.pooling).fit(series)
        features = self._pooler(series)
        scaling: Any = standardiser(features) if self.pooling == "rich" else (0, 1)
        self._mean, self._deviation = scaling
        return (features - self._mean) / self._deviation

    def _transform(self, X: Any, y: Any = None) -> np.ndarray:
        return (self._pooler(self._checked(X)) - self._mean) / self._deviation
