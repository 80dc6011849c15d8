"""The .ts and .arff files of the UEA and UCR archives.

aeon parses the numbers. It gets them without headers and labels, because its readers change
the spelling of labels and reject blank lines and any encoding but UTF-8.
"""

import logging
import re
import shlex
import tempfile
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plants_lightning.errors import InputError

from .text import read_text

log = logging.getLogger(__name__)

_ATTRIBUTE = re.compile(r"""@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.*)""", re.IGNORECASE)
_LAST_FIELD = re.compile(r"""\s*('(?:[^'\\]|\\.)*'|"[^"]*"|[^,'"]*)""")
_NUMERIC = ("numeric", "real", "integer")


@dataclass(frozen=True)
class Archive:
    """The cases of one file.

    Attributes:
        series: A float32 (time, channels) array for each case; NaN means missing.
        labels: The class of each case. None if there are none, or only regression targets.
        classes: The classes that the header declares, in its order and spelling.
    """

    series: list[np.ndarray]
    labels: list[str] | None
    classes: tuple[str, ...]


class _Case(NamedTuple):
    line: int
    values: str  # commas between steps, colons between channels
    label: str


def read_archive(path: str | Path, encoding: str | None = None) -> Archive:
    """Read a .ts or .arff file. Timestamped .ts files are refused."""
    path = Path(path)
    is_arff = path.suffix.lower() == ".arff"
    header, rows = _sections(path, unicodedata.normalize("NFC", read_text(path, encoding)))
    cases, classes = (_arff_cases if is_arff else _ts_cases)(path, header, rows)
    labels = _labels(path, cases, classes) if classes else None
    series = _parse_values(path, cases)
    return Archive([_unpadded(x) for x in series] if is_arff else series, labels, classes)


def _sections(path: Path, text: str) -> tuple[list[str], dict[int, str]]:
    """The header lines, and the data rows by line number."""
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and line[0] not in "#%"]
    end = next((index for index, (_, line) in enumerate(lines) if line.lower() == "@data"), None)
    if end is None:
        raise InputError(f"{path} has no @data line, so it is not a .ts or .arff file.")
    if end == len(lines) - 1:
        raise InputError(f"{path} holds no series after @data. If it was cut short, get it again.")
    return [line for _, line in lines[:end]], dict(lines[end + 1 :])


def _ts_cases(
    path: Path, header: list[str], rows: dict[int, str]
) -> tuple[list[_Case], tuple[str, ...]]:
    tags = {tag.lower(): words for tag, *words in map(str.split, header)}
    switched_on = {tag for tag, words in tags.items() if words and words[0].lower() == "true"}
    if "@timestamps" in switched_on or next(iter(rows.values())).startswith("("):
        raise InputError(
            f"{path} holds (timestamp,value) pairs, which are not supported. Save the values "
            "alone with '@timeStamps false', or as a table with id and time columns."
        )
    classes = tuple(dict.fromkeys(tags["@classlabel"][1:])) if "@classlabel" in switched_on else ()
    if "@targetlabel" in switched_on:
        log.warning("%s holds regression targets; its series are read without them.", path)
        classes = ()
    elif not classes and ("@classlabel" in switched_on or "@classlabel" not in tags):
        raise InputError(
            f"{path} does not declare its classes. Put '@classLabel true' and the class names, "
            "or '@classLabel false', above @data."
        )
    cases = []
    for number, row in rows.items():
        values, label = row, ""
        if classes or "@targetlabel" in switched_on:
            values, colon, label = row.rpartition(":")
            if not colon or "," in label:
                raise _bad_line(path, number, "it does not end in a colon and a label")
        cases.append(_Case(number, values, label.strip()))
    if "@equallength" in switched_on:
        for case in cases:
            if _steps(case) != _steps(cases[0]):
                found = f"it has {_steps(case)} steps and line {cases[0].line} {_steps(cases[0])}"
                raise _bad_line(path, case.line, f"{found}, though @equalLength is true")
    return cases, classes


