"""Compressed files and zip archives. They are unpacked into a temporary folder and read there."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from plants_lightning.errors import InputError, listed

from ..formats.file_format import zipped_bytes
from ..notes import Notes

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_ZIP = ".zip"
_BLOCK_BYTES = 1 << 20
_USUAL_COMPRESSION = 4
_DAMAGE = (
    *(gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, zlib.error),
    *(EOFError, OSError, ValueError),
    RuntimeError,  # a password, or a method of compression that Python lacks
)


def is_hidden(relative: PurePath) -> bool:
    """Whether a path is, or lies in, the like of .git, Office's lock files and __MACOSX."""
    return any(part.startswith((".", "~$", "__")) for part in relative.parts)


def is_packed(path: Path) -> bool:
    """Whether `path` is named like a compressed file or a zip archive."""
    return path.suffix.lower() in (*_OPENERS, _ZIP)


def is_zip(path: Path) -> bool:
    """Whether `path` is named like a zip archive."""
    return path.suffix.lower() == _ZIP


def unpacked_bytes(path: Path) -> int:
    """About how large a packed file's content is. Only a zip archive says so without being read."""
    return zipped_bytes(path) if is_zip(path) else _USUAL_COMPRESSION * path.stat().st_size


@contextmanager
def unpacked(
    path: Path, files: Sequence[Path], member: str | None, megabytes: float, notes: Notes
) -> Iterator[tuple[Path, Path]]:
    """A temporary folder that stands for `path`, and the file or folder in it with the content.

    Both last as long as the context. Notes and errors within it name `path` for the folder.

    Args:
        path: A packed file, or a folder of them.
        files: The packed files: `path` itself, or those below it.
        member: The one file or folder to take from each zip archive. Unset, all are taken.
        megabytes: The most to unpack.
        notes: Those that the readers are given.

    Raises:
        InputError: A file is damaged or empty, lacks `member`, or all are too large.
    """
    with tempfile.TemporaryDirectory() as name:
        folder, unpacker = Path(name), _Unpacker(path, member, megabytes)
        if path.is_dir():
            for file in files:
                unpacker.unpack_beside_others(file, folder / file.relative_to(path))
            content = folder
        else:
            content = unpacker.unpack(path, folder)
        try:
            with notes.renaming(name, str(path)):
                yield folder, content
        except InputError as error:
            raise InputError(str(error).replace(name, str(path))) from None


class _Unpacker:
    def __init__(self, origin: Path, member: str | None, megabytes: float) -> None:
        self.origin, self.member, self.megabytes = origin, member, megabytes
        self.written = 0

    def unpack(self, file: Path, folder: Path) -> Path:
        """The one file that came out, or the folder that holds all of them."""
        folder.mkdir(parents=True, exist_ok=True)
        try:
            if is_zip(file):
                self._extract(file, folder)
            else:
                self._decompress(file, folder / file.stem)
        except InputError:
            raise
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or "it is damaged, cut short or encrypted"
            raise InputError(f"{file} cannot be unpacked: {cause}.") from None
        while folder.is_dir() and len(entries := list(folder.iterdir())) == 1:
            folder = entries[0]
        return folder

    def unpack_beside_others(self, file: Path, place: Path) -> None:
        """The content gets the packed file's name, since members often all have the same."""
        content = self.unpack(file, place)
        suffix = content.suffix if content.is_file() else ""
        target = place.with_name(place.stem.removesuffix(suffix) + suffix)
        if target.exists():
            raise InputError(f"{file} and another file unpack to {target.name}. Keep one of them.")
        content.rename(target)

    def _decompress(self, file: Path, target: Path) -> None:
        with _OPENERS[file.suffix.lower()](file) as packed, target.open("wb") as plain:
            while block := packed.read(_BLOCK_BYTES):
                self._count(len(block))
                plain.write(block)

    def _extract(self, file: Path, folder: Path) -> None:
        with zipfile.ZipFile(file) as archive:
            files = [info for info in archive.infolist() if not info.is_dir()]
            members = [info for info in files if not is_hidden(PurePosixPath(info.filename))]
            if not members:
                raise InputError(f"{file} holds no files.")
            if self.member is not None:
                names = [info.filename for info in members]
                members = [i for i in members if f"/{self.member.strip('/')}/" in f"/{i.filename}/"]
                if not members:
                    raise InputError(
                        f"--data.key is {self.member!r}, but {file} holds {listed(names)}."
                    )
            self._count(sum(info.file_size for info in members))
            archive.extractall(folder, members)  # it stops at each stated size, and inside `folder`

    def _count(self, size: int) -> None:
        self.written += size
        if self.written > self.megabytes * 1e6:
            raise InputError(
                f"{self.origin} unpacks to more than the limit of {self.megabytes:,g} MB. It is "
                "read into memory whole: if there is room, raise --data.max_megabytes."
            )
