"""Making unrelated series comparable, so that one model serves them all."""

import warnings
from typing import Literal

import numpy as np

from .channel_statistics import channel_statistics

_MAX_DIFFERENCES = 3
_SIGNIFICANCE = 0.05


def prepare(
    values: np.ndarray, normal_steps: int, how: Literal["none", "standardise", "difference"]
) -> np.ndarray:
    """Standardise one (time, channels) series by its first `normal_steps` steps.

    With "difference" it is first differenced until those steps pass the augmented
    Dickey-Fuller test. The length is kept: steps that differencing loses become NaN.
    """
    if how == "none":
        return values
    values = np.array(values, dtype=np.float64)
    if how == "difference":
        for channel in values.T:
            for _ in range(_MAX_DIFFERENCES):
                if _is_stationary(channel[:normal_steps]):
                    break
                channel[:] = np.diff(channel, prepend=np.nan)
    mean, deviation = channel_statistics([values[:normal_steps]])
    return ((values - mean) / deviation).astype(np.float32)


def _is_stationary(values: np.ndarray) -> bool:
    from statsmodels.tsa.stattools import adfuller

    values = values[~np.isnan(values)]
    if len(values) < 10 or np.ptp(values) == 0:
        return True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # perfect fits on synthetic series divide by zero
        return not adfuller(values)[1] > _SIGNIFICANCE
