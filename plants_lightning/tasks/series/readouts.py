"""One plain model on pooled embeddings, for classes, label sets or numbers; the paper's too."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from scipy.special import expit, softmax
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from plants_lightning.data import Series, Split
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.sampling import stratified_folds, subsample
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice
from plants_lightning.features.encoding import Encoder
from plants_lightning.features.pooling import Pooler, SeriesPooling
from plants_lightning.linear.calibrated_ridge import (
    CLASS_STRENGTHS,
    LABEL_SET_STRENGTHS,
    THRESHOLD,
    TargetRidge,
)
from plants_lightning.linear.one_vs_rest import fit_one_vs_rest
from plants_lightning.linear.platt_scaling import (
    logit_adjustment,
    sigmoid_calibration,
    softmax_calibration,
)
from plants_lightning.linear.ridge import leave_one_out_ridge, standardiser
from plants_lightning.progress import tracked
from plants_lightning.storage.saved import Saved

ClassifierKind = Literal["svm", "linear", "knn"]
MAX_CASES = 10_000
_SVM_STRENGTHS = np.logspace(-4, 4, 9)
_LARGE_C = 1e4


class PooledHead(Saved):
    """The base of the heads that work on one vector for each series. See `Pooler`."""

    def __init__(
        self, encoder: Encoder, pooling: SeriesPooling = "rich", mapper: Mapper = map
    ) -> None:
        self.pooler = Pooler(encoder, pooling, mapper)

    @property
    def levels(self) -> np.ndarray:
        """The pooler's levels, which are saved as a part of the head."""
        return self.pooler.levels

    @levels.setter
    def levels(self, levels: np.ndarray) -> None:
        self.pooler.levels = levels

    @takes_frames("series", labels="of_series")
    def fit(self, series: Series, labels: Any) -> Self:
        """Pool the series and fit on them. More than 10,000 are subsampled.

        Args:
            series: Raw (time, channels) arrays, which may differ in length.
            labels: One entry for each series, as `fit_features` takes them.

        Raises:
            InputError: If the counts differ, a series is all NaN, or the labels do not suit.
        """
        labels = np.asarray(labels)
        if len(labels) != len(series):
            raise InputError(f"There are {len(series)} series but {len(labels)} labels.")
        if len(labels) > MAX_CASES:
            chosen = subsample(labels, MAX_CASES)
            series, labels = Split(series).take(chosen).series, labels[chosen]
        self.pooler.fit(series)
        return self.fit_features(self.pooler(series), labels)

    def fit_features(self, features: np.ndarray, labels: np.ndarray) -> Self:
        """Fit on (n, size) embeddings that are already pooled."""
        raise NotImplementedError


