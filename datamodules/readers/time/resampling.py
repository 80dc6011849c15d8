"""Merging the rows of a series into longer steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plants_lightning.data.calendar import A_MONDAY, Calendar
from plants_lightning.data.time_step import TimeStep

from ..cadence import Cadence, Stretch, in_ticks
from .gaps import TimedRows

Method = Literal["mean", "sum", "first", "total", "latest"]
"""A "total" is a sum to which absent rows add nothing. The "latest" row is that in force."""
_Bins = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""The number of each row's new step, and a function that gives the starts of numbered steps."""
_LEEWAY = 0.25  # of a row's own step, for one that is stamped a little early
_HOUR = 3600


def can_sum(stretch: Stretch, step: TimeStep) -> bool:
    """Whether whole rows make up `step`, so that none would have to be shared out."""
    if not stretch.support:
        return False
    if _by_months(np.asarray(stretch.first), step) and stretch.step.unit == "seconds":
        step = TimeStep(86_400)
    rows = step.ratio(stretch.step) or 0
    return round(rows) > 0 and abs(rows - round(rows)) < 0.01


@dataclass(frozen=True)
class Resampler:
    """Merges the rows of series into new steps.

    Attributes:
        step: The new step.
        calendar: That of the old rows. Steps of over an hour follow its local clock.
        from_monday: Whether steps are counted from a Monday, or from each series' first midnight.
    """

    step: TimeStep
    calendar: Calendar
    from_monday: bool

    def merged(self, track: TimedRows, cadence: Cadence, method: Method) -> TimedRows:
        """The new steps that hold rows, each with its start and the place of its first old row.

        A sum that lacks a row is missing, as is an absent first row.
        """
        values, times = track.values, track.times
        durations = np.zeros(len(times))
        for stretch in cadence.stretches:
            within = (times >= stretch.first) & (times <= stretch.last)
            durations[within] = stretch.step.ratio(cadence.tick)
        is_steady = cadence.stretches and cadence.stretches[0].support
        leeway = _LEEWAY * durations.min() if is_steady and method not in ("total", "latest") else 0
        numbers, start_of = self.bins(times, cadence.tick, leeway)
        if method == "latest":  # a row counts from the next step on, but for the very first
            numbers[1:] += (times > start_of(numbers))[1:]
            lasts = np.flatnonzero(np.diff(numbers, append=numbers[-1] + 1))
            return TimedRows(track.name, values[lasts], lasts, start_of(numbers[lasts]))
        numbers, firsts = np.unique(numbers, return_index=True)
        present, starts = ~np.isnan(values), start_of(numbers)
        merged = np.add.reduceat(np.nan_to_num(values), firsts, dtype=np.float64)
        counts = np.add.reduceat(present, firsts, dtype=np.int64)
        if method == "mean":
            merged /= np.maximum(counts, 1)
        elif method == "sum":
            covered = np.add.reduceat(present * durations[:, None], firsts)
            spans = in_ticks(self._open_time(start_of(numbers + 1)) - self._open_time(starts))
            merged[np.abs(covered - spans[:, None]) > durations.min() / 2] = np.nan
        elif method == "first":
            late = in_ticks(self._open_time(times[firsts]) - self._open_time(starts))
            on_time = late <= 0.99 * durations[firsts]
            merged = np.where(on_time[:, None], values[firsts], np.nan)
        return TimedRows(track.name, np.where(counts, merged, np.nan), firsts, starts)

    def bins(self, times: np.ndarray, tick: TimeStep, leeway: float = 0) -> _Bins:
        """Which new step each of the sorted times is in, and when such steps start."""
        span = float(f"{self.step.ratio(tick) or 1:.12g}")
        if times.dtype.kind != "M":
            return _even_bins(times, span, leeway, None)
        calendar = self.calendar if span > _HOUR else Calendar()  # short steps ignore the changes
        local = calendar.local(times)
        if _by_months(times, self.step):
            numbers, start_of = _month_bins(local, int(self.step.size))
        else:
            first = A_MONDAY if self.from_monday else local[0].astype("datetime64[D]")
            numbers, start_of = _even_bins(local, span, leeway, first)
        return numbers, lambda numbers: calendar.from_local(start_of(numbers))

    def _open_time(self, times: np.ndarray) -> np.ndarray:
        return self.calendar.open_time(times) if self.calendar.closed else times


def _by_months(times: np.ndarray, step: TimeStep) -> bool:
    return times.dtype.kind == "M" and step.unit == "months" and step.size % 1 == 0


def _month_bins(times: np.ndarray, months: int) -> _Bins:
    def start_of(numbers: np.ndarray) -> np.ndarray:
        return (numbers * months).astype("datetime64[M]").astype(times.dtype)

    return times.astype("datetime64[M]").astype(np.int64) // months, start_of


def _even_bins(times: np.ndarray, span: float, leeway: float, first: np.datetime64 | None) -> _Bins:
    """Steps of `span` ticks, counted from the date `first` or, for numbers, from 0."""
    if first is None:
        phase = times[0].item() % (int(span) if span.is_integer() else span)
    else:
        phase = (times[0] - first) % TimeStep(span).as_span() / np.timedelta64(1, "s")

    def start_of(numbers: np.ndarray) -> np.ndarray:
        shifts = numbers * span - phase
        if first is not None:
            unit, per_second = ("ns", 1e9) if times.dtype == "datetime64[ns]" else ("us", 1e6)
            shifts = np.round(shifts * per_second).astype(f"timedelta64[{unit}]")
        elif times.dtype.kind == "i" and span.is_integer():
            shifts = np.round(shifts).astype(np.int64)
        return times[0] + shifts

    elapsed = in_ticks(times - times[0])
    return np.floor((elapsed + phase + leeway) / span + 1e-9).astype(np.int64), start_of
