"""Any number of labels for each series."""

from typing import Literal, Self

import numpy as np
from scipy.special import expit
from sklearn.metrics.pairwise import rbf_kernel

from plants_lightning.data import Series
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice

from .calibration import sigmoid_calibration
from .classification import PooledHead, kernel_width
from .features import Encoder, SeriesPooling, standardiser
from .one_vs_rest import fit_one_vs_rest
from .ridge import leave_one_out_ridge

THRESHOLD = 0.3
RIDGE_STRENGTHS = np.logspace(-2, 1.5, 8)


class MultiLabelClassifier(PooledHead):
    """Scores each label on its own, from standardised pooled embeddings.

    `kind="svm", pooling="max"` is the paper's one-vs-rest RBF SVM. Scores become probabilities
    through a sigmoid fitted on held-out training cases.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        kind: Ridge ("linear"), or an RBF "svm" for each label.
        pooling: How a series' embeddings become one vector: "rich", "max" or "mean".
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If `kind` or `pooling` is unknown.

    Example:
        Each label says whether one of two channels is raised.

        >>> from plants_lightning.heads.baselines import RawValues
        >>> labels = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (10, 1))
        >>> series = labels[:, None, :] * np.ones((40, 20, 2))
        >>> head = MultiLabelClassifier(RawValues(series), pooling="mean").fit(series, labels)
        >>> head.predict(series[1:3]).tolist()
        [[False, True], [True, False]]
    """

    saved = ("levels", "mean", "deviation", "support", "gamma", "weights", "bias")

    def __init__(
        self,
        encoder: Encoder,
        kind: Literal["svm", "linear"] = "linear",
        pooling: SeriesPooling = "rich",
        mapper: Mapper = map,
    ) -> None:
        check_choice("kind", kind, ("svm", "linear"))
        super().__init__(encoder, pooling, mapper)
        self.kind = kind

    def fit_features(self, features: np.ndarray, labels: np.ndarray) -> Self:
        """Fit on (n, size) embeddings that are already pooled.

        Raises:
            InputError: Unless `labels` is (n, labels) of 0 and 1, with n above 1.
        """
        if labels.ndim != 2 or len(labels) < 2 or not np.isin(labels, (0, 1)).all():
            raise InputError("Label sets must be an (n, labels) array of 0 and 1, with n above 1.")
        labels = labels.astype(np.int64)
        self.mean, self.deviation = standardiser(features)
        features = (features - self.mean) / self.deviation
        self.gamma = kernel_width(features)
        if self.kind == "svm":
            self.support = features
            kernel = rbf_kernel(features.astype(np.float64), gamma=self.gamma)
            weights, bias, held_out = fit_one_vs_rest(kernel, labels, self.pooler.mapper)
        else:
            self.support = features[:0]  # having no support vectors marks the head as linear
            ridge = leave_one_out_ridge(features, labels, RIDGE_STRENGTHS, self.pooler.mapper)
            weights, bias, held_out = ridge.weights, ridge.bias, ridge.held_out
        slope, offset = sigmoid_calibration(held_out, labels)
        self.weights = weights * slope
        self.bias = bias * slope + offset
        return self

    @takes_frames("series")
    def probabilities(self, series: Series) -> np.ndarray:
        """The (n, labels) probabilities of raw series. Unfitted, it raises `InputError`."""
        self._check_fitted()
        return self.feature_probabilities(self.pooler(series))

    def feature_probabilities(self, features: np.ndarray) -> np.ndarray:
        """The (n, labels) probabilities of (n, size) embeddings that are already pooled."""
        features = (features - self.mean) / self.deviation
        if len(self.support):
            features = rbf_kernel(features, self.support, gamma=self.gamma)
        return expit(features @ self.weights + self.bias)

    @takes_frames("series")
    def predict(self, series: Series) -> np.ndarray:
        """(n, labels): whether each label's probability reaches the paper's 0.3."""
        return self.probabilities(series) >= THRESHOLD
