"""The weights of the ensemble's models, from their errors on validation data."""

from collections.abc import Sequence

import numpy as np

from plants_lightning.linear.ridge import least_on_simplex
from plants_lightning.tasks.forecasting.lookback import lead_bands

from .ensemble import BASE_LEADS, NAIVE

_EVENNESS = 1.0
_SHARES = np.linspace(0, 1, 11)
_LEAST_GAIN = 0.0025


def fit_weights(errors: Sequence[np.ndarray], leads: np.ndarray, independent: float) -> np.ndarray:
    """(models, horizon) weights that sum to 1, the same within each band of leads.

    Args:
        errors: For each series, (models, targets, origins, leads), NaN where unknown.
        leads: The steps ahead that they were measured at; the last is the horizon.
        independent: About how many of the forecasts do not overlap. With few, the weights of
            models that did about as well stay even.
    """
    relative = [_relative(each) for each in errors]
    count, horizon = len(errors[0]), leads[-1]
    weights = np.empty((count, horizon))
    for band in lead_bands(horizon):
        within = (band.start < leads) & (leads <= band.stop)
        rows = np.hstack([each[..., within].reshape(count, -1) for each in relative])
        products = rows @ rows.T + 1e-12 * np.eye(count)
        products += _EVENNESS / np.sqrt(independent) * np.diag(np.diag(products))
        weights[:, band] = least_on_simplex(products)[:, None]
    return weights


def towards_base(
    weights: np.ndarray, errors: Sequence[np.ndarray], leads: np.ndarray
) -> np.ndarray:
    """The weights, moved to the base model for as long as that lowers the absolute error.

    They are set by squared errors, which undervalue its medians where demand is skewed.
    """
    move = np.eye(len(weights))[-1][:, None] - weights
    move[:, BASE_LEADS:] = 0
    totals = np.zeros(len(_SHARES))
    for each in errors:
        each = np.nan_to_num(each)
        relative = each / (np.abs(each).mean(axis=(0, 2, 3), keepdims=True) + 1e-100)
        now, change = (
            np.einsum("mtol,ml->tol", relative, w[:, leads - 1]) for w in (weights, move)
        )
        totals += [np.abs(now + share * change).sum() for share in _SHARES]
    return weights + move * _SHARES[np.argmax(totals <= (1 + _LEAST_GAIN) * totals.min())]


def naive_is_better(errors: np.ndarray, combined: np.ndarray, independent: float) -> np.ndarray:
    """For each target, whether seasonal naive has the lower absolute and squared error.

    Args:
        errors: (models, targets, origins, leads) of one series.
        combined: (targets, origins, leads), those of the ensemble.
        independent: As in `fit_weights`. With few, a small lead is taken for chance.
    """
    sizes = np.abs([errors[NAIVE], combined])
    totals = [np.nansum(sizes**power, axis=(2, 3)) for power in (1, 2)]
    return np.all([naive < (1 - 1 / independent) * ours for naive, ours in totals], axis=0)


def _relative(errors: np.ndarray) -> np.ndarray:
    """Each target's errors against its usual one, with large ones damped; 0 where unknown."""
    sizes = np.nan_to_num(np.abs(errors).mean(axis=0))
    known = (~np.isnan(errors[0])).sum(axis=(1, 2), keepdims=True)
    usual = sizes.sum(axis=(1, 2), keepdims=True) / np.maximum(known, 1) + 1e-100
    return np.nan_to_num(errors) / usual / np.sqrt(1 + sizes / usual)
