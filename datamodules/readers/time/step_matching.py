"""Holding every series to one time step: the training data's, or else their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data.time_grid import describe_time
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError

from ..cadence import ENOUGH_INTERVALS, Cadence, Stretch
from ..notes import Notes
from ..request import Request
from ..source import Source
from .asked_step import at_asked_step
from .even_steps import in_even_steps
from .resampling import Method, can_sum

_UNNOTICED = 0.01
_MOST_LISTED = 5


def match_step(source: Source, request: Request, origin: object, notes: Notes) -> Source:
    """The source with its `time_step`, resampled if that was asked for and is needed.

    Raises:
        InputError: If a series has another step, and `request` names no way to bridge it.
    """
    if request.timeline.sets_step and source.times:
        return at_asked_step(source, request, origin, notes)
    expected = request.expected.time_step if request.expected else None
    stretches = _stretches(source)
    sure = _surely_shown(stretches)
    mostly_sure = bool(sure) and 2 * _rows(sure) >= _rows(stretches)
    own = _longest_step(sure) if mostly_sure else None
    step = expected or own
    if step is None:
        _report_variety([stretch for stretch in stretches if stretch.support], notes)
        return source
    odd = [stretch for stretch in sure if stretch.differs(step)]
    if not mostly_sure:
        odd += [s for s in stretches if s.rows > 2 and s.is_clearly_finer(step)]
    if not odd:
        _report_step(stretches, step, origin, notes)
        return replace(source, time_step=step)

    problem = _describe_problem(source, odd[0], step, expected is not None, origin)
    methods = _possible_methods(odd, step)
    choice = request.timeline.other_step
    if choice is None and request.expected and _is_uncheckable(odd, expected):
        choice = "keep"
    if choice == "keep":
        notes.warn(f"{problem} The rows were kept as they are: each counts as one step.")
        return replace(source, time_step=None if own and _any_differs(sure, own) else own)
    if choice not in methods:
        refused = f" --data.other_step {choice} cannot bridge that." if choice else ""
        raise InputError(f"{problem}{refused} {_remedy(methods, step)}")
    assert choice is not None
    notes.warn(f"{problem} Shorter steps were resampled to {step} (--data.other_step {choice}).")
    if choice == "sum":
        notes.info("A step that lacks one of its rows has no sum, and is missing.")
    merged = [choice if _is_finer(cadence, step) else None for cadence in source.cadences]
    return in_even_steps(source, step, merged, request, notes)


def _stretches(source: Source) -> list[Stretch]:
    return [stretch for cadence in source.cadences for stretch in cadence.stretches]


def _rows(stretches: Sequence[Stretch]) -> int:
    return sum(stretch.rows for stretch in stretches)


def _any_differs(stretches: Sequence[Stretch], step: TimeStep) -> bool:
    return any(stretch.differs(step) for stretch in stretches)


def _surely_shown(stretches: list[Stretch]) -> list[Stretch]:
    """Those long enough to show their step, alone or by agreeing with nearly all others."""
    if not stretches:
        return []
    usual = _usual_step(stretches)
    agreeing = [stretch for stretch in stretches if stretch.support and not stretch.differs(usual)]
    support = sum(stretch.support for stretch in agreeing)
    if support < ENOUGH_INTERVALS or _rows(agreeing) < 0.75 * _rows(stretches):
        return [stretch for stretch in stretches if stretch.sure]
    return agreeing + [s for s in stretches if s.sure and s.differs(usual)]


def _usual_step(stretches: Sequence[Stretch]) -> TimeStep:
    """The step of the median row, among those that can be compared with most others."""
    plain = [stretch for stretch in stretches if stretch.step.unit == "numbers"]
    timed = [stretch for stretch in stretches if stretch.step.unit != "numbers"]
    alike = max(timed, plain, key=_rows)
    alike = sorted(alike, key=lambda stretch: stretch.step.ratio(alike[0].step) or 0)
    rows = np.cumsum([stretch.rows for stretch in alike])
    return alike[int(np.searchsorted(rows, rows[-1] / 2))].step


def _longest_step(stretches: Sequence[Stretch]) -> TimeStep:
    """The usual step or, in a mixture, the longest: the only one that all can be brought to."""
    usual = _usual_step(stretches)
    others = [stretch.step for stretch in stretches if stretch.differs(usual)]
    return max([usual, *others], key=lambda step: step.ratio(usual) or 0)


def _is_uncheckable(odd: Sequence[Stretch], expected: TimeStep | None) -> bool:
    """Whether the model has no step to hold data to, or one side may only number its rows."""
    if expected is None or expected.may_count_rows:
        return True
    return all(stretch.step.may_count_rows for stretch in odd)


def _possible_methods(odd: Sequence[Stretch], step: TimeStep) -> list[Method]:
    if any((stretch.step.ratio(step) or 0) > 1 for stretch in odd):
        return []
    summable = all(can_sum(stretch, step) for stretch in odd)
    return ["mean", "sum", "first"] if summable else ["mean", "first"]


def _remedy(methods: Sequence[Method], step: TimeStep) -> str:
    keep = "If a row should count as one step whatever its length, set --data.other_step keep."
    if not methods:
        return (
            f"Give data with a step of {step}, or train on data with the longer step. To have a "
            f"trained model answer all the same, set --data.other_device true. {keep}"
        )
    uses = {"mean": "mean (for levels)", "sum": "sum (for totals)", "first": "first (every n-th)"}
    *others, last = (uses[method] for method in methods)
    return f"To resample to {step}, set --data.other_step to {', '.join(others)} or {last}. {keep}"


def _describe_problem(
    source: Source, odd: Stretch, step: TimeStep, trained: bool, origin: object
) -> str:
    about = "" if odd.support else "about "
    found = f"{about}{odd.step}{_where(source, odd)}"
    if trained:
        return f"{origin} has a time step of {found}, but the training data has one of {step}."
    other = next(stretch for stretch in _stretches(source) if stretch.step == step)
    return f"{origin} mixes time steps: {found}, and {step}{_where(source, other)}."


def _where(source: Source, stretch: Stretch) -> str:
    for index, cadence in enumerate(source.cadences):
        if any(stretch is own for own in cadence.stretches):
            series = f" in series {source.as_split().name(index)!r}" if len(source) > 1 else ""
            if stretch is cadence.stretches[0]:  # the whole series
                return series
            return f"{series} from {describe_time(stretch.first)}"
    return ""


def _report_step(
    stretches: Sequence[Stretch], step: TimeStep, origin: object, notes: Notes
) -> None:
    """Say which step holds, and where the times could not confirm it."""
    if not stretches:
        notes.info(f"{origin} shows no time step; its rows are taken to be {step} apart.")
    elif unconfirmed := [stretch for stretch in stretches if not _confirms(stretch, step)]:
        notes.warn(
            f"Rows of {origin} that are about {_listed_steps(unconfirmed)} apart are taken as "
            f"steps of {step}. The difference is slight, or the times are too few, irregular or "
            "without a unit to tell."
        )
    else:
        notes.info(f"Time step: {step}.")


def _confirms(stretch: Stretch, step: TimeStep) -> bool:
    if stretch.step.ratio(step) is None:  # plain numbers are most often seconds
        return not TimeStep(stretch.step.size).differs(TimeStep(step.size))
    return not stretch.step.differs(step, _UNNOTICED + stretch.error)


def _report_variety(stretches: Sequence[Stretch], notes: Notes) -> None:
    if stretches and _any_differs(stretches, stretches[0].step):
        notes.warn(f"The series seem to have different time steps: {_listed_steps(stretches)}.")


def _listed_steps(stretches: Sequence[Stretch]) -> str:
    steps = list(dict.fromkeys(stretch.step for stretch in stretches))
    shown = ", ".join(map(str, steps[:_MOST_LISTED]))
    return f"{shown}, ..." if len(steps) > _MOST_LISTED else shown


def _is_finer(cadence: Cadence, step: TimeStep) -> bool:
    return any(s.differs(step) and (s.step.ratio(step) or 1) < 1 for s in cadence.stretches)
