"""What .ts, .tsf and .arff files share: a header, then a line for each case.

aeon's readers are not used. They change the spelling of labels, drop the minus signs of values
with timestamps, fail on comments, misread accents in .tsf files, and do not name a faulty line.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants_lightning.data import numbered_channels
from plants_lightning.errors import InputError

from ..label_values import Labels, default_target_names
from ..labels.label_arrays import array_labels
from ..labels.spellings import class_labels, target_labels
from ..notes import Notes
from ..request import Request
from ..source import Source
from ..table.text import read_text

ARCHIVE_FAMILY = "archives"
PADDED = (
    "has channels of unequal lengths. They are taken to start together, and the shorter ones end "
    "in missing values."
)


@dataclass(frozen=True)
class Archive:
    """The cases of one file.

    Attributes:
        series: A float32 (time, channels) array for each case; NaN means missing.
        labels: The class of each case, or None for an unknown one. None if there are no classes.
        classes: The classes that the header declares, in its order and spelling.
        targets: (n, 1) float64 for a regression set, with NaN for unknown ones; else None.
        times: The times of each case's steps, if the file has timestamps.
        padded: Whether some case had channels of unequal lengths, which now end in NaN.
    """

    series: list[np.ndarray]
    labels: list[str | None] | None
    classes: tuple[str, ...]
    targets: np.ndarray | None = None
    times: list[np.ndarray] | None = None
    padded: bool = False

    def as_source(self, path: Path, request: Request, notes: Notes) -> Source:
        """The cases with numbered channels, and with their labels if the request uses them."""
        labels = request.read_labels(lambda: self._labels(path, request, notes), notes)
        if self.padded:
            notes.warn(f"{path} {PADDED}")
        channels = numbered_channels(self.series[0].shape[1])
        return Source(self.series, channels, False, labels, times=self.times)

    def _labels(self, path: Path, request: Request, notes: Notes) -> Labels | None:
        """As the header declares them, unless the task needs numbers read the other way."""
        given = self.labels if self.targets is None else self.targets
        if given is None:
            return None
        if request.task_record.needs_labels:
            return array_labels(given, self.series, str(path), request, notes)
        if self.targets is None:
            return class_labels(self.labels or (), str(path))
        return target_labels(self.targets, default_target_names(1), str(path))


class Case(NamedTuple):
    """One line of data, with its number in the file. It is still text."""

    line: int
    values: str  # commas between steps, colons between channels
    label: str

    @property
    def steps(self) -> int:
        """The length of the first channel."""
        return self.values.partition(":")[0].count(",") + 1


def read_sections(
    path: Path, encoding: str | None, notes: Notes | None = None
) -> tuple[list[str], dict[int, str]]:
    """The header lines, and the data rows by line number. InputError if there are no rows."""
    text = read_text(path, encoding, notes)
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and line[0] not in "#%"]
    end = next((index for index, (_, line) in enumerate(lines) if line.lower() == "@data"), None)
    if end is None:
        raise InputError(f"{path} has no @data line, so it is not a .ts, .tsf or .arff file.")
    if end == len(lines) - 1:
        raise InputError(f"{path} holds no series after @data. If it was cut short, get it again.")
    return [line for _, line in lines[:end]], dict(lines[end + 1 :])


def parse_cases(
    path: Path, cases: list[Case], classes: tuple[str, ...], has_targets: bool
) -> Archive:
    """Parse the values, and any classes or targets. InputError names a bad line."""
    labels = _labels(path, cases, classes) if classes else None
    targets = np.array([[_target(path, case)] for case in cases]) if has_targets else None
    return Archive([_values(path, case, cases[0]) for case in cases], labels, classes, targets)


def _target(path: Path, case: Case) -> float:
    try:
        target = float("nan" if case.label in ("", "?") else case.label)
    except ValueError:
        target = np.inf
    if np.isinf(target):
        cause = f"its target {case.label[:40]!r} is not a finite number (write ? if unknown)"
        raise bad_line(path, case.line, cause)
    return target


def _labels(path: Path, cases: list[Case], classes: tuple[str, ...]) -> list[str | None]:
    spellings: dict[str, str | None] = {"?": None, **{name: name for name in classes}}
    for case in cases:
        if case.label not in spellings:
            alike = [name for name in classes if label_key(name) == label_key(case.label)]
            if len(alike) != 1:
                cause = f"its label {case.label!r} is not among the header's: {', '.join(classes)}"
                raise bad_line(path, case.line, cause)
            spellings[case.label] = alike[0]
    return [spellings[case.label] for case in cases]


def label_key(label: str) -> str | float:
    """What two spellings of one label share: 1 and 1.0, or Walk and walk."""
    try:
        return float(label)
    except ValueError:
        return label.casefold()


def _values(path: Path, case: Case, first: Case) -> np.ndarray:
    """Float32 (time, channels), with as many channels as the `first` case has."""
    channels, expected = case.values.split(":"), first.values.count(":") + 1
    if len(channels) != expected:
        cause = f"it has {len(channels)} channels and line {first.line} has {expected}"
        raise bad_line(path, case.line, cause)
    if len({channel.count(",") for channel in channels}) > 1:
        raise bad_line(path, case.line, "its channels differ in length (pad them with ?)")
    numbers = []
    for word in ",".join(channels).split(","):
        try:
            numbers.append(float(word.replace("?", "nan")))
        except ValueError:
            cause = f"{word.strip()[:40]!r} is not a number (write ? if missing)"
            raise bad_line(path, case.line, cause) from None
    with np.errstate(over="ignore"):
        values = np.array(numbers, np.float32).reshape(expected, -1)
    if np.isinf(values).any():
        raise bad_line(path, case.line, "it holds an infinite value (write ? if missing)")
    return np.ascontiguousarray(values.T)


def bad_line(path: Path, line: int, cause: str) -> InputError:
    """The error to raise for a line of data."""
    return InputError(f"Line {line} of {path} cannot be read: {cause}. Correct it or remove it.")
