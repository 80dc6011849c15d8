"""Ridge regression for many strengths from one factorisation."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from sklearn.linear_model import RidgeCV

from plants_lightning.distributed import Mapper

from .large_ridge import Groups, best_solution

_LARGE = 2000
_MOST_ROWS_FOR_AN_INPUT = 3  # with more, a matrix of the inputs is far cheaper than one of the rows
_BLOCK_VALUES = 1 << 20


@dataclass(frozen=True)
class RidgeFit:
    """A ridge regression from (n, inputs) to (n, targets).

    Attributes:
        weights: (inputs, targets).
        bias: (targets,).
        held_out: (n, targets), what each row is given by a fit on the other rows.
        strength: The penalty, relative to the number of inputs.
    """

    weights: np.ndarray
    bias: np.ndarray
    held_out: np.ndarray
    strength: float


def leave_one_out_ridge(
    x: np.ndarray,
    y: np.ndarray,
    strengths: np.ndarray,
    mapper: Mapper = map,
    groups: np.ndarray | None = None,
) -> RidgeFit:
    """The fit, of those at `strengths` times the inputs, with the least leave-one-out error.

    With `shared_map` as the `mapper`, ranks share the work of a large one. Rows that share one of
    the (n,) `groups` are left out together, unless all do.
    """
    rows, inputs = x.shape
    if groups is not None and 1 < len(names := np.unique(groups)) < rows:
        members = [np.flatnonzero(groups == name) for name in names]
        x = x if rows > _LARGE else x.astype(np.float64)
        return _large_ridge(x, y, strengths, mapper, [each for each in members if len(each) > 1])
    if min(rows, inputs) > _LARGE and rows <= _MOST_ROWS_FOR_AN_INPUT * inputs:
        return _large_ridge(x, y, strengths, mapper, ())
    penalties = strengths * inputs
    # With a scorer, scikit-learn keeps the predictions rather than their errors.
    ridge = RidgeCV(penalties, scoring="neg_mean_squared_error", store_cv_results=True)
    ridge.fit(x.astype(np.float64), y.astype(np.float64))
    best = int(np.argmin(np.abs(penalties - ridge.alpha_)))
    held_out = ridge.cv_results_[..., best].reshape(y.shape)
    bias = np.atleast_1d(ridge.intercept_)
    return RidgeFit(np.atleast_2d(ridge.coef_).T, bias, held_out, float(strengths[best]))


def _large_ridge(
    x: np.ndarray, y: np.ndarray, strengths: np.ndarray, mapper: Mapper, groups: Groups
) -> RidgeFit:
    targets = y.reshape(len(y), -1).astype(np.float64)
    x_mean, y_mean = x.mean(axis=0, dtype=np.float64), targets.mean(axis=0)
    x = x.astype(np.promote_types(x.dtype, np.float32), copy=False)
    centred = x - x_mean.astype(x.dtype)
    gram = centred @ centred.T
    del centred
    penalties = strengths * x.shape[1]
    best, (duals, residuals) = best_solution(gram, targets - y_mean, penalties, mapper, groups)
    weights = x.T @ duals.astype(x.dtype) - np.outer(x_mean, duals.sum(axis=0))
    held_out = (targets - residuals).reshape(y.shape)
    return RidgeFit(weights, y_mean - x_mean @ weights, held_out, float(strengths[best]))


@dataclass
class Moments:
    """Sums over rows of inputs X and targets Y, which are all that ridge needs.

    Adding two gives the moments of both sets of rows.

    Attributes:
        count: The number of rows, or their total weight.
        x: (inputs,), the sum of X.
        y: (targets,), the sum of Y.
        xx: (inputs, inputs), X.T @ X.
        xy: (inputs, targets), X.T @ Y.
        yy: (targets,), the sum of Y squared.
    """

    count: float
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Moments":
        """The moments of (rows, inputs) and (rows, targets), in float64."""
        # The Gram matrix is inverted, so it alone is worth float64 products.
        wide = x.astype(np.float64)
        return cls(
            len(x),
            wide.sum(axis=0),
            y.sum(axis=0, dtype=np.float64),
            wide.T @ wide,
            (x.T @ y).astype(np.float64),
            np.einsum("ij,ij->j", y, y).astype(np.float64),
        )

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count + other.count,
            self.x + other.x,
            self.y + other.y,
            self.xx + other.xx,
            self.xy + other.xy,
            self.yy + other.yy,
        )

    def squared_errors(self, weights: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """Mean squared error of `X @ weights + bias` for each target."""
        quadratic = np.einsum("ij,ij->j", weights, self.xx @ weights - 2 * self.xy)
        linear = bias * (2 * self.x @ weights - 2 * self.y + self.count * bias)
        return (self.yy + quadratic + linear) / self.count


class RidgePath:
    """Solutions of min |X w + b - Y|^2 + strength |w|^2 for any strength."""

    def __init__(self, moments: Moments) -> None:
        self._x_mean = moments.x / moments.count
        self._y_mean = moments.y / moments.count
        values, self._vectors = np.linalg.eigh(moments.xx - np.outer(moments.x, self._x_mean))
        self._values = np.maximum(values, 0)
        self._projected = self._vectors.T @ (moments.xy - np.outer(moments.x, self._y_mean))

    def solve(self, strength: float) -> tuple[np.ndarray, np.ndarray]:
        """The (inputs, targets) weights and the (targets,) bias at one strength."""
        weights = (self._vectors / (self._values + strength)) @ self._projected
        return weights, self._y_mean - self._x_mean @ weights

    def best(
        self, strengths: tuple[float, ...], validation: Moments
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution, of those at `strengths`, with the least squared error on `validation`."""
        solutions = (self.solve(strength) for strength in strengths)
        return min(solutions, key=lambda solution: validation.squared_errors(*solution).sum())


def least_on_simplex(products: np.ndarray) -> np.ndarray:
    """The w >= 0 that sums to 1 and has the least w' P w, for the products P of models' errors."""
    root = np.linalg.cholesky(products / products.diagonal().min()).T
    weights, _ = nnls(np.vstack([root, np.ones(len(root))]), np.r_[np.zeros(len(root)), 1])
    return weights / weights.sum()


def standardiser(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Column means and deviations; a column that is constant to rounding gets deviation 1."""
    mean = features.mean(axis=0, dtype=np.float64)
    # In blocks, as NumPy would make a float64 copy of all the features.
    blocks = np.array_split(features, 1 + features.size // _BLOCK_VALUES)
    deviation = np.sqrt(sum(np.square(rows - mean).sum(axis=0) for rows in blocks) / len(features))
    deviation = np.where(deviation > 1e-5 * np.abs(mean) + 1e-12, deviation, 1.0)
    return mean.astype(features.dtype), deviation.astype(features.dtype)
