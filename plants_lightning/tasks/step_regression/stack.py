"""From the features of labelled steps to one target: a stack of models, and its intervals."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np

from plants_lightning.linear.ridge import Moments, RidgePath, least_on_simplex, standardiser

from .boosting import BoostedTrees

_STRENGTHS = np.logspace(-4, 2, 13)  # for each row
_LEVELS = np.linspace(0, 1, 201)
_MOST_BINS, _LEAST_BIN_ROWS = 8, 200


def ridges_by_fold(x: np.ndarray, y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """(folds + 1, features + 1): the weights and the bias without each fold, and then with all.

    Their strength is the one that does best on the folds that are left out.
    """
    mean, deviation = standardiser(x)
    x = (x - mean) / deviation
    parts = [Moments.of(x[folds == k], y[folds == k, None]) for k in range(folds.max() + 1)]
    kept = [parts[:k] + parts[k + 1 :] for k in range(len(parts) + 1)]
    paths = [RidgePath(reduce(add, moments)) for moments in kept]

    def error(strength: float) -> float:
        pairs = zip(paths, parts, strict=False)
        return sum(
            part.count * part.squared_errors(*path.solve(strength))[0] for path, part in pairs
        )

    strength = min(_STRENGTHS * len(x), key=error)
    solved = [path.solve(strength) for path in paths]
    return np.array([np.r_[w[:, 0] / deviation, b - (mean / deviation) @ w] for w, b in solved])


def linear(x: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """(rows,) from (rows, features) and one row of `ridges_by_fold`."""
    return np.asarray(x @ ridge[:-1] + ridge[-1])


@dataclass(frozen=True)
class Stack:
    """A weighted mean of a ridge, of trees, and of trees on a few of the features alone.

    Attributes:
        centres: (bins,), the middle of some ranges of the predictions.
        errors: (bins, levels), the quantiles of the held-out errors in each.
    """

    ridge: np.ndarray
    trees: list[BoostedTrees]
    weights: np.ndarray
    centres: np.ndarray
    errors: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray, folds: np.ndarray, narrow: int) -> Self:
        """The (rows,) `folds` give the weights and the errors. The few are the first `narrow`."""
        ridges, held_out = ridges_by_fold(x, y, folds), np.empty((len(y), 3))
        for fold, ridge in enumerate(ridges):  # the last leaves nothing out
            left_out = folds == fold
            trees = [BoostedTrees.fit(x[~left_out, :n], y[~left_out]) for n in (None, narrow)]
            held_out[left_out] = _members(x[left_out], ridge, trees)
        misses = held_out - y[:, None]
        weights = least_on_simplex(misses.T @ misses / len(y) + 1e-9 * np.eye(3))
        predicted = held_out @ weights
        count = np.clip(len(y) // _LEAST_BIN_ROWS, 1, _MOST_BINS)
        bins = np.array_split(np.argsort(predicted, kind="stable"), count)
        centres = np.array([predicted[rows].mean() for rows in bins])
        errors = np.array([np.quantile((y - predicted)[rows], _LEVELS) for rows in bins])
        return cls(ridges[-1], trees, weights, centres, errors)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of `asdict`."""
        trees: Any = [BoostedTrees(**each) for each in values["trees"]]
        return cls(**{**values, "trees": trees})

    def predict(self, x: np.ndarray, coverage: float) -> np.ndarray:
        """(3, rows): the predictions, and their lower and upper bounds."""
        predicted, tail = _members(x, self.ridge, self.trees) @ self.weights, (1 - coverage) / 2
        by_bin = np.array([np.interp([tail, 1 - tail], _LEVELS, each) for each in self.errors])
        lower, upper = (np.interp(predicted, self.centres, offsets) for offsets in by_bin.T)
        return predicted + np.stack([0 * lower, lower.clip(max=0), upper.clip(min=0)])


def _members(x: np.ndarray, ridge: np.ndarray, trees: list[BoostedTrees]) -> np.ndarray:
    return np.column_stack([linear(x, ridge), *(each.predict(x) for each in trees)])
