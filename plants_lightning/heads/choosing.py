"""Choosing among candidates on few cases, without chasing their noise."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

Name = TypeVar("Name")
_STANDARD_ERRORS = 2


def choose(losses: Mapping[Name, np.ndarray]) -> Name:
    """The first candidate, unless others are clearly better; then the best of those.

    Args:
        losses: Each candidate's (n,) losses, on the same cases. The first has served best on
            other data. Clearly better is by two standard errors of the paired differences.
    """
    preferred, *others = losses
    better = [name for name in others if _clearly_lower(losses[name], losses[preferred])]
    return min(better, key=lambda name: losses[name].mean(), default=preferred)


def _clearly_lower(losses: np.ndarray, reference: np.ndarray) -> bool:
    gains = reference - losses
    if len(gains) < 2:
        return False
    return bool(gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)))
