"""The two layouts of the smartphone activity recordings: HAPT and UCI HAR."""

import logging
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants_lightning.data import UNLABELLED
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError

from ..readers.table.text import read_text
from .reading import fixed_layout

log = logging.getLogger(__name__)

_RATE = 50
_PARTS = ("train", "test")
_SIGNALS = tuple(
    f"{kind}_{axis}" for kind in ("body_acc", "body_gyro", "total_acc") for axis in "xyz"
)


class Recording(NamedTuple):
    """(time, channels) values, and for each step an index into the activities."""

    name: str
    values: np.ndarray
    labels: np.ndarray


class HAPTLayout:
    """RawData/: an accelerometer and a gyroscope file for each experiment, and labels.txt."""

    channels = ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
    units = ("g",) * 3 + ("rad/s",) * 3
    time_step = TimeStep(1 / _RATE)

    def __init__(self, folder: Path) -> None:
        self.raw = folder / "RawData"
        self.activities = _read_names(folder / "activity_labels.txt")
        self.segments = _read_integers(self.raw / "labels.txt", columns=5)
        _check_activities(self.raw / "labels.txt", self.segments[:, 2], self.activities)
        self.experiments = {
            match[1]: (int(match[2]), int(match[3]))
            for path in sorted(self.raw.iterdir())
            if (match := re.fullmatch(r"(?:acc|gyro)_(exp(\d+)_user(\d+))\.txt", path.name))
        }
        self.subjects = {subject for _, subject in self.experiments.values()}
        if absent := set(self.segments[:, 0]) - {number for number, _ in self.experiments.values()}:
            log.warning("HAPT: %d labelled experiments have no files in %s.", len(absent), self.raw)

    @staticmethod
    def is_in(folder: Path) -> bool:
        """Whether `folder` has the labels and at least one experiment."""
        files = (folder / "activity_labels.txt", folder / "RawData" / "labels.txt")
        return all(map(Path.is_file, files)) and any(folder.glob("RawData/acc_exp*_user*.txt"))

    def recordings(self, subjects: Collection[int]) -> list[Recording]:
        """One for each experiment of these subjects. A damaged file raises `InputError`."""
        return [
            self._recording(name, number)
            for name, (number, subject) in self.experiments.items()
            if subject in subjects
        ]

    def _recording(self, name: str, number: int) -> Recording:
        acc, gyro = (_read_numbers(self.raw / f"{kind}_{name}.txt", 3) for kind in ("acc", "gyro"))
        _check_rows(self.raw / f"gyro_{name}.txt", gyro, len(acc), f"acc_{name}.txt")
        labels = np.full(len(acc), UNLABELLED, dtype=np.int64)
        for _, _, activity, first, last in self.segments[self.segments[:, 0] == number]:
            if not 1 <= first <= last <= len(labels):
                raise InputError(
                    f"{self.raw / 'labels.txt'} labels samples {first} to {last} of {name}, which "
                    f"has {len(labels)}. One of the files is damaged: get them again."
                )
            labels[first - 1 : last] = activity - 1  # counted from 1, both ends included
        return Recording(name, np.hstack([acc, gyro]), labels)