def _arff_cases(
    path: Path, header: list[str], rows: dict[int, str]
) -> tuple[list[_Case], tuple[str, ...]]:
    attributes = [match.groups() for line in header if (match := _ATTRIBUTE.match(line))]
    kinds = [kind.split("%")[0].strip().lower() for _, kind in attributes]
    relational = kinds[:1] == ["relational"]
    has_target = not (relational and header[-1].lower().startswith("@end"))
    steps = kinds[int(relational) : len(kinds) - has_target]
    if not steps or any(kind not in _NUMERIC for kind in steps):
        raise InputError(
            f"{path} is not a time-series ARFF file: it needs one numeric attribute for each "
            "step, alone or inside a relational attribute, and then the class."
        )
    if not relational and kinds[-1] in _NUMERIC:
        raise InputError(
            f"The last attribute of {path}, {attributes[-1][0]}, is numeric: it may be a class, "
            "a regression target or the last step. Declare classes as {a,b}, or use a .ts file."
        )
    cases = []
    for number, row in rows.items():
        values, label = _split_label(row) if has_target else (row, "")
        case = _Case(number, values.strip("'\" ").replace("\\n", ":"), label)
        if _steps(case) != len(steps):
            raise _bad_line(path, number, f"it has {_steps(case)} steps, the header {len(steps)}")
        cases.append(case)
    if kinds[-1].startswith("{"):
        return cases, _nominal_values(path, attributes[-1][1])
    if kinds[-1] == "string":
        return cases, tuple(dict.fromkeys(case.label for case in cases))
    if has_target:
        log.warning("%s holds regression targets; its series are read without them.", path)
    return cases, ()


def _split_label(row: str) -> tuple[str, str]:
    """Cut the last field off an ARFF row. If it is quoted, it may hold commas."""
    comma = len(row)
    while (comma := row.rfind(",", 0, comma)) >= 0:
        if match := _LAST_FIELD.fullmatch(row, comma + 1):
            label = match[1]
            quoted = label.startswith(("'", '"'))
            return row[:comma], label[1:-1].replace("\\'", "'") if quoted else label
    return row, ""


def _nominal_values(path: Path, kind: str) -> tuple[str, ...]:
    words = shlex.shlex(kind[1 : kind.rfind("}")], posix=True)
    words.whitespace, words.whitespace_split, words.commenters = ",", True, ""
    words.escapedquotes = "'\""
    try:
        return tuple(dict.fromkeys(word.strip() for word in words))
    except ValueError:
        raise InputError(f"The classes of {path} have an unclosed quote: {kind}") from None


def _labels(path: Path, cases: list[_Case], classes: tuple[str, ...]) -> list[str]:
    spellings = {name: name for name in classes}
    for case in cases:
        if case.label not in spellings:
            alike = [name for name in classes if label_key(name) == label_key(case.label)]
            if len(alike) != 1:
                cause = f"its label {case.label!r} is not among the header's: {', '.join(classes)}"
                raise _bad_line(path, case.line, cause)
            spellings[case.label] = alike[0]
    return [spellings[case.label] for case in cases]


def label_key(label: str) -> str | float:
    """What two spellings of one label share: 1 and 1.0, or Walk and walk."""
    try:
        return float(label)
    except ValueError:
        return label.casefold()


def _parse_values(path: Path, cases: list[_Case]) -> list[np.ndarray]:
    from aeon.datasets import load_from_ts_file

    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "values.ts"
        with plain.open("w", encoding="utf-8") as file:
            file.write("@univariate false\n@equalLength false\n@classLabel false\n@data\n")
            file.writelines(f"{case.values}\n" for case in cases)
        try:
            parsed, _ = load_from_ts_file(str(plain))
        except (OSError, ValueError):
            # aeon's message names neither the user's file nor its line.
            for case in cases:
                _check_case(path, case, cases[0])
            raise
    with np.errstate(over="ignore"):
        series = [np.ascontiguousarray(values.T, dtype=np.float32) for values in parsed]
    for case, values in zip(cases, series, strict=True):
        if np.isinf(values).any():
            raise _bad_line(path, case.line, "it holds an infinite value (write ? if missing)")
    return series


def _check_case(path: Path, case: _Case, first: _Case) -> None:
    channels, expected = case.values.split(":"), first.values.count(":") + 1
    if len(channels) != expected:
        cause = f"it has {len(channels)} channels and line {first.line} has {expected}"
        raise _bad_line(path, case.line, cause)
    if len({channel.count(",") for channel in channels}) > 1:
        raise _bad_line(path, case.line, "its channels differ in length (pad them with ?)")
    for word in re.split("[,:]", case.values):
        try:
            float(word.replace("?", "nan"))
        except ValueError:
            cause = f"{word.strip()[:40]!r} is not a number (write ? if missing)"
            raise _bad_line(path, case.line, cause) from None


def _steps(case: _Case) -> int:
    return case.values.partition(":")[0].count(",") + 1


def _unpadded(values: np.ndarray) -> np.ndarray:
    """ARFF rows all have one length, so shorter series end in missing values."""
    present = np.flatnonzero(~np.isnan(values).all(axis=1))
    return values[: present[-1] + 1] if len(present) else values


def _bad_line(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"Line {line} of {path} cannot be read: {cause}. Correct it or remove it.")
