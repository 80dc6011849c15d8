"""The records that describe file formats. `format_table.py` holds the table of them."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from plants_lightning.errors import InputError

from ..dialect import Dialect
from ..notes import Notes
from ..request import Request
from ..source import Source

if TYPE_CHECKING:
    from ..table.typed_table import Table  # it loads pandas, which only tables need

Pieces = Iterator[tuple["Table", Notes]]
"""The parts of a file, each with the remarks on it."""


def size_on_disk(path: Path) -> int:
    """The bytes of a file, for formats that take about as much room once read."""
    return path.stat().st_size


def zipped_bytes(path: Path) -> int:
    """The size of a zip archive's members once unpacked, or of any other file on disk."""
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, EOFError, OSError, ValueError, RuntimeError):
        return size_on_disk(path)


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Turn a library's error into an `InputError`. On a damaged file, it may be of any class.

    In the `message`, {kind} stands for that class, and {error} for the error's text.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        message = message.replace("{kind}", type(error).__name__)
        raise InputError(message.replace("{error}", str(error))) from None


@dataclass(frozen=True, kw_only=True)
class FileKind:
    """A kind of file that is known by its name, whether or not it can be read.

    Attributes:
        name: What messages call it, as in "Save the data as Parquet".
        suffixes: Each in lower case with its dot, like ".csv". Files match in any letter case.

    Raises:
        ValueError: A suffix is spelled so that no file could match it.
    """

    name: str
    suffixes: tuple[str, ...]

    def __post_init__(self) -> None:
        for suffix in self.suffixes:
            if not re.fullmatch(r"\.[^.]+", suffix) or suffix != suffix.lower():
                raise ValueError(
                    f"The suffixes of {self.name} must each be in lower case with one leading "
                    f"dot, as in ('.csv',); got {self.suffixes!r}."
                )

    def matches(self, path: Path) -> bool:
        """Whether `path` is named like a file of this kind."""
        return path.suffix.lower() in self.suffixes


@dataclass(frozen=True, kw_only=True)
class RefusedFormat(FileKind):
    """Files that are never opened.

    Attributes:
        reason: A sentence that says why, in which {path} and {suffix} are filled in.
    """

    reason: str

    def explain(self, path: Path) -> str:
        """The reason, for this file."""
        return self.reason.format(path=path, suffix=path.suffix.lower())


@dataclass(frozen=True, kw_only=True)
class ReadableFormat(FileKind):
    """How a format's files are found and measured. Make a `TableFormat` or a `SeriesFormat`.

    Attributes:
        size: The bytes that a file and its companions hold once read, found without reading
            them. The sum over all files is held to `max_megabytes`.
        companion_suffixes: Those of the files that belong to the main one and share its name.
        named_parts: The files that the main one names, and that are read with it.
        family: Formats of one family may share a folder. Unset, the format needs its own.
        last_resort_suffixes: Those that count in a folder only if it holds no other data.
        ships_with_other_data: Whether files of other formats in its folder only describe it,
            and so are skipped, where otherwise the mixture would be refused.
        choose_files: From the files of a folder that match, those to read.
        needs_majority: Whether its files count in a folder only if they outnumber other data.
            Otherwise they are taken for extras, such as a workbook beside the CSV files.
        signature: A pattern for the first bytes, which finds files with an unknown suffix.
        settings: Which of the flags for reading it uses, such as "encoding" or "layout". The
            others get a warning if they are given. Unset, none does.
    """

    size: Callable[[Path], int] = size_on_disk
    companion_suffixes: tuple[str, ...] = ()
    named_parts: Callable[[Path], Iterable[Path]] = lambda path: ()
    family: str | None = None
    last_resort_suffixes: tuple[str, ...] = ()
    ships_with_other_data: bool = False
    choose_files: Callable[[Iterable[Path]], list[Path]] = list
    needs_majority: bool = False
    signature: bytes | None = None
    settings: tuple[str, ...] | None = None

    def matches_as_last_resort(self, path: Path) -> bool:
        """Whether `path` may be of this format, in a folder that holds nothing likelier."""
        return path.suffix.lower() in self.last_resort_suffixes

    def companions(self, path: Path) -> list[Path]:
        """Where the files that belong to the main file `path` would be."""
        return [path.with_suffix(suffix) for suffix in self.companion_suffixes]

    def main_file(self, path: Path) -> Path | None:
        """The main file, if there is one that `path` names by a companion or without a suffix."""
        if not self.companion_suffixes:
            return None
        if path.suffix.lower() in self.companion_suffixes:
            main = path.with_suffix(self.suffixes[0])
        else:
            main = Path(f"{path}{self.suffixes[0]}")
        return main if main.is_file() else None


@dataclass(frozen=True, kw_only=True)
class TableFormat(ReadableFormat):
    """A format of rows and columns. The roles of the columns are detected after it is read.

    Attributes:
        read: Reads one file. It raises InputError, naming the file, if that is damaged.
        pieces: Reads one as about so many tables, each of which starts with the last row of the
            one before. Unset, or if it raises InputError, the file is read whole.
    """

    CELL_SETTINGS: ClassVar = ("decimal", "dayfirst", "date_format", "layout")
    """The `settings` that every table uses."""

    read: Callable[[Path, Dialect, Notes], "Table"]
    pieces: Callable[[Path, int, Dialect], Pieces] | None = None
    family: str | None = "tables"


@dataclass(frozen=True, kw_only=True)
class SeriesFormat(ReadableFormat):
    """A format whose files say themselves what their series, channels and labels are.

    Attributes:
        read: Reads one file, with a (time, channels) array for each series. It raises
            InputError, naming the file, if that is damaged. Choosing channels and putting
            times in order are done for it afterwards.
        has_annotations: Whether `read` takes the state or anomaly column to name annotations.
    """

    read: Callable[[Path, Request, Notes], Source]
    has_annotations: bool = False


FileFormat = TableFormat | SeriesFormat
