"""The .arff files of the UEA and UCR archives."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

from plants_lightning.errors import InputError

from ..notes import Notes
from ..request import Request
from ..source import Source, without_padding
from .archive_cases import ARCHIVE_FAMILY, Archive, Case, bad_line, parse_cases, read_sections
from .file_format import SeriesFormat

_ATTRIBUTE = re.compile(r"""@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.*)""", re.IGNORECASE)
_LAST_FIELD = re.compile(r"""\s*('(?:[^'\\]|\\.)*'|"[^"]*"|[^,'"]*)""")
_REMARK = re.compile(r""",\s*\{[\d.]+\}\s*(?:%.*)?$|\s+%[^'"]*$""")  # a row's weight and comment
_NUMERIC = ("numeric", "real", "integer")


def read_arff(path: Path, encoding: str | None = None, notes: Notes | None = None) -> Archive:
    """The cases of an .arff file. Raises InputError if it is damaged or holds no time series."""
    header, rows = read_sections(path, encoding, notes)
    archive = parse_cases(path, *_arff_cases(path, header, rows))
    # ARFF rows all have one length, so shorter series end in missing values.
    return replace(archive, series=[without_padding(values) for values in archive.series])


def _arff_source(path: Path, request: Request, notes: Notes) -> Source:
    return read_arff(path, request.dialect.encoding, notes).as_source(path, request, notes)


def _arff_cases(
    path: Path, header: list[str], rows: dict[int, str]
) -> tuple[list[Case], tuple[str, ...], bool]:
    """The cases, their classes, and whether they end in targets instead."""
    attributes = [match.groups() for line in header if (match := _ATTRIBUTE.match(line))]
    kinds = [kind.split("%")[0].strip().lower() for _, kind in attributes]
    relational = kinds[:1] == ["relational"]
    has_target = not (relational and header[-1].lower().startswith("@end"))
    steps = kinds[1:] if relational else kinds
    if has_target:
        steps = steps[:-1]
    if not steps or any(kind not in _NUMERIC for kind in steps):
        raise InputError(
            f"{path} is not a time-series ARFF file: it needs one numeric attribute for each "
            "step, alone or inside a relational attribute, and then the class."
        )
    if not relational and kinds[-1] in _NUMERIC and not _ends_in_target(attributes):
        raise InputError(
            f"The last attribute of {path}, {attributes[-1][0]}, is numeric: it may be a class, "
            "a regression target or the last step. Declare classes as {a,b}, name a target "
            "'target', or use a .ts file."
        )
    classes = _nominal_values(path, attributes[-1][1]) if kinds[-1].startswith("{") else ()
    cases = []
    for number, row in rows.items():
        row = _dense(_REMARK.sub("", row), len(kinds), classes)
        values, label = _split_label(row) if has_target else (row, "")
        case = Case(number, values.strip("'\" ").replace("\\n", ":"), label)
        if case.steps != len(steps):
            raise bad_line(path, number, f"it has {case.steps} steps, the header {len(steps)}")
        cases.append(case)
    if classes:
        return cases, classes, False
    if kinds[-1] == "string":
        return cases, tuple(dict.fromkeys(case.label for case in cases if case.label != "?")), False
    return cases, (), has_target and kinds[-1] in _NUMERIC


def _dense(row: str, count: int, classes: tuple[str, ...]) -> str:
    """With commas and every field. A sparse row, as in {0 1.5, 7 b}, leaves out the zeros."""
    if not (row.startswith("{") and row.endswith("}")):
        return row if "," in row else row.replace("\t", ",")
    given = {int(index): value for index, value in re.findall(r"[{,]\s*(\d+)\s+([^,}]+)", row)}
    if len(given) != row.count(",") + bool(row[1:-1].strip()):
        return row  # which is then refused
    zeros = ["0"] * (count - 1) + [repr(classes[0]) if classes else "0"]
    beyond = [value for index, value in given.items() if index >= count]  # so it is refused
    return ",".join([*(given.get(index, zero) for index, zero in enumerate(zeros)), *beyond])


def _ends_in_target(attributes: list[tuple[str, ...]]) -> bool:
    """Whether the last name sets it apart from the steps, as in att1, att2, age."""
    *steps, last = (re.sub(r"[\W\d_]", "", name).lower() for name, _ in attributes)
    numbered_steps = len(steps) > 1 and len(set(steps)) == 1
    return last not in steps and (numbered_steps or last in ("target", "targetlabel"))


def _split_label(row: str) -> tuple[str, str]:
    """Cut the last field off an ARFF row. If it is quoted, it may hold commas."""
    comma = len(row)
    while (comma := row.rfind(",", 0, comma)) >= 0:
        if match := _LAST_FIELD.fullmatch(row, comma + 1):
            label = match[1]
            if label.startswith(("'", '"')):
                label = label[1:-1].replace("\\'", "'")
            return row[:comma], label
    return row, ""


def _nominal_values(path: Path, kind: str) -> tuple[str, ...]:
    words = shlex.shlex(kind[1 : kind.rfind("}")], posix=True)
    words.whitespace, words.whitespace_split, words.commenters = ",", True, ""
    words.escapedquotes = "'\""
    try:
        return tuple(dict.fromkeys(word.strip() for word in words))
    except ValueError:
        raise InputError(f"The classes of {path} have an unclosed quote: {kind}") from None


ARFF = SeriesFormat(
    name=".arff",
    suffixes=(".arff",),
    read=_arff_source,
    settings=("encoding",),
    family=ARCHIVE_FAMILY,
)
