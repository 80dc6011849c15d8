"""Steps that have no row: filling them, and saying what they may mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.data.time_grid import Grid, describe_time, fill_times
from plants_lightning.errors import InputError

MOST_GROWTH = 10  # filling gaps may make the data this many times longer
_MOST_STEPS_MEANT = 50_000_000  # where the user says what an absent row means, most may be absent
_MANY_ABSENT = 0.05
_MANY_GAPS = 5


@dataclass(frozen=True)
class TimedRows:
    """One series.

    Attributes:
        name: Its id, if it has one.
        values: (time, channels).
        rows: Each step's row in the tables, or UNLABELLED in a gap.
        times: Each step's time, as datetime64 or a number.
    """

    name: str | None
    values: np.ndarray
    rows: np.ndarray
    times: np.ndarray

    def take(self, steps: np.ndarray) -> "TimedRows":
        """The series at the indices `steps`, in their order."""
        return TimedRows(self.name, self.values[steps], self.rows[steps], self.times[steps])

    def recorded(self) -> np.ndarray:
        """Which steps are rows of the data, and not filled gaps."""
        return self.rows != UNLABELLED

    def at_steps(self, labels: np.ndarray) -> np.ndarray:
        """The label of each step, from that of each row. A filled gap has none."""
        found = labels[self.rows]
        found[~self.recorded()] = np.nan if found.dtype.kind == "f" else UNLABELLED
        return found

    def filled(self, grid: Grid) -> "TimedRows":
        """With a row of NaN for each absent step."""
        steps = np.insert(np.cumsum(grid.strides), 0, 0)
        values = np.full((steps[-1] + 1, self.values.shape[1]), np.nan)
        rows = np.full(len(values), UNLABELLED)
        values[steps], rows[steps] = self.values, self.rows
        return replace(self, values=values, rows=rows, times=fill_times(self.times, grid))


Gapped = Sequence[tuple[TimedRows, Grid]]


def check_growth(gapped: Gapped, rows: int, meant: bool = False) -> None:
    """Raise `InputError` if filling would swell `rows` rows, as one wrong time makes it do."""
    steps = rows + _count_absent(gapped)
    if steps > max(MOST_GROWTH * rows, _MOST_STEPS_MEANT * meant):
        raise InputError(
            f"{describe_gaps(gapped)} Filling them would make the data over {MOST_GROWTH} times "
            "longer. Correct a wrong time, give separate recordings their own ids "
            "(--data.id_column), or leave the gaps unfilled with --data.gaps keep."
            + (" Or take longer steps, with --data.resample." if meant else likely_meaning(gapped))
        )


def describe_gaps(gapped: Gapped) -> str:
    """How many there are, and where the longest is."""
    track, grid = max(gapped, key=lambda pair: pair[1].strides.max(initial=1))
    step = int(np.argmax(grid.strides))
    start, end = map(describe_time, grid.calendar.local(track.times[step : step + 2]))
    where = "" if track.name is None else f" in series {track.name!r}"
    return (
        f"Gaps in time: {_count_gaps(gapped):,}, of {_count_absent(gapped):,.0f} steps in all; the "
        f"longest is between {start} and {end}{where}."
    )


def likely_meaning(gapped: Gapped) -> str:
    """A sentence to append, if the values suggest that rows were left out on purpose."""
    values = np.concatenate([track.values for track, _ in gapped])
    if _count_gaps(gapped) < _MANY_GAPS or _count_absent(gapped) < _MANY_ABSENT * len(values):
        return ""
    advice = ""
    if (np.fmin.reduce(values) > 0).any():
        advice += (
            " No row has a zero: if an absent row means zero, as in a table of sales, set "
            "--data.gaps zero, or the answers will be too high."
        )
    if (values[1:] != values[:-1]).any(axis=1).mean() > 1 - _MANY_ABSENT:
        advice += " If a row was written only when a value changed, set --data.gaps hold."
    return advice


def _count_gaps(gapped: Gapped) -> int:
    return sum(int((grid.strides > 1).sum()) for _, grid in gapped)


def _count_absent(gapped: Gapped) -> float:
    return sum(float((grid.strides - 1).sum(dtype=float)) for _, grid in gapped)