class Classifier(PooledHead):
    """Classifies series from their pooled embeddings.

    `kind="svm", pooling="max"` is the paper's readout. Every setting is chosen by
    cross-validation on the series given to `fit`. The linear kind also gives probabilities, and
    predicts a rare class at a lower probability if it would otherwise seldom be found.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        kind: Ridge ("linear"), an RBF "svm", or the nearest neighbour ("knn").
        pooling: How a series' embeddings become one vector: "rich", "max" or "mean".
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If `kind` or `pooling` is unknown.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> wave = np.sin(np.arange(30.0))[:, None]
        >>> series = [wave, 1.2 * wave, 5 * wave, 6 * wave]
        >>> head = Classifier(RawValues(series)).fit(series, ["calm", "calm", "wild", "wild"])
        >>> head.predict([5.5 * wave, 1.1 * wave]).tolist()
        ['wild', 'calm']
        >>> head.predict_proba([5.5 * wave]).shape
        (1, 2)
    """

    saved = ("levels", "classes", "weights", "bias")
    saved_if_present = ("slope", "offset", "favour")  # format 1 had no probabilities

    def __init__(
        self,
        encoder: Encoder,
        kind: ClassifierKind = "linear",
        pooling: SeriesPooling = "rich",
        mapper: Mapper = map,
    ) -> None:
        check_choice("kind", kind, ("svm", "linear", "knn"))
        super().__init__(encoder, pooling, mapper)
        self.kind = kind
        self._estimator: Any = None

    def fit_features(self, features: np.ndarray, labels: np.ndarray, tune: bool = True) -> Self:
        """Fit on embeddings that are already pooled.

        Args:
            features: (n, size).
            labels: (n,) numbers or strings.
            tune: Whether the SVM searches for its C. Otherwise it keeps a large one, which is
                quicker.

        Raises:
            InputError: Unless there is one label for each series, and two classes or more.
        """
        self.classes, codes = np.unique(labels, return_inverse=True)
        if labels.ndim != 1 or len(self.classes) < 2:
            raise InputError("Classification needs one label a series, and at least two classes.")
        if self.kind == "svm":
            self._estimator = _fit_svm(features, codes, tune, self.pooler.mapper)
        elif self.kind == "knn":
            self._estimator = KNeighborsClassifier(1).fit(features, codes)
        else:
            self._fit_ridge(features, codes)
        return self

    def _fit_ridge(self, features: np.ndarray, codes: np.ndarray) -> None:
        signs = 2 * np.eye(len(self.classes))[codes] - 1
        if len(self.classes) == 2:  # two classes share one score, which is positive for the second
            signs = signs[:, 1:]
        mean, deviation = standardiser(features)
        standardised = (features - mean) / deviation
        ridge = leave_one_out_ridge(standardised, signs, CLASS_STRENGTHS, self.pooler.mapper)
        self.weights = ridge.weights / deviation[:, None]
        self.bias = ridge.bias - mean @ self.weights
        held_out = _class_scores(ridge.held_out)
        self.slope, self.offset = softmax_calibration(held_out, codes)
        self.favour = logit_adjustment(self.slope * held_out + self.offset, codes)

    @takes_frames("series")
    def predict(self, series: Series) -> np.ndarray:
        """The (n,) labels of raw series, spelled as in `fit`. Unfitted, it raises `InputError`."""
        if self._estimator is None:
            self._check_fitted()
        return self.predict_features(self.pooler(series))

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """The (n,) labels of (n, size) embeddings that are already pooled."""
        if self._estimator is not None:
            return self.classes[self._estimator.predict(features)]
        scores = _class_scores(features @ self.weights + self.bias)
        if np.any(getattr(self, "favour", 0)):
            scores = self.slope * scores + self.offset + self.favour
        return self.classes[scores.argmax(axis=1)]

    @takes_frames("series")
    def predict_proba(self, series: Series) -> np.ndarray:
        """The (n, classes) probabilities of raw series, in the order of `classes`.

        They are calibrated on training cases that are each left out of the fit.

        Raises:
            InputError: Unless the head is of the linear kind, and this release has fitted it.
        """
        if self.kind != "linear":
            raise InputError(f"Only the linear classifier gives probabilities, not {self.kind}.")
        self._check_fitted()
        if not hasattr(self, "slope"):
            raise InputError("This head was saved without probabilities. Fit it again.")
        scores = _class_scores(self.pooler(series) @ self.weights + self.bias)
        return softmax(self.slope * scores + self.offset, axis=1)

    probabilities = predict_proba

    def state_dict(self) -> dict[str, Any]:
        """The fit, as tensors and plain values. Any kind but "linear" raises `InputError`."""
        if self.kind != "linear":
            raise InputError("Only the linear classifier can be saved; fit the others again.")
        return super().state_dict()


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

        >>> from plants_lightning.features.encoding import RawValues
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
            ridge = leave_one_out_ridge(features, labels, LABEL_SET_STRENGTHS, self.pooler.mapper)
            weights, bias, held_out = ridge.weights, ridge.bias, ridge.held_out
        slope, offset = sigmoid_calibration(held_out, labels)
        self.weights = weights * slope
        self.bias = bias * slope + offset
        return self

    @takes_frames("series")
    def predict_proba(self, series: Series) -> np.ndarray:
        """The (n, labels) probabilities of raw series. Unfitted, it raises `InputError`."""
        self._check_fitted()
        return self.feature_probabilities(self.pooler(series))

    probabilities = predict_proba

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


class Regressor(PooledHead):
    """Ridge regression from pooled embeddings, with each target's strength set by leave-one-out.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        pooling: How a series' embeddings become one vector: "rich", "max" or "mean".
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If `pooling` is unknown.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> levels = np.arange(20.0)
        >>> series = levels[:, None, None] + np.zeros((20, 30, 1))
        >>> head = Regressor(RawValues(series), "mean").fit(series, 100 + 2 * levels)
        >>> head.predict(series[[3, 15]]).round().tolist()
        [106.0, 130.0]
    """

    saved = ("levels", "flat")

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

    def load_state_dict(self, state: Mapping[str, Any]) -> Self:
        self._ridge = TargetRidge(len(state["bias"])).load_state_dict(state)
        return super().load_state_dict(state)


def kernel_width(features: np.ndarray) -> float:
    """The RBF kernel's gamma for (n, size) features, as scikit-learn's "scale" sets it."""
    return 1 / (features.shape[1] * (float(features.var()) or 1.0))


def _class_scores(signed: np.ndarray) -> np.ndarray:
    """From scores that aim at -1 and 1 to one for each class that aims at 0 and 1."""
    if signed.shape[1] == 1:
        signed = np.concatenate([-signed, signed], axis=1)
    return (signed + 1) / 2


def _fit_svm(features: np.ndarray, codes: np.ndarray, tune: bool, mapper: Mapper) -> SVC:
    gamma = kernel_width(features)
    strength = _LARGE_C
    cases_per_class = len(codes) // (codes.max() + 1)
    if tune and len(codes) >= 50 and cases_per_class >= 5:
        kernel, folds = rbf_kernel(features, gamma=gamma), stratified_folds(codes, 5)

        def accuracy(tried: float) -> float:
            svm = SVC(C=tried, kernel="precomputed", max_iter=10**7)
            return cross_val_score(svm, kernel, codes, cv=folds).mean()

        tried = _SVM_STRENGTHS.tolist()
        accuracies = list(tracked(mapper(accuracy, tried), len(tried), "Tuning the SVM"))
        strength = tried[int(np.argmax(accuracies))]
    return SVC(C=strength, gamma=gamma, max_iter=10**7).fit(features, codes)


def _as_targets(labels: Any) -> np.ndarray:
    try:
        targets = np.asarray(labels, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The targets of a regression must be numbers: {error}") from error
    if targets.ndim not in (1, 2) or not targets.size or np.isinf(targets).any():
        raise InputError("Give (n,) or (n, targets) finite numbers, with NaN for unknown ones.")
    return targets.reshape(len(targets), -1)
