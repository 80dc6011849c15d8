"""The .ts files of the UEA and UCR archives."""

from pathlib import Path

from plants_lightning.errors import InputError

from .archive_cases import ARCHIVE_FAMILY, Archive, Case, bad_line, parse_cases, read_sections
from .file_format import SeriesFormat
from .notes import Notes
from .request import Request
from .source import Source


def read_ts(path: Path, encoding: str | None = None) -> Archive:
    """The cases of a .ts file. Raises InputError if it is damaged or has timestamps."""
    header, rows = read_sections(path, encoding)
    return parse_cases(path, *_ts_cases(path, header, rows))


def _ts_source(path: Path, request: Request, notes: Notes) -> Source:
    return read_ts(path, request.dialect.encoding).as_source(path, request, notes)


def _ts_cases(
    path: Path, header: list[str], rows: dict[int, str]
) -> tuple[list[Case], tuple[str, ...], bool]:
    """The cases, their classes, and whether they end in targets instead."""
    tags = {tag.lower(): words for tag, *words in map(str.split, header)}
    switched_on = {tag for tag, words in tags.items() if words and words[0].lower() == "true"}
    if "@timestamps" in switched_on or next(iter(rows.values())).startswith("("):
        raise InputError(
            f"{path} holds (timestamp,value) pairs, which are not supported. Save the values "
            "alone with '@timeStamps false', or as a table with id and time columns."
        )
    classes = tuple(dict.fromkeys(tags["@classlabel"][1:])) if "@classlabel" in switched_on else ()
    has_targets = "@targetlabel" in switched_on
    if has_targets:
        classes = ()
    elif not classes and ("@classlabel" in switched_on or "@classlabel" not in tags):
        raise InputError(
            f"{path} does not declare its classes. Put '@classLabel true' and the class names, "
            "or '@classLabel false', above @data."
        )
    cases = []
    for number, row in rows.items():
        values, label = row, ""
        if classes or has_targets:
            values, colon, label = row.rpartition(":")
            if not colon or "," in label:
                raise bad_line(path, number, "it does not end in a colon and a label")
        cases.append(Case(number, values, label.strip()))
    if "@equallength" in switched_on:
        for case in cases:
            if case.steps != cases[0].steps:
                found = f"it has {case.steps} steps and line {cases[0].line} {cases[0].steps}"
                raise bad_line(path, case.line, f"{found}, though @equalLength is true")
    return cases, classes, has_targets


TS = SeriesFormat(name=".ts", suffixes=(".ts",), read=_ts_source, family=ARCHIVE_FAMILY)
