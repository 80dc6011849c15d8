"""How long and how whole the training series were, so that new ones can be compared with them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .sampling import sample_indices
from .split import Split
from .steps import observed_span, steps_missing, steps_unchanged

_MOST_SERIES = 300
_MOST_STEPS, _LEAST_STEPS_OF_EACH = 1_000_000, 5000
_USUAL = 0.98  # so that a faulty training series does not make its fault usual


@dataclass(frozen=True)
class Profile:
    """What is usual in the training series. The lists have a number for each channel.

    Attributes:
        shortest: The steps in the shortest series.
        longest: Those in the longest.
        missing: The largest share of a series that is missing.
        gap: The most steps in a row that are missing; infinite if a whole series may be.
        unchanged: The same for values that repeat.
        span: The least distance from a series' lowest value to its highest, unless that is 0.
    """

    shortest: float
    longest: float
    missing: list[float]
    gap: list[float]
    unchanged: list[float]
    span: list[float]

    @classmethod
    def of(cls, train: Split) -> Self:
        """From a sample of the series."""
        chosen, lengths = sample_indices(len(train), _MOST_SERIES), train.lengths()
        steps = max(_MOST_STEPS // len(chosen), _LEAST_STEPS_OF_EACH)
        shortest, rows = lengths.min(), []
        for index in chosen.tolist():
            values = np.asarray(train.series[index][-steps:])
            if not len(values := values[observed_span(values)]):
                continue
            shortest = min(shortest, len(values))
            gap, unchanged = steps_missing(values).max(axis=0), steps_unchanged(values).max(axis=0)
            span = span_of(values)
            rows.append(
                [
                    np.isnan(values).mean(axis=0),
                    np.where(gap == len(values), np.inf, gap),
                    np.where(span == 0, np.inf, unchanged),
                    np.where(span > 0, -span, -np.inf),  # its low end is what counts
                ]
            )
        if not rows:
            return cls.unknown(train.series[0].shape[1], recording=True)
        missing, gap, unchanged, span = np.quantile(rows, _USUAL, axis=0, method="lower")
        usual = (each.tolist() for each in (missing, gap, unchanged, -span))
        return cls(float(shortest), float(lengths.max()), *usual)

    @classmethod
    def unknown(cls, channels: int, recording: bool) -> Self:
        """It finds fault only with a whole channel, and lets a recording's be constant."""
        long = [float(np.iinfo(np.int64).max)] * channels
        endless = [np.inf] * channels
        return cls(0.0, np.inf, [0.0] * channels, long, endless if recording else long, endless)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of `asdict`. Bad values raise KeyError, TypeError or ValueError."""
        lists = [values[name] for name in ("missing", "gap", "unchanged", "span")]
        rows = np.array(lists, np.float64).reshape(len(lists), -1).tolist()
        return cls(float(values["shortest"]), float(values["longest"]), *rows)


def span_of(values: np.ndarray) -> np.ndarray:
    """From the lowest value to the highest in each of (time, channels); NaN for an empty one."""
    return np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
