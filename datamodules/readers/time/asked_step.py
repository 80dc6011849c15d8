"""The step of data whose rows need not show one, as --data.resample and --data.gaps allow."""

import numpy as np

from plants_lightning.data.calendar import Calendar
from plants_lightning.data.time_grid import find_grid, is_months
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError

from ..cadence import in_ticks, measure
from ..notes import Notes
from ..request import Request
from ..source import Source
from .even_steps import in_even_steps
from .resampling import Method, can_sum

_ROUND_SECONDS = (1e-3, 0.01, 0.1, 1, 10, 60, 300, 900, 3600, 86_400)
_JITTER = 0.25


def at_asked_step(source: Source, request: Request, origin: object, notes: Notes) -> Source:
    """The source at the step of --data.resample; else at the training data's, or at its own.

    Raises:
        InputError: If its rows cannot be brought to that step, or it is not the training data's.
    """
    timeline, trained = request.timeline, request.expected and request.expected.time_step
    step = timeline.new_step or trained or _own_step(source)
    if trained and step and step.differs(trained):
        raise InputError(
            f"--data.resample gives a time step of {step}, but the training data has one of "
            f"{trained}. Drop the flag, or fit again with it."
        )
    if step is None and timeline.gaps == "hold":
        step = _round_step(source)
    if step is None or (timeline.resample and step.ratio(source.cadences[0].tick) is None):
        raise InputError(
            f"The times of {origin} show no step. Give one with --data.resample, such as 1h or 1D. "
            "If they are plain numbers, also put their unit in the column's name, as in time_s."
        )
    method = None
    if timeline.resample or not _is_on_grid(source, step):
        method = _method(source, step, request, origin)
        merging = {"total": "sum", "latest": "last value"}.get(method, method)
        notes.info(f"Each step of {step} holds the {merging} of its rows (see --data.resample).")
    notes.info(f"Time step: {step}.")
    return in_even_steps(source, step, [method] * len(source), request, notes)


def _method(source: Source, step: TimeStep, request: Request, origin: object) -> Method:
    gaps, asked = request.timeline.gaps, request.timeline.other_step
    if gaps == "hold":
        return "latest"
    if gaps == "zero" and not (request.timeline.resample or asked):
        raise InputError(
            f"The rows of {origin} are not whole steps of {step} apart. To add up those of each "
            "step, set --data.other_step sum."
        )
    if gaps == "zero":
        return "total"
    stretches = [stretch for cadence in source.cadences for stretch in cadence.stretches]
    if longer := [
        s for s in stretches if s.sure and s.differs(step) and (s.step.ratio(step) or 0) > 1
    ]:
        raise InputError(
            f"{origin} has a time step of {longer[0].step}, which is longer than {step}. To repeat "
            "each value until the next, set --data.gaps hold."
        )
    if asked == "sum" and not all(can_sum(stretch, step) for stretch in stretches):
        raise InputError(
            f"Whole rows of {origin} do not make up steps of {step}. If an absent row means zero, "
            "set --data.gaps zero; else use --data.other_step mean."
        )
    return "mean" if asked in (None, "keep") else asked


def _intervals(source: Source) -> np.ndarray:
    """Between the rows of all the series, in ticks."""
    calendar = source.calendar or Calendar()
    return np.concatenate([in_ticks(np.diff(calendar.open_time(t))) for t in source.times or ()])


def _is_on_grid(source: Source, step: TimeStep) -> bool:
    ratios = _intervals(source) / (step.ratio(source.cadences[0].tick) or step.size)
    ratios = ratios[ratios > 0]  # the local clock goes back in autumn
    return bool((np.abs(ratios - np.maximum(np.round(ratios), 1)) <= _JITTER).all())


def _own_step(source: Source) -> TimeStep | None:
    """The longest step that all rows keep to, however few of the steps have rows."""
    assert source.times is not None
    tick, longest = source.cadences[0].tick, max(source.times, key=len)
    grid, intervals = find_grid(longest, source.calendar), np.abs(_intervals(source))
    candidates = []
    if grid and grid.regular:
        candidates.append(measure(longest, tick, None, source.calendar).stretches[0].step)
    if grid and is_months(grid.step):
        candidates.append(TimeStep(1, "months"))
    ticks = 0 if (intervals % 1).any() else int(np.gcd.reduce(intervals.astype(np.int64)))
    # Times to the second say when something happened, and are no steps.
    if ticks and (tick.unit != "seconds" or ticks * tick.size >= 60):
        candidates.append(TimeStep(ticks * tick.size, tick.unit))
    return next((step for step in candidates if _is_on_grid(source, step)), None)


def _round_step(source: Source) -> TimeStep | None:
    """One short enough that most changes get a step of their own."""
    tick, intervals = source.cadences[0].tick, _intervals(source)
    if tick.unit != "seconds" or not intervals.any():
        return None
    short = np.quantile(intervals[intervals > 0], 0.25) * tick.size
    return TimeStep(max(size for size in _ROUND_SECONDS if size <= max(short, _ROUND_SECONDS[0])))