class FeatureLayout:
    """UCI HAR's train/ and test/: a row of features for each window of the signals."""

    units: tuple[str, ...] = ()
    time_step = TimeStep(64 / _RATE)  # windows of 128 samples overlap by half

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.activities = _read_names(folder / "activity_labels.txt")
        self.row_subjects = {
            part: _read_integers(folder / part / f"subject_{part}.txt", 1)[:, 0] for part in _PARTS
        }
        self.subjects = set(np.concatenate(list(self.row_subjects.values())).tolist())

    @property
    def channels(self) -> tuple[str, ...]:
        """The published names repeat; those that do get their number in features.txt."""
        names = _read_names(self.folder / "features.txt")
        counts = Counter(names)
        return tuple(
            name if counts[name] == 1 else f"{name}#{number}"
            for number, name in enumerate(names, 1)
        )

    @classmethod
    def is_in(cls, folder: Path) -> bool:
        """Whether `folder` has every file of this layout, for training and for testing."""
        files = [folder / "activity_labels.txt"]
        for part in _PARTS:
            files += [folder / part / f"{kind}_{part}.txt" for kind in ("subject", "y")]
            files += cls._value_files(folder, part)
        return all(map(Path.is_file, files))

    def recordings(self, subjects: Collection[int]) -> list[Recording]:
        """One for each of these subjects. A damaged file raises `InputError`."""
        found = []
        for part, row_subjects in self.row_subjects.items():
            wanted = sorted(set(subjects) & set(row_subjects.tolist()))
            if not wanted:
                continue
            path = self.folder / part / f"y_{part}.txt"
            activities = _read_integers(path, 1)[:, 0]
            _check_rows(path, activities, len(row_subjects), f"subject_{part}.txt")
            _check_activities(path, activities, self.activities)
            values = self._values(part)
            for subject in wanted:
                rows = row_subjects == subject
                joined = self._join(values[rows], activities[rows] - 1)
                found.append(Recording(f"user{subject:02d}", *joined))
        return sorted(found, key=lambda recording: recording.name)

    @staticmethod
    def _value_files(folder: Path, part: str) -> list[Path]:
        return [folder / part / f"X_{part}.txt"]

    def _values(self, part: str) -> np.ndarray:
        return self._rows(self._value_files(self.folder, part)[0], part, len(self.channels))

    def _rows(self, path: Path, part: str, columns: int | None) -> np.ndarray:
        values = _read_numbers(path, columns)
        _check_rows(path, values, len(self.row_subjects[part]), f"subject_{part}.txt")
        return values

    def _join(self, values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, labels


class InertialLayout(FeatureLayout):
    """UCI HAR's Inertial Signals/: the windows themselves, a file for each channel."""

    units = tuple("rad/s" if "gyro" in name else "g" for name in _SIGNALS)
    time_step = TimeStep(1 / _RATE)

    @property
    def channels(self) -> tuple[str, ...]:
        """Body acceleration, angular velocity and total acceleration, each in x, y and z."""
        return _SIGNALS

    @staticmethod
    def _value_files(folder: Path, part: str) -> list[Path]:
        return [folder / part / "Inertial Signals" / f"{name}_{part}.txt" for name in _SIGNALS]

    def _values(self, part: str) -> np.ndarray:
        first, *others = self._value_files(self.folder, part)
        windows = self._rows(first, part, None)
        rest = [self._rows(path, part, windows.shape[1]) for path in others]
        return np.stack([windows, *rest], axis=-1)

    def _join(self, values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Drop the second half of each window that the next window starts with.

        Cuts are not marked, so where two bouts of one activity meet, half a window is lost.
        """
        half = values.shape[1] // 2
        repeated = np.isclose(values[:-1, -half:], values[1:, :half]).all(axis=(1, 2))
        # Within an activity the overlap is by design, so it need not match to the last digit.
        continued = repeated | (labels[:-1] == labels[1:])
        keep = np.ones(values.shape[:2], dtype=bool)
        keep[:-1, -half:] = ~continued[:, None]
        return values[keep], np.repeat(labels, keep.sum(axis=1))


@fixed_layout()
def _read_lines(path: Path) -> dict[int, str]:
    if not path.is_file():
        raise InputError(f"{path} is missing. Get the dataset again.")
    lines = enumerate(read_text(path).split("\n"), 1)
    filled = {number: line for number, line in lines if line.strip()}
    if not filled:
        raise InputError(f"{path} is empty. Get it again.")
    return filled


def _read_names(path: Path) -> tuple[str, ...]:
    """Lines of a number and a name, in the order of the numbers."""
    names = {}
    lines = _read_lines(path)
    for number, line in lines.items():
        match = re.fullmatch(r"(\d+)\s+(.+)", line.strip())
        if not match:
            raise InputError(f"Line {number} of {path} is not a number and a name. Get it again.")
        names[int(match[1])] = match[2]
    if sorted(names) != list(range(1, len(lines) + 1)):
        raise InputError(f"The names in {path} are not numbered 1 to {len(lines)}. Get it again.")
    return tuple(name for _, name in sorted(names.items()))


def _read_numbers(path: Path, columns: int | None) -> np.ndarray:
    lines = _read_lines(path)
    columns = columns or len(next(iter(lines.values())).split())
    if (values := _parse(lines.values(), columns)) is not None:
        return values
    number = next(number for number, line in lines.items() if _parse([line], columns) is None)
    raise InputError(
        f"Line {number} of {path} is not {columns} finite numbers with spaces between them: "
        f"{lines[number].strip()[:60]!r}. Correct it, or get the file again."
    )


def _parse(lines: Collection[str], columns: int) -> np.ndarray | None:
    try:
        values = np.loadtxt(lines, dtype=np.float32, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == columns and not np.isinf(values).any() else None


def _read_integers(path: Path, columns: int) -> np.ndarray:
    values = _read_numbers(path, columns)
    if (values != np.round(values)).any():
        raise InputError(f"{path} must hold whole numbers only. Get it again.")
    return values.astype(np.int64)


def _check_rows(path: Path, values: np.ndarray, expected: int, other: str) -> None:
    if len(values) != expected:
        raise InputError(
            f"{path} has {len(values)} rows and {other} has {expected}. One of them is cut "
            "short: get it again."
        )


def _check_activities(path: Path, numbers: np.ndarray, activities: tuple[str, ...]) -> None:
    if unknown := set(numbers.tolist()) - set(range(1, len(activities) + 1)):
        raise InputError(
            f"{path} has activity {min(unknown)}, which is not in activity_labels.txt. Take both "
            "files from the same dataset."
        )
