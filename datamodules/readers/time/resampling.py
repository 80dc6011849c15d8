"""Merging the rows of a series into longer steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError
from plants_lightning.tasks import LabelKind

from ..cadence import Cadence, Stretch, in_ticks
from .timeline import MOST_GROWTH

Method = Literal["mean", "sum", "first"]
_Steps = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""The number of each row's new step, and a function that gives the starts of numbered steps."""
_LEEWAY = 0.25  # of a row's own step, for one that is stamped a little early


@dataclass(frozen=True)
class Resampled:
    """A series in longer steps.

    Attributes:
        values: A row for each new step.
        times: When each new step starts.
        held: The new steps that hold old rows; the others fill gaps.
        firsts: The first old row in each of those.
        method: How the rows were merged.
    """

    values: np.ndarray
    times: np.ndarray
    held: np.ndarray
    firsts: np.ndarray
    method: Method

    def labels(self, old: np.ndarray, kind: LabelKind) -> np.ndarray:
        """A label for each new step, from the `old` labels of the rows that gave its values."""
        new = np.full(len(self.times), UNLABELLED)
        if self.method == "first":
            new[self.held] = old[self.firsts]
        else:
            new[self.held] = kind.merge_steps(old, self.firsts)
        return new


def can_sum(stretch: Stretch, step: TimeStep) -> bool:
    """Whether whole rows make up `step`, so that none would have to be shared out."""
    if not stretch.support:
        return False
    if _by_calendar(np.asarray(stretch.first), step) and stretch.step.unit == "seconds":
        step = TimeStep(86_400)
    rows = step.ratio(stretch.step) or 0
    return round(rows) > 0 and abs(rows - round(rows)) < 0.01


def resample(
    values: np.ndarray,
    times: np.ndarray,
    cadence: Cadence,
    step: TimeStep,
    method: Method,
    fill_gaps: bool,
) -> Resampled:
    """One series in longer steps. A sum that lacks a row is missing, as is an absent first row.

    Args:
        values: (time, channels).
        times: (time,), sorted.
        cadence: As measured on `times`.
        step: The new step.
        method: How the rows of a step become one.
        fill_gaps: Whether a step without rows gets a row of NaN, or is left out.

    Raises:
        InputError: If filling the gaps would make the series many times longer.
    """
    durations = np.empty(len(times))
    for stretch in cadence.stretches:
        within = (times >= stretch.first) & (times <= stretch.last)
        durations[within] = stretch.step.ratio(cadence.tick)
    leeway = _LEEWAY * durations.min() if cadence.stretches[0].support else 0
    if _by_calendar(times, step):
        numbers, start_of = _calendar_steps(times, int(step.size))
    else:
        numbers, start_of = _even_steps(times, step.ratio(cadence.tick) or 1, leeway)
    numbers, firsts = np.unique(numbers, return_index=True)

    present = ~np.isnan(values)
    merged = np.add.reduceat(np.nan_to_num(values), firsts, dtype=np.float64)
    if method == "mean":
        counts = np.add.reduceat(present, firsts, dtype=np.int64)
        merged /= np.where(counts, counts, np.nan)
    elif method == "sum":
        covered = np.add.reduceat(present * durations[:, None], firsts)
        spans = in_ticks(start_of(numbers + 1) - start_of(numbers))
        merged[np.abs(covered - spans[:, None]) > durations.min() / 2] = np.nan
    else:
        on_time = in_ticks(times[firsts] - start_of(numbers)) < 0.99 * durations[firsts]
        merged = np.where(on_time[:, None], values[firsts], np.nan)

    every = _without_gaps(numbers, len(times), step) if fill_gaps else numbers
    held = np.searchsorted(every, numbers)
    filled = np.full((len(every), values.shape[1]), np.nan)
    filled[held] = merged
    return Resampled(filled, start_of(every), held, firsts, method)


def _by_calendar(times: np.ndarray, step: TimeStep) -> bool:
    return times.dtype.kind == "M" and step.unit == "months" and step.size % 1 == 0


def _calendar_steps(times: np.ndarray, months: int) -> _Steps:
    def start_of(numbers: np.ndarray) -> np.ndarray:
        return (numbers * months).astype("datetime64[M]").astype(times.dtype)

    return times.astype("datetime64[M]").astype(np.int64) // months, start_of


def _even_steps(times: np.ndarray, span: float, leeway: float) -> _Steps:
    """Steps of `span` ticks, counted from the first midnight or, for numbers, from 0."""
    span, dated = float(f"{span:.12g}"), times.dtype.kind == "M"
    if dated:
        phase = float(in_ticks(np.asarray(times[0] - times[0].astype("datetime64[D]")))) % span
    else:
        phase = times[0].item() % (int(span) if span.is_integer() else span)

    def start_of(numbers: np.ndarray) -> np.ndarray:
        shifts = numbers * span - phase
        if dated:
            unit, per_second = ("ns", 1e9) if times.dtype == "datetime64[ns]" else ("us", 1e6)
            shifts = np.round(shifts * per_second).astype(f"timedelta64[{unit}]")
        elif times.dtype.kind == "i" and span.is_integer():
            shifts = np.round(shifts).astype(np.int64)
        return times[0] + shifts

    elapsed = in_ticks(times - times[0])
    return np.floor((elapsed + phase + leeway) / span).astype(np.int64), start_of


def _without_gaps(numbers: np.ndarray, rows: int, step: TimeStep) -> np.ndarray:
    if numbers[-1] - numbers[0] >= MOST_GROWTH * rows:
        raise InputError(
            f"At a step of {step}, filling the gaps would make a series over {MOST_GROWTH} times "
            "longer. Leave them unfilled with --data.gaps keep."
        )
    return np.arange(numbers[0], numbers[-1] + 1)
