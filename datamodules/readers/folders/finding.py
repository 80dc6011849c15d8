"""Finding the data files that a path stands for, and the format of each."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

from plants_lightning.errors import DatasetNotFoundError, InputError, listed

from ..formats.file_format import FileFormat
from ..formats.format_table import FORMATS
from ..formats.numpy_files import NUMPY, stored_shape
from ..names import natural_order
from ..notes import Notes
from .unpacking import is_hidden, is_packed

_LIST_NAME = re.compile(
    r"y|y_.*|.*(labels?|metadata|reference|participants|subjects|patients|manifest|index|info).*"
)
_LIST_CHARACTERS = 1 << 22


class DataFile(NamedTuple):
    """A file to read, with its format."""

    path: Path
    format: FileFormat


def find_file(path: Path) -> DataFile:
    """The file to read for a path that is not a folder.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It is of a refused kind.
    """
    for file_format in FORMATS.readable:
        if main := file_format.main_file(path):
            return DataFile(main, file_format)
    if not path.is_file():
        raise DatasetNotFoundError("The data", path.absolute(), "Check the path.")
    return DataFile(path, FORMATS.require(path))


def find_packed(path: Path, notes: Notes) -> list[Path]:
    """The file if it is packed; or a folder's packed files, if they outnumber its plain data."""
    if not path.is_dir():
        return [path] if path.is_file() and is_packed(path) and not FORMATS.find(path) else []
    paths = visible_files(path)
    packed = [file for file in paths if is_packed(file) and not FORMATS.find(file)]
    if not packed or len(packed) <= len(_data_files(paths)):
        return []
    if skipped := sorted(file.name for file in set(paths) - set(packed)):
        notes.warn(f"Skipped files that are not compressed as most are: {listed(skipped, 5)}.")
    return packed


def find_in_folder(folder: Path, notes: Notes, labels: Path | None = None) -> list[DataFile]:
    """The data files at any depth, with run2 before run10. Other files are warned of.

    `labels` is a table that describes them, and is not one of them.

    Raises:
        InputError: There are none, or they are of formats that cannot be read together.
    """
    paths = visible_files(folder)
    if labels and labels.is_file():
        paths = [path for path in paths if not path.samefile(labels)]
    lists = _lists_of_files(paths)
    files = _data_files([path for path in paths if path not in lists])
    if not files:
        others = f"; it has {listed((path.name for path in paths), 5)}" if paths else ""
        raise InputError(f"The folder {folder} holds no {FORMATS.supported()} files{others}.")
    if lists and labels is None:
        notes.warn(
            f"{lists[0].name} lists the other files. To take labels from it, set "
            f"--data.labels_from {shlex.quote(str(lists[0]))}."
        )
    _check_one_family(folder, files)
    _report_skipped(paths, files, notes)
    return files


def report_count(folder: Path, count: int, notes: Notes) -> None:
    """Say how many data files the folder has."""
    notes.info(f"Files in {folder}: {count:,}.")


def series_names(folder: Path, files: list[DataFile]) -> list[str]:
    """Each file's path below `folder`, without its suffix. Raises InputError if two are alike."""
    names = [file.path.relative_to(folder).with_suffix("").as_posix() for file in files]
    if len(set(names)) < len(names):
        pairs = zip(files, names, strict=True)
        twins = [file.path.name for file, name in pairs if names.count(name) > 1]
        raise InputError(f"{listed(twins)} in {folder} may be the same data. Keep one of each.")
    return names


def visible_files(folder: Path) -> list[Path]:
    """The files at any depth that are not hidden, with run2 before run10."""
    paths = [path for path in folder.rglob("*") if not is_hidden(path.relative_to(folder))]
    return sorted(filter(Path.is_file, paths), key=lambda path: natural_order(path.as_posix()))


def _data_files(paths: list[Path]) -> list[DataFile]:
    known = [DataFile(path, found) for path in paths if (found := FORMATS.find(path))]
    usual = [file for file in known if not file.format.needs_majority]
    usual = _without_descriptions(usual or _as_last_resort(paths))
    usual = _chosen_by_their_formats(usual)
    if usual and usual[0].format.ships_with_other_data:
        return usual
    others = _chosen_by_their_formats([file for file in known if file.format.needs_majority])
    return others if len(others) > len(usual) else usual


def _lists_of_files(paths: list[Path]) -> list[Path]:
    """Those named like labels: tables that name most other files, or arrays with a row for each."""
    named = [path for path in paths if _LIST_NAME.fullmatch(path.stem.lower())]
    others = {path.stem for path in set(paths) - set(named)}

    def names_most(path: Path) -> bool:
        with path.open(errors="replace") as file:
            cells = re.split(r'[\s,;|"/\\]+', file.read(_LIST_CHARACTERS))
        return len(others & {cell.partition(".")[0] for cell in cells}) > len(others) / 2

    def counts_them(path: Path) -> bool:
        return FORMATS.find(path) is NUMPY and stored_shape(path)[:1] == (len(others),)

    if len(others) <= len(named):
        return []
    tables = [path for path in named if FORMATS.find(path) is FORMATS.default]
    return [*filter(names_most, tables), *filter(counts_them, named)]


def _as_last_resort(paths: list[Path]) -> list[DataFile]:
    files = []
    for path in paths:
        found = [known for known in FORMATS.readable if known.matches_as_last_resort(path)]
        if found and path.stem.lower() != "readme":
            files.append(DataFile(path, found[0]))
    return files


def _without_descriptions(files: list[DataFile]) -> list[DataFile]:
    """Collections of recordings come with tables that describe them, which are not data."""
    return [file for file in files if file.format.ships_with_other_data] or files


def _chosen_by_their_formats(files: list[DataFile]) -> list[DataFile]:
    chosen: set[Path] = set()
    for file_format in {file.format.name: file.format for file in files}.values():
        matching = [file.path for file in files if file.format is file_format]
        chosen.update(file_format.choose_files(matching))
    return [file for file in files if file.path in chosen]


def _check_one_family(folder: Path, files: list[DataFile]) -> None:
    examples = {file.format.family or file.format.name: file.path.name for file in files}
    if len(examples) > 1:
        raise InputError(
            f"The folder {folder} mixes formats: {listed(examples.values())}. "
            "Keep one format in it, or give the path of one file."
        )


def _report_skipped(paths: list[Path], files: list[DataFile], notes: Notes) -> None:
    """Warn of the files that are neither read nor named like a companion of one that is."""
    used = {file.path for file in files}
    for file in files:
        used.update(file.format.companions(file.path), file.format.named_parts(file.path))
    if skipped := [path.name for path in paths if path not in used]:
        notes.warn(f"Skipped files: {listed(skipped, 5)}.")
