"""Gradient-boosted trees as plain arrays, which a weights-only checkpoint can hold."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

_TREES, _TOTAL_RATE, _DEPTH = 200, 10, 5
_ABOVE_ROUNDING = 1e-5
_BLOCK_ROWS = 4096


@dataclass(frozen=True)
class BoostedTrees:
    """The nodes of all trees, one after the other. A leaf is both of its own children."""

    roots: np.ndarray
    features: np.ndarray
    thresholds: np.ndarray
    children: np.ndarray
    values: np.ndarray
    bias: float

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray) -> Self:
        """From standardised (rows, features) without NaN to (rows,)."""
        model = HistGradientBoostingRegressor(
            learning_rate=_TOTAL_RATE / _TREES,
            max_iter=_TREES,
            max_depth=_DEPTH,
            min_samples_leaf=int(np.clip(len(x) // 100, 3, 50)),
            max_features=0.3,
            max_bins=63,
            early_stopping=False,
            random_state=0,
        )
        trees = cls.of(model.fit(x, y))
        # Readings in fixed steps may equal a threshold, and rounding would then choose the branch.
        return replace(trees, thresholds=trees.thresholds + _ABOVE_ROUNDING)

    @classmethod
    def of(cls, model: HistGradientBoostingRegressor) -> Self:
        """scikit-learn saves models only as pickles, so this reads its private tables."""
        trees = [tree.nodes for (tree,) in model._predictors]
        sizes, nodes = list(map(len, trees)), np.concatenate(trees)
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.stack([nodes["left"], nodes["right"]]) + np.repeat(roots, sizes)
        children = np.where(nodes["is_leaf"], np.arange(len(nodes)), children)
        columns = (nodes[name].copy() for name in ("feature_idx", "num_threshold"))
        bias = float(model._baseline_prediction.item())
        return cls(roots, next(columns), next(columns), children, nodes["value"].copy(), bias)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """(rows,) for (rows, features)."""
        sums = []
        for block in np.split(x, range(_BLOCK_ROWS, len(x), _BLOCK_ROWS)):
            at = np.tile(self.roots, (len(block), 1))
            for _ in range(_DEPTH):
                goes_right = np.take_along_axis(block, self.features[at], 1) > self.thresholds[at]
                at = self.children[goes_right.astype(np.int64), at]
            sums.append(self.values[at].sum(axis=1))
        return np.concatenate(sums) + self.bias
