"""Whether labels that are numbers stand for classes, or are targets to regress on."""

import math
import re
import unicodedata
from collections.abc import Sequence

from plants_lightning.tasks import OneClass

from ..dialect import MISSING_VALUES
from ..names import is_named
from ..notes import Notes
from ..request import Request
from .spellings import MOST_NUMBERED_CLASSES, is_label_set

TARGET_NAME = re.compile(r"targets?\d*|y|ytrue")
_CLASS_NAME = re.compile(r"class(es)?|classlabel|category|tags|state|activity")
_FEW = 5  # this many values may be classes even if each has one series
_NEARLY_ALL = 0.8


def are_targets(
    spellings: Sequence[str | None], name: str, origin: str, request: Request, notes: Notes
) -> bool:
    """Whether to read labels as targets, where the task leaves that open.

    Args:
        spellings: The label of each series, or None.
        name: That of their column, which may speak for classes or for targets.
        origin: What messages call them.
        request: Gives the task, and the classes of a trained model.
        notes: Takes the choice and how to change it, unless they are plainly classes.
    """
    record = request.task_record
    # A task that can do without classes must not take measurements for them either.
    if request.task and (record.needs_labels or not isinstance(record.labels, OneClass)):
        return False
    known = [text for text in spellings if text and text.lower() not in MISSING_VALUES]
    if any(map(is_label_set, known)):
        return False
    numbers = [number for number in map(_number, known) if number is not None]
    # A few words among numbers are mistakes to be named, and must not make them all classes.
    if len(known) < 2 or len(numbers) < _NEARLY_ALL * len(known):
        return False
    values = set(numbers)
    model_classes = set(map(_number, request.expected.classes)) if request.expected else set()
    if len(values & model_classes) > len(values) / 2:
        return False

    many = len(values) > MOST_NUMBERED_CLASSES
    varied = many or len(values) > max(_FEW, len(numbers) / 2)
    whole = all(value.is_integer() for value in values)
    if whole:
        targets = varied and not _are_codes(values) and not is_named(name, _CLASS_NAME)
    else:
        targets = varied or is_named(name, TARGET_NAME)
    if request.task is None:
        found = f"{origin} holds {len(values):,} different numbers, which were read as"
        if targets and many and not whole:
            notes.info(f"{found} targets for regression.")
        elif targets:
            notes.warn(
                f"{found} targets for regression. If they are classes, set --data.task "
                "classification."
            )
        elif many or not whole:
            notes.warn(f"{found} classes. If they are quantities, set --data.task regression.")
    return targets


def warn_of_quantities(states: Sequence[str], origin: str, notes: Notes) -> None:
    """Warn if the states of steps look like a number that changes, such as remaining life."""
    if len(states) > MOST_NUMBERED_CLASSES and None not in map(_number, states):
        notes.warn(
            f"{origin} holds {len(states):,} different numbers that change within a series. Each "
            "was read as a state of its own, with no order among them. If they are a quantity, "
            "predict it at each step with --data.target_column."
        )


def _are_codes(values: set[float]) -> bool:
    """Whether whole numbers count up from about 0 with few gaps, as the codes of classes do."""
    low, high = min(values), max(values)
    return abs(low) <= 1 and len(values) >= _NEARLY_ALL * (high - low + 1)


def _number(text: str) -> float | None:
    """The value with either decimal mark. It serves to judge labels, never to read them."""
    plain = unicodedata.normalize("NFKC", text)
    plain = re.sub(r"^[\u2212\u2013](.+)|^\((.+)\)$|(.+)-$", r"-\1\2\3", plain)
    plain = re.sub(r"[ '\u2019]", "", plain).replace(",", ".")
    plain = re.sub(r"\.(?=\d{3}\.)", "", plain)  # thousands marks before the last mark
    if re.match(r"0\d|.*_", plain):  # 007 and 1_2 are names
        return None
    try:
        number = float(plain)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
