"""Labels in the user's spelling, and their indices."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import CLASSIFICATION, MULTILABEL, REGRESSION, STEP_REGRESSION

from ..label_values import Labels, class_key
from ..names import natural_order
from ..notes import Notes

MOST_NUMBERED_CLASSES = 20
"""More different numbers than this may be measurements."""
_FLAGS = {
    **dict.fromkeys((0.0, "false", "no", "normal"), 0),
    **dict.fromkeys((1.0, "true", "yes", "anomaly", "anomalous", "abnormal", "outlier"), 1),
}
_NORMAL_WORDS = ("normal", "benign", "ok", "good", "healthy", "nominal")


def encode(spellings: Sequence[str | None], origin: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Indices into the sorted classes, and those classes. None is an unknown label.

    Raises:
        InputError: If the spellings look like measurements. `origin` names them.
    """
    names = {name for name in spellings if name is not None}
    numbers = {name: key for name in names if isinstance(key := class_key(name), float)}
    if len(numbers) < len(names):
        classes = sorted(names, key=natural_order)
    elif len(names) > MOST_NUMBERED_CLASSES and any(number % 1 for number in numbers.values()):
        raise InputError(
            f"{origin} holds measurements ({listed(sorted(names), 3)}), not classes. Make it a "
            "channel, or group its values into classes. To predict it as a number, set "
            "--data.task regression."
        )
    else:
        classes = sorted(names, key=lambda name: (numbers[name], name))
    # pandas writes the class 1 as 1.0 in any file that has an unlabelled row.
    same = {name: name[:-2] for name in numbers if name.endswith(".0") and name[:-2] in names}
    classes = [name for name in classes if name not in same]
    index: dict[str | None, int] = {name: code for code, name in enumerate(classes)}
    index.update({name: index[plain] for name, plain in same.items()})
    return np.array([index.get(name, UNLABELLED) for name in spellings], np.int64), tuple(classes)


def class_labels(spellings: Sequence[str | None], origin: str) -> Labels:
    """One class for each series, from its spelling; see `encode`."""
    return Labels(CLASSIFICATION.name, *encode(spellings, origin))


def set_labels(sets: Sequence[Iterable[str] | None], origin: str) -> Labels:
    """(n, classes) of 0 and 1, from the names of each series' labels, or None; see `encode`."""
    members = [(row, name) for row, names in enumerate(sets) for name in names or ()]
    codes, classes = encode([name for _, name in members], origin)
    values = np.zeros((len(sets), len(classes)), np.int64)
    values[[row for row, _ in members], codes] = 1
    values[[names is None for names in sets]] = UNLABELLED
    return Labels(MULTILABEL.name, values, classes)


def converted_labels(
    task: str, texts: Sequence[str | None], convert: Callable[[str | None], Any], origin: str
) -> Labels:
    """(n, ...) results of `convert`. Its `ValueError` becomes an `InputError` with the text."""
    values = []
    for text in texts:
        try:
            values.append(convert(text))
        except ValueError as error:
            raise InputError(
                f"{origin} holds {text!r}, which is no label for the task {task!r}: {error}"
            ) from error
    return Labels(task, np.array(values))


def is_label_set(spelling: str) -> bool:
    """Whether a cell is surely a set, as "a;b", "a|b" and "[a]" are. A comma leaves doubt."""
    return bool(re.search(r"[;|]|^\[.*\]$", spelling))


def split_label_set(spelling: str | None) -> frozenset[str]:
    """The labels of "a;b", "a|b", "a,b" or "['a', 'b']"."""
    spelling = re.sub(r"^\[(.*)\]$", r"\1", spelling or "")
    parts = re.split("[;|]" if re.search("[;|]", spelling) else ",", spelling)
    return frozenset(part.strip().strip("'\"") for part in parts) - {""}


def parse_flag(spelling: str | None) -> int | None:
    """0 or 1, UNLABELLED for an empty cell, and None if the cell is not a flag."""
    if spelling is None:
        return UNLABELLED
    return _FLAGS.get(class_key(spelling.replace(",", ".")))


def flags_by_values(
    spellings: Sequence[str | None], anomalous: Sequence[str], origin: str, notes: Notes
) -> np.ndarray:
    """1 for the spellings that are `anomalous`, UNLABELLED for None, and 0 for the rest.

    It warns if `origin` has none that is anomalous.
    """

    def key(name: str) -> str | float:
        # A letter or a sign keeps its spelling, because the beats A and a are different kinds.
        return name if len(name) == 1 and not name.isdigit() else class_key(name)

    keys = set(map(key, anomalous))
    flags = [UNLABELLED if name is None else int(key(name) in keys) for name in spellings]
    if 1 not in flags:
        found = listed(dict.fromkeys(filter(None, spellings)), 5) or "no labels"
        notes.warn(f"{origin} holds none of --data.anomaly_values; it has {found}.")
    return np.array(flags, np.int64)


def is_normal(spelling: str) -> bool:
    """Whether a label says that nothing is wrong, as 0 and ok do."""
    return parse_flag(spelling) == 0 or class_key(spelling) in _NORMAL_WORDS


def words_beside_normal(spellings: Sequence[str | None]) -> list[str]:
    """The other words of a column that has a word like normal, and no numbers."""
    keys = {name: class_key(name) for name in spellings if name is not None}
    if any(isinstance(key, float) for key in keys.values()):
        return []
    others = [name for name, key in keys.items() if key not in _NORMAL_WORDS]
    return others if len(others) < len(keys) else []


def target_labels(values: np.ndarray, names: Sequence[str], origin: str) -> Labels | None:
    """Labels from (n, targets) numbers, with NaN for unknown ones; None if none is known.

    Raises:
        InputError: If a value is infinite, or would be so in a batch.
    """
    values = values.astype(np.float64)
    if (too_large := np.abs(values) > np.finfo(np.float32).max).any():
        series, target = np.argwhere(too_large)[0]
        raise InputError(
            f"{origin} holds {values[series, target]:g} for the series at position {series}. A "
            "target must be finite and fit float32: correct it, or make it NaN if it is unknown."
        )
    if np.isnan(values).all():
        return None
    return Labels(REGRESSION.name, values, target_names=tuple(names))


def step_target_labels(
    steps: Sequence[np.ndarray], names: Sequence[str], origin: str
) -> Labels | None:
    """As `target_labels`, from the (time, targets) of each series."""
    largest = np.array([np.fmax.reduce(np.abs(values)) for values in steps])
    if target_labels(largest, names, origin) is None:
        return None
    values = [each.astype(np.float64) for each in steps]
    return Labels(STEP_REGRESSION.name, values, target_names=tuple(names))
