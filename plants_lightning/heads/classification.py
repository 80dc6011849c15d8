"""One class for each series."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from plants_lightning.data import Series, Split
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_choice

from .features import Encoder, Pooler, SeriesPooling, standardiser
from .saving import Saved

ClassifierKind = Literal["svm", "linear", "knn"]
MAX_CASES = 10_000
_SVM_STRENGTHS = np.logspace(-4, 4, 9)
_LARGE_C = 1e4
# Relative to the number of features, so that one grid suits every readout.
_RIDGE_STRENGTHS = np.logspace(-3, 1, 9)


class PooledHead(Saved):
    """A head on one vector for each series."""

    def __init__(self, encoder: Encoder, pooling: SeriesPooling, mapper: Mapper) -> None:
        self.pooler = Pooler(encoder, pooling, mapper)

    @property
    def levels(self) -> np.ndarray:
        return self.pooler.levels

    @levels.setter
    def levels(self, levels: np.ndarray) -> None:
        self.pooler.levels = levels

    def fit(self, series: Series, labels: Any) -> Self:
        """Fit on raw (time, channels) series; more than 10,000 are subsampled."""
        labels = np.asarray(labels)
        if len(labels) != len(series):
            raise InputError(f"There are {len(series)} series but {len(labels)} labels.")
        if len(labels) > MAX_CASES:
            chosen = subsample(labels, MAX_CASES)
            series, labels = Split(series).take(chosen).series, labels[chosen]
        return self.fit_features(self.pooler.fit(series)(series), labels)

    def fit_features(self, features: np.ndarray, labels: np.ndarray) -> Self:
        raise NotImplementedError


class Classifier(PooledHead):
    """Classifies series from their pooled embeddings.

    The defaults are the most accurate readout; `kind="svm", pooling="max"` is the paper's.
    Every setting is chosen by cross-validation on the series given to `fit`.
    """

    saved = ("levels", "classes", "weights", "bias")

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
        """Fit on pooled embeddings. Without `tune` the SVM keeps a large C, which is quicker."""
        self.classes, codes = np.unique(labels, return_inverse=True)
        if labels.ndim != 1 or len(self.classes) < 2:
            raise InputError("Classification needs one label a series, and at least two classes.")
        if self.kind == "svm":
            self._estimator = _fit_svm(features, codes, tune)
        elif self.kind == "knn":
            self._estimator = KNeighborsClassifier(1).fit(features, codes)
        else:
            mean, deviation = standardiser(features)
            ridge = RidgeClassifierCV(_RIDGE_STRENGTHS * features.shape[1])
            ridge.fit(((features - mean) / deviation).astype(np.float64), codes)
            self.weights = (np.atleast_2d(ridge.coef_) / deviation).T
            self.bias = ridge.intercept_ - mean @ self.weights
        return self

    def predict(self, series: Series) -> np.ndarray:
        """The label of each series, spelled as in `fit`."""
        if self._estimator is None:
            self._check_fitted()
        return self.predict_features(self.pooler(series))

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        if self._estimator is not None:
            return self.classes[self._estimator.predict(features)]
        scores = features @ self.weights + self.bias
        return self.classes[
            scores.argmax(axis=1) if scores.shape[1] > 1 else 1 * (scores[:, 0] > 0)
        ]

    def state_dict(self) -> dict[str, Any]:
        if self.kind != "linear":
            raise InputError("Only the linear classifier can be saved; fit the others again.")
        return super().state_dict()


def kernel_width(features: np.ndarray) -> float:
    """scikit-learn's gamma="scale"."""
    return 1 / (features.shape[1] * (float(features.var()) or 1.0))


def stratified_folds(labels: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Folds whose training part holds two classes or more; none if the cases are too few."""
    count = min(count, int(np.unique(labels, return_counts=True)[1].max()))
    if count < 2:
        return []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        folds = list(StratifiedKFold(count).split(labels, labels))
    return [fold for fold in folds if len(np.unique(labels[fold[0]])) > 1]


def subsample(labels: np.ndarray, most: int) -> np.ndarray:
    """Sorted indices of at most `most` cases, in proportion to their labels and of each one."""
    order = np.random.default_rng(0).permutation(len(labels))
    _, groups, sizes = np.unique(labels[order], axis=0, return_inverse=True, return_counts=True)
    place = np.empty(len(labels))
    place[np.argsort(groups, kind="stable")] = np.concatenate([np.arange(n) / n for n in sizes])
    if labels.ndim > 1:  # most label sets are rare, so favouring them would distort the sample
        place[:] = 0
    return np.sort(order[np.argsort(place, kind="stable")[:most]])


def _fit_svm(features: np.ndarray, codes: np.ndarray, tune: bool) -> SVC:
    gamma, strength = kernel_width(features), _LARGE_C
    if tune and len(codes) >= 50 and len(codes) // (codes.max() + 1) >= 5:
        search = GridSearchCV(
            SVC(kernel="precomputed", max_iter=10**7),
            {"C": _SVM_STRENGTHS},
            cv=stratified_folds(codes, 5),
            refit=False,
        )
        strength = search.fit(rbf_kernel(features, gamma=gamma), codes).best_params_["C"]
    return SVC(C=strength, gamma=gamma, max_iter=10**7).fit(features, codes)
