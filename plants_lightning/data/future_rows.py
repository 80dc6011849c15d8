"""Rows at the end of a series that give known covariates, and no target yet."""

from collections.abc import Sequence

import numpy as np

from .split import Split


def last_target_steps(split: Split, targets: Sequence[int] | np.ndarray) -> np.ndarray:
    """For each series, the last step at which one of these channels has a value; -1 if none."""
    present = (~np.isnan(values[:, targets]).all(axis=1) for values in split.series)
    return np.array([np.flatnonzero(steps).max(initial=-1) for steps in present])
