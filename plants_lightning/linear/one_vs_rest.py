"""An SVM for each label, all on one kernel matrix."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from sklearn import config_context
from sklearn.svm import SVC

from plants_lightning.data.sampling import stratified_folds
from plants_lightning.distributed import Mapper
from plants_lightning.progress import tracked

_FOLDS = 3
_LABELS_IN_A_GROUP = 8  # ranks share the groups, and threads the labels of one


class OneVsRest(NamedTuple):
    """Scores are `kernel @ weights + bias`. A `held_out` score may be NaN."""

    weights: np.ndarray
    bias: np.ndarray
    held_out: np.ndarray


def fit_one_vs_rest(kernel: np.ndarray, labels: np.ndarray, mapper: Mapper) -> OneVsRest:
    """Fit on an (n, n) kernel and (n, labels) of 0 and 1, and cross-validate the scores.

    All labels share the folds, since cutting the kernel takes as long as fitting an SVM on it.
    """
    weights, bias = _fit_all(kernel, labels, mapper)
    held_out = np.full(labels.shape, np.nan)
    for train, rest in stratified_folds(_rarest_label(labels), _FOLDS):
        fold_weights, fold_bias = _fit_all(kernel[np.ix_(train, train)], labels[train], mapper)
        scores = kernel[np.ix_(rest, train)] @ fold_weights + fold_bias
        held_out[rest] = np.where(fold_weights.any(axis=0), scores, np.nan)
    return OneVsRest(weights, bias, held_out)


def _rarest_label(labels: np.ndarray) -> np.ndarray:
    """(n,): for each case, the one of its labels that the fewest have, or -1 if it has none."""
    counts = np.where(labels == 1, labels.sum(axis=0), np.inf)
    return np.where(labels.any(axis=1), counts.argmin(axis=1), -1)


def _fit_all(
    kernel: np.ndarray, labels: np.ndarray, mapper: Mapper
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, labels) weights and (labels,) bias; zeros for a label that all or none have."""
    kernel = np.ascontiguousarray(kernel, np.float64)  # or each fit would convert it
    threads = torch.get_num_threads()

    def fit(present: np.ndarray) -> tuple[np.ndarray, float]:
        weights = np.zeros(len(present))
        if present.min() == present.max():
            return weights, 0.0
        with config_context(assume_finite=True):
            svm = SVC(kernel="precomputed").fit(kernel, present)
        weights[svm.support_] = svm.dual_coef_[0]
        return weights, svm.intercept_[0]

    def fit_some(columns: np.ndarray) -> list[tuple[np.ndarray, float]]:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(fit, columns))

    groups = np.array_split(labels.T, max(1, labels.shape[1] // _LABELS_IN_A_GROUP))
    fitted = tracked(mapper(fit_some, groups), len(groups), "Fitting SVMs")
    weights, bias = zip(*(result for group in fitted for result in group), strict=True)
    return np.stack(weights, axis=1), np.array(bias)
