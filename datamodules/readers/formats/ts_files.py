"""The .ts files of the UEA and UCR archives."""

from dataclasses import replace
from pathlib import Path

from plants_lightning.errors import InputError

from ..notes import Notes
from ..request import Request
from ..source import Source
from .archive_cases import ARCHIVE_FAMILY, Archive, Case, bad_line, parse_cases, read_sections
from .file_format import SeriesFormat


def read_ts(path: Path, encoding: str | None = None, notes: Notes | None = None) -> Archive:
    """The cases of a .ts file. Raises InputError if it is damaged."""
    header, rows = read_sections(path, encoding, notes)
    tags = {tag.lower(): words for tag, *words in map(str.split, header)}
    switched_on = {tag for tag, words in tags.items() if words and words[0].lower() == "true"}
    cases, classes, has_targets = _ts_cases(path, tags, switched_on, rows)
    if any(case.values.startswith("(") for case in cases):
        from .ts_timestamps import without_timestamps  # it loads pandas

        cases, times = without_timestamps(path, cases)
        return replace(parse_cases(path, cases, classes, has_targets), times=times)
    if "@equallength" in switched_on:
        _check_equal_lengths(path, cases)
        return parse_cases(path, cases, classes, has_targets)
    padded = list(map(_with_equal_channels, cases))
    return replace(parse_cases(path, padded, classes, has_targets), padded=padded != cases)


def _ts_source(path: Path, request: Request, notes: Notes) -> Source:
    return read_ts(path, request.dialect.encoding, notes).as_source(path, request, notes)


def _ts_cases(
    path: Path, tags: dict[str, list[str]], switched_on: set[str], rows: dict[int, str]
) -> tuple[list[Case], tuple[str, ...], bool]:
    """The cases, their classes, and whether they end in targets instead."""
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
    return cases, classes, has_targets


def _check_equal_lengths(path: Path, cases: list[Case]) -> None:
    for case in cases:
        if case.steps != cases[0].steps:
            found = f"it has {case.steps} steps and line {cases[0].line} {cases[0].steps}"
            raise bad_line(path, case.line, f"{found}, though @equalLength is true")


def _with_equal_channels(case: Case) -> Case:
    channels = case.values.split(":")
    commas = [channel.count(",") for channel in channels]
    if min(commas) == max(commas):
        return case
    pairs = zip(channels, commas, strict=True)
    return case._replace(values=":".join(text + ",?" * (max(commas) - n) for text, n in pairs))


TS = SeriesFormat(
    name=".ts", suffixes=(".ts",), read=_ts_source, settings=("encoding",), family=ARCHIVE_FAMILY
)
