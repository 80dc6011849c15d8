"""Choosing some of many cases, the same ones every time."""

import warnings

import numpy as np


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def sample_indices(count: int, most: int) -> np.ndarray:
    """At most `most` random indices below `count`, sorted, and the same ones every time.

    Unlike `evenly`, it cannot miss a kind of series that comes in turns.
    """
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def stratified_folds(labels: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to `count` pairs of training and held-out indices into (n,) labels.

    Each training part holds two classes or more. With too few cases there are no folds.
    """
    from sklearn.model_selection import StratifiedKFold  # the model itself needs no scikit-learn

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
