"""One class for each series."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from scipy.special import softmax
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from plants_lightning.data import Series, Split
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice
from plants_lightning.progress import tracked

from .calibration import favour_for_rare_classes, softmax_calibration
from .features import Encoder, Pooler, SeriesPooling, sample_indices, standardiser
from .ridge import leave_one_out_ridge
from .saving import Saved

ClassifierKind = Literal["svm", "linear", "knn"]
MAX_CASES = 10_000
_SVM_STRENGTHS = np.logspace(-4, 4, 9)
_LARGE_C = 1e4
# Relative to the number of features, so that one grid suits every readout.
RIDGE_STRENGTHS = np.logspace(-3, 1, 9)


class PooledHead(Saved):
    """The base of the heads that work on one vector for each series. See `Pooler`."""

    def __init__(self, encoder: Encoder, pooling: SeriesPooling, mapper: Mapper) -> None:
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
        >>> from plants_lightning.heads.baselines import RawValues
        >>> wave = np.sin(np.arange(30.0))[:, None]
        >>> series = [wave, 1.2 * wave, 5 * wave, 6 * wave]
        >>> head = Classifier(RawValues(series)).fit(series, ["calm", "calm", "wild", "wild"])
        >>> head.predict([5.5 * wave, 1.1 * wave]).tolist()
        ['wild', 'calm']
        >>> head.probabilities([5.5 * wave]).shape
        (1, 2)
    """

    saved = ("levels", "classes", "weights", "bias")
    saved_if_present = ("slope", "offset", "favour")  # release 0.1 had no probabilities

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
        ridge = leave_one_out_ridge(standardised, signs, RIDGE_STRENGTHS, self.pooler.mapper)
        self.weights = ridge.weights / deviation[:, None]
        self.bias = ridge.bias - mean @ self.weights
        held_out = _class_scores(ridge.held_out)
        self.slope, self.offset = softmax_calibration(held_out, codes)
        self.favour = favour_for_rare_classes(self.slope * held_out + self.offset, codes)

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
    def probabilities(self, series: Series) -> np.ndarray:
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

    def state_dict(self) -> dict[str, Any]:
        """The fit, as tensors and plain values. Any kind but "linear" raises `InputError`."""
        if self.kind != "linear":
            raise InputError("Only the linear classifier can be saved; fit the others again.")
        return super().state_dict()


def kernel_width(features: np.ndarray) -> float:
    """The RBF kernel's gamma for (n, size) features, as scikit-learn's "scale" sets it."""
    return 1 / (features.shape[1] * (float(features.var()) or 1.0))


def stratified_folds(labels: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to `count` pairs of training and held-out indices into (n,) labels.

    Each training part holds two classes or more. With too few cases there are no folds.
    """
    _, class_sizes = np.unique(labels, return_counts=True)
    count = min(count, int(class_sizes.max()))
    if count < 2:
        return []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        folds = list(StratifiedKFold(count).split(labels, labels))
    return [(train, rest) for train, rest in folds if len(np.unique(labels[train])) > 1]


def subsample(labels: np.ndarray, most: int) -> np.ndarray:
    """The sorted indices of at most `most` random cases, the same ones every time.

    With (n,) labels, the classes keep their proportions and even the rarest keeps a case.
    With (n, labels) label sets, every case is equally likely.
    """
    if labels.ndim > 1:  # most label sets are rare, so favouring them would distort the sample
        return sample_indices(len(labels), most)
    order = np.random.default_rng(0).permutation(len(labels))
    _, groups, sizes = np.unique(labels[order], axis=0, return_inverse=True, return_counts=True)
    # A case's place within its class runs from 0 to 1, and the lowest places are taken.
    place = np.empty(len(labels))
    place[np.argsort(groups, kind="stable")] = np.concatenate([np.arange(n) / n for n in sizes])
    return np.sort(order[np.argsort(place, kind="stable")[:most]])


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
