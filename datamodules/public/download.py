"""Downloads that appear whole or not at all, made by one process of many."""

import logging
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from plants_lightning.errors import InputError
from plants_lightning.progress import tracked
from plants_lightning.storage.files import unused_path

from .folders import find_folder
from .releases import Release
from .transfer import Transfer

log = logging.getLogger(__name__)

HOW_TO_DOWNLOAD = "or set download to true (--data.download true)"


def download_file(url: str, path: Path, release: Release | None = None) -> None:
    """Save `url` as `path`, unless that file exists. It is checked against `release`.

    Raises:
        InputError: If the transfer fails, the file is damaged, or `path` cannot be written.
    """
    if path.is_file():
        return
    with _exclusive(path):
        if not path.is_file():
            with _fetched(url, path) as download:
                _verify(url, release, download)
                download.replace(path)


def download_folder(
    url: str, folder: Path, holds_dataset: Callable[[Path], bool], release: Release | None = None
) -> None:
    """Unpack the dataset in the zip file at `url` as `folder`, unless its parent has a copy.

    It is checked against `release`. An incomplete folder of that name is left alone, and the
    new one gets a number. `holds_dataset` says whether a folder is a whole copy.

    Raises:
        InputError: As `download_file` does, or if the zip file does not hold the dataset.
    """
    if find_folder(folder.parent, holds_dataset):
        return
    with _exclusive(folder):
        if find_folder(folder.parent, holds_dataset):
            return
        with _fetched(url, folder) as archive:
            unpacked = archive.with_name("unpacked")
            shutil.rmtree(unpacked, ignore_errors=True)  # left by a killed download
            try:
                found = _unpack_dataset(archive, unpacked, url, holds_dataset)
                _verify(url, release, archive, found)
                found.rename(unused_path(folder))
            finally:
                shutil.rmtree(unpacked, ignore_errors=True)


@contextmanager
def _exclusive(target: Path) -> Iterator[None]:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.with_name(f".{target.name}.lock")):
            yield
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error}). Set root to a writable folder with free space."
        ) from error


@contextmanager
def _fetched(url: str, target: Path) -> Iterator[Path]:
    """Yield the whole download, in a hidden folder beside `target`.

    What has arrived outlives a broken transfer, an interrupt or a full disk, but not an
    `InputError` of the block, which says that the content is wrong.
    """
    staging = target.with_name(f".{target.name}.partial")
    staging.mkdir(exist_ok=True)
    transfer = Transfer(url, staging / "download")
    try:
        transfer.complete(target)
        try:
            yield transfer.path
        except InputError:
            transfer.path.unlink()
            raise
        transfer.path.unlink(missing_ok=True)
    finally:
        if not transfer.kept_bytes:
            shutil.rmtree(staging, ignore_errors=True)


def _verify(url: str, release: Release | None, download: Path, folder: Path | None = None) -> None:
    if release is None or not (difference := release.difference(download, folder)):
        return
    if url == release.url:
        raise InputError(
            f"The download of {url} is damaged, or its publisher has changed it: {difference}. It "
            "was deleted. Try again; to use it as it is, get it by hand and set root to its folder."
        )
    # Whoever sets another address may mean other content, such as a part of the dataset.
    log.warning("%s is used as it is, but differs from %s: %s.", url, release.url, difference)


def _unpack_dataset(
    archive: Path, folder: Path, url: str, holds_dataset: Callable[[Path], bool]
) -> Path:
    """Unpack `archive` into `folder`, and return the place of the dataset in it."""
    _unpack(archive, folder, url)
    if not find_folder(folder, holds_dataset):
        for inner in sorted(folder.glob("*.zip")):  # UCI wraps one zip in another
            _unpack(inner, folder, url)
    found = find_folder(folder, holds_dataset)
    if found is None:
        raise InputError(f"{url} does not hold the expected files. Get them by hand.")
    return found


def _unpack(archive: Path, folder: Path, url: str) -> None:
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = zipped.infolist()
            for member in members:
                if not (folder / member.filename).resolve().is_relative_to(folder.resolve()):
                    raise zipfile.BadZipFile(f"{member.filename} would land outside its folder")
            needed = sum(member.file_size for member in members)
            if needed > shutil.disk_usage(archive.parent).free:
                raise OSError(f"unpacking needs {needed / 1e9:.1f} GB")
            for member in tracked(members, len(members), "Unpacking files"):
                zipped.extract(member, folder)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{url} is not a sound zip file: {error}. Try again.") from error
