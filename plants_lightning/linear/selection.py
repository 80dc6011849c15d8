"""Blending candidates, and choosing among them on few cases without chasing their noise."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

Name = TypeVar("Name")
_STANDARD_ERRORS = 2


def blend(scores: np.ndarray, others: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """The weighted mean of two sets of scores, in which `others` have `share` of the weight."""
    return (1 - share) * scores + share * others


def choose(losses: Mapping[Name, np.ndarray], least_gain: float = 0.0) -> Name:
    """The first candidate, unless others are clearly better; then the best of those.

    Args:
        losses: Each candidate's (n,) losses, on the same cases. The first has served best on
            other data. Clearly better is by two standard errors of the paired differences.
        least_gain: By how much the mean loss must be lower besides.
    """
    preferred, *others = losses
    better = [name for name in others if _is_clear(losses[preferred] - losses[name] - least_gain)]
    return min(better, key=lambda name: losses[name].mean(), default=preferred)


def _is_clear(gains: np.ndarray) -> bool:
    if len(gains) < 2:
        return False
    return bool(gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)))
