"""How much each member counts, from their errors on validation data."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from plants_lightning.heads.lookback import lead_bands

from .members import NAIVE

_EVENNESS = 1.0


def fit_shares(errors: Sequence[np.ndarray], leads: np.ndarray, independent: float) -> np.ndarray:
    """(members, horizon) shares that sum to 1, the same within each band of leads.

    Args:
        errors: For each series, (members, targets, origins, leads), NaN where unknown.
        leads: The steps ahead that they were measured at; the last is the horizon.
        independent: About how many of the forecasts do not overlap. With few, the shares of
            members that did about as well stay even.
    """
    relative = [_relative(each) for each in errors]
    count, horizon = len(errors[0]), leads[-1]
    shares = np.empty((count, horizon))
    for band in lead_bands(horizon):
        within = (band.start < leads) & (leads <= band.stop)
        rows = np.hstack([each[..., within].reshape(count, -1) for each in relative])
        products = rows @ rows.T + 1e-12 * np.eye(count)
        products += _EVENNESS / np.sqrt(independent) * np.diag(np.diag(products))
        shares[:, band] = _least_on_simplex(products)[:, None]
    return shares


def naive_is_better(errors: np.ndarray, mixed: np.ndarray, independent: float) -> np.ndarray:
    """For each target, whether seasonal naive has the lower absolute and squared error.

    Args:
        errors: (members, targets, origins, leads) of one series.
        mixed: (targets, origins, leads), those of the mix.
        independent: As in `fit_shares`. With few, a small lead is taken for chance.
    """
    sizes = np.abs([errors[NAIVE], mixed])
    totals = [np.nansum(sizes**power, axis=(2, 3)) for power in (1, 2)]
    return np.all([naive < (1 - 1 / independent) * ours for naive, ours in totals], axis=0)


def _relative(errors: np.ndarray) -> np.ndarray:
    """Each target's errors against its usual one, with large ones damped; 0 where unknown."""
    sizes = np.nan_to_num(np.abs(errors).mean(axis=0))
    known = (~np.isnan(errors[0])).sum(axis=(1, 2), keepdims=True)
    usual = sizes.sum(axis=(1, 2), keepdims=True) / np.maximum(known, 1) + 1e-100
    return np.nan_to_num(errors) / usual / np.sqrt(1 + sizes / usual)


def _least_on_simplex(products: np.ndarray) -> np.ndarray:
    """The w >= 0 that sums to 1 and has the least w' P w."""
    root = np.linalg.cholesky(products / products.diagonal().min()).T
    weights, _ = nnls(np.vstack([root, np.ones(len(root))]), np.r_[np.zeros(len(root)), 1])
    return weights / weights.sum()
