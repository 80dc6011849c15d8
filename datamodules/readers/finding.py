"""Finding the data files that a path stands for, and the format of each."""

from pathlib import Path
from typing import NamedTuple

from plants_lightning.errors import DatasetNotFoundError, InputError

from .file_format import FileFormat
from .format_table import FormatTable
from .names import natural_order
from .notes import Notes, listed

_HIDDEN_STARTS = (".", "~$", "__")  # as in .git, Office's lock files and __MACOSX


class DataFile(NamedTuple):
    """A file to read, with its format."""

    path: Path
    format: FileFormat


def find_file(path: Path, formats: FormatTable) -> DataFile:
    """The file to read for a path that is not a folder.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It is of a refused kind.
    """
    for file_format in formats.readable:
        if main := file_format.main_file(path):
            return DataFile(main, file_format)
    if not path.is_file():
        raise DatasetNotFoundError("The data", path.absolute(), "Check the path.")
    return DataFile(path, formats.require(path))


def find_in_folder(folder: Path, formats: FormatTable, notes: Notes) -> list[DataFile]:
    """The data files at any depth, with run2 before run10. Other files are warned of.

    Raises:
        InputError: There are none, or they are of formats that cannot be read together.
    """
    paths = _visible_files(folder)
    files = _of_known_formats(paths, formats) or _as_last_resort(paths, formats)
    files = _chosen_by_their_formats(_without_descriptions(files))
    if not files:
        raise InputError(f"The folder {folder} holds no {formats.supported()} files.")
    _check_one_family(folder, files)
    _report_skipped(paths, files, formats, notes)
    notes.info(f"Files in {folder}: {len(files):,}.")
    return files


def series_names(folder: Path, files: list[DataFile]) -> list[str]:
    """Each file's path below `folder`, without its suffix. Raises InputError if two are alike."""
    names = [file.path.relative_to(folder).with_suffix("").as_posix() for file in files]
    if len(set(names)) < len(names):
        pairs = zip(files, names, strict=True)
        twins = [file.path.name for file, name in pairs if names.count(name) > 1]
        raise InputError(f"{listed(twins)} in {folder} may be the same data. Keep one of each.")
    return names


def _visible_files(folder: Path) -> list[Path]:
    def hidden(path: Path) -> bool:
        return any(part.startswith(_HIDDEN_STARTS) for part in path.relative_to(folder).parts)

    paths = [path for path in folder.rglob("*") if path.is_file() and not hidden(path)]
    return sorted(paths, key=lambda path: natural_order(path.as_posix()))


def _of_known_formats(paths: list[Path], formats: FormatTable) -> list[DataFile]:
    return [DataFile(path, found) for path in paths if (found := formats.find(path))]


def _as_last_resort(paths: list[Path], formats: FormatTable) -> list[DataFile]:
    files = []
    for path in paths:
        found = [known for known in formats.readable if known.matches_as_last_resort(path)]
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


def _report_skipped(
    paths: list[Path], files: list[DataFile], formats: FormatTable, notes: Notes
) -> None:
    """Warn of the files that are neither read nor named like a companion of one that is."""
    used = {file.path for file in files}
    for file_format in formats.readable:
        for file in files:
            used.update(file_format.companions(file.path))
    if skipped := [path.name for path in paths if path not in used]:
        notes.warn(f"Skipped files: {listed(skipped, 5)}.")
