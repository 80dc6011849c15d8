"""The time from one row of a series to the next."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .time_grid import describe_amount, describe_seconds

StepUnit = Literal["seconds", "months", "numbers"]
TOLERANCE = 0.05  # devices miss their nominal rate by a few percent
_SECONDS = {"seconds": 1.0, "months": 365.25 / 12 * 86_400}


@dataclass(frozen=True)
class TimeStep:
    """`size` seconds, calendar months, or plain numbers in a unit that the data does not state."""

    size: float
    unit: StepUnit = "seconds"

    def ratio(self, other: "TimeStep") -> float | None:
        """How many of `other` make this step; None if only one of the two has a unit."""
        if self.unit == other.unit:
            return self.size / other.size
        if "numbers" in (self.unit, other.unit):
            return None
        return self.size * _SECONDS[self.unit] / (other.size * _SECONDS[other.unit])

    def differs(self, other: "TimeStep", tolerance: float = TOLERANCE) -> bool:
        """Whether the two are known to differ by more than the share `tolerance`."""
        ratio = self.ratio(other)
        return ratio is not None and not 1 / (1 + tolerance) <= ratio <= 1 + tolerance

    def as_span(self) -> np.timedelta64:
        """The step of a grid of dates."""
        if self.unit == "months":
            return np.timedelta64(round(self.size), "M")
        whole = self.size == round(self.size)
        return np.timedelta64(round(self.size * (1 if whole else 1e9)), "s" if whole else "ns")

    @property
    def may_count_rows(self) -> bool:
        """Times of 0, 1, 2, ... may be seconds, or say nothing of time."""
        return self.unit == "numbers" and self.size == 1

    def __str__(self) -> str:
        if self.unit == "numbers":
            return f"{self.size:.6g} (no unit)"
        if self.unit == "months":
            return describe_amount(self.size, "month")
        rate = f" ({1 / self.size:.6g} Hz)" if self.size < 1 else ""
        return describe_seconds(self.size) + rate
