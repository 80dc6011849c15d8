"""How far a test's scores would move with other cases: resamples, and 95% intervals from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

ENOUGH_UNITS = 5
STRETCHES = 20
STRETCHES_NOUN = "stretches of time"
_DRAWS = 200
_QUANTILES = (0.025, 0.975)


@dataclass(frozen=True)
class Resampled:
    """Every method is scored on the same resamples, so the interval of a lead is a paired one.

    Attributes:
        scores: (draws,) of each, by its name in the metrics; NaN where a resample has none.
        count: How many units were drawn from.
        noun: What those units are.
    """

    scores: Mapping[str, np.ndarray]
    count: int
    noun: str

    def interval(self, name: str, minus: str | None = None) -> tuple[float, float] | None:
        """That of a score, or of its lead over another; None if the resamples give none."""
        if name not in self.scores or (minus and minus not in self.scores):
            return None
        draws = self.scores[name] - (self.scores[minus] if minus else 0)
        if not len(draws := draws[np.isfinite(draws)]):
            return None
        lower, upper = np.quantile(draws, _QUANTILES)
        return float(lower), float(upper)


def resample(
    score: Callable[[np.ndarray], Mapping[str, float]], count: int, noun: str, halves: bool = False
) -> Resampled | None:
    """The bootstrap of `count` units; None if they are too few.

    Args:
        score: From the indices of the units that were drawn to their scores, by name.
        count: Of the units.
        noun: What they are.
        halves: Draw half of them, each at most once, which varies as much as the bootstrap. A
            score of pairs needs this, since a unit that is drawn twice agrees with itself.
    """
    if count < ENOUGH_UNITS:
        return None
    random, size = np.random.default_rng(0), -(-count // 2) if halves else count
    draws = [score(random.choice(count, size, replace=not halves)) for _ in range(_DRAWS)]
    names = {name for draw in draws for name in draw}
    scores = {name: np.array([draw.get(name, np.nan) for draw in draws]) for name in names}
    return Resampled(scores, count, noun)


def stretch_count(lengths: np.ndarray, shortest: int) -> int:
    """Into how many stretches of `shortest` steps or more to cut series of these lengths.

    It is 1 if the series themselves are enough to draw from, or too short to give enough stretches.
    """
    count = min(STRETCHES, int(lengths.max()) // shortest)
    return count if len(lengths) < ENOUGH_UNITS <= count else 1
